"""Does a model agree with a log, and how far can the log vouch for it?"""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._checks import positive_number
from ..._display import Rows, Tabular, plotter
from ..model import MAX_LAGS, System, as_residual
from ..validation import Signal, signal_index
from . import statistics
from .log import SAME_RATE, Log, as_log, on_grid
from .statistics import FEWEST_PAIRS, Sample, Test

_FEWEST_SAMPLES = 30
_FEWEST_INDEPENDENT = 30
_SHAPE = ("skewness", "kurtosis", "largest excursion")
_TYPICAL_THRESHOLD = 6.0


@dataclass(frozen=True, repr=False, eq=False)
class FitCheck(Tabular):
    """A model beside a log, from `check_fit`.

    Attributes
    ----------
    log : Log
        The log.
    tests : DataFrame
        For the mean, deviation, skewness, kurtosis, largest excursion (in deviations) and worst
        autocorrelation: ``observed``, ``predicted``, the 99.9 % range ``lower`` to ``upper`` that
        the model allows, and whether it ``passed``.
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
    """

    log: Log
    tests: pd.DataFrame
    autocorrelation: pd.DataFrame
    crossings: pd.DataFrame
    independent_samples: float
    problems: tuple[str, ...]
    extrapolation: str

    @property
    def consistent(self) -> bool:
        """Whether the log is long enough to judge by, and no test rejects the model."""
        return not self.problems

    @property
    def gaussian(self) -> bool:
        """False if the log's skewness, kurtosis or largest excursion is not Gaussian."""
        return bool(self.tests.loc[list(_SHAPE), "passed"].all())

    @property
    def kurtosis(self) -> float:
        """The log's kurtosis, which is 3 for a Gaussian."""
        return float(self.tests.loc["kurtosis", "observed"])

    def to_pandas(self) -> pd.DataFrame:
        """Return the table of tests."""
        return self.tests.copy()

    def plot(self, **options: Any) -> Any:
        """Draw the log, its autocorrelation, tails and crossings; see `fit_plot`."""
        return plotter("study", "fit_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        rows = [
            (
                str(name),
                f"log {test.observed:.4g}, model {test.predicted:.4g}, allowed "
                f"[{test.lower:.4g}, {test.upper:.4g}]{'' if test.passed else '  REJECTED'}",
            )
            for name, test in self.tests.iterrows()
        ]
        for level in _telling_levels(self.crossings):
            seen, expected = self.crossings.loc[level].iloc[:2]
            rows.append((f"crossings of {level:.4g}", f"log {seen:.0f}, model {expected:.3g}"))
        remarks = [("problem", text) for text in self.problems]
        remarks += [("note", text) for text in self.log.notes]
        for heading, text in [*remarks, ("extrapolation", self.extrapolation)]:
            lines = textwrap.wrap(text, 76)
            rows += zip([heading, *[""] * len(lines)], lines, strict=False)
        verdict = "is consistent with" if self.consistent else "is NOT supported by"
        return f"The model {verdict} the log of {self.log.name}", rows


def check_fit(
    sys: System,
    log: Log | ArrayLike,
    *,
    dt: float | None = None,
    output: Signal | None = None,
    threshold: float | None = None,
) -> FitCheck:
    """Check a residual's steady, fault-free behaviour against a log.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The model, at the log's sample time.
    log : Log or array_like
        A fault-free log, or its evenly spaced values with NaN where one is missing.
    dt : float, optional
        The sample time of an array, by default that of the model.
    output : str or int, optional
        The output that was logged, if the model has several.
    threshold : float, optional
        The monitor's threshold, to say how far beyond the log it lies.

    Returns
    -------
    FitCheck

    Examples
    --------
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> heavy_tailed = np.random.default_rng(0).laplace(size=2000)
    >>> check = fdi.check_fit(fdi.ar1(0.0, dt=0.1, std=2**0.5), heavy_tailed)
    >>> check.gaussian, check.consistent
    (False, False)
    """
    residual = as_residual(sys)
    log = as_log(log, residual.dt if dt is None and not isinstance(log, Log) else dt)
    if residual.dt is not None and abs(residual.dt / log.dt - 1) > SAME_RATE:
        raise ValueError(
            f"The model's sample time is {residual.dt:g} s and the log's is {log.dt:g} s. "
            "Build the model at the log's sample time."
        )
    threshold = None if threshold is None else positive_number("threshold", threshold)
    sample = sample_of(log)
    bias, std, correlation = _steady_output(residual, output, min(len(sample.grid), MAX_LAGS))

    by_lag = _judged(statistics.autocorrelation_tests(sample, correlation))
    found = {
        "mean": statistics.mean_test(sample, bias, std, correlation),
        "deviation": statistics.deviation_test(sample, std, correlation),
        **statistics.shape_tests(sample),
        **_worst_lag(by_lag),
    }
    tests = _judged(pd.DataFrame(list(found.values()), index=list(found), dtype=float))
    crossings = statistics.level_counts(sample, bias, std, correlation[1])
    independent = sample.independent(correlation**2)
    extrapolation = _extrapolation(sample, log.dt, bias, std, independent, threshold)
    if threshold is not None:
        at = statistics.level_counts(sample, bias, std, correlation[1], np.r_[-1, 1] * threshold)
        seen, expected = at.sum().iloc[:2]
        extrapolation += f" Crossings of it: {seen:.0f} in the log, {expected:.3g} predicted."
    problems = _problems(tests, independent)
    return FitCheck(log, tests, by_lag, crossings, independent, problems, extrapolation)


