"""Decision logic as plain data, stated once for exact chains and for simulation.

Samples have the outputs on their last axis. `step` advances many paths by one sample and
returns their new states and which of them alarm; a path's state after its alarm is arbitrary.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints

ALARM = -1
WORD = 64
Words = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class Box:
    """A sample exceeds when any output leaves its limits, which may be infinite."""

    lower: Floats
    upper: Floats

    def exceeds(self, samples: Floats) -> Bools:
        return np.asarray(((samples < self.lower) | (samples > self.upper)).any(axis=-1))


@dataclass(frozen=True)
class Ball:
    """A sample of two or more outputs exceeds when its length is above the radius."""

    radius: float

    def exceeds(self, samples: Floats) -> Bools:
        return np.sum(samples**2, axis=-1) > self.radius**2


Region = Box | Ball


@dataclass(frozen=True, eq=False)
class Automaton:
    """A finite memory of exceedances: ``table[state, exceeds]`` is the next state or `ALARM`.

    State 0 is the start.
    """

    region: Region
    table: Ints

    @staticmethod
    def immediate(region: Region) -> "Automaton":
        """Return the logic that alarms at the first exceedance."""
        return Automaton(region, np.array([[0, ALARM]]))

    @property
    def is_immediate(self) -> bool:
        return self.table.tolist() == [[0, ALARM]]

    @property
    def needs_exceedance(self) -> bool:
        """Whether quiet samples alone never raise the alarm."""
        state, visited = 0, set()
        while state != ALARM and state not in visited:
            visited.add(state)
            state = int(self.table[state, 0])
        return state != ALARM

    def start(self, paths: int) -> Ints:
        return np.zeros(paths, dtype=self.table.dtype)

    def step(self, states: Ints, samples: Floats) -> tuple[Ints, Bools]:
        states = self.table[states, self.region.exceeds(samples).astype(np.intp)]
        return states, states == ALARM


@dataclass(frozen=True, eq=False)
class SlidingCount:
    """Alarms when `count` of the last `length` samples exceed, without a table of the patterns.

    A state is a row of words. Bit ``j`` of word ``i`` is the sample ``64 i + j`` before the latest.
    The count is at least 2.
    """

    region: Region
    count: int
    length: int

    @property
    def is_immediate(self) -> bool:
        return False

    @property
    def needs_exceedance(self) -> bool:
        return True

    def start(self, paths: int) -> Words:
        return np.zeros((paths, -(-self.length // WORD)), dtype=np.uint64)

    def totals(self, states: Words) -> Ints:
        """Return the number of exceedances in each path's window."""
        return np.bitwise_count(states).sum(axis=-1, dtype=np.intp)

    def advance(self, states: Words, exceeds: Bools | bool) -> tuple[Words, Bools]:
        shifted = states << np.uint64(1)
        shifted[:, 1:] |= states[:, :-1] >> np.uint64(WORD - 1)
        shifted[:, 0] |= np.asarray(exceeds, dtype=np.uint64)
        shifted[:, -1] &= np.uint64(2 ** ((self.length - 1) % WORD + 1) - 1)
        return shifted, self.totals(shifted) >= self.count

    def step(self, states: Words, samples: Floats) -> tuple[Words, Bools]:
        return self.advance(states, self.region.exceeds(samples))


@dataclass(frozen=True)
class ReflectedSum:
    """One sum ``S = max(0, S + sign * r - drift)`` per sign; any above the limit alarms."""

    limit: float
    drift: float
    signs: tuple[int, ...]
    head_start: float

    def start(self, paths: int) -> Floats:
        return np.full((paths, len(self.signs)), self.head_start)

    def step(self, states: Floats, samples: Floats) -> tuple[Floats, Bools]:
        states = np.maximum(states + samples * np.array(self.signs) - self.drift, 0.0)
        return states, np.asarray((states > self.limit).any(axis=-1))


Counting = Automaton | SlidingCount
Logic = Automaton | SlidingCount | ReflectedSum
