"""Fitting a twist within the limits on work and memory, and sizing its populations."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..gaussian.innovations import Innovations
from ..montecarlo.driver import LEAST_BATCHES, Budget
from ..problem import FirstPassage
from .model import Model

if TYPE_CHECKING:
    from .particles import Sampler

NAME = "sequential Monte Carlo, twisted by expectation propagation"
# The twist sees at most so many states, beside the rule's own.
MOST_FEATURES = 12
# In doubles: the messages of EP, or the filter's factors.
MOST_ENTRIES = 12e6
_PILOT_RUNS = 4


def innovations_of(problem: FirstPassage, steps: int) -> Innovations | None:
    if min(steps, 4 * problem.process.states + 512) * problem.process.states**2 > 4 * MOST_ENTRIES:
        return None
    return Innovations.of(problem.process, steps) if steps <= 2**15 else None


def twisted(model: Model, form: Innovations, side: int, budget: Budget) -> "Sampler | None":
    """Fit the twist on the states that move later samples by a fair part of their own news."""
    from .particles import Sampler
    from .propagation import fit, node_work

    nodes = len(model.dynamics.limits) * len(model.graph.successors)
    visible = np.count_nonzero(form.hankel > 0.03 * np.diagonal(form.S[-1]).min())
    own = len(model.mean) - len(form.A) - bool(model.dynamics.radius)
    size = max(own + min(int(visible), MOST_FEATURES), 1)
    if nodes * 2 * (size + 1) ** 2 > MOST_ENTRIES or 6 * nodes * node_work(size) > budget.work / 3:
        return None
    twist, work = fit(model, size, side, budget.work / 4)
    budget.spend(work)
    if not (np.isfinite(twist.slope).all() and np.isfinite(twist.curvature).all()):
        return None
    return Sampler(model, twist)


def population(
    log_estimate: Callable[[int, np.random.Generator], tuple[float, float]], budget: Budget
) -> tuple[int, float] | None:
    """Return a number of particles whose estimate is far from skewed, and their work."""
    count = 256
    while True:
        logs, works = np.transpose(
            [log_estimate(count, budget.generator()) for _ in range(_PILOT_RUNS)]
        )
        budget.spend(works.sum())
        each = (works.mean() + 1e5) / count
        spread = np.std(logs, ddof=1) if np.isfinite(logs).all() else np.inf
        most = min(budget.work / LEAST_BATCHES / each, 2**14)
        if spread < 0.25 or 4 * count > most:
            break
        count *= 4
    if spread**2 * count > 0.5**2 * most:
        return None
    # Large populations gain most from the lattice, so aim at few batches.
    wanted = count * (4 * spread / budget.rtol) ** 2 / (2 * LEAST_BATCHES)
    count = int(max(min(max(wanted, count * (spread / 0.1) ** 2), most), count))
    return count, count * each


def log_total(logs: Floats) -> float:
    top = logs.max(initial=-1e300)
    with np.errstate(divide="ignore"):
        return float(top + np.log(np.exp(logs - top).sum()))
