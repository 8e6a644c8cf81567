"""Rules that count exceedances."""

import math
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import positive_number, whole_number
from ..numerics.arrays import Ints
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import ABOVE, ALARM, BELOW, Automaton, Counting, Region, SlidingCount
from .base import Detector, require_one_output, steps_in
from .limits import Limits, ThresholdRule, require_limits
from .wording import short_repr, span

MAX_MEMORY_STATES = 200_000
MAX_SLIDING_WINDOW = 1024


@dataclass(frozen=True)
class CountingRule(ThresholdRule):
    """Base of rules with a finite memory of which samples exceeded.

    A subclass is a frozen dataclass that defines `advance`. Exact chains, rare-event sampling
    and the simulator all run the table that it generates, of at most 200,000 states.

    A subclass that sets ``needs_side = True`` is told the side in place of a bool: 1 above the
    upper limit, -1 below the lower one, and otherwise 0. It takes a residual of one output.

    Parameters
    ----------
    threshold : float, sequence of float, Limits, ChiSquare or Vote
        What counts as an exceedance.
    """

    needs_side: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.needs_side:
            require_limits(self.threshold, type(self).__name__)
        super().__post_init__()

    def start(self) -> Hashable:
        """Return the memory before the first sample."""
        return 0

    @abstractmethod
    def advance(self, memory: Any, exceeds: Any) -> Hashable | None:
        """Return the memory after one more sample, or None to alarm."""

    def _in_samples(self, dt: float | None) -> Self:
        """Return the same rule with its times in samples."""
        return self

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        if self.needs_side:
            require_one_output(process, type(self).__name__)
        detector = self._test._bind(process, dt)
        assert isinstance(detector.logic, Automaton)
        return replace(detector, logic=self._in_samples(dt)._logic(detector.logic.region))

    def _logic(self, region: Region) -> Counting:
        return Automaton(region, _table(self))


