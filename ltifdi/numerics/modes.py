"""Whether an event happens in one way, up to its mirror image.

A Gaussian twist follows one mode, and its own scatter cannot show that it has lost another. So it
is used only where the structure of the problem leaves no other.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from . import splitting
from .logic import ALARM, Automaton, Box
from .montecarlo.driver import Budget
from .problem import FirstPassage

# Below this autocorrelation, a sample beyond one limit draws others toward the opposite one.
_OSCILLATING = -0.2


def has_one_mode(problem: FirstPassage, budget: Budget) -> bool:
    process, logic = problem.process, problem.logic
    if problem.tail == "survival" and logic.convex:
        return True
    if not (logic.monotone and logic.box and process.outputs == 1 and process.stable):
        return False
    covariance = process.autocovariance(min(problem.last, 2**14) + 1)[:, 0, 0]
    oscillates = covariance.min() < _OSCILLATING * covariance[0]
    if problem.tail == "survival":
        # A mean that visits both sides can be hidden on either.
        mean, deviation = process.mean(problem.last), np.sqrt(covariance[0])
        near = (
            (mean > logic.box.upper - deviation).any(),
            (mean < logic.box.lower + deviation).any(),
        )
        return not oscillates and not (all(near) and np.ptp(mean) > deviation)
    if not oscillates:
        return True
    # An unbroken run on one side is a convex set, however the residual rings.
    unbroken = isinstance(logic, Automaton) and logic.recovery <= 1
    return unbroken and _keeps_its_side(problem, logic.box, budget)


def _keeps_its_side(problem: FirstPassage, box: Box, budget: Budget) -> bool:
    """Tell whether runs that jump from one limit to the other are negligible.

    The two kinds are compared by pilot runs of splitting, each on its own event.
    """
    if np.isinf(box.upper - box.lower).all():
        return True
    count, steady = int(problem.logic.earliest), replace(problem, process=problem.process.steady)
    log_any = splitting.log_pilot_rate(steady, count, -np.inf, budget)
    # The pilots are good to a factor of about ten.
    log_enough = log_any + np.log(budget.negligible / 100)
    variance, lagged = steady.process.autocovariance(2)[:, 0, 0]
    log_jump = log_ndtr(-(box.upper - box.lower)[0] / np.sqrt(max(2 * (variance - lagged), 1e-300)))
    if log_any == 0 or np.log(2 * count) + log_jump < log_enough:
        return log_any < 0
    jumping = replace(steady, logic=Automaton(box, _jumping_run(count)))
    return splitting.log_pilot_rate(jumping, count, log_enough, budget) < log_enough


def _jumping_run(count: int) -> np.ndarray:
    """Return the signed table that alarms on `count` exceedances from the start, on both sides."""
    lost, above, below, both = 1, *(1 + np.arange(1, count + 1) + k * count for k in range(3))
    table = np.full((2 + 3 * count, 3), lost)
    table[0, 1:] = above[0], below[0]
    both = np.append(both[:-1], ALARM)
    table[above[:-1], 1:] = np.column_stack([above[1:], both[1:]])
    table[below[:-1], 1:] = np.column_stack([both[1:], below[1:]])
    table[both[:-1], 1:] = both[1:, None]
    return table
