"""False alarms and thresholds that allow for how loosely a log fixes its fitted model.

The fit's errors are written as independent standard normal coordinates. In the direction in which
the false-alarm probability grows fastest, the model at the normal quantile of the confidence is
the least favourable one, and its probability is a one-sided confidence limit. This is the inverse
first-order reliability method, which is exact where the probability follows one coordinate.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from .._checks import inaccuracy_tolerated, probability_value
from ..numerics.arrays import Floats
from ..residuals.fitting import FitResult
from ..residuals.fitting.fit import Parameters
from ..residuals.fitting.scales import LEAST_SPREAD
from ..residuals.model import model_of
from ..rules import ChiSquare, Rule

# An error in the direction is of second order in the limit, so rough probabilities serve for it.
_ROUGH_RTOL = 0.1
# Differences span this many standard errors each way, or more to move the deviation by 2 %.
_STEPS, _LEAST_CHANGE = (1.5, 6.0), 0.02
_MOST_ROUNDS = 8
_BIAS, _LEVEL, _SPREAD = 0, 1, -1


def least_favourable(fit: Any, confidence: float, false_alarm: Callable[..., Any]) -> Any:
    """Return the model whose false-alarm probability is the upper confidence limit for a fit's.

    ``false_alarm(model, rtol=...)`` evaluates one model under the rule and window in question.
    """
    errors, radius = _Errors(_parameters(fit)), _radius(confidence)
    model_of(fit)  # For its warning.
    return errors.model(radius * errors.steepest(false_alarm))


def confident_threshold(
    fit: Any,
    probability: float,
    confidence: float,
    rtol: float,
    threshold_for: Callable[..., float],
    false_alarm: Callable[..., Any],
) -> float:
    """Return a level at which the model from `least_favourable` meets `probability`.

    ``threshold_for(model, probability, rtol=...)`` solves for one model, and
    ``false_alarm(model, level, rtol=...)`` evaluates one at a level.
    """
    errors, radius = _Errors(_parameters(fit)), _radius(confidence)

    def worst_at(level: float) -> Any:
        return errors.model(
            radius * errors.steepest(lambda m, rtol: false_alarm(m, level, rtol=rtol))
        )

    with inaccuracy_tolerated():
        level = threshold_for(model_of(fit), probability, rtol=_ROUGH_RTOL)
    # The least favourable model moves a little with the level, so aim a little low and confirm.
    model, margin = worst_at(level), rtol / 2
    for _ in range(_MOST_ROUNDS):
        level = threshold_for(model, probability * math.exp(-margin), rtol=rtol)
        model, margin = worst_at(level), 2 * margin
        with inaccuracy_tolerated():
            if false_alarm(model, level, rtol=rtol).upper <= probability:
                return level
    raise ValueError(
        f"The log fixes the model too loosely for a threshold at confidence={confidence:g}. "
        "Add logs, or set a lower order."
    )


def _parameters(fit: Any) -> Parameters:
    if not isinstance(fit, FitResult) or fit._parameters is None:
        raise TypeError(
            "confidence describes the uncertainty of a fit, so sys must be the result of "
            f"fit_residual itself, not a {type(fit).__name__}."
        )
    return fit._parameters


def _radius(confidence: float) -> float:
    if probability_value("confidence", confidence, strict=True) < 0.5:
        raise ValueError(f"confidence must be at least 0.5, such as 0.95, not {confidence}.")
    return float(special.ndtri(confidence))


def _require_fixed(rule: Any) -> None:
    """Refuse a rule that would adapt to each model tried, and so hide the error in the level."""
    while isinstance(rule, Rule):
        if isinstance(rule, ChiSquare) and rule.covariance is None:
            raise ValueError(
                "With confidence, a ChiSquare needs the covariance that the monitor will use, "
                "such as covariance=fit.residual.variance."
            )
        rule = getattr(rule, "threshold", None)


class _Errors:
    """The errors of a fit: bias, noise level, each principal axis of the ARMA, and any spread."""

    def __init__(self, fitted: Parameters) -> None:
        self.fitted = fitted
        variances, axes = np.linalg.eigh(fitted.covariance)
        self.axes = axes * np.sqrt(np.maximum(variances, 0))
        shape, small = fitted.shape, 1e-3
        self.log_gain = shape.log_gain()
        moved = (shape.at(shape.vector + small * axis).log_gain() for axis in self.axes.T)
        self.gain_slopes = (np.fromiter(moved, float) - self.log_gain) / small
        self.size = 2 + len(self.axes) + (fitted.scale is not None)

    def steepest(self, false_alarm: Callable[..., Any]) -> Floats:
        """Return the unit direction in which the false-alarm probability grows fastest."""
        step = np.clip(_LEAST_CHANGE / np.linalg.norm(self._level_slopes(self.fitted)), *_STEPS)

        def log_probability(errors: Floats) -> float:
            alarm = false_alarm(self.model(errors), rtol=_ROUGH_RTOL)
            _require_fixed(alarm.rule)
            return float(alarm.log_probability)

        with inaccuracy_tolerated():
            ends = step * np.eye(self.size)
            gradient = np.array([log_probability(end) - log_probability(-end) for end in ends])
        length = np.linalg.norm(gradient)
        # An alarm that is certain or impossible shows no direction. More noise is then the worse.
        return gradient / length if 0 < length < math.inf else np.eye(self.size)[_LEVEL]

    def model(self, errors: Floats) -> Any:
        """Return the model that would be true if the fit had these errors."""
        fitted = self.fitted
        if scale := fitted.scale:
            # The log of each stretch's deviation scatters by the spread, and by its own estimate.
            blur, stretches = 1 / (2 * scale.dwell), fitted.samples / scale.dwell
            ratio = _variance_ratio(errors[_SPREAD], stretches - 1) * stretches / (stretches - 1)
            spread = math.sqrt(max((scale.spread**2 + blur) * ratio - blur, LEAST_SPREAD**2))
            fitted = fitted._replace(scale=scale._replace(spread=spread))
        in_shape = errors[2 : 2 + len(self.axes)]
        shape = fitted.shape.at(fitted.shape.vector + self.axes @ in_shape)
        # The output's variance, not the noise's, is taken for a scaled chi-square: it decides the
        # alarms, and the log fixes it even where the coefficients trade off against each other.
        slopes = self._level_slopes(fitted)
        error = float(np.linalg.norm(slopes))
        ratio = _variance_ratio(slopes @ np.r_[errors[_LEVEL], in_shape] / error, 0.5 / error**2)
        ratio /= max(1 - 1 / fitted.independent, 0.5)  # The rest of the variance is in the mean.
        std = fitted.noise_std * math.exp(self.log_gain) * math.sqrt(ratio)
        return fitted._replace(
            shape=shape,
            noise_std=std * math.exp(-shape.log_gain()),
            bias=fitted.bias + errors[_BIAS] * std / math.sqrt(fitted.independent),
        ).build()

    def _level_slopes(self, fitted: Parameters) -> Floats:
        """Return how the log of the output's deviation moves with the level and each axis."""
        variance = 0.5 + (fitted.scale.spread**2 * fitted.scale.dwell if fitted.scale else 0.0)
        return np.r_[math.sqrt(variance / fitted.samples), self.gain_slopes]


def _variance_ratio(error: float, freedom: float) -> float:
    """Return a variance over its estimate, at a normal score of the chi-square law."""
    freedom = max(freedom, 2.0)
    tail = special.ndtr(-abs(error))
    return float(freedom / (stats.chi2.ppf if error > 0 else stats.chi2.isf)(tail, freedom))
