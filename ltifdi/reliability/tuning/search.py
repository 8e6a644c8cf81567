"""Finding the best threshold on a curve that is flat at both ends, with a narrow dip between."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ...numerics.arrays import Floats
from .objective import Objective, Points

_OCTAVE = float(np.log(2))
_MOST_OCTAVES = 60
_FINEST_SCAN = _OCTAVE / 8
_SATURATED = 0.999
_TIE = 1e-9
_PRECISION = {"closed form": 1e-6, "markov": 5e-4, "sampling": 3e-3}  # Relative, on the threshold.


class Search:
    """The thresholds tried so far, by their logarithms.

    It minimises the excess over the hardware term, which keeps its digits where the total is flat.
    """

    def __init__(self, objective: Objective, start: float) -> None:
        self._objective = objective
        self._tried: dict[float, Points] = {}
        self._at(float(np.log(start)))

    @property
    def least_excess(self) -> float:
        return min(map(self._excess, self._tried))

    def minimum(self) -> float:
        """Return the best threshold."""
        self._extend(+1, self._gains_above)
        self._extend(-1, self._gains_below)
        self._scan()
        self._polish()
        return float(np.exp(self._best()))

    def nearby_minimum(self) -> float:
        """Return the best threshold, given that the start lies in its dip."""
        for direction in (+1, -1):
            self._extend(direction, lambda x: False, _FINEST_SCAN / 2)
        self._polish()
        return float(np.exp(self._best()))

    def plateau(self, factor: float) -> tuple[float, float]:
        """Return the thresholds around the best between which the total stays within `factor`."""
        best = self._best()
        limit = factor * float(self._at(best).probability)
        return self._crossing(best, -1, limit), self._crossing(best, +1, limit)

    def trials(self) -> tuple[Floats, Points]:
        """Return the thresholds tried, in rising order, and what they gave."""
        xs = sorted(self._tried)
        return np.exp(xs), Points(*np.transpose([self._tried[x] for x in xs]))

    @property
    def _precision(self) -> float:
        """Near the least, an error in the threshold costs its square."""
        method, rtol = self._objective.method, self._objective.system.rtol
        return _PRECISION[method] * (max(rtol / 0.01, 1.0) ** 0.5 if method == "sampling" else 1.0)

    def _at(self, x: float) -> Points:
        if x not in self._tried:
            self._tried[x] = Points(*np.ravel(self._objective(np.exp([x]))))
        return self._tried[x]

    def _terms(self, x: float) -> Floats:
        point = self._at(x)
        # Ties go to the right channel, so channels that all alarm at once would seem perfect.
        wrong_controller = point.bad_interaction + point.early_ties
        return np.array([point.false_alarm, point.missed_detection, wrong_controller])

    def _excess(self, x: float) -> float:
        return float(self._terms(x).sum())

    def _best(self) -> float:
        """Among thresholds that tie, prefer rare false alarms, and then the lowest."""
        least = self.least_excess
        ties = [x for x in self._tried if self._excess(x) <= least * (1 + 1e-14)]
        return min(ties, key=lambda x: (self._at(x).p_false_alarm > 0.5, x))

    def _extend(
        self, direction: int, may_gain: Callable[[float], bool], step: float = _OCTAVE
    ) -> None:
        x = max(self._tried) if direction > 0 else min(self._tried)
        for _ in range(_MOST_OCTAVES):
            inner, x = x, x + direction * step
            if not (self._excess(x) < (1 - 1e-4) * self._excess(inner) or may_gain(x)):
                return

    def _gains_above(self, x: float) -> bool:
        """Tell whether false alarms still matter, so that a higher threshold may be better."""
        at_stake = sum(self._objective.system.fails_alone.values())
        return bool(self._at(x).p_false_alarm * at_stake > _TIE * self._excess(x))

    def _gains_below(self, x: float) -> bool:
        """Tell whether misses still matter, so that a lower threshold may be better."""
        point = self._at(x)
        losses = point.missed_detection + point.bad_interaction
        return bool(point.p_false_alarm < _SATURATED and losses > _TIE * self._excess(x))

    def _scan(self) -> None:
        """Halve each gap in which the better end of every term would together beat the best."""
        while True:
            xs = np.array(sorted(self._tried))
            terms = np.array([self._terms(x) for x in xs])
            hopes = np.minimum(terms[:-1], terms[1:]).sum(axis=1)
            hopes[np.diff(xs) < 1.5 * _FINEST_SCAN] = np.inf
            gap = int(np.argmin(hopes))
            if not hopes[gap] < (1 - 1e-3) * terms.sum(axis=1).min():
                return
            self._at(float(xs[gap : gap + 2].mean()))

    def _polish(self) -> None:
        xs = sorted(self._tried)
        index = xs.index(self._best())
        # The result is not needed: every trial is recorded, and the best of all is taken.
        minimize_scalar(
            lambda x: np.log(max(self._excess(float(x)), 1e-320)),
            bounds=(xs[max(index - 1, 0)], xs[min(index + 1, len(xs) - 1)]),
            method="bounded",
            options={"xatol": self._precision},
        )

    def _crossing(self, best: float, direction: int, limit: float) -> float:
        def above(x: float) -> float:
            return float(np.log(self._at(x).probability + 1e-320) - np.log(limit + 1e-320))

        ahead = sorted(
            (x for x in self._tried if (x - best) * direction > 0), reverse=direction < 0
        )
        inner = best
        for step in range(len(ahead) + _MOST_OCTAVES):
            outer = ahead[step] if step < len(ahead) else inner + direction * _OCTAVE
            if above(outer) > 0:
                return float(np.exp(brentq(above, inner, outer, xtol=self._precision)))
            point = self._at(outer)
            saturation = point.p_missed_detection if direction > 0 else point.p_false_alarm
            flat = abs(above(outer) - above(inner)) < 1e-4
            if step >= len(ahead) and saturation > _SATURATED and flat:
                break
            inner = outer
        return np.inf if direction > 0 else 0.0
