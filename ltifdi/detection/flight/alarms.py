"""The false alarms of a whole flight: the hazards of its windows add up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._checks import warn_inaccurate
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Hazard, log_hazard
from ...numerics.montecarlo.replicates import Seed
from ...rules.base import Detector, Rule
from ..hazard_curve import ROUGH_RTOL
from ..independence import independence_estimate
from ..solver import fault_free_hazard, log_guaranteed
from .algebra import shares, times, total
from .scales import scale_average
from .stretches import WindowHazard, varying_hazard
from .windows import BoundWindow, Window, biased


@dataclass(frozen=True)
class FlightHazard:
    """The hazard of one pass through each of the `windows`."""

    windows: Sequence[Window]
    passes: Sequence[WindowHazard]

    @cached_property
    def parts(self) -> list[Hazard]:
        """The hazard of each window, with its repeats."""
        pairs = zip(self.passes, self.windows, strict=True)
        return [times(found.hazard, window.repeats) for found, window in pairs]

    @cached_property
    def hazard(self) -> Hazard:
        return total(self.parts) if len(self.parts) > 1 else self.parts[0]

    def warn_of_short_dwell(self) -> None:
        for found, window in zip(self.passes, self.windows, strict=True):
            if found.short_dwell:
                warn_of_short_dwell(window)


class Flight:
    """Windows under one rule, with all their noise times `gain`. Like windows share their work."""

    def __init__(self, windows: Sequence[Window], rule: Rule, gain: float = 1.0) -> None:
        self.windows = windows
        self.bound: list[BoundWindow] = []
        for window in windows:
            alike = (bound for bound in self.bound if bound.window.is_like(window))
            self.bound.append(next(alike, None) or BoundWindow(window, rule, gain))
        self._log_bounds: dict[BoundWindow, float] = {}

    def evaluate(self, method: str, rtol: float, rng: Seed, *, clip: bool = True) -> FlightHazard:
        """Return the hazards, to `rtol` of the flight's alarm probability.

        With `clip`, none is above its guaranteed bound. Work goes as ``1 / rtol**2`` and the
        windows' errors add, so it is least if each `rtol` goes as ``share ** (-1 / 3)``.
        """

        def one(bound: BoundWindow, accuracy: float) -> WindowHazard:
            found = window_hazard(bound, np.array([bound.window.steps]), method, accuracy, rng)
            if not clip or bound.window.varying:
                return found
            return replace(found, hazard=found.hazard.clipped(-np.inf, self._log_bound(bound)))

        distinct = list(dict.fromkeys(self.bound))
        first = rtol if len(distinct) == 1 else max(rtol, ROUGH_RTOL)
        found = {bound: one(bound, first) for bound in distinct}
        rough = FlightHazard(self.windows, [found[bound] for bound in self.bound])
        if first == rtol or rough.hazard.alarm_width() <= rtol / 10:
            return rough
        positions = [distinct.index(bound) for bound in self.bound]
        weights = np.bincount(positions, shares(np.array([x.log_upper[0] for x in rough.parts])))
        for bound, weight in zip(distinct, weights.clip(1e-300), strict=True):
            accuracy = 0.97 * rtol / weight ** (1 / 3) / np.sum(weights ** (2 / 3))
            if accuracy < min(first, found[bound].hazard.alarm_width()):
                found[bound] = one(bound, float(accuracy))
        return FlightHazard(self.windows, [found[bound] for bound in self.bound])

    def log_guaranteed(self, position: int, found: Hazard) -> float:
        """Return ``log H`` of a bound on a window with its repeats, whose hazard is `found`."""
        bound = self.bound[position]
        if bound.window.varying and found.method == "markov":
            return float(found.log_upper[0])
        return self._log_bound(bound) + float(np.log(self.windows[position].repeats))

    def _log_bound(self, bound: BoundWindow) -> float:
        if bound not in self._log_bounds:
            steps, error = np.array([bound.window.steps]), bound.window.residual._deviation_error
            worst = replace(bound, gain=bound.gain * (1 + error)) if error else bound
            if bound.window.varying:
                limit = varying_hazard(worst, steps, _guaranteed, 0.9, 0).hazard
            else:
                limit = _guaranteed(worst.detector(), steps, shift=bound.shift)
            self._log_bounds[bound] = float(limit.log_upper[0])
        return self._log_bounds[bound]


def window_hazard(
    bound: BoundWindow, counts: Ints, method: str, rtol: float, rng: Seed
) -> WindowHazard:
    """Return the hazard of a false alarm after increasing `counts` of a window's samples."""
    engine = partial(fault_free_hazard, method=method)
    if bound.window.varying:
        return varying_hazard(bound, counts, engine, rtol, rng)
    return WindowHazard(engine(bound.detector(), counts, rtol=rtol, rng=rng, shift=bound.shift))


def one_sample(bound: BoundWindow) -> tuple[float, float | None]:
    """Return `independence_estimate` once any inputs have their last value, averaged over scale."""
    window, shift = bound.window, bound.shift

    def estimate(scale: float, steps: int) -> tuple[float, float | None]:
        detector = bound.detector(scale)
        return independence_estimate(
            detector if shift is None else biased(detector, shift[-1]), steps
        )

    if not window.varying:
        single, independent = estimate(1.0, window.steps)
        return single, None if bound.moves else independent

    def at_scale(scale: float, rtol: float, rng: Seed) -> Hazard:
        with np.errstate(divide="ignore"):
            log_single = np.log([estimate(scale, 1)[0]])
        return Hazard.from_log_alarm(log_single, log_single, log_single, "markov")

    average = scale_average(window.varying._scales, at_scale, 1, Hazard.log_alarm, ROUGH_RTOL, 0)
    return float(average.hazard.alarm().value[0]), None


def warn_of_short_dwell(window: Window) -> None:
    """Warn that a window's varying noise changes too often for steady hazard rates."""
    assert window.varying is not None
    where = f" in the phase {window.name!r}" if window.name else ""
    warn_inaccurate(
        f"The dwell of {window.varying.dwell:g} s{where} is not long beside the episode that trips "
        "the rule, so steady hazard rates describe this noise poorly, and the interval does not "
        "cover that. Use a longer dwell if the data allow it."
    )


def _guaranteed(
    detector: Detector, counts: Ints, shift: Floats | None = None, **_: object
) -> Hazard:
    """Stand in for `fault_free_hazard` with a bound, which is zero before the last count.

    A gain from an earlier count is then bounded too.
    """
    logs = np.full(len(counts), -np.inf)
    logs[-1] = log_hazard(log_guaranteed(detector, int(counts[-1]), shift))
    return Hazard(logs, logs, logs, "markov")
