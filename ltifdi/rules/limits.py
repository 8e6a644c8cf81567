"""Tests on a single sample. Alone, each alarms at its first exceedance."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, real_number, whole_number
from ..numerics.arrays import Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.linear import Linear
from ..numerics.logic import Automaton, Ball, Box, Quorum
from ..residuals.validation import covariance_factor, real_array
from .base import Detector, Rule, require_one_output
from .wording import amount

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

    def _describe(self, dt: float | None, unit: str) -> str:
        return f"{'any output' if np.ndim(self.threshold) else 'residual'} {_beyond(self, unit)}"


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

    def _describe(self, dt: float | None, unit: str) -> str:
        several = np.ndim(self.lower) or np.ndim(self.upper)
        return f"{'any output' if several else 'residual'} {_beyond(self, unit)}"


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

    def _describe(self, dt: float | None, unit: str) -> str:
        given = "" if self.covariance is None else " on a given covariance"
        return f"chi-square statistic{given} above {amount(self.threshold, '')}"


@dataclass(frozen=True)
class ThresholdRule(Rule):
    """A rule built on a test of each sample, whose level it shares."""

    threshold: Any

    def __post_init__(self) -> None:
        if not isinstance(self._test, SampleTest):
            raise TypeError(
                "threshold must be a number, one per output, Limits, ChiSquare or Vote, not "
                f"{self.threshold!r}. To count on a filtered residual, put the filter outermost."
            )
        if not isinstance(self.threshold, Rule):
            object.__setattr__(self, "threshold", vars(self._test)["threshold"])

    @property
    def _test(self) -> Rule:
        return as_rule(self.threshold)

    @property
    def level(self) -> float:
        return self._test.level

    def at_level(self, level: float) -> Self:
        test = self._test.at_level(level)
        plain = not isinstance(self.threshold, Rule)
        return replace(self, threshold=vars(test)["threshold"] if plain else test)


@dataclass(frozen=True)
class Vote(ThresholdRule, SampleTest):
    """Alarm when at least `k` outputs exceed in the same sample.

    Parameters
    ----------
    threshold : float, sequence of float or Limits
        One for all outputs, or one each.
    k : int
        From 1 to the number of outputs.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.UpDownCounter(fdi.Vote(1.7, 2), 10).at_level(2.0).threshold
    Vote(threshold=2.0, k=2)
    """

    k: int

    def __post_init__(self) -> None:
        require_limits(self.threshold, "Vote")
        super().__post_init__()
        object.__setattr__(self, "k", whole_number("k", self.k))

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        if self.k > process.outputs:
            raise ValueError(
                f"k ({self.k}) is above the residual's {process.outputs} output(s), "
                "so the vote can never pass."
            )
        lower, upper = limits_of(self.threshold, process)
        region = Box(lower, upper) if self.k == 1 else Quorum(lower, upper, self.k)
        return Detector.direct(process, Automaton.immediate(region))

    def _describe(self, dt: float | None, unit: str) -> str:
        voters = "any output" if self.k == 1 else f"at least {self.k} outputs"
        return f"{voters} {_beyond(self._test, unit)}"


RuleLike = Rule | ArrayLike


def as_rule(rule: RuleLike) -> Rule:
    """Return `rule`, reading plain numbers as a `Threshold`."""
    return rule if isinstance(rule, Rule) else Threshold(rule)


def require_limits(threshold: RuleLike, who: str) -> None:
    """Refuse a test that does not set limits on each output."""
    if not isinstance(as_rule(threshold), Threshold | Limits):
        raise TypeError(f"The threshold of {who} must be in numbers or Limits, not {threshold!r}.")


def limits_of(threshold: RuleLike, process: GaussianProcess) -> tuple[Floats, Floats]:
    """Return each output's lower and upper limit. A single one serves all outputs."""
    test = as_rule(threshold)
    if isinstance(test, Limits):
        return _for_outputs("lower", test.lower, process), _for_outputs(
            "upper", test.upper, process
        )
    assert isinstance(test, Threshold)
    upper = _for_outputs("threshold", test.threshold, process)
    return -upper, upper


def _beyond(test: Rule, unit: str) -> str:
    if isinstance(test, Threshold):
        return f"beyond {amount(test.threshold, unit, '±')}"
    assert isinstance(test, Limits)
    sides = (("below", test.lower), ("above", test.upper))
    words = [f"{side} {amount(limit, unit)}" for side, limit in sides if np.isfinite(limit).any()]
    return " or ".join(words) or "beyond infinite limits"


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
