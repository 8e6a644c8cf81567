"""Rules that count exceedances."""

import math
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from .._checks import positive_number, whole_number
from ..numerics.arrays import Ints
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import ALARM, Automaton, Counting, Region, SlidingCount
from .base import Detector, Rule
from .limits import SampleTest, as_rule

MAX_MEMORY_STATES = 200_000
MAX_SLIDING_WINDOW = 1024


@dataclass(frozen=True)
class CountingRule(Rule):
    """Base of rules with a finite memory of which samples exceeded.

    A subclass is a frozen dataclass that defines `advance`. Exact chains, rare-event sampling
    and the simulator all run the table that it generates, of at most 200,000 states.

    Parameters
    ----------
    threshold : float, sequence of float, Limits or ChiSquare
        What counts as an exceedance.
    """

    threshold: Any

    def __post_init__(self) -> None:
        if not isinstance(as_rule(self.threshold), SampleTest):
            raise TypeError(
                "threshold must be a number, one per output, Limits or ChiSquare, not "
                f"{self.threshold!r}. To count on a filtered residual, put the filter outermost."
            )
        if not isinstance(self.threshold, Rule):
            object.__setattr__(self, "threshold", vars(as_rule(self.threshold))["threshold"])

    def start(self) -> Hashable:
        """Return the memory before the first sample."""
        return 0

    @abstractmethod
    def advance(self, memory: Any, exceeds: bool) -> Hashable | None:
        """Return the memory after one more sample, or None to alarm."""

    @property
    def level(self) -> float:
        return as_rule(self.threshold).level

    def at_level(self, level: float) -> Self:
        test = as_rule(self.threshold).at_level(level)
        plain = not isinstance(self.threshold, Rule)
        return replace(self, threshold=vars(test)["threshold"] if plain else test)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        detector = as_rule(self.threshold)._bind(process, dt)
        assert isinstance(detector.logic, Automaton)
        return replace(detector, logic=self._logic(detector.logic.region))

    def _logic(self, region: Region) -> Counting:
        return Automaton(region, _table(self))


@dataclass(frozen=True)
class Consecutive(CountingRule):
    """Alarm after `count` exceedances in a row.

    Parameters
    ----------
    threshold : float, sequence of float, Limits or ChiSquare
        What counts as an exceedance.
    count : int
        At least 1.
    duration : float, optional
        A persistence time in seconds instead: ``count = round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Consecutive(4.0, duration=3.0)
    Consecutive(threshold=4.0, count=None, duration=3.0)
    """

    count: Any = None
    duration: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.count is None) == (self.duration is None):
            raise ValueError("Consecutive needs either count or duration.")
        if self.duration is None:
            object.__setattr__(self, "count", whole_number("count", self.count))
        else:
            positive_number("duration", self.duration)

    def advance(self, memory: int, exceeds: bool) -> int | None:
        run = memory + 1 if exceeds else 0
        return None if run >= self.count else run

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        if self.duration is None:
            return super()._bind(process, dt)
        if dt is None:
            raise ValueError(
                "A duration needs a sample time. Give the residual a dt, or use count."
            )
        if round(self.duration / dt) < 1:
            raise ValueError(f"duration ({self.duration:g} s) is less than one sample ({dt:g} s).")
        return replace(self, count=round(self.duration / dt), duration=None)._bind(process, dt)


@dataclass(frozen=True)
class UpDownCounter(CountingRule):
    """Alarm when a counter reaches `limit`.

    Parameters
    ----------
    threshold : float, sequence of float, Limits or ChiSquare
        What counts as an exceedance.
    limit : int
        At least 1.
    up, down : int, optional
        The counter gains `up` on an exceedance and otherwise loses `down`, but stops at zero.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.UpDownCounter(4.0, 10, up=3).advance(4, True)
    7
    """

    limit: int
    up: int = 1
    down: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up == 0:
            raise ValueError("up is 0, so the counter can never trip. It must be at least 1.")
        for name, least in (("limit", 1), ("up", 1), ("down", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=least))

    def advance(self, memory: int, exceeds: bool) -> int | None:
        counter = memory + self.up if exceeds else max(memory - self.down, 0)
        return None if counter >= self.limit else counter


@dataclass(frozen=True)
class MOutOfN(CountingRule):
    """Alarm when `m` of the last `n` samples exceed.

    Parameters
    ----------
    threshold : float, sequence of float, Limits or ChiSquare
        What counts as an exceedance.
    m, n : int
        With ``1 <= m <= n``. With more than 200,000 patterns to remember, ``comb(n, m - 1)``,
        `n` is at most 1024, and all but rare false alarms on a white residual are sampled.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.MOutOfN(3.0, 2, 3)
    MOutOfN(threshold=3.0, m=2, n=3)
    """

    m: int
    n: int

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("m", "n"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        if self.m > self.n:
            raise ValueError(f"m ({self.m}) is above n ({self.n}), so the rule can never trip.")
        if self.n > MAX_SLIDING_WINDOW and not self._fits_table():
            raise ValueError(
                f"n ({self.n}) is above {MAX_SLIDING_WINDOW}, the longest window for m={self.m}. "
                "Shorten n, or use an UpDownCounter, which behaves much the same."
            )

    def advance(self, memory: int, exceeds: bool) -> int | None:
        recent = memory << 1 | exceeds  # One bit a sample, the newest lowest.
        if recent.bit_count() >= self.m:
            return None
        # Forget an exceedance once too many quiet samples follow it for it to matter.
        while recent.bit_length() - recent.bit_count() > self.n - self.m:
            recent ^= 1 << (recent.bit_length() - 1)
        return recent

    def _fits_table(self) -> bool:
        return math.comb(self.n, min(self.m - 1, self.n - self.m + 1, 20)) <= MAX_MEMORY_STATES

    def _logic(self, region: Region) -> Counting:
        if self._fits_table():
            return super()._logic(region)
        return SlidingCount(region, self.m, self.n)


def _table(rule: CountingRule) -> Ints:
    """Tabulate a rule, once for all thresholds if it can be hashed."""
    try:
        hash(rule)
    except TypeError:
        return _explore.__wrapped__(rule)
    return _explore(replace(rule, threshold=1.0))


@lru_cache(maxsize=32)
def _explore(rule: CountingRule) -> Ints:
    memories = [rule.start()]
    numbers = {memories[0]: 0}
    rows = []
    for memory in memories:
        successors = [rule.advance(memory, False), rule.advance(memory, True)]
        for successor in successors:
            if successor is not None and successor not in numbers:
                numbers[successor] = len(memories)
                memories.append(successor)
        if len(memories) > MAX_MEMORY_STATES:
            raise ValueError(
                f"{type(rule).__name__} has more than {MAX_MEMORY_STATES} states. "
                "Lower its count or limit."
            )
        rows.append(
            [ALARM if successor is None else numbers[successor] for successor in successors]
        )
    table = np.array(rows)
    if not (table == ALARM).any():
        raise ValueError(f"{type(rule).__name__} can never trip: advance never returns None.")
    table.flags.writeable = False
    return table
