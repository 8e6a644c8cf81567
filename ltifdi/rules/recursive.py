"""Rules with a real-valued memory, which see the samples themselves."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._checks import non_negative_number, positive_number, whole_number
from ..numerics.arrays import Bools, Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import Recursion
from .base import Detector, require_one_output, steps_in
from .limits import ThresholdRule, limits_of, require_limits
from .wording import amount, short_repr, span, with_settings


@dataclass(frozen=True)
class SampleRule(ThresholdRule):
    """Base of rules that see each sample's value and keep any memory of it.

    A subclass is a frozen dataclass that defines `start` and `step`, for many paths at once. Its
    probabilities are sampled. Raising the threshold should make an alarm rarer.

    Parameters
    ----------
    threshold : float or sequence of float
        Positive. It is the setting that tuning varies, and `step` gives it its meaning.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> @dataclass(frozen=True)
    ... class Energy(fdi.SampleRule):
    ...     def start(self, paths):
    ...         return np.zeros(paths)
    ...     def step(self, memory, samples):
    ...         energy = 0.9 * memory + np.sum(samples**2, axis=1)
    ...         return energy, energy > self.threshold
    >>> Energy(30.0).at_level(40.0)
    Energy(threshold=40.0)
    """

    @abstractmethod
    def start(self, paths: int) -> NDArray[Any]:
        """Return the memory before the first sample: an array with one row a path."""

    @abstractmethod
    def step(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        """Return the memory after one more sample, and a bool a path that tells if it alarms.

        `samples` has the shape ``(paths, outputs)``.
        """

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        checked = _Checked(self, process.outputs)
        return Detector.direct(process, Recursion(checked.start, checked.step))

    def _describe(self, dt: float | None, unit: str) -> str:
        if isinstance(self.threshold, float | tuple):  # Only `step` knows its unit.
            return f"{with_settings(self)} with threshold {amount(self.threshold, '')}"
        return super()._describe(dt, unit)


class _Checked:
    """A user's two functions, checked at every call. Engines see a matrix as the memory."""

    def __init__(self, rule: SampleRule, outputs: int) -> None:
        self.rule, self.name = rule, type(rule).__name__
        # With more paths than outputs, a mix-up of the two axes shows in this trial.
        memory = self._started(outputs + 2)
        self.row = memory.shape[1:]
        later, _ = self._stepped(memory, np.zeros((len(memory), outputs)))
        # A memory that starts as integers must not round what is later stored in it.
        self.dtype = np.result_type(memory, later)

    def start(self, paths: int) -> NDArray[Any]:
        return self._started(paths).reshape(paths, int(np.prod(self.row))).astype(self.dtype)

    def step(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        if not len(memory):
            return memory, np.zeros(0, dtype=bool)
        # Copies, since `step` may work in place.
        later, alarmed = self._stepped(
            memory.reshape(len(memory), *self.row).copy(), np.array(samples, dtype=float)
        )
        return later.reshape(memory.shape), alarmed

    def _started(self, paths: int) -> NDArray[Any]:
        memory = np.array(self.rule.start(paths))
        if memory.shape[:1] != (paths,) or memory.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name}.start({paths}) must return an array of numbers with one row a path, "
                f"but returned {memory.dtype} of shape {memory.shape}."
            )
        return memory

    def _stepped(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        returned: Any = self.rule.step(memory, samples)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(
                f"{self.name}.step must return the pair (memory, alarmed), "
                f"not {type(returned).__name__}."
            )
        later, alarmed = map(np.asarray, returned)
        hint = f"Note that samples has the shape (paths, outputs), here {samples.shape}."
        if later.shape != memory.shape or later.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name}.step must return a memory of numbers in the shape it was given, "
                f"{memory.shape}, but returned {later.dtype} of shape {later.shape}. {hint}"
            )
        if alarmed.shape != (len(memory),) or alarmed.dtype != bool:
            raise ValueError(
                f"{self.name}.step must return alarmed as one bool a path, of shape "
                f"{(len(memory),)}, but returned {alarmed.dtype} of shape {alarmed.shape}. {hint}"
            )
        return later, alarmed


@dataclass(frozen=True)
class ExcessIntegral(ThresholdRule):
    """Alarm when the sum of an unbroken run's excesses over the threshold stays above `limit`.

    The sum gains ``|r| - threshold`` on an exceedance, and otherwise returns to 0.

    Parameters
    ----------
    threshold : float or Limits
        What counts as an exceedance, on a residual of one output.
    limit : float
        Not negative. It limits a sum over samples, so divide a limit on the time integral by `dt`.
    count : int, optional
        The samples in a row for which the sum must be above `limit`.
    duration : float, optional
        That time in seconds instead: ``count = round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.ExcessIntegral(5.0, 100.0, 11).at_level(6.0)
    ExcessIntegral(threshold=6.0, limit=100.0, count=11)
    """

    limit: float
    count: int = 1
    duration: float | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        require_limits(self.threshold, "ExcessIntegral")
        super().__post_init__()
        object.__setattr__(self, "limit", non_negative_number("limit", self.limit))
        object.__setattr__(self, "count", whole_number("count", self.count))
        if self.duration is not None:
            positive_number("duration", self.duration)
            if self.count != 1:
                raise ValueError("Give ExcessIntegral count or duration, not both.")

    def _in_samples(self, dt: float | None) -> Self:
        if self.duration is None:
            return self
        return replace(self, count=steps_in("duration", self.duration, dt, "count"), duration=None)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        require_one_output(process, "ExcessIntegral")
        lower, upper = (limit.item() for limit in limits_of(self.threshold, process))
        excess = _Excess(lower, upper, self.limit, self._in_samples(dt).count)
        return Detector.direct(process, Recursion(excess.start, excess.step))

    def _describe(self, dt: float | None, unit: str) -> str:
        lasting = span(None if self.duration else self.count, self.duration, dt)
        return (
            f"{self._test._describe(dt, unit)} without a break, with the excess summed over "
            f"samples above {amount(self.limit, unit)} for {lasting}"
        )


@dataclass(frozen=True)
class _Excess:
    """The memory's columns are the sum, and the samples for which it has been above the limit."""

    lower: float
    upper: float
    limit: float
    count: int

    def start(self, paths: int) -> Floats:
        return np.zeros((paths, 2))

    def step(self, memory: Floats, samples: Floats) -> tuple[Floats, Bools]:
        excess = np.maximum(self.lower - samples[:, 0], samples[:, 0] - self.upper)
        total = np.where(excess > 0, memory[:, 0] + excess, 0.0)
        run = (memory[:, 1] + 1) * (total > self.limit)
        return np.column_stack([total, run]), run >= self.count
