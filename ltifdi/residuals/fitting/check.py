"""Does a model agree with a log, and how far can the log vouch for it?"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._checks import positive_number
from ..._display import Rows, Tabular, plotter
from ..model import MAX_LAGS, Residual
from ..validation import Signal, signal_index
from ..varying import VaryingNoise
from . import statistics
from .log import SAME_RATE, Log
from .pooling import joined, notes_of, samples_of
from .statistics import SIGNIFICANCE, Sample, Steady, Test

_MOST_LOGS_NAMED = 3
_FEWEST_INDEPENDENT = 30
_SHAPE = ["skewness", "kurtosis", "largest excursion"]
_TYPICAL_THRESHOLD = 6.0


@dataclass(frozen=True, repr=False, eq=False)
class FitCheck(Tabular):
    """A model beside a log, from `check_fit`.

    Attributes
    ----------
    log : Log
        The log, or the first of several.
    tests : DataFrame
        For the mean, deviation, skewness, kurtosis, largest excursion (in deviations) and worst
        autocorrelation: ``observed``, ``predicted``, the 99.9 % range ``lower`` to ``upper`` that
        the model allows, and whether it ``passed``. With a rule, also for its episodes. Varying
        noise is not tested on skewness and kurtosis.
    autocorrelation : DataFrame
        The same columns by lag. The ranges hold for all lags together.
    crossings : DataFrame
        By level: the observed and predicted numbers of crossings away from the bias, and of
        samples beyond the level.
    independent_samples : float
        How many independent samples would fix the deviation as well as the log does.
    problems : tuple of str
        Each disagreement, in words.
    extrapolation : str
        How far the log supports a small probability.
    logs : tuple of Log
        All the logs, which the attributes above pool.
    by_log : DataFrame or None
        With several logs, the mean, deviation and worst autocorrelation of each, as in `tests`.
        The ranges hold for all logs together.
    rule : rule or None
        The rule whose episodes were counted.
    """

    log: Log
    tests: pd.DataFrame
    autocorrelation: pd.DataFrame
    crossings: pd.DataFrame
    independent_samples: float
    problems: tuple[str, ...]
    extrapolation: str
    logs: tuple[Log, ...] = ()
    by_log: pd.DataFrame | None = None
    rule: Any = None
    # The tests for a Gaussian shape, where the model has another.
    _gaussian_tests: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def consistent(self) -> bool:
        """Whether the log is long enough to judge by, and no test rejects the model."""
        return not self.problems

    @property
    def gaussian(self) -> bool:
        """False if the log's skewness, kurtosis or largest excursion is not Gaussian."""
        return bool(self._shape["passed"].all())

    @property
    def kurtosis(self) -> float:
        """The log's kurtosis, which is 3 for a Gaussian."""
        return float(self._shape.loc["kurtosis", "observed"])

    @property
    def logs_agree(self) -> bool:
        """Whether the model has the mean, deviation and correlation of each of several logs."""
        return self.by_log is None or bool(self.by_log["passed"].all())

    @property
    def _shape(self) -> pd.DataFrame:
        return (self.tests if self._gaussian_tests is None else self._gaussian_tests).loc[_SHAPE]

    @property
    def _subject(self) -> str:
        names = ", ".join(dict.fromkeys(log.name for log in self.logs or [self.log]))
        return f"{len(self.logs)} logs of {names}" if len(self.logs) > 1 else names

    def to_pandas(self) -> pd.DataFrame:
        """Return the table of tests."""
        return self.tests.copy()

    def plot(self, **options: Any) -> Any:
        """Draw the log, its autocorrelation, tails and crossings; see `fit_plot`."""
        return plotter("study", "fit_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        rows = []
        for name, test in self.tests.iterrows():
            observed, predicted, allowed = _figures(test)
            verdict = "" if test.passed else "  REJECTED"
            rows.append(
                (str(name), f"log {observed}, model {predicted}, allowed {allowed}{verdict}")
            )
        std = self.tests.loc["deviation", "predicted"]
        for level in _telling_levels(self.crossings):
            seen, expected = self.crossings.loc[level].iloc[:2]
            rows.append(
                (f"crossings of {resolved(level, std)}", f"log {seen:.0f}, model {expected:.3g}")
            )
        if self.by_log is not None:
            rows.append(("logs", "agree" if self.logs_agree else "DISAGREE"))
        remarks = [("problem", text) for text in self.problems]
        remarks += [("note", text) for text in notes_of(self.logs or [self.log])]
        for heading, text in [*remarks, ("extrapolation", self.extrapolation)]:
            rows += paragraph(heading, text)
        verdict = "is consistent with" if self.consistent else "is NOT supported by"
        which = "the" if len(self.logs) > 1 else "the log of"
        return f"The model {verdict} {which} {self._subject}", rows


def compare(
    sys: Residual | VaryingNoise,
    logs: Sequence[Log],
    *,
    output: Signal | None = None,
    threshold: float | None = None,
) -> FitCheck:
    """Do all of `check_fit` that needs no rule."""
    dt = logs[0].dt
    if sys.dt is not None and abs(sys.dt / dt - 1) > SAME_RATE:
        raise ValueError(
            f"The model's sample time is {sys.dt:g} s and the log's is {dt:g} s. "
            "Build the model at the log's sample time."
        )
    threshold = None if threshold is None else positive_number("threshold", threshold)
    samples = samples_of(logs)
    sample = joined(samples)
    model = _steady_output(sys, output, min(len(sample.grid), MAX_LAGS))

    by_lag = _judged(statistics.autocorrelation_tests(sample, model))
    shape = statistics.shape_tests(sample)
    varies = model.dwell is not None
    tests = tabulated(
        {
            "mean": statistics.mean_test(sample, model),
            "deviation": statistics.deviation_test(sample, model),
            **({_SHAPE[-1]: statistics.excursion_test(sample, model)} if varies else shape),
            **_worst_lag(by_lag),
        }
    )
    by_log = _each_log(samples, model) if len(logs) > 1 else None
    independent = sample.independent(model.correlation**2)
    return FitCheck(
        logs[0],
        tests,
        by_lag,
        statistics.level_counts(sample, model),
        independent,
        _problems(tests, by_log, independent, varies),
        _extrapolation(sample, dt, model, independent, threshold),
        tuple(logs),
        by_log,
        _gaussian_tests=tabulated(shape) if varies else None,
    )


def output_index(residual: Residual, output: Signal | None) -> int:
    """Return the index of the output that was logged."""
    labels = residual.output_labels
    if output is None and len(labels) > 1:
        raise ValueError(f"The model has the outputs {labels}. Set output to the logged one.")
    return signal_index(0 if output is None else output, labels, "output")


def _steady_output(sys: Residual | VaryingNoise, output: Signal | None, lags: int) -> Steady:
    residual = sys.sys if isinstance(sys, VaryingNoise) else sys
    index = output_index(residual, output)

    def autocovariance(of: Residual) -> np.ndarray:
        covariance = of.autocovariance(lags - 1)
        return covariance[:, index, index] if covariance.ndim > 1 else covariance

    scales: np.ndarray = np.ones(1)
    shares, dwell = scales, None
    parts = [autocovariance(residual)]
    if isinstance(sys, VaryingNoise):
        finite = sys._scales.values < 1e70
        scales, shares, dwell = (
            sys._scales.values[finite],
            sys._scales.shares[finite],
            sys.dwell_steps,
        )
        # The covariance is a quadratic in the scale, so three scales fix it.
        none, double = (autocovariance(sys.at_scale(scale)) for scale in (0.0, 2.0))
        square = (double + none) / 2 - parts[0]
        parts = [none, parts[0] - none - square, square]
    powers, by_power = np.vander(scales, len(parts), increasing=True), np.array(parts)
    covariance = shares @ powers @ by_power
    if covariance[0] == 0:
        raise ValueError("The model has no noise, so it cannot explain a log that varies.")
    variances, neighbours = (powers @ by_power[:, :2]).T
    stds = np.sqrt(np.maximum(variances, 0))
    lag_ones = np.divide(neighbours, variances, out=np.zeros_like(stds), where=stds > 0)
    bias, std = np.ravel(residual.bias)[index], np.sqrt(covariance[0])
    return Steady(bias, std, covariance / covariance[0], shares, stds, lag_ones, dwell)


def _each_log(samples: list[Sample], model: Steady) -> pd.DataFrame:
    significance = SIGNIFICANCE / len(samples)
    tables = {
        number: tabulated(
            {
                "mean": statistics.mean_test(sample, model, significance),
                "deviation": statistics.deviation_test(sample, model, significance),
                **_worst_lag(statistics.autocorrelation_tests(sample, model, significance)),
            }
        )
        for number, sample in enumerate(samples)
    }
    return pd.concat(tables, names=["log", "test"])


def tabulated(tests: dict[str, Test]) -> pd.DataFrame:
    """Return tests as the rows of a table, with their verdicts."""
    return _judged(pd.DataFrame(list(tests.values()), index=list(tests), dtype=float))


def _judged(tests: pd.DataFrame) -> pd.DataFrame:
    return tests.assign(passed=tests["observed"].between(tests["lower"], tests["upper"]))


def _worst_lag(by_lag: pd.DataFrame) -> dict[str, Test]:
    observed, _, lower, upper = (by_lag[name] for name in Test._fields)
    lag = (abs(2 * observed - lower - upper) / (upper - lower).clip(lower=1e-300)).idxmax()
    return {f"correlation at lag {lag}": Test(*by_lag.loc[lag, list(Test._fields)])}


def _telling_levels(crossings: pd.DataFrame) -> list[float]:
    """Pick the outermost level on each side that the log or the model crosses five times."""
    often = crossings.index[crossings.iloc[:, :2].max(axis=1) >= 5]
    return sorted({*often[:1], *often[-1:]})


def paragraph(heading: str, text: str) -> list[tuple[str, str]]:
    """Wrap a text into the rows of a printed table."""
    lines = textwrap.wrap(text, 76)
    return list(zip([heading, *[""] * len(lines)], lines, strict=False))


def resolved(value: float, width: float) -> str:
    """Write a number with four digits, or as many as resolve a tenth of `width` or less."""
    digits = 3 + np.floor(np.log10(abs(value) / width)) if value and width > 0 else 4
    return f"{value:.{int(np.clip(digits, 4, 17))}g}"


def _figures(test: pd.Series) -> tuple[str, str, str]:
    """Write a test's observed and predicted values and its range."""
    values = (resolved(test[name], test.upper - test.lower) for name in Test._fields)
    observed, predicted, lower, upper = values
    return observed, predicted, f"[{lower}, {upper}]"


def outside(name: str, test: pd.Series) -> str:
    """Say how a test failed."""
    observed, _, allowed = _figures(test)
    return f"its {name} is {observed}, outside {allowed}"


def _problems(
    tests: pd.DataFrame, by_log: pd.DataFrame | None, independent: float, varies: bool
) -> tuple[str, ...]:
    rejected = {name: outside(name, tests.loc[name]) for name in tests.index[~tests["passed"]]}
    shape = {} if varies else {name: rejected.pop(name) for name in _SHAPE if name in rejected}
    problems = []
    if shape:
        only_light = list(shape) == ["kurtosis"] and tests.observed["kurtosis"] < 3
        effect = "too high" if only_light else "too low by many orders of magnitude"
        advice = "" if only_light else " Next, fit it with tails='varying', and replay your rule."
        problems.append(
            f"The log is not Gaussian: {'; '.join(shape.values())}. "
            f"False-alarm probabilities from a Gaussian model may be {effect}.{advice}"
        )
    problems += [f"The log differs from the model: {text}." for text in rejected.values()]
    if by_log is not None and len(failed := by_log[~by_log["passed"]]):
        named = [f"in log {key[0]}, {outside(key[1], test)}" for key, test in failed.iterrows()]
        more = "; and so on" if len(named) > _MOST_LOGS_NAMED else ""
        problems.append(
            f"The logs do not agree with one model: {'; '.join(named[:_MOST_LOGS_NAMED])}{more}. "
            "Fit them apart, and design for the worst."
        )
    if independent < _FEWEST_INDEPENDENT:
        problems.append(
            f"The log is too short for so slow a model, or it drifts: it is worth "
            f"{independent:.2g} independent samples, and the tests need {_FEWEST_INDEPENDENT}."
        )
    return tuple(problems)


def _extrapolation(
    sample: Sample, dt: float, model: Steady, independent: float, threshold: float | None
) -> str:
    """Set the log's reach beside what a false-alarm probability asks of it."""
    hours = sample.count * dt / 3600
    reach = np.nanmax(abs(sample.grid - model.bias)) / model.std
    # Seeing no event in t hours bounds a Poisson rate by 3 / t, with 95 % confidence.
    least_rate = float(f"{3 / hours:.2g}")
    text = (
        f"The log covers {hours * 3600:,.6g} s and reaches {reach:.3g} deviations from the bias. "
        f"On its own it cannot show a false-alarm rate below {least_rate:g} per hour (95 % "
        "confidence). Anything rarer rests on the assumption that the "
    )
    if model.dwell is not None:
        text += (
            "noise level keeps to its law far beyond the "
            f"{sample.count / model.dwell:,.0f} values that it took in this log."
        )
    else:
        distance = _TYPICAL_THRESHOLD
        if threshold is not None:
            distance = (threshold - abs(model.bias)) / model.std
        ends = np.sqrt(independent / stats.chi2.ppf([0.975, 0.025], independent))
        decades = abs(np.diff(stats.norm.logsf(distance / ends))[0]) / np.log(10)
        text += (
            "residual stays Gaussian and stationary, which this log cannot confirm. It fixes the "
            f"deviation to {ends[0] - 1:+.1%} and {ends[1] - 1:+.1%} (95 %), and that alone "
            f"spreads the chance of exceeding {distance:.3g} deviations over {decades:.2g} orders "
            "of magnitude."
        )
    if threshold is not None:
        where = "beyond anything in" if threshold > np.nanmax(abs(sample.grid)) else "within"
        at = statistics.level_counts(sample, model, np.r_[-1, 1] * threshold)
        seen, expected = at.sum().iloc[:2]
        text += (
            f" The threshold of {threshold:.10g} is {where} the log. "
            f"Crossings of it: {seen:.0f} in the log, {expected:.3g} predicted."
        )
    return text
