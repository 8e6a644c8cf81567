"""A look-ahead with several Gaussians for each of a counter's classes: one for each way to miss.

This is expectation propagation on mixtures. The first sweeps blur the limits, so that every way is
within reach, and the later ones follow the ways as they part.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..logic import Automaton, Region
from .beliefs import Belief, apply, over_future, over_past
from .fences import open_fences
from .links import Ends, Links, clustered, cut_links
from .lookahead import Lookahead, flat_lookahead
from .moves import IMPOSSIBLE
from .paths import JITTER, Paths
from .slices import Slices

_BLURS = [4.0, 1.0, 0.3]
_SHARP_SWEEPS = 3
_MOST_CLASSES, _MOST_ORDER = 256, 8
# Work is counted in links. The interpreter costs this many at each sample of a pass.
_OVERHEAD = 300


class Fit(NamedTuple):
    """A look-ahead, the log-survival that it implies, and the mass that it had no room for."""

    ahead: Lookahead
    log_survival: float
    crowded_out: float


def fit_mixture(
    paths: Paths, logic: Automaton, single: Lookahead, ways: int, work: float
) -> tuple[list[Fit], float]:
    """Return the fit after each sweep on the sharp limits, if `work` allows any, and the work left.

    The stand-ins for a region of several outputs come from the `single` Gaussian's fit.
    """
    classes = min(len(logic.table), _MOST_CLASSES)
    blurs = [*_BLURS, *single.model.blurs(), *[0.0] * _SHARP_SWEEPS]
    if 2 * len(blurs) * len(paths) * (_OVERHEAD + 2 * classes * ways) > work:
        return [], work
    ahead = flat_lookahead(paths, logic, classes, _MOST_ORDER, ways)
    ahead = replace(ahead, centre=single.centre, force=single.force, stiffness=single.stiffness)
    mixture, fits = _Mixture(ahead, logic.region), []
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, _DeadEndError):
        for done, mixture.blur in enumerate(blurs, 1):
            for time in range(len(paths)):
                mixture.forward(time)
            for time in reversed(range(len(paths))):
                mixture.backward(time)
            if not mixture.blur and ahead.is_proper():
                fits.append(Fit(deepcopy(ahead), mixture.log_survival(), mixture.crowded_out.sum()))
            if mixture.work / done * max(done + 1, len(blurs) - _SHARP_SWEEPS + 1) > work:
                break
    return fits, work - mixture.work


class _DeadEndError(ArithmeticError):
    """Rounding has left no message at some sample."""


class _Mixture:
    """Messages from the past (`behind`) and from the future (`ahead`), refined in turn.

    Slot ``class * ways + way`` of a sample holds one message. An empty one is `IMPOSSIBLE`.
    """

    def __init__(self, ahead: Lookahead, region: Region) -> None:
        self.ahead, self.blur, self.work = ahead, 0.0, 0.0
        model, ways, outputs = ahead.model, ahead.ways, ahead.centre.shape[1]
        self.slices = Slices.of(ahead.moves, region, outputs, model.tested[:, -1].mean() ** 0.5)
        slots = np.arange(ahead.level.shape[1])
        ahead.level[:, slots % ways > 0] = IMPOSSIBLE
        unit = np.zeros_like(ahead.precision) + np.eye(model.order)
        self.behind = Belief(ahead.level.copy(), np.zeros_like(ahead.slope), unit)
        self.behind.log_mass[0, slots != ahead.moves.start * ways] = IMPOSSIBLE
        self.behind.cov[0] *= JITTER
        self.fences_behind = open_fences(ahead.level.shape, model.order)
        self.log_gains, self.crowded_out = np.zeros((2, len(ahead.centre)))

    def forward(self, time: int) -> None:
        """Refit what the past says about the state after a sample."""
        ahead, behind = self.ahead, self.behind
        ways = clustered(self._links(time, forward=True), self.slices, ahead.ways)
        partner, own = (time + 1, ways.partner), (time + 1, ways.slot)
        slope, precision = ahead.slope[partner], ahead.precision[partner]
        pull, known = over_future(ways.total, slope, precision)
        cov = np.linalg.inv(known)
        mean = apply(cov, pull)
        overlap = Belief(ahead.level[partner], mean, cov).times(slice(None), slope, precision)
        behind.mean[own], behind.cov[own], self.fences_behind[own] = mean, cov, ways.fences
        _refill(behind.log_mass[time + 1], ways.slot, ways.total.log_mass - overlap.log_mass)

    def backward(self, time: int) -> None:
        """Refit the look-ahead before a sample."""
        ahead = self.ahead
        ways = clustered(self._links(time, forward=False), self.slices, ahead.ways)
        past, total = Belief(*(part[time, ways.partner] for part in self.behind)), ways.total
        slope, precision = over_past(total, past, 0.0)
        levels = total.log_mass - past.times(slice(None), slope, precision).log_mass
        own = time, ways.slot
        ahead.slope[time], ahead.precision[time] = 0.0, 0.0
        ahead.slope[own], ahead.precision[own], ahead.fences[own] = slope, precision, ways.fences
        self.log_gains[time] = _refill(ahead.level[time], ways.slot, levels)
        self.crowded_out[time] = ways.crowded_out

    def log_survival(self) -> float:
        """Return the approximation that the messages imply."""
        ahead, first = self.ahead, self.ahead.moves.start * self.ahead.ways
        start = 0, slice(first, first + ahead.ways)
        level = ahead.level[start] + log_ndtr(ahead.fences[start][..., -1].min(axis=1))
        origin = Belief(level, self.behind.mean[0, first], self.behind.cov[0, first])
        origin = origin.times(slice(None), ahead.slope[start], ahead.precision[start])
        return float(np.logaddexp.reduce(origin.log_mass) + self.log_gains.sum())

    def _links(self, time: int, *, forward: bool) -> Links:
        """Join every message before a sample with every one that a move leads to."""
        ahead, behind, moves, ways = self.ahead, self.behind, self.ahead.moves, self.ahead.ways
        sources, targets = (
            x[:, None] * ways + np.arange(ways) for x in (moves.source, moves.target)
        )
        from_past = behind.log_mass[time, sources] > IMPOSSIBLE
        from_future = ahead.level[time + 1, targets] > IMPOSSIBLE
        possible = (moves.log_share > IMPOSSIBLE)[:, None, None]
        move, past, future = np.nonzero(from_past[..., None] & from_future[:, None] & possible)
        if not len(move):
            raise _DeadEndError
        before, after = (time, sources[move, past]), (time + 1, targets[move, future])

        mean, cov = ahead.model.across(time, behind.mean[before], behind.cov[before], self.blur)
        level = behind.log_mass[before] + moves.log_share[move] + ahead.level[after]
        order = ahead.model.order
        now, later = slice(0, order), slice(order, 2 * order)
        free = Belief(level, mean, cov).times(later, ahead.slope[after], ahead.precision[after])
        if not np.isfinite(free.log_mass).all():
            raise _DeadEndError
        source = Ends(now, moves.source[move], past, self.fences_behind[before])
        target = Ends(later, moves.target[move], future, ahead.fences[after])
        near, far = (target, source) if forward else (source, target)
        links = cut_links(free, move, near, far, self.slices)
        if not (len(links.merit) and np.isfinite(links.merit).all()):
            raise _DeadEndError
        self.work += _OVERHEAD + (len(move) + len(links.merit)) * (0.7 + order**2 / 60)
        return links


def _refill(levels: Floats, slots: Ints, values: Floats) -> float:
    """Replace a sample's levels, scale them to a largest of 0, and return the scale."""
    levels[:] = IMPOSSIBLE
    levels[slots] = np.maximum(values - values.max(), IMPOSSIBLE)
    return float(values.max())
