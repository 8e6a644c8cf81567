"""Searching along a test's curve of false alarm against missed detection."""

from collections.abc import Callable
from itertools import groupby, pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

if TYPE_CHECKING:
    from .requirement import Requirement

_ALMOST_CERTAIN = 0.999
_STRIDE, _MOST_STRIDES = 1.4, 30
_CURVE_POINTS = 36
_RESOLUTION = 1e-6  # of a threshold, relative


class Curve(NamedTuple):
    """`at` gives the value, lower and upper end of P_FA, and of P_MD, at a threshold."""

    at: Callable[[float], list[tuple[float, float, float]]]
    level: float | None
    rtol: float


class _Point(NamedTuple):
    false_alarm: float
    missed: float
    tops: np.ndarray  # the value, lower and upper end (rows) of each top event (columns)


class Search:
    """Evaluates a curve as seldom as it can: a monitor may take seconds a threshold."""

    def __init__(self, requirement: "Requirement", curve: Curve) -> None:
        self._requirement, self._curve = requirement, curve
        self.points: dict[float, _Point] = {}

    def point(self, threshold: float) -> _Point:
        threshold = float(threshold)
        if threshold not in self.points:
            false_alarm, missed = self._curve.at(threshold)
            mixed = self._requirement._mixed
            x, y = np.array(list(product(false_alarm[1:], missed[1:]))).T
            tops = mixed(0, false_alarm[0], missed[0]), mixed(1, x, y).min(1), mixed(2, x, y).max(1)
            self.points[threshold] = _Point(false_alarm[0], missed[0], np.array(tops))
        return self.points[threshold]

    def visit(self, thresholds: Any) -> None:
        for threshold in thresholds:
            self.point(threshold)

    def span(self) -> None:
        """Stride out from the monitor's own threshold, then fill in where the curve moves most."""
        start = self._curve.level
        if start is None or not 0 < start < np.inf:
            raise ValueError(
                "Pass grid: the thresholds to search, such as numpy.linspace(1, 9, 30)."
            )
        for stride, settled in ((1 / _STRIDE, "false_alarm"), (_STRIDE, "missed")):
            for power in range(_MOST_STRIDES):
                if getattr(self.point(start * stride**power), settled) >= _ALMOST_CERTAIN and power:
                    break
        while len(self.points) < _CURVE_POINTS:
            self.point(sum(max(pairwise(sorted(self.points)), key=self._distance)) / 2)

    def _distance(self, pair: tuple[float, float]) -> float:
        a, b = (self.points[threshold] for threshold in pair)
        moved = abs(a.false_alarm - b.false_alarm) + abs(a.missed - b.missed)
        decades = np.abs(safe_log(a.tops[0]) - safe_log(b.tops[0])).max() / np.log(10)
        return float(moved + min(decades, 3) / 3 + np.log(pair[1] / pair[0]))

    def minimum(
        self, cost: Callable[[float], float], low: float = -np.inf, high: float = np.inf
    ) -> float:
        """Refine the best threshold so far between its neighbours."""

        def best() -> tuple[list[float], int]:
            tried = sorted(x for x in self.points if low <= x <= high)
            costs = np.array([cost(x) for x in tried])
            ties = np.flatnonzero(costs == costs.min())
            return tried, ties[len(ties) // 2]

        tried, index = best()
        bounds = tried[max(index - 1, 0)], tried[min(index + 1, len(tried) - 1)]
        if bounds[0] < bounds[1]:
            options = {"xatol": 10 * _RESOLUTION * max(map(abs, bounds)), "maxiter": 25}
            minimize_scalar(cost, bounds=bounds, method="bounded", options=options)
        tried, index = best()
        return tried[index]

    def ranges(
        self, excess: Callable[[float], float], around: float | None = None
    ) -> list[tuple[float, float]]:
        """Where `excess` is at most zero, or only the range `around` a threshold."""
        tried, found = sorted(self.points), []
        for met, run in groupby(range(len(tried)), lambda index: excess(tried[index]) <= 0):
            indices = list(run)
            first, last = indices[0], indices[-1]
            if met and (around is None or tried[first] <= around <= tried[last]):
                below, above = tried[max(first - 1, 0)], tried[min(last + 1, len(tried) - 1)]
                found.append(
                    (
                        self._edge(excess, tried[first], below),
                        self._edge(excess, tried[last], above),
                    )
                )
        return found

    def _edge(self, excess: Callable[[float], float], inside: float, outside: float) -> float:
        """The last threshold towards `outside` that was seen to meet the condition."""
        if inside == outside:
            return inside
        low, high = sorted((inside, outside))
        brentq(
            excess, low, high, xtol=_RESOLUTION * max(abs(low), abs(high)), maxiter=25, disp=False
        )
        met = inside
        for threshold in sorted(
            (x for x in self.points if low <= x <= high), reverse=inside > outside
        ):
            if excess(threshold) > 0:
                break
            met = threshold
        return met


def safe_log(probability: Any) -> Any:
    return np.log(np.maximum(probability, np.finfo(float).smallest_subnormal))
