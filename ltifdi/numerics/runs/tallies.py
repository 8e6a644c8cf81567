"""A counter that never counts down: the tail of the total count, from the laws of its bursts."""

from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..distances import earliest_alarm
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded, log_hazard
from ..logic import Automaton, Counting
from .curves import Effort, enough_batches, log_limits
from .rehearsals import quickest

_LARGEST_COUNT = 500


def applies(process: GaussianProcess, logic: Counting) -> bool:
    """Tell whether the logic only adds up exceedances, of a process that settles to some noise."""
    if not isinstance(logic, Automaton) or logic.is_immediate:
        return False
    holds = np.array_equal(logic.table[:, 0], np.arange(len(logic.table)))
    if not holds or earliest_alarm(logic) > _LARGEST_COUNT:
        return False
    return process.stationary or (process.stable and not process.steady.noiseless)


# An unstable series may overflow, which the trials or the interval then show.
@np.errstate(over="ignore", invalid="ignore")
def log_hazards(
    process: GaussianProcess, logic: Counting, steps: Ints, effort: Effort
) -> Bounded | None:
    """Return the log hazard at `steps`, or None if it underflows or the memory is too long."""
    if not (lineup := quickest(process, logic.region, int(earliest_alarm(logic)), steps, effort)):
        return None
    size, extension = lineup.size(effort), lineup.extension

    def shortfall(batches: Floats) -> float:
        value, error = extension.estimate(batches, steps[-1:], effort.negligible)
        ratio = float(error[0] / value[0] / effort.rtol) if value[0] > 0 else np.inf
        return np.inf if np.isnan(ratio) else ratio

    batches = enough_batches(partial(lineup.draw, size), lineup.work(size), shortfall, effort)
    value, error = extension.estimate(batches, steps, effort.negligible)
    if not value[-1] > 1e-250:
        return None
    logs = log_limits(value, error, 0.0)
    # Markov's inequality is for estimates that are unbiased and never negative.
    logs.lower[np.isinf(logs.upper)] = -np.inf
    return Bounded(*(log_hazard(np.minimum(limit, 0.0)) for limit in logs))
