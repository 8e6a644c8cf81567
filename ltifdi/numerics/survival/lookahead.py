"""The chance of no further alarm from each state, approximated by expectation propagation.

The look-ahead only steers the particles. Its errors cost variance, never bias.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import Logic, ReflectedSum, SlidingCount
from .beliefs import Belief, apply, loosened, merge, outer, over_future, over_past, restrict
from .fences import open_fences
from .moves import IMPOSSIBLE, Moves, moves_of, positive_sums
from .paths import JITTER, Paths, Sketch, sketch

# Samples times classes: in one sweep, and in all sweeps together.
_MOST_CELLS = 250_000
_MOST_WORK = 1_000_000
_TOLERANCE = 0.02


class Style(NamedTuple):
    """How to fit a look-ahead.

    `firmness` is that of `Belief.cut`. A choice of times at which to dodge a counter makes the
    look-ahead curve upward, by at most `convexity` of the state's unit precision. `step` damps
    the sweeps, and `blur` is the least share of variance by which the limits are softened.
    """

    firmness: float = 0.4
    convexity: float = 0.9
    step: float = 0.6
    blur: float = 0.0


USUAL = Style()
# On a smooth residual the usual style can be too firm, and the weights then have a heavy tail.
SOFT_STYLES = Style(0.25, 0.9, 0.4, 0.001), Style(0.1, 0.0, 0.4, 0.003)
# For when the usual style settles on a poor fit, as it can under a counter on a resonance.
OTHER_STYLES = Style(0.5, 0.0, 0.4, 0.003), Style(1.0, 0.0, 0.5), SOFT_STYLES[0]


@dataclass(frozen=True, eq=False)
class Lookahead:
    """``exp(level + slope'u - u' precision u / 2)`` before each sample, for each slot.

    A class has one slot, or in a mixture one for each of its `ways`, with `fences`.

    With several outputs or a single move, a quiet sample's region has the Gaussian stand-in
    ``exp(force'd - d' stiffness d / 2)`` with ``d = r - centre``.
    """

    model: Sketch
    moves: Moves
    level: Floats
    slope: Floats
    precision: Floats
    centre: Floats
    force: Floats
    stiffness: Floats
    fences: Floats

    @property
    def ways(self) -> int:
        return self.level.shape[1] // self.moves.classes

    def is_proper(self) -> bool:
        """Tell whether the look-ahead can twist a Gaussian without overflowing."""
        parts = self.slope, self.precision, self.force, self.stiffness, self.level, self.fences
        if not all(np.abs(part).max(initial=0.0) < 1e13 for part in parts):
            return False
        return bool(np.linalg.eigvalsh(self.precision).min(initial=0.0) > -0.95)


def flat_lookahead(
    paths: Paths, logic: Logic, most_classes: int = 2, order: int = 2, ways: int = 1
) -> Lookahead:
    """Return the look-ahead that favours no state."""
    moves, model = moves_of(logic, most_classes), sketch(paths, logic, order)
    cells, (steps, outputs) = (len(paths) + 1, moves.classes * ways), paths.mean.shape
    level, slope, precision = (np.zeros(cells + (model.order,) * rank) for rank in range(3))
    centre, force, stiffness = (np.zeros((steps,) + (outputs,) * rank) for rank in (1, 1, 2))
    fences = open_fences(cells if ways > 1 else (0, 0), model.order)
    return Lookahead(model, moves, level, slope, precision, centre, force, stiffness, fences)


def fit_lookahead(
    paths: Paths, logic: Logic, tolerance: float = _TOLERANCE, style: Style = USUAL
) -> tuple[Lookahead, float]:
    """Return the look-ahead, and the rough logarithm of the survival probability that it implies.

    Sweeps stop once they change that logarithm by less than `tolerance`. A sliding count, whose
    patterns are too many, gets neither.
    """
    if isinstance(logic, SlidingCount):
        return flat_lookahead(paths, logic), np.nan
    most_classes = min(max(_MOST_CELLS // len(paths), 4), 600)
    cells = len(paths) * moves_of(logic, most_classes).classes
    order = min(32 if cells == len(paths) else 10, int((8 * _MOST_CELLS / cells) ** 0.5) + 2)
    fit = _Propagation(flat_lookahead(paths, logic, most_classes, order), logic, style)
    # Samples that are updated together converge more slowly, which a tight tolerance feels.
    careful = tolerance < _TOLERANCE and len(paths) <= 512
    stretches = _stretches(paths, len(paths) if careful else fit.ahead.moves.classes)
    work = cells * (1 + fit.ahead.model.order**2 / 30) + 30 * len(stretches)
    sweeps = int(np.clip(_MOST_WORK / work, 3, 40 if careful else 20))
    blurs = fit.ahead.model.blurs()[: sweeps - 2]
    estimates = [np.inf]
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for sweep in range(sweeps):
            fit.blur = max([*blurs[sweep : sweep + 1], style.blur])
            step = style.step if sweep and len(fit.ahead.moves.source) > 1 else 1.0
            for times in stretches:
                fit.forward(times, step)
            for times in reversed(stretches):
                fit.backward(times, step)
            estimates.append(fit.log_survival())
            if sweep >= len(blurs) and abs(estimates[-1] - estimates[-2]) < tolerance:
                break
        if fit.ahead.is_proper():
            return fit.ahead, estimates[-1]
    return flat_lookahead(paths, logic), np.nan


def _stretches(paths: Paths, classes: int) -> list[Ints]:
    """Group the samples that are far enough apart to be updated together."""
    radius = np.abs(np.linalg.eigvals(paths.A)).max(initial=0.0)
    memory = 2 / max(1 - radius, 1e-6) + 2 * len(paths.A) + 8 * classes
    length = min(len(paths), int(max(memory, len(paths) * classes / 256)))
    return [np.arange(first, len(paths), length) for first in range(length)]


class _Propagation:
    """Messages from the past (`behind`) and from the future (`ahead`), refined in turn."""

    def __init__(self, ahead: Lookahead, logic: Logic, style: Style) -> None:
        self.ahead, self.logic, self.firmness, self.blur = ahead, logic, style.firmness, 0.0
        moves, order = ahead.moves, ahead.model.order
        unit = np.zeros_like(ahead.precision) + np.eye(order)
        self.behind = Belief(np.zeros_like(ahead.level), np.zeros_like(ahead.slope), unit)
        self.behind.log_mass[0, np.arange(moves.classes) != moves.start] = IMPOSSIBLE
        self.behind.cov[0] *= JITTER
        # Moments in several outputs are too rough to tell a real curvature from their errors.
        self.convexity = style.convexity if ahead.centre.shape[1] == 1 else 0.0
        # Loosening each of several moves would widen their union, even where it is everything.
        self.loosens_union = len(moves.source) > 1 and not isinstance(logic, ReflectedSum)
        if isinstance(logic, ReflectedSum):
            count = len(logic.signs)
            self.behind.mean[0, :, -count:] = logic.head_start / ahead.model.sum_unit
            self.convexity = 0.0  # The paths that a CUSUM lets pass form a convex set.
        self.log_gains = np.zeros(len(ahead.centre))

    def forward(self, times: Ints, step: float) -> None:
        """Refine what the past says about the state after the samples at `times`."""
        ahead, moves, order = self.ahead, self.ahead.moves, self.ahead.model.order
        free, joint = self._across(times)
        weights = joint.log_mass + self.behind.log_mass[times[:, None], moves.source]
        total = self._merged(
            free, joint._replace(log_mass=weights), slice(order, 2 * order), moves.target
        )
        slope, precision = ahead.slope[times + 1], ahead.precision[times + 1]
        pull, known = over_future(total, slope, precision)
        if step < 1:
            former = np.linalg.inv(self.behind.cov[times + 1])
            known = step * known + (1 - step) * former
            pull = step * pull + (1 - step) * apply(former, self.behind.mean[times + 1])
        cov = np.linalg.inv(known)
        mean = apply(cov, pull)
        overlap = Belief(0 * total.log_mass, mean, cov).times(slice(None), slope, precision)
        self.behind.mean[times + 1], self.behind.cov[times + 1] = mean, cov
        self.behind.log_mass[times + 1] = _normalised(total.log_mass - overlap.log_mass)

    def backward(self, times: Ints, step: float) -> None:
        """Move the look-ahead before the samples at `times` a `step` toward its refinement."""
        ahead, moves = self.ahead, self.ahead.moves
        free, joint = self._across(
            times, keep_sites=ahead.centre.shape[1] > 1 or len(moves.source) == 1
        )
        weights = joint.log_mass + ahead.level[times[:, None] + 1, moves.target]
        total = self._merged(
            free, joint._replace(log_mass=weights), slice(ahead.model.order), moves.source
        )
        past = self.behind.take(times)
        slope, precision = over_past(total, past, self.convexity)
        slope = step * slope + (1 - step) * ahead.slope[times]
        precision = step * precision + (1 - step) * ahead.precision[times]
        overlap = past._replace(log_mass=0 * past.log_mass).times(slice(None), slope, precision)
        level = total.log_mass - overlap.log_mass
        ahead.slope[times], ahead.precision[times] = slope, precision
        ahead.level[times] = _normalised(level)
        self.log_gains[times] = level.max(axis=1)

    def log_survival(self) -> float:
        """Return the approximation that the messages imply."""
        ahead, start = self.ahead, self.ahead.moves.start
        first = Belief(ahead.level[0, start], self.behind.mean[0, start], self.behind.cov[0, start])
        first = first.times(slice(None), ahead.slope[0, start], ahead.precision[0, start])
        return float(first.log_mass + self.log_gains.sum())

    def _across(self, times: Ints, keep_sites: bool = False) -> tuple[Belief, Belief]:
        """Return the law of ``(u, u+, r)`` for each move, before and after its restriction."""
        ahead, moves, model = self.ahead, self.ahead.moves, self.ahead.model
        order, rows = model.order, times[:, None]
        mean, cov = self.behind.mean[rows, moves.source], self.behind.cov[rows, moves.source]
        mean, cov = model.across(rows, mean, cov, self.blur)
        future = ahead.slope[rows + 1, moves.target], ahead.precision[rows + 1, moves.target]
        free = Belief(np.tile(moves.log_share, (len(times), 1)), mean, cov)
        if isinstance(self.logic, ReflectedSum):
            return free, self._reflected(free, self.logic, *future)
        free = free.times(slice(order, 2 * order), *future)
        firmness = 1.0 if self.loosens_union else self.firmness
        joint = restrict(free, self.logic.region, ahead.centre.shape[1], moves.exceeds, firmness)
        if keep_sites:
            self._keep_sites(times, free, joint)
        return free, joint

    def _merged(self, free: Belief, joint: Belief, part: slice, groups: Ints) -> Belief:
        total = merge(joint, part, groups)
        if not self.loosens_union:
            return total
        loose = merge(Belief(joint.log_mass, 0 * free.mean, free.cov), part, groups).cov
        return total._replace(cov=loosened(total.cov, loose, self.firmness))

    def _reflected(
        self, free: Belief, logic: ReflectedSum, slope: Floats, precision: Floats
    ) -> Belief:
        """Restrict each sum to its side of zero, and then put the negative ones at zero."""
        model, positive = self.ahead.model, positive_sums(logic)
        size, ahead = free.mean.shape[-1], slice(model.order, 2 * model.order)
        sums = np.arange(ahead.stop - len(logic.signs), ahead.stop)
        kept = np.ones((len(positive), size))
        kept[:, sums] = positive
        joint = free.times(ahead, slope * kept[:, ahead], precision * outer(kept[:, ahead]))
        limit = logic.limit / model.sum_unit
        for axis, side in zip(np.eye(size)[sums], positive.T, strict=True):
            joint = joint.cut(axis, np.where(side, 0.0, -np.inf), side * limit, self.firmness)
        cov = joint.cov * outer(kept)
        cov[..., sums, sums] += JITTER / 10
        return Belief(joint.log_mass, joint.mean * kept, cov)

    def _keep_sites(self, times: Ints, free: Belief, joint: Belief) -> None:
        """Record what the region does to the sample in the likeliest quiet move."""
        ahead, moves, rows = self.ahead, self.ahead.moves, times[:, None]
        weights = self.behind.log_mass[rows, moves.source] + ahead.level[rows + 1, moves.target]
        best = np.argmax(np.where(moves.exceeds, -np.inf, weights + joint.log_mass), axis=1)
        lanes, part = np.arange(len(times)), slice(2 * ahead.model.order, None)
        before, after = (np.linalg.inv(b.cov[lanes, best, part, part]) for b in (free, joint))
        ahead.centre[times] = joint.mean[lanes, best, part]
        ahead.force[times] = apply(before, ahead.centre[times] - free.mean[lanes, best, part])
        values, vectors = np.linalg.eigh(after - before)
        ahead.stiffness[times] = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.mT


def _normalised(logs: Floats) -> Floats:
    return np.maximum(logs - logs.max(axis=1, keepdims=True), IMPOSSIBLE)