def sample_of(log: Log) -> Sample:
    """Lay a log on its grid, refusing one that has no statistics to speak of."""
    grid = on_grid(log)
    if (count := len(log.values) - log.missing) < _FEWEST_SAMPLES:
        raise ValueError(f"The log has {count} values, and at least {_FEWEST_SAMPLES} are needed.")
    low, high = np.nanmin(grid), np.nanmax(grid)
    if low == high:
        raise ValueError(f"Every value of {log.name} is {low:g}. Is this the right column?")
    if max(-low, high) > 1e100 or high - low < 1e-100:
        raise ValueError(f"{log.name} runs from {low:g} to {high:g}. Rescale it, or clean it.")
    sample = Sample(grid)
    if sample.pairs[1] < FEWEST_PAIRS:
        raise ValueError(
            f"Only {sample.pairs[1]:.0f} values directly follow another, too few to show any "
            "correlation. If the signal is slower than the log, leave out its empty samples."
        )
    return sample


def _steady_output(
    residual: Any, output: Signal | None, lags: int
) -> tuple[float, float, np.ndarray]:
    """Return the bias, deviation and autocorrelation of one output."""
    labels = residual.output_labels
    if output is None and len(labels) > 1:
        raise ValueError(f"The model has the outputs {labels}. Set output to the logged one.")
    index = signal_index(0 if output is None else output, labels, "output")
    covariance = residual.autocovariance(lags - 1)
    if covariance.ndim > 1:
        covariance = covariance[:, index, index]
    if covariance[0] == 0:
        raise ValueError("The model has no noise, so it cannot explain a log that varies.")
    return np.ravel(residual.bias)[index], np.sqrt(covariance[0]), covariance / covariance[0]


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


def _problems(tests: pd.DataFrame, independent: float) -> tuple[str, ...]:
    def describe(name: str) -> str:
        test = tests.loc[name]
        return f"its {name} is {test.observed:.4g}, outside [{test.lower:.4g}, {test.upper:.4g}]"

    rejected = list(tests.index[~tests["passed"]])
    problems = []
    if shape := [describe(name) for name in rejected if name in _SHAPE]:
        only_light = len(shape) == 1 and "kurtosis" in rejected and tests.observed["kurtosis"] < 3
        effect = "too high" if only_light else "too low by many orders of magnitude"
        problems.append(
            f"The log is not Gaussian: {'; '.join(shape)}. "
            f"False-alarm probabilities from a Gaussian model may be {effect}."
        )
    problems += [
        f"The log differs from the model: {describe(name)}."
        for name in rejected
        if name not in _SHAPE
    ]
    if independent < _FEWEST_INDEPENDENT:
        problems.append(
            f"The log is too short for so slow a model, or it drifts: it is worth "
            f"{independent:.2g} independent samples, and the tests need {_FEWEST_INDEPENDENT}."
        )
    return tuple(problems)


def _extrapolation(
    sample: Sample, dt: float, bias: float, std: float, independent: float, threshold: float | None
) -> str:
    """Set the log's reach beside what a false-alarm probability asks of it."""
    hours = sample.count * dt / 3600
    reach = np.nanmax(abs(sample.grid - bias)) / std
    distance = _TYPICAL_THRESHOLD if threshold is None else (threshold - abs(bias)) / std
    ends = np.sqrt(independent / stats.chi2.ppf([0.975, 0.025], independent))
    decades = abs(np.diff(stats.norm.logsf(distance / ends))[0]) / np.log(10)
    # Seeing no event in t hours bounds a Poisson rate by 3 / t, with 95 % confidence.
    least_rate = float(f"{3 / hours:.2g}")
    text = (
        f"The log covers {hours * 3600:,.6g} s and reaches {reach:.3g} deviations from the bias. "
        f"On its own it cannot show a false-alarm rate below {least_rate:g} per hour (95 % "
        "confidence). Anything rarer rests on the assumption that the residual stays Gaussian and "
        f"stationary, which this log cannot confirm. It fixes the deviation to {ends[0] - 1:+.1%} "
        f"and {ends[1] - 1:+.1%} (95 %), and that alone spreads the chance of exceeding "
        f"{distance:.3g} deviations over {decades:.2g} orders of magnitude."
    )
    if threshold is not None:
        where = "beyond anything in" if threshold > np.nanmax(abs(sample.grid)) else "within"
        text += f" That is the threshold of {threshold:g}, which is {where} the log."
    return text
