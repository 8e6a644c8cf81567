"""Rules that smooth the residual before testing it."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import control as ct
import numpy as np

from .._checks import positive_number, whole_number
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.gaussian.realisation import is_stable
from ..numerics.linear import Linear
from ..residuals.validation import MAX_STATES, sampled_at
from .base import Detector, Rule, steps_in
from .limits import as_rule
from .wording import short_repr, span, with_settings


@dataclass(frozen=True)
class FilterRule(Rule):
    """Base of rules that pass each output through a linear filter, then apply another rule.

    A subclass is a frozen dataclass that defines `filter`.

    Parameters
    ----------
    threshold : float or rule
        The threshold on the filtered residual, or any rule to apply to it.
    start : {"zero", "stationary"}, optional
        Whether the filter starts at zero or has already settled on the fault-free residual.
    """

    threshold: Any
    start: str = field(default="zero", kw_only=True)

    def __post_init__(self) -> None:
        as_rule(self.threshold)
        if self.start not in ("zero", "stationary"):
            raise ValueError(f"start must be 'zero' or 'stationary', not {self.start!r}.")

    @abstractmethod
    def filter(self) -> ct.StateSpace | ct.TransferFunction:
        """Return the stable filter, with one input and one output.

        It has the residual's sample time or ``dt=True``. A continuous one is sampled at the
        residual's, with its input held.
        """

    @property
    def level(self) -> float:
        return as_rule(self.threshold).level

    def at_level(self, level: float) -> Self:
        plain = not isinstance(self.threshold, Rule) and np.ndim(self.threshold) == 0
        return replace(self, threshold=level if plain else as_rule(self.threshold).at_level(level))

    def _describe(self, dt: float | None, unit: str) -> str:
        return f"{as_rule(self.threshold)._describe(dt, unit)}, after {self._filter_name(dt)}"

    def _filter_name(self, dt: float | None) -> str:
        return with_settings(self)

    def _filter_at(self, dt: float | None) -> ct.StateSpace | ct.TransferFunction:
        return self.filter()

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        name = f"The filter of {type(self).__name__}"
        single = sampled_at(name, self._filter_at(dt), dt)
        if single.D.shape != (1, 1) or not (np.isfinite(single.A).all() and is_stable(single.A)):
            raise ValueError(f"{name} must be stable, with one input and output.")
        if process.states + process.outputs * len(single.A) > MAX_STATES:
            raise ValueError(
                f"With its filter the residual has over {MAX_STATES} states. Shorten the filter."
            )
        each = Linear(*(np.kron(np.eye(process.outputs), matrix) for matrix in single))
        at_rest = self.start == "zero"
        inner = as_rule(self.threshold)._bind(process.filtered(each, at_rest=at_rest), dt)
        return inner.behind(each, at_rest=at_rest)


@dataclass(frozen=True)
class Ewma(FilterRule):
    """Test the exponentially weighted average ``z = (1 - weight) z + weight r``.

    Parameters
    ----------
    threshold : float or rule
        The threshold on ``z``, in the residual's units, or any rule to apply to ``z``.
    weight : float
        Above 0 and at most 1.
    start : {"zero", "stationary"}, optional
        Whether ``z`` starts at zero or has already settled.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Ewma(fdi.Consecutive(0.8, 5), 0.1).level
    0.8
    """

    weight: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if positive_number("weight", self.weight) > 1:
            raise ValueError(f"weight must be at most 1, not {self.weight}.")

    def filter(self) -> ct.StateSpace:
        kept = 1 - self.weight
        return ct.ss(kept, self.weight, kept, self.weight, dt=True)

    def _filter_name(self, dt: float | None) -> str:
        return f"an EWMA of weight {self.weight:.6g}"


@dataclass(frozen=True)
class MovingAverage(FilterRule):
    """Test the mean of the last `length` samples.

    Parameters
    ----------
    threshold : float or rule
        The threshold on the mean, or any rule to apply to it.
    length : int
        From 1 to 1000.
    start : {"zero", "stationary"}, optional
        Whether the samples before the first count as zero or were already measured.
    duration : float, optional
        The length in seconds instead: ``length = round(duration / dt)``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.MovingAverage(1.5, 10).at_level(2.0).threshold
    2.0
    """

    length: Any = None
    duration: float | None = field(default=None, kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.length is None) == (self.duration is None):
            raise ValueError("MovingAverage needs either length or duration.")
        if self.duration is not None:
            positive_number("duration", self.duration)
            return
        del vars(self)["duration"]  # Stored sweep checkpoints know a rule by its own attributes.
        object.__setattr__(self, "length", whole_number("length", self.length))
        if self.length > MAX_STATES:
            raise ValueError(f"length is {self.length}, above the limit of {MAX_STATES}.")

    def filter(self) -> ct.TransferFunction:
        if self.length is None:
            raise ValueError("A duration gives a filter only with a residual's dt. Give length.")
        return ct.tf(np.full(self.length, 1 / self.length), np.eye(1, self.length)[0], dt=True)

    def _filter_at(self, dt: float | None) -> ct.StateSpace | ct.TransferFunction:
        if self.duration is None:
            return self.filter()
        length = steps_in("duration", self.duration, dt, "length")
        return replace(self, length=length, duration=None).filter()

    def _filter_name(self, dt: float | None) -> str:
        return f"a moving average of {span(self.length, self.duration, dt)}"
