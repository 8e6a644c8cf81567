"""Tests on a single sample. Alone, each alarms at its first exceedance."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, real_number
from ..numerics.arrays import Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.linear import Linear
from ..numerics.logic import Automaton, Ball, Box
from ..residuals.validation import covariance_factor, real_array
from .base import Detector, Rule, require_one_output

PerOutput = float | tuple[float, ...]


class SampleTest(Rule):
    """A rule without memory, which can also define the exceedances of a counting rule."""


@dataclass(frozen=True)
class Threshold(SampleTest):
    """Alarm when ``|r| > threshold``. A plain number in place of a rule means this.

    Parameters
    ----------
    threshold : float or sequence of float
        Positive. Several outputs take one each, and any of them alarms.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Threshold([2.0, 4.0]).at_level(6.0)
    Threshold(threshold=(3.0, 6.0))
    """

    threshold: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", _per_output("threshold", self.threshold))
        for value in np.ravel(self.threshold):
            positive_number("threshold", value, infinite=True)

    @property
    def level(self) -> float:
        return _widest(np.ravel(self.threshold))

    def at_level(self, level: float) -> Self:
        if np.ndim(self.threshold) == 0:
            return replace(self, threshold=level)
        return replace(self, threshold=np.divide(self.threshold, self.level) * level)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        if np.ndim(self.threshold) == 0:
            way_out = ", give a list with one threshold per output, or use ChiSquare"
            require_one_output(process, "a single threshold", way_out)
        upper = _for_outputs("threshold", self.threshold, process)
        return Detector.direct(process, Automaton.immediate(Box(-upper, upper)))


@dataclass(frozen=True)
class Limits(SampleTest):
    """Alarm when ``r < lower`` or ``r > upper``. Omit one for a one-sided test.

    Parameters
    ----------
    lower, upper : float or sequence of float
        Several outputs take one each, and any of them alarms.

    Notes
    -----
    Tuning scales the limits about zero, or about their middle if zero is not between them.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Limits(-2.0, 4.0).at_level(6.0)
    Limits(lower=-3.0, upper=6.0)
    """

    lower: Any = -np.inf
    upper: Any = np.inf

    def __post_init__(self) -> None:
        lower, upper = _per_output("lower", self.lower), _per_output("upper", self.upper)
        if np.ndim(lower) and np.ndim(upper) and np.size(lower) != np.size(upper):
            raise ValueError(
                f"lower has {np.size(lower)} entries and upper {np.size(upper)}. "
                "Give one of each per output."
            )
        if np.any(np.greater_equal(lower, upper)):
            raise ValueError(f"lower ({lower}) must be below upper ({upper}).")
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    @property
    def level(self) -> float:
        return _widest(np.abs(self._about_centre()[1]).ravel())

    def at_level(self, level: float) -> Self:
        centre, reach = self._about_centre()
        lower, upper = centre + reach / self.level * positive_number("level", level)
        return replace(self, lower=lower, upper=upper)

    def _about_centre(self) -> tuple[Floats, Floats]:
        limits = np.array(np.broadcast_arrays(self.lower, self.upper))
        around_zero = (limits[0] < 0) & (limits[1] > 0)
        centre = np.where(around_zero, 0.0, limits).mean(axis=0)
        if not (np.isfinite(centre).all() and np.isfinite(limits).any()):
            raise ValueError(
                f"{self} cannot be tuned: it needs a finite limit, and a one-sided limit "
                "must leave zero on its quiet side."
            )
        return centre, limits - centre

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        if np.ndim(self.lower) == np.ndim(self.upper) == 0:
            way_out = ", or give lower and upper as lists with one limit per output"
            require_one_output(process, "a single pair of limits", way_out)
        lower = _for_outputs("lower", self.lower, process)
        upper = _for_outputs("upper", self.upper, process)
        return Detector.direct(process, Automaton.immediate(Box(lower, upper)))


@dataclass(frozen=True)
class ChiSquare(SampleTest):
    """Alarm when ``r' inv(S) r > threshold``: the usual test on a Kalman innovation.

    Parameters
    ----------
    threshold : float
        Positive, on the scale of the squared length.
    covariance : array, optional
        ``S``. The default is the residual's steady covariance.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.ChiSquare(30.0).level
    30.0
    """

    threshold: float
    covariance: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        threshold = positive_number("threshold", self.threshold, infinite=True)
        object.__setattr__(self, "threshold", threshold)
        if self.covariance is not None:
            rows = np.atleast_2d(real_array("covariance", self.covariance))
            object.__setattr__(self, "covariance", tuple(map(tuple, rows.tolist())))

    @property
    def level(self) -> float:
        return self.threshold

    def at_level(self, level: float) -> Self:
        return replace(self, threshold=level)

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        covariance = process.autocovariance(1)[0] if self.covariance is None else self.covariance
        factor = covariance_factor("covariance", covariance, process.outputs, "output")
        if factor.shape[1] < process.outputs:
            raise ValueError(
                "ChiSquare needs a covariance that can be inverted, but this one is singular. "
                "Drop the outputs that are free of noise or repeat others."
            )
        whiten, radius = Linear.gain(np.linalg.inv(factor)), np.sqrt(self.threshold)
        region = Ball(radius) if process.outputs > 1 else Box(-radius[None], radius[None])
        whitened = process.filtered(whiten, at_rest=True)
        return Detector.direct(whitened, Automaton.immediate(region)).behind(whiten)


RuleLike = Rule | ArrayLike


def as_rule(rule: RuleLike) -> Rule:
    """Return `rule`, reading plain numbers as a `Threshold`."""
    return rule if isinstance(rule, Rule) else Threshold(rule)


def _per_output(name: str, value: Any) -> PerOutput:
    if isinstance(value, list | tuple) or np.ndim(value):
        if not len(value):
            raise ValueError(f"{name} is empty. Give one number per output.")
        return tuple(real_number(name, entry, infinite=True) for entry in value)
    return real_number(name, value, infinite=True)


def _for_outputs(name: str, value: PerOutput, process: GaussianProcess) -> Floats:
    if np.ndim(value) and np.size(value) != process.outputs:
        raise ValueError(
            f"{name} has {np.size(value)} entries, but the residual has {process.outputs} "
            "output(s). Give one per output."
        )
    return np.full(process.outputs, value, dtype=float)


def _widest(limits: Floats) -> float:
    finite = limits[np.isfinite(limits)]
    return float(finite.max()) if finite.size else np.inf
