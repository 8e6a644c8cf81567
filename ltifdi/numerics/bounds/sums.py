"""An upper bound for reflected sums, from the Gaussian tails of all stretches of samples."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..gaussian.totals import stretch_variances
from ..logic import ReflectedSum
from .eras import Eras

_LONGEST_STRETCH = 2**16


def log_sum_bound(process: GaussianProcess, logic: ReflectedSum, eras: Eras, steps: int) -> float:
    """Sum over the stretches of samples whose total could raise the alarm."""
    longest = min(steps, _LONGEST_STRETCH if process.stationary else _LONGEST_STRETCH // 8)
    lengths = np.arange(1.0, longest + 1)
    variances = eras.most * lengths**2
    if process.stable:
        steady = stretch_variances(process, longest) + 1e-14 * eras.most * lengths**1.5
        variances = np.minimum(variances, steady + eras.scatter[:, None] * lengths)
    deviations = np.sqrt(variances) + 1e-150
    bounds = []
    for sign in logic.signs:
        peak = np.maximum(sign * eras.low, sign * eras.high) * lengths
        bias = sign * process.offset[0] * lengths
        room = logic.drift * lengths - np.minimum(
            peak, bias + np.sqrt(eras.shift[:, None] * lengths)
        )
        ahead = _log_stretches(room[:1] - logic.head_start, deviations[:1], logic.limit, steps)
        fresh = np.log(eras.length) + _log_stretches(room, deviations, logic.limit, steps)
        bounds.append(logsumexp(np.append(fresh, ahead if logic.head_start else [])))
    return float(logsumexp(bounds))


def _log_stretches(room: Floats, deviations: Floats, limit: float, steps: int) -> Floats:
    """Bound the log probability that a sum from zero alarms before it is back at zero."""
    ends = log_ndtr(-np.minimum((room + limit) / deviations, 1e6))
    goes_on = log_ndtr(-np.minimum(room / deviations, 1e6))
    if room.shape[1] == steps:
        goes_on[:, -1] = -np.inf
    return np.logaddexp(np.logaddexp.accumulate(ends, axis=1), goes_on).min(axis=1)
