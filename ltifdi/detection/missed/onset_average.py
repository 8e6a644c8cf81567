"""A miss averaged over when in a window the fault starts, since a manoeuvre may mask it."""

from dataclasses import replace

import numpy as np

from ..._work import current_call
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.hazard import Hazard, relative_width
from ...numerics.montecarlo.replicates import Seed
from ..flight.algebra import cancellation, combined, logs_of, mixture, shares, stream
from ..flight.windows import BoundWindow
from ..hazard_curve import ROUGH_RTOL
from .in_flight import miss_hazard

# The most that the inputs may move the mean between evaluated onsets, in deviations.
_RESOLUTION = 0.25
# The work limit: onsets at the most and the least, and samples followed for all of them.
_MOST_ONSETS, _LEAST_ONSETS, _MOST_SAMPLES = 256, 64, 300_000


def onset_average(
    bound: BoundWindow, effect: Floats, *, whole: bool, method: str, rtol: float, rng: Seed
) -> Hazard:
    """Return `miss_hazard` for an onset that is equally likely at each sample of the window.

    Between two evaluated onsets the limits take in both of theirs, and more at a turning point.
    Where the work limit leaves the inputs unresolved, the miss may be anything.
    """
    window = bound.window

    def at(onset: int, accuracy: float) -> Hazard:
        seed = stream(rng, onset)
        return miss_hazard(
            bound, effect, onset=onset, whole=whole, method=method, rtol=accuracy, rng=seed
        ).hazard

    if window.varying and not bound.moves:  # No scale has held for longer than this.
        return at(min(window.varying.dwell_steps, window.steps), rtol)
    travel, rough = _travel(bound, len(effect)), max(rtol, ROUGH_RTOL)
    most = np.clip(_MOST_SAMPLES // (len(travel) + len(effect)), _LEAST_ONSETS, _MOST_ONSETS)
    most = max(int((_LEAST_ONSETS if window.varying else most) * current_call().effort), 8)
    found: dict[int, Hazard] = {}
    asked: dict[int, float] = {}
    pending = dict.fromkeys(_first_onsets(bound, travel, most).tolist(), rough)
    while pending:
        found |= {onset: at(onset, accuracy) for onset, accuracy in pending.items()}
        asked |= pending
        average = _Average(found, travel, window.steps)
        # Noise in the evaluations looks like change, and more of them would not remove it.
        if (
            len(found) < most
            and average.gap_errors.sum() > max(rtol, average.node_errors.sum()) / 4
        ):
            pending = {average.middle(int(np.argmax(average.gap_errors))): rough}
        else:
            pending = {
                x: wanted
                for x, wanted in average.accuracies(rtol).items()
                if wanted < 0.8 * asked[x]
            }
    return average.hazard()


class _Average:
    """The mean over all `steps` onsets from those `found`. Errors are relative half-widths."""

    def __init__(self, found: dict[int, Hazard], travel: Floats, steps: int) -> None:
        self.onsets, self._settled = np.array(sorted(found)), len(travel)
        self._parts = [found[onset] for onset in self.onsets]
        between = (np.diff(self.onsets) - 1) / steps
        self._weights = 1 / steps + (np.r_[0, between] + np.r_[between, 0]) / 2
        self._cases = np.r_[np.full(len(found), 1 / steps), between]
        logs = np.stack([logs_of(part) for part in self._parts], axis=1)
        self.shares = shares(np.log(self._weights) + _log_missed(logs[0]))
        self.widths = np.array([min(relative_width(x.log_survival()), 1e6) for x in self._parts])
        self.node_errors = self.shares * self.widths
        self._factors = cancellation(self._parts, self.node_errors, self.widths)
        with np.errstate(invalid="ignore"):
            narrowed = logs[0] + self._factors[:, None] * (logs - logs[0])
        self._logs = np.where(np.isnan(narrowed), logs, narrowed)

        moved = np.diff(travel[np.minimum(self.onsets, len(travel)) - 1])
        self._unresolved = (moved > 1.5 * _RESOLUTION)[:, None]
        size = np.logaddexp.reduce(np.log(self._weights) + _log_missed(logs[0]))
        least, greatest = _gap_limits(logs[0], logs[0], self._unresolved)
        upper, lower = (np.exp(np.minimum(_log_missed(x) - size, 300.0)) for x in (least, greatest))
        self.gap_errors = between * (upper - lower) / 2

    def middle(self, gap: int) -> int:
        """Halve a gap: by ratio once the inputs have settled, since what is left of them fades."""
        low, high = (int(x) - self._settled + 1 for x in self.onsets[gap : gap + 2])
        middle = int(np.sqrt(float(low) * high)) if low > 0 else (low + high) // 2
        return max(middle, low + 1) + self._settled - 1

    def accuracies(self, rtol: float) -> dict[int, float]:
        """Return the accuracy that each onset needs, if it has less and that matters."""
        # Sampling errors add in quadrature, and the others in full.
        sampled = [part.method != "markov" for part in self._parts]
        wanted = 0.6 * rtol / np.sqrt(np.where(sampled, self.shares.clip(1e-300), 1.0))
        short = (wanted < self.widths) & (self.node_errors > rtol / 10 / len(wanted))
        return dict(zip(self.onsets[short].tolist(), wanted[short].tolist(), strict=True))

    def hazard(self) -> Hazard:
        value, lower, upper = self._logs
        least, greatest = _gap_limits(lower, upper, self._unresolved)
        limits = mixture(np.array([np.r_[lower, least], np.r_[upper, greatest]]), self._cases)
        mean = np.array([mixture(value, self._weights), *limits])
        hazard = combined(self._parts, self.shares * self._factors, mean)
        terms = {**hazard.error_terms, "average over the onset": float(self.gap_errors.sum())}
        return replace(hazard, error_terms=terms)


@np.errstate(invalid="ignore")
def _gap_limits(lower: Floats, upper: Floats, unresolved: Bools) -> tuple[Floats, Floats]:
    """Bound ``log H`` in each gap. One that it climbs into and falls out of may hide a peak."""
    rise, fall = (
        np.pad(np.nan_to_num(np.maximum(x, 0.0)), ((1, 1), (0, 0)))
        for x in (lower[1:] - upper[:-1], lower[:-1] - upper[1:])
    )
    least = np.minimum(lower[:-1], lower[1:]) - np.minimum(fall[:-2], rise[2:])
    greatest = np.maximum(upper[:-1], upper[1:]) + np.minimum(rise[:-2], fall[2:])
    return np.where(unresolved, -np.inf, least), np.where(unresolved, np.inf, greatest)


def _log_missed(log_hazards: Floats) -> Floats:
    return -np.exp(np.minimum(log_hazards[..., -1], 700.0))


def _travel(bound: BoundWindow, deadline: int) -> Floats:
    """Return how far the mean within the deadline has moved by each onset, until it settles."""
    if bound.shift is None or not bound.moves:
        return np.zeros(1)
    process = bound.design.process
    deviation = np.sqrt((process.steady if process.stable else process).variances(2)[-1])
    driven = bound.driven(len(bound.shift) + deadline - 1) / np.where(
        deviation > 0, deviation, 1e-9
    )
    path = np.r_[0.0, np.cumsum(np.abs(np.diff(driven, axis=0)).max(axis=1))]
    sums = np.r_[0.0, np.cumsum(path)]
    return np.maximum.accumulate(sums[deadline:] - sums[:-deadline]) / deadline


def _first_onsets(bound: BoundWindow, travel: Floats, most: int) -> Ints:
    """Space onsets evenly along the `travel`, and by ratio through a start-up transient."""
    count = int(min((travel[-1] - travel[0]) / _RESOLUTION, most)) + 2
    along = np.searchsorted(travel, np.linspace(travel[0], travel[-1], count))
    # Where the mean stands still, the miss may turn unseen between two such onsets.
    still = np.diff(travel) < 1e-9
    corners = np.flatnonzero(np.diff(still))[: most // 4] + 1
    steps = bound.window.steps
    rungs = 2 if bound.design.process.stationary else 2 * steps.bit_length()
    onsets = np.r_[along + 1, corners + 1, len(travel), np.geomspace(1, steps, rungs).round()]
    return np.unique(onsets.clip(1, steps).astype(np.int64))
