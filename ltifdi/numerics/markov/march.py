"""Following a flow through time: up to the onset, along the shift, and on at its last level."""

from math import inf, nan

import numpy as np

from ..arrays import Floats, Ints
from .chain import Work
from .flow import MOST_STATES, RAREST, Flow, until_constant
from .powers.hold import LOST, Hold, Stretch, extinct

# Two resolutions can agree by chance to less than this.
_LEAST_ERROR = 2e-9


def hazards(flow: Flow, onset: int, steps: Ints, work: Work) -> tuple[Floats, Floats]:
    """Return the log hazards after `steps` samples from the onset, and their errors."""
    total, error = _follow(flow, onset, int(steps[-1]), work).summed(steps)
    return np.log(np.where(total > RAREST, total, nan)), error / np.abs(total) + _LEAST_ERROR


def mean(flow: Flow, work: Work) -> tuple[float, float]:
    """Return the mean of the first alarming sample, and its relative error."""
    stretch = _follow(flow, 1, inf, work)
    means = []
    for each in (stretch.hazards, stretch.hazards + stretch.errors):
        survival = np.nan_to_num(np.exp(-np.cumsum(each)))
        known, rest = each[np.isfinite(each)], nan
        if stretch.settled and each[-1] > RAREST:
            rest = survival[-1] / np.expm1(each[-1])
        elif len(known) and extinct(known.sum(), known[-1], len(known)):
            rest = 0.0
        means.append(1 + survival.sum() + rest)
    return means[0], abs(means[1] / means[0] - 1) + _LEAST_ERROR


def _follow(flow: Flow, onset: int, last: float, work: Work) -> Stretch:
    """Return the hazards from the onset on, for `last` samples or until they have settled."""
    if not (flow.size < 2 * MOST_STATES and work.spend(flow.setup_cost)):
        return LOST
    opening, mass = flow.open(np.maximum(np.arange(1, 5) - onset + 1, 0))
    found = opening[onset - 1 :]
    if onset - 1 > len(opening):
        mass = Hold(flow, flow.drives[0], mass, work).law_after(onset - 1 - len(opening))
    drives = until_constant(flow.drives[: int(min(last + 1, len(flow.drives)))])
    while len(found) < min(len(drives) - 2, last) and np.isfinite(mass).all():
        moving = Hold(flow, drives[len(found) + 1], mass, work)
        found.append(moving.step())
        mass = moving.mass
    return Hold(flow, drives[-1], mass, work).run(last - len(found)).after(found)
