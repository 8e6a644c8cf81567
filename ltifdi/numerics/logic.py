"""What a decision rule is to an engine, stated once for exact chains and for simulation.

Samples have the outputs on their last axis. `step` advances many paths by one sample and
returns their new states and which of them alarm; a path's state after its alarm is arbitrary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import tables
from .arrays import Bools, Floats, Ints
from .regions import Ball, Box, Quorum, Region
from .tables import ALARM

__all__ = ["ALARM", "Ball", "Box", "Quorum", "Region"]

# The symbols that index a table. Unless it is signed, ABOVE stands for any exceedance.
INSIDE, ABOVE, BELOW = 0, 1, 2
WORD = 64
Words = NDArray[np.uint64]


class _Logic:
    """What engines may ask of any logic. The defaults promise nothing."""

    # The work of one sample on one path, and of one sample on any number of paths.
    cost, overhead = 1.0, 0.0

    @property
    def is_immediate(self) -> bool:
        """Whether the first exceedance alarms."""
        return False

    @property
    def box(self) -> Box | None:
        """The limits, if all that the logic sees of a sample is whether an output leaves them."""
        return None

    @property
    def monotone(self) -> bool:
        """Whether samples further out never delay the alarm."""
        return False

    @property
    def convex(self) -> bool:
        """Whether the paths without an alarm form a convex set, and so have one mode."""
        return False

    @property
    def has_episodes(self) -> bool:
        """Whether quiet samples bring it back to its start, and keep it there."""
        return False

    @property
    def total(self) -> int | None:
        """The number of exceedances that alarm, if it only adds them up and never forgets one."""
        return None

    @property
    def earliest(self) -> float:
        """A sample before which it cannot alarm."""
        return 1

    @property
    def shortest_run(self) -> int:
        """The least number of samples that its memory is thought to span."""
        return 16

    @property
    def period(self) -> int:
        """The length of the cycle that it goes through on quiet samples."""
        return 1

    @property
    def settled(self) -> "Logic":
        """The same logic without a head start."""
        return self  # type: ignore[return-value]

    @property
    def compact(self) -> "Logic":
        """The same logic without a table, if it has such a form."""
        return self  # type: ignore[return-value]

    @property
    def is_large(self) -> bool:
        """Whether it has too many states for a twist on each of them at every sample."""
        return False

    def surrounds(self, samples: Floats) -> bool:
        """Tell whether scaling a path away from these samples only moves it further out."""
        return False

    def quiet_point(self, near: Floats, units: Floats) -> Floats:
        """Return a sample that leads to no alarm. `units` are the outputs' deviations."""
        return np.zeros_like(near)

    def loud_point(self, units: Floats) -> Floats | None:
        """Return a sample that exceeds, if moving toward it never ends an exceedance."""
        return None


@dataclass(frozen=True, eq=False)
class _Counting(_Logic):
    region: Region

    @property
    def box(self) -> Box | None:
        return self.region if isinstance(self.region, Box) else None

    @property
    def first_exceedance(self) -> "Automaton":
        return Automaton.immediate(self.region)

    def surrounds(self, samples: Floats) -> bool:
        return self.region.surrounds(samples)

    def quiet_point(self, near: Floats, units: Floats) -> Floats:
        return self.region.quiet_point(near, units)

    def loud_point(self, units: Floats) -> Floats | None:
        return self.region.loud_point(units)