@dataclass(frozen=True)
class Consecutive(CountingRule):
    """Alarm after `count` exceedances in a row.

    Parameters
    ----------
    threshold : float, sequence of float, Limits, ChiSquare or Vote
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
        _check_time(self, "count", "duration")

    def advance(self, memory: int, exceeds: bool) -> int | None:
        run = memory + 1 if exceeds else 0
        return None if run >= self.count else run

    def _in_samples(self, dt: float | None) -> Self:
        if self.duration is None:
            return self
        return replace(self, count=steps_in("duration", self.duration, dt, "count"), duration=None)

    def _describe(self, dt: float | None, unit: str) -> str:
        return (
            f"{self._test._describe(dt, unit)} for {span(self.count, self.duration, dt)} in a row"
        )


@dataclass(frozen=True)
class UpDownCounter(CountingRule):
    """Alarm when a counter reaches `limit`.

    Parameters
    ----------
    threshold : float, sequence of float, Limits, ChiSquare or Vote
        What counts as an exceedance.
    limit : int
        At least 1.
    up, down : int, optional
        The counter gains `up` on an exceedance and otherwise loses `down`, but stops at zero.
    duration : float, optional
        In place of `limit`, the seconds in which unbroken exceedances trip it:
        ``limit = up * round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.UpDownCounter(4.0, 10, up=3).advance(4, True)
    7
    """

    limit: Any = None
    up: int = 1
    down: int = 1
    duration: float | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up == 0:
            raise ValueError("up is 0, so the counter can never trip. It must be at least 1.")
        _check_time(self, "limit", "duration")
        _omit_unset_duration(self)
        for name, least in (("up", 1), ("down", 0)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=least))

    def advance(self, memory: int, exceeds: bool) -> int | None:
        counter = memory + self.up if exceeds else max(memory - self.down, 0)
        return None if counter >= self.limit else counter

    def _in_samples(self, dt: float | None) -> Self:
        if self.duration is None:
            return self
        steps = steps_in("duration", self.duration, dt, "limit")
        return replace(self, limit=self.up * steps, duration=None)

    def _describe(self, dt: float | None, unit: str) -> str:
        counter = f"counter (+{self.up} on {self._test._describe(dt, unit)}, else -{self.down})"
        if self.duration is not None and dt is None:
            return f"{counter} that trips in {span(None, self.duration, dt)} at the soonest"
        limit = self._in_samples(dt).limit
        return (
            f"{counter} reaching {limit}, in {span(-(-limit // self.up), None, dt)} at the soonest"
        )


@dataclass(frozen=True)
class MOutOfN(CountingRule):
    """Alarm when `m` of the last `n` samples exceed.

    Parameters
    ----------
    threshold : float, sequence of float, Limits, ChiSquare or Vote
        What counts as an exceedance.
    m, n : int
        With ``1 <= m <= n``. With more than 200,000 patterns to remember, ``comb(n, m - 1)``,
        `n` is at most 1024, and all but rare false alarms on a white residual are sampled.
    duration : float, optional
        The window in seconds instead: ``n = round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.MOutOfN(3.0, 2, 3)
    MOutOfN(threshold=3.0, m=2, n=3)
    """

    m: int
    n: Any = None
    duration: float | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "m", whole_number("m", self.m))
        _check_time(self, "n", "duration")
        _omit_unset_duration(self)
        if self.n is None:
            return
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
            return Automaton(region, _table(self), window=(self.m, self.n))
        return SlidingCount(region, self.m, self.n)

    def _in_samples(self, dt: float | None) -> Self:
        if self.duration is None:
            return self
        return replace(self, n=steps_in("duration", self.duration, dt, "n"), duration=None)

    def _describe(self, dt: float | None, unit: str) -> str:
        window = span(self.n, self.duration, dt)
        return f"{self._test._describe(dt, unit)} in {self.m} of the last {window}"


@dataclass(frozen=True)
class OscillationCounter(CountingRule):
    """Alarm after `count` exceedances on alternate sides, each soon after the one before.

    When idle, any exceedance starts the count at 1. One on the side opposite to the last one
    counted, at most `gap_steps` samples after it, adds 1. If none has come by then, the rule is
    idle again from the next sample.

    Parameters
    ----------
    threshold : float or Limits
        What counts as an exceedance, on a residual of one output.
    count : int
        At least 1. Two make one period.
    gap_steps : int
        At least 1. It should cover half a period of the slowest oscillation.
    gap : float, optional
        That time in seconds instead: ``gap_steps = round(gap / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> rule = fdi.OscillationCounter(3.2, 6, gap=0.2)
    >>> print(f"{fdi.false_alarm(fdi.ar1(0.0, dt=0.01), rule).probability:.4e}")
    2.2838e-07
    """

    count: int
    gap_steps: Any = None
    gap: float | None = field(default=None, kw_only=True)

    needs_side = True
    __repr__ = short_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "count", whole_number("count", self.count))
        _check_time(self, "gap_steps", "gap")
        test = self.threshold
        if isinstance(test, Limits) and np.isinf(np.r_[test.lower, test.upper]).any():
            raise ValueError(f"threshold must have two sides to alternate between, unlike {test}.")

    def start(self) -> tuple[int, int, int]:
        """Return the count, the side last counted, and the samples since."""
        return 0, 0, 0

    def advance(self, memory: tuple[int, int, int], exceeds: int) -> tuple[int, int, int] | None:
        counted, side, age = memory
        if exceeds and exceeds != side:
            return None if counted + 1 >= self.count else (counted + 1, exceeds, 0)
        return (counted, side, age + 1) if counted and age + 1 < self.gap_steps else self.start()

    def _in_samples(self, dt: float | None) -> Self:
        if self.gap is None:
            return self
        return replace(self, gap_steps=steps_in("gap", self.gap, dt, "gap_steps"), gap=None)

    def _describe(self, dt: float | None, unit: str) -> str:
        return (
            f"{self._test._describe(dt, unit)} on alternate sides {self.count} times, "
            f"at most {span(self.gap_steps, self.gap, dt)} apart"
        )


def _check_time(rule: CountingRule, in_samples: str, in_seconds: str) -> None:
    """Check that a time is given in exactly one of two fields."""
    steps, seconds = getattr(rule, in_samples), getattr(rule, in_seconds)
    if (steps is None) == (seconds is None):
        raise ValueError(f"{type(rule).__name__} needs either {in_samples} or {in_seconds}.")
    if seconds is None:
        object.__setattr__(rule, in_samples, whole_number(in_samples, steps))
    else:
        positive_number(in_seconds, seconds)


def _omit_unset_duration(rule: UpDownCounter | MOutOfN) -> None:
    """Leave None to the class: stored sweep checkpoints know a rule by its own attributes."""
    if rule.duration is None:
        vars(rule).pop("duration", None)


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
    outcomes = (0, 1, -1) if rule.needs_side else (False, True)  # In the order of the symbols.
    for memory in memories:
        successors = [rule.advance(memory, outcome) for outcome in outcomes]
        for successor in successors:
            if successor is not None and successor not in numbers:
                numbers[successor] = len(memories)
                memories.append(successor)
        if len(memories) > MAX_MEMORY_STATES:
            raise ValueError(
                f"{type(rule).__name__} has more than {MAX_MEMORY_STATES} states. "
                "Lower its count, limit or gap."
            )
        rows.append(
            [ALARM if successor is None else numbers[successor] for successor in successors]
        )
    table = np.array(rows)
    if not (table == ALARM).any():
        raise ValueError(f"{type(rule).__name__} can never trip: advance never returns None.")
    if rule.needs_side and np.array_equal(table[:, ABOVE], table[:, BELOW]):
        table = table[:, :BELOW].copy()
    table.flags.writeable = False
    return table
