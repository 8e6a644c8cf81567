"""Decision logic as plain data, stated once for exact chains and for simulation.

Samples have the outputs on their last axis. `step` advances many paths by one sample and
returns their new states and which of them alarm; a path's state after its alarm is arbitrary.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints

ALARM = -1
# The symbols that index a table. Unless it is signed, ABOVE stands for any exceedance.
INSIDE, ABOVE, BELOW = 0, 1, 2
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


@dataclass(frozen=True, eq=False)
class Quorum:
    """A sample exceeds when at least `votes` outputs, two or more, leave their limits."""

    lower: Floats
    upper: Floats
    votes: int

    def exceeds(self, samples: Floats) -> Bools:
        return ((samples < self.lower) | (samples > self.upper)).sum(axis=-1) >= self.votes


Region = Box | Ball | Quorum


@dataclass(frozen=True, eq=False)
class Automaton:
    """A finite memory of exceedances: ``table[state, symbol]`` is the next state or `ALARM`.

    State 0 is the start. A table with a third column is signed, and needs a `Box` on one output.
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
    def signed(self) -> bool:
        """Whether the side of an exceedance matters."""
        return self.table.shape[1] > BELOW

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

    def symbols(self, samples: Floats) -> Ints:
        """Return the column of the table that each sample selects."""
        symbols = self.region.exceeds(samples).astype(np.intp)
        if self.signed:
            assert isinstance(self.region, Box)
            symbols[samples[..., 0] < self.region.lower[0]] = BELOW
        return symbols

    def step(self, states: Ints, samples: Floats) -> tuple[Ints, Bools]:
        states = self.table[states, self.symbols(samples)]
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


@dataclass(frozen=True, eq=False)
class Recursion:
    """Any logic with real-valued memory, known only by its two functions.

    `start` maps a number of paths to their memory, an array with one row a path.
    """

    start: Callable[[int], NDArray[Any]]
    step: Callable[[NDArray[Any], Floats], tuple[NDArray[Any], Bools]]


Counting = Automaton | SlidingCount
Logic = Automaton | SlidingCount | ReflectedSum | Recursion
