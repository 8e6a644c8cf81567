"""A bound on the probability of no alarm, for a mean so large that sampling could not reach it."""

import numpy as np
from scipy.special import log_ndtr

from ..gaussian.process import GaussianProcess
from ..logic import Logic, ReflectedSum
from ..scans import Samples, scan

_DEVIATIONS = np.geomspace(3.0, 1000.0, 128)


def log_ceiling(process: GaussianProcess, logic: Logic, steps: int) -> float:
    """If noise within some deviations forces an alarm, a miss needs a sample beyond them."""
    if not logic.monotone or isinstance(logic, ReflectedSum):  # A sum also gains from the far side.
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        mean, deviation = process.mean(steps), np.sqrt(process.variances(steps))
    if not np.isfinite(mean + deviation).all():
        return 0.0
    units = np.where(deviation.max(axis=0) > 0, deviation.max(axis=0), 1.0)
    quiet, leeway = logic.quiet_point(process.offset * 0, units), deviation[..., None] * _DEVIATIONS
    calmest = np.clip((quiet - mean)[..., None], -leeway, leeway) / units[:, None]
    paths = Samples(mean, units, np.ones(len(_DEVIATIONS), np.float32), calmest.astype(np.float32))
    forced = scan(logic, logic.start(len(_DEVIATIONS)), paths)[1] > 0
    # The margin covers single precision.
    largest = _DEVIATIONS[forced].max(initial=0.0) * (1 - 1e-5)
    return min(float(np.log(2 * mean.size) + log_ndtr(-largest)), 0.0)
