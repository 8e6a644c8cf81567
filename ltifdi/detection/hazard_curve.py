"""A hazard as a smooth function of a threshold or a noise level, from a few evaluations.

It is interpolated as a reliability index: the deviations beyond which one Gaussian sample would
have the same hazard a sample. That is nearly linear in the threshold over the deviation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from ..numerics.arrays import Floats, Ints
from ..numerics.hazard import Hazard, log_alarm, log_hazard

# At this accuracy a sampled evaluation costs little more than starting one.
ROUGH_RTOL = 0.1
_FIRST_NODES = 5


def reliability_index(log_hazards: ArrayLike, steps: int) -> Floats:
    """Return the index of hazards over `steps` samples. It falls as they rise."""
    log_rate = np.subtract(log_hazards, np.log(steps))
    with np.errstate(over="ignore"):
        return np.where(log_rate < 0, -ndtri_exp(log_alarm(log_rate)), ndtri_exp(-np.exp(log_rate)))


def index_hazard(index: ArrayLike, steps: int) -> Floats:
    """Return ``log H``: the inverse of `reliability_index`."""
    with np.errstate(divide="ignore"):
        rare, frequent = log_hazard(log_ndtr(np.negative(index))), np.log(np.abs(log_ndtr(index)))
    return np.where(np.greater(index, 0), rare, frequent) + np.log(steps)


class Interpolated(NamedTuple):
    """The index at each point, as ``(points, columns)``.

    `least` and `most` would hold it if the evaluations were exact. `below` and `above` are how
    much farther their errors reach.
    """

    value: Floats
    least: Floats
    most: Floats
    below: Floats
    above: Floats

    def logs(self, steps: int, noise: Floats | float = 1.0) -> Floats:
        """Stack ``log H`` and its limits, with the evaluations' errors multiplied by `noise`."""
        with np.errstate(invalid="ignore"):
            below, above = (np.where(np.greater(noise, 0), noise * x, 0.0) for x in self[3:])
            most = np.where(above == np.inf, np.inf, self.most + above)
            least = np.where(below == np.inf, -np.inf, self.least - below)
        return index_hazard(np.array([self.value, most, least]), steps)


class HazardCurve:
    """A hazard at each of the ordered `points`, of which only the `nodes` are evaluated.

    ``evaluate(position, rtol)`` gives the hazard at one point, for counts of about `steps`.
    """

    def __init__(
        self, points: Floats, evaluate: Callable[[int, float], Hazard], steps: int
    ) -> None:
        self.points, self.steps, self._evaluate = points, steps, evaluate
        self.hazards: dict[int, Hazard] = {}
        self.accuracies: dict[int, float] = {}

    @property
    def nodes(self) -> Ints:
        return np.array(sorted(self.hazards))

    def compute(self, position: int, rtol: float) -> None:
        """Make a point a node, or evaluate a node again."""
        self.hazards[position] = self._evaluate(int(position), rtol)
        self.accuracies[position] = rtol

    def gaps(self) -> Ints:
        """Return the number of nodes before each point: 0 and the last are beyond all nodes."""
        return np.searchsorted(self.nodes, np.arange(len(self.points)))

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def interpolated(self, columns: slice = slice(None)) -> Interpolated:
        """Interpolate between the nodes. Beyond them nothing is known but a guess of the value.

        In a gap the index lies between the parabolas through its ends and either neighbour. Next
        to a node whose hazard may be zero or infinite, it is only known to lie between the ends.
        """
        nodes, gaps = self.nodes, self.gaps()
        found = [self.hazards[node] for node in nodes]
        logs = [[x.log_value[columns], x.log_upper[columns], x.log_lower[columns]] for x in found]
        index, lower, upper = reliability_index(logs, self.steps).swapaxes(0, 1)
        below, above = (np.where(x == index, 0.0, np.abs(x - index)) for x in (lower, upper))
        usable = np.where(np.isfinite(index + below + above), index, np.nan)

        # Two unusable nodes at each end give every gap four neighbours.
        left = np.clip(gaps - 1, 0, max(len(nodes) - 2, 0))
        right = np.minimum(left + 1, len(nodes) - 1)
        x = np.pad(self.points[nodes], 2, constant_values=np.nan)[:, None]
        y = np.pad(usable, ((2, 2), (0, 0)), constant_values=np.nan)
        slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
        bends = np.diff(slopes, axis=0) / (x[2:] - x[:-2])
        after, before = self.points[:, None] - x[left + 2], self.points[:, None] - x[left + 3]
        line = y[left + 2] + slopes[left + 2] * after
        first, second = (line + bends[left + k] * after * before for k in (1, 2))
        value = np.where(np.isnan(first + second), np.fmin(first, second), (first + second) / 2)
        error = np.where(np.isnan(first + second), value - line, (first - second) / 2)

        smooth, ends = np.isfinite(error), (index[left], index[right])
        least = np.where(smooth, value - np.abs(error), np.minimum(*ends))
        most = np.where(smooth, value + np.abs(error), np.maximum(*ends))
        outside = ((gaps == 0) | (gaps == len(nodes)))[:, None]
        least, most = np.where(outside, -np.inf, least), np.where(outside, np.inf, most)
        nearer_right = np.nan_to_num(after / (after - before), nan=0.5).clip(0, 1)
        nearest = np.where(nearer_right < 0.5, *ends)
        value = np.where(smooth & ~outside, value, np.where(np.isfinite(line), line, nearest))
        spread = []
        for reach in (below, above):
            blend = reach[left] * (1 - nearer_right) + reach[right] * nearer_right
            spread.append(
                np.where(
                    np.isnan(blend), np.where(nearer_right < 0.5, reach[left], reach[right]), blend
                )
            )
        fit = Interpolated(value, least, most, *spread)
        for array, exact in zip(fit, (index, index, index, below, above), strict=True):
            array[nodes] = exact
        return fit


def traced(levels: Floats, evaluate: Callable[[float], Hazard], steps: int, rtol: float) -> Hazard:
    """Return a hazard at the increasing `levels`: evaluated at all, or if sampled at just enough.

    Interpolation adds at most half of `rtol` to the interval of any alarm probability.
    """
    curve = HazardCurve(levels, lambda position, _: evaluate(levels[position]), steps)
    for position in np.unique(np.linspace(0, len(levels) - 1, _FIRST_NODES).round().astype(int)):
        curve.compute(position, rtol)
    sampled = any(hazard.method != "markov" for hazard in curve.hazards.values())
    while True:
        fit = curve.interpolated()
        _, lower, upper = log_alarm(fit.logs(steps, 0.0)[..., 0])
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(upper - lower) if sampled else np.ones(len(levels))
        errors[curve.nodes] = 0.0
        if errors.max() <= rtol:
            value, lower, upper = fit.logs(steps)[..., 0]
            return Hazard(value, lower, upper, "sampling" if sampled else "markov")
        gaps = curve.gaps()
        worst = np.flatnonzero(gaps == gaps[np.argmax(errors)])[:-1]
        curve.compute(int(worst[len(worst) // 2]), rtol)
