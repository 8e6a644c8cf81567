"""Outcomes in which chance plays no part, and which sampling could only bound."""

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..logic import ALARM, Ball, Counting, Logic, ReflectedSum, SlidingCount
from .onset import LONGEST_LEAD

ALARMS_EARLY = "The rule is certain to alarm before the onset. Use an earlier onset."


def never_alarms(logic: Logic) -> bool:
    """Tell whether every limit is infinite."""
    if isinstance(logic, ReflectedSum):
        return bool(np.isinf(logic.limit))
    region = logic.region
    limits = region.radius if isinstance(region, Ball) else [region.lower, region.upper]
    return bool(np.isinf(limits).all())


def open_samples(
    process: GaussianProcess, logic: Logic, shift: Floats, onset: int, deviations: float = np.inf
) -> int:
    """Return how many samples from the onset pass before an alarm is forced.

    The noise may do anything within the given number of `deviations`.
    """
    lead = min(onset - 1, LONGEST_LEAD)
    with np.errstate(over="ignore", invalid="ignore"):
        later = process.from_sample(onset - lead)
        variances = later.variances(lead + len(shift))
        leeway = np.where(variances == 0, 0.0, deviations * np.sqrt(variances))
        mean = later.mean(len(leeway)) + np.pad(shift, ((lead, 0), (0, 0)))
        if isinstance(logic, ReflectedSum):
            step = _open_sums(logic, mean[:, 0], leeway[:, 0])
        else:
            step = _open_counts(logic, mean, leeway)
    if step < lead:
        raise ValueError(ALARMS_EARLY)
    return step - lead


def log_ceiling(logic: Logic, mean: Floats, variances: Floats) -> float:
    """Bound the log-survival of a counter under a huge mean, and otherwise return 0.

    If noise within some number of deviations forces an alarm, a miss needs a sample beyond that.
    """
    if not isinstance(logic, ReflectedSum):
        for deviations in np.geomspace(40.0, 8.0, 12):
            if _open_counts(logic, mean, deviations * np.sqrt(variances)) < len(mean):
                return float(np.log(2 * mean.size) + log_ndtr(-deviations))
    return 0.0


def _open_sums(logic: ReflectedSum, mean: Floats, leeway: Floats) -> int:
    least = logic.start(1)[0]
    for step, (centre, slack) in enumerate(zip(mean, leeway, strict=True)):
        least = np.maximum(least + centre * np.array(logic.signs) - slack - logic.drift, 0.0)
        if least.max() > logic.limit:
            return step
    return len(mean)


def _open_counts(logic: Counting, mean: Floats, leeway: Floats) -> int:
    region = logic.region
    calm = 0.0 if isinstance(region, Ball) else np.clip(0.0, region.lower, region.upper)
    forced = region.exceeds(np.clip(calm, mean - leeway, mean + leeway))
    if not forced.any():
        return len(mean)
    if isinstance(logic, SlidingCount):
        totals = np.convolve(forced, np.ones(logic.length, dtype=int))[: len(forced)]
        return int(np.argmax(np.r_[totals >= logic.count, True]))
    possible = logic.start(1)
    for step, exceeds in enumerate(forced):
        outcomes = [1] if exceeds else [0, 1] if leeway[step].any() else [0]
        possible = np.setdiff1d(logic.table[possible][:, outcomes], ALARM)
        if not len(possible):
            return step
    return len(mean)