@dataclass(frozen=True, eq=False)
class Automaton(_Counting):
    """A finite memory of exceedances: ``table[state, symbol]`` is the next state or `ALARM`.

    State 0 is the start. A table with a third column is signed, and needs a `Box` on one output.
    One that is a `SlidingCount` has that count and length as its `window`.
    """

    table: Ints
    window: tuple[int, int] | None = None

    @staticmethod
    def immediate(region: Region) -> "Automaton":
        """Return the logic that alarms at the first exceedance."""
        return Automaton(region, np.array([[0, ALARM]]))

    @property
    def is_immediate(self) -> bool:
        return len(self.table) == 1 and self.table.tolist() == [[0, ALARM]]

    @property
    def signed(self) -> bool:
        """Whether the side of an exceedance matters."""
        return self.table.shape[1] > BELOW

    @property
    def needs_exceedance(self) -> bool:
        """Whether quiet samples alone never raise the alarm."""
        return tables.quiet_orbit(self.table)[1] > 0

    @cached_property
    def monotone(self) -> bool:
        return self.window is not None or tables.is_monotone(self.table)

    @property
    def is_large(self) -> bool:
        return len(self.table) > 300

    @property
    def convex(self) -> bool:
        return self.is_immediate and not isinstance(self.region, Quorum)

    @cached_property
    def recovery(self) -> float:
        """The most quiet samples that it takes to get back to the start."""
        quiet = tables.distances_to(self.table[:, :1], 0).max()
        return quiet if self.table[0, INSIDE] == 0 else math.inf

    @property
    def has_episodes(self) -> bool:
        return self.recovery < math.inf

    @property
    def total(self) -> int | None:
        holds = np.array_equal(self.table[:, INSIDE], np.arange(len(self.table)))
        return int(self.earliest) if holds and not (self.signed or self.is_immediate) else None

    @cached_property
    def earliest(self) -> float:
        return tables.distances_to(self.table, ALARM)[0]

    @property
    def shortest_run(self) -> int:
        return int(max(self.earliest, self.recovery if self.recovery < math.inf else 0))

    @property
    def period(self) -> int:
        return max(tables.quiet_orbit(self.table)[1], 1)

    @property
    def compact(self) -> "Logic":
        sliding = self.window and 1 < self.window[0] < self.window[1]
        return SlidingCount(self.region, *self.window) if self.window and sliding else self

    def episode(self) -> tuple["Automaton", int, float]:
        """Return the logic that gives up once idle, and an episode's usual and greatest length."""
        idle = np.full(self.table.shape[1], len(self.table))
        table = np.vstack([np.where(self.table, self.table, idle), idle])
        run = int(self.earliest)
        return (
            Automaton(self.region, table),
            2 * self.shortest_run,
            run if self.recovery <= 1 and self.monotone else math.inf,
        )

    @property
    def signed_table(self) -> Ints:
        return self.table[:, [INSIDE, ABOVE, -1]].astype(np.int64, order="C")

    @cached_property
    def absorbing_table(self) -> NDArray[np.uint32]:
        """The signed table, flat with four entries a state, and a last state for the alarm."""
        rows = np.pad(self.signed_table, ((0, 1), (0, 1)), constant_values=ALARM)
        return (4 * (rows % len(rows))).astype(np.uint32).ravel()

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
class SlidingCount(_Counting):
    """Alarms when `count` of the last `length` samples exceed, without a table of the patterns.

    A state is a row of words. Bit ``j`` of word ``i`` is the sample ``64 i + j`` before the latest.
    The count is at least 2.
    """

    count: int
    length: int

    needs_exceedance = monotone = has_episodes = True

    @property
    def earliest(self) -> float:
        return self.count

    @property
    def recovery(self) -> float:
        return self.length

    @property
    def shortest_run(self) -> int:
        return self.length

    def episode(self) -> tuple["SlidingCount", int, float]:
        return self, self.length, self.length

    def start(self, paths: int) -> Words:
        return np.zeros((paths, -(-self.length // WORD)), dtype=np.uint64)

    def step(self, states: Words, samples: Floats) -> tuple[Words, Bools]:
        shifted = states << np.uint64(1)
        shifted[:, 1:] |= states[:, :-1] >> np.uint64(WORD - 1)
        shifted[:, 0] |= self.region.exceeds(samples).astype(np.uint64)
        shifted[:, -1] &= np.uint64(2 ** ((self.length - 1) % WORD + 1) - 1)
        return shifted, np.bitwise_count(shifted).sum(axis=-1) >= self.count


@dataclass(frozen=True)
class ReflectedSum(_Logic):
    """One sum ``S = max(0, S + sign * r - drift)`` per sign; any above the limit alarms."""

    limit: float
    drift: float
    signs: tuple[int, ...]
    head_start: float

    monotone = convex = True

    @property
    def earliest(self) -> float:
        return 1 if self.limit < math.inf else math.inf

    @property
    def settled(self) -> "Logic":
        return replace(self, head_start=0.0) if self.head_start else self

    def surrounds(self, samples: Floats) -> bool:
        return all(np.all(sign * samples <= self.drift) for sign in self.signs)

    def start(self, paths: int) -> Floats:
        return np.full((paths, len(self.signs)), self.head_start)

    def step(self, states: Floats, samples: Floats) -> tuple[Floats, Bools]:
        states = np.maximum(states + samples * np.array(self.signs) - self.drift, 0.0)
        return states, np.asarray((states > self.limit).any(axis=-1))


@dataclass(frozen=True, eq=False)
class Recursion(_Logic):
    """Any logic with real-valued memory, known only by its two functions.

    `start` maps a number of paths to their memory, an array with one row a path.
    """

    start: Callable[[int], NDArray[Any]]
    step: Callable[[NDArray[Any], Floats], tuple[NDArray[Any], Bools]]

    cost, overhead = 15.0, 2e4

    @property
    def implied(self) -> Automaton | None:
        """A counter that has always alarmed by the time that this logic does, if one is known."""
        return None


Counting = Automaton | SlidingCount
Logic = Automaton | SlidingCount | ReflectedSum | Recursion
