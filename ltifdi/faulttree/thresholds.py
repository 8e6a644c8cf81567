"""Feasible and optimal thresholds: Sections 5.1 and 5.2 of Åslund and others."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import inaccuracy_tolerated, probability_value, warn_if_wide
from .._display import Rows, Tabular, interval_text, plotter
from .diagnosis import monitor_result
from .nodes import Event
from .search import Curve, Search, safe_log
from .values import real_array

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

    from .requirement import Requirement

_PLATEAU = 1.01


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdChoice(Tabular):
    """A test's performance and the top probabilities, against its threshold.

    Attributes
    ----------
    requirement : Requirement
    optimal : float
        The feasible threshold with the least probability of the first top event. If none is
        feasible, the one that exceeds the limits by the least factor.
    probability, lower, upper : float
        The first top event's probability there, and its interval.
    plateau : tuple of float
        The thresholds around the optimum, feasible if it is, with at most 1 % more probability.
    feasible : tuple of (float, float)
        The ranges of thresholds at which the upper end of every top's interval meets its limit.
    thresholds, false_alarm, missed_detection : ndarray
        Every threshold tried, rising, and the test's performance there.
    top_probabilities, top_lower, top_upper : ndarray
        A row for each top event and a column for each threshold.
    """

    requirement: "Requirement"
    optimal: float
    probability: float
    lower: float
    upper: float
    plateau: tuple[float, float]
    feasible: tuple[tuple[float, float], ...]
    thresholds: np.ndarray
    false_alarm: np.ndarray
    missed_detection: np.ndarray
    top_probabilities: np.ndarray
    top_lower: np.ndarray
    top_upper: np.ndarray

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each threshold, with the test's performance and each top event."""
        import pandas as pd

        names = ["false_alarm", "missed_detection", *self.requirement.tops]
        columns = np.column_stack(
            [self.false_alarm, self.missed_detection, *self.top_probabilities]
        )
        return pd.DataFrame(columns, pd.Index(self.thresholds, name="threshold"), names)

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the performance and the top probabilities. See `threshold_choice_plot`."""
        return plotter("faulttree", "threshold_choice_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        def shown(*thresholds: float) -> str:
            ends = self.thresholds[0], self.thresholds[-1]
            return " to ".join(f"{x:.5g}{' (end of search)' * (x in ends)}" for x in thresholds)

        return f"Threshold of {self.requirement.test}", [
            ("feasible", ", ".join(shown(*ends) for ends in self.feasible) or "none"),
            ("optimal", shown(self.optimal)),
            ("within 1 %", shown(*self.plateau)),
            (
                self.requirement.tops[0],
                f"{self.probability:.4e} {interval_text(self.lower, self.upper)}",
            ),
        ]


def performance_curve(monitor: Any, outcomes: tuple[Event, Event], given: dict[str, Any]) -> Curve:
    """The curve of `monitor`, or else of the monitors that `outcomes` came from."""
    if callable(monitor):
        if unused := [key for key, value in given.items() if value is not None]:
            warnings.warn(
                f"{unused[0]} is for a Monitor; a function does not use it.", stacklevel=4
            )

        def from_function(threshold: float) -> list[tuple[float, float, float]]:
            false_alarm, missed = monitor(threshold)
            pair = probability_value("P_FA", false_alarm), probability_value("P_MD", missed)
            return [(p, p, p) for p in pair]

        return Curve(from_function, None, 0.0)

    known = [event._estimate for event in outcomes if event._estimate and event._estimate.monitor]
    if monitor is None and not known:
        raise ValueError("The test has no monitor. Pass one, or a function of the threshold.")
    if monitor is not None and not hasattr(monitor, "with_threshold"):
        raise TypeError(f"monitor must be a Monitor or a function, not {monitor!r}.")
    options: dict[str, Any] = (
        dict(known[0].options) if known else {"duration": None, "rtol": 0.01, "rng": 0}
    )
    options.update({key: value for key, value in given.items() if value is not None})
    sources = [monitor or (event._estimate and event._estimate.monitor) for event in outcomes]

    first = next(source for source in sources if source)

    def from_monitor(threshold: float) -> list[tuple[float, float, float]]:
        triples = []
        for missed, (source, event) in enumerate(zip(sources, outcomes, strict=True)):
            if source is None:
                triples.append((event.probability,) * 3)
                continue
            # A wide interval is carried to the top, and reported if it matters there.
            with inaccuracy_tolerated():
                result = monitor_result(source.with_threshold(threshold), bool(missed), options)
            triples.append((result.probability, result.lower, result.upper))
        return triples

    return Curve(from_monitor, first.rule.level, options["rtol"])


def choose_threshold(requirement: "Requirement", curve: Curve, grid: Any) -> ThresholdChoice:
    search = Search(requirement, curve)
    if grid is None:
        search.span()
    else:
        search.visit(_checked_grid(grid))

    def excess(threshold: float) -> float:
        """The logarithm of the worst ratio of a top's upper end to its limit."""
        return float(
            np.max(safe_log(search.point(threshold).tops[2]) - safe_log(requirement.limits))
        )

    def risk(threshold: float) -> float:
        return float(safe_log(search.point(threshold).tops[0, 0]))

    several = len(requirement.tops) > 1
    optimal = search.minimum(excess if several else risk)
    feasible = search.ranges(excess)
    if several and feasible:
        optimal = min((search.minimum(risk, *ends) for ends in feasible), key=risk)
    elif feasible and excess(optimal) > 0:
        optimal = min((x for x in search.points if excess(x) <= 0), key=risk)
    ceiling = risk(optimal) + np.log(_PLATEAU)
    ((first, last),) = search.ranges(lambda threshold: risk(threshold) - ceiling, around=optimal)
    for low, high in feasible:
        if low <= optimal <= high:
            first, last = max(first, low), min(last, high)

    value, lower, upper = search.point(optimal).tops[:, 0].tolist()
    if curve.rtol:
        warn_if_wide("the top probability", value, lower, upper, 2 * curve.rtol)
    thresholds = sorted(search.points)
    points = [search.points[threshold] for threshold in thresholds]
    tops = np.stack([point.tops for point in points], axis=-1)
    return ThresholdChoice(
        requirement,
        optimal,
        value,
        lower,
        upper,
        (first, last),
        tuple(feasible),
        np.array(thresholds),
        np.array([point.false_alarm for point in points]),
        np.array([point.missed for point in points]),
        tops[0],
        tops[1],
        tops[2],
    )


def _checked_grid(grid: Any) -> np.ndarray:
    thresholds = np.unique(real_array("grid", grid))
    if len(thresholds) < 2:
        raise ValueError("grid needs at least two different thresholds.")
    return thresholds
