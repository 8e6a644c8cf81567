"""Choosing the sampler for a logic with memory, and tightening its limits."""

import numpy as np

from ..arrays import Ints
from ..distances import earliest_alarm
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded, Hazard, log_hazard
from ..logic import Counting, Logic
from ..montecarlo.replicates import Seed, seed_sequence, single_threaded_blas
from . import episodes, plain, sums, tallies
from .bounds import log_guaranteed
from .curves import Effort, alarm_width
from .paths import Simulator

# About a minute of one core. Work is counted, not timed, so that the digits repeat.
WORK_LIMIT = 70e9
# The log probability of some 450 deviations.
_BEYOND_REACH = -1e5
# From this count on, a trial over the whole window costs little beside the steering of episodes.
_DEAR_COUNT = 32


def hazard(process: GaussianProcess, logic: Logic, steps: Ints, rtol: float, rng: Seed) -> Hazard:
    """Estimate the fault-free hazard after each of the increasing, positive `steps`.

    `rtol` applies to the alarm probability at the last of them. If the work limit comes first,
    the interval is wider.
    """
    steps = np.asarray(steps)
    effort = Effort(rtol, WORK_LIMIT, seed_sequence(rng))
    with single_threaded_blas():
        log_bound = log_guaranteed(process, logic, int(steps[-1]))
        if log_bound == -np.inf:
            never = np.full(len(steps), -np.inf)
            return Hazard(never, never, never, "sampling")
        value, lower, upper = _sample(process, logic, steps, effort, log_bound)
    if isinstance(logic, Counting):
        upper = np.where(steps < earliest_alarm(logic), -np.inf, upper)
    # The hazard never falls, so each limit also holds on one side of its own step.
    upper = np.minimum.accumulate(np.minimum(upper, log_hazard(log_bound))[::-1])[::-1]
    lower = np.minimum(np.maximum.accumulate(lower), upper)
    if value[-1] == -np.inf:  # No alarm was seen, but zero is not a safe answer.
        value = upper
    return Hazard(np.clip(np.maximum.accumulate(value), lower, upper), lower, upper, "sampling")


def _sample(
    process: GaussianProcess, logic: Logic, steps: Ints, effort: Effort, log_bound: float
) -> Bounded:
    unknown = Bounded(*np.tile([[-np.inf], [-np.inf], [np.inf]], len(steps)))
    if log_bound < _BEYOND_REACH:
        return unknown
    simulator = Simulator(process, logic)
    if log_bound > -4 and plain.is_frequent(simulator, int(steps[-1]), effort.generator()):
        return plain.log_hazards(simulator, steps, effort)
    # The other samplers need paths that outlast the process's memory without an alarm.
    memory = int(min(steps[-1], 8 / max(1 - process.radius, 1 / 2**15)))
    if log_bound > -1 and plain.alarms_in_the_end(simulator, memory, effort.generator()):
        return plain.log_hazards(simulator, steps, effort)
    if isinstance(logic, Counting):
        # A long counter that rises about as often as it falls has episodes of thousands of samples.
        dear = log_bound > -1 and earliest_alarm(logic) >= _DEAR_COUNT
        if dear and plain.is_certain(simulator, int(steps[-1]), effort):
            return plain.log_hazards(simulator, steps, effort)
        adds_up = tallies.applies(process, logic)
        logs = tallies.log_hazards(process, logic, steps, effort) if adds_up else None
        logs = logs or episodes.log_hazards(process, logic, steps, effort)
    else:
        logs = sums.log_hazards(process, logic, steps, effort)
    if logs is None:
        better = log_bound > -14  # Below that, plain simulation would see no alarm.
    else:
        width = alarm_width(logs)
        rival = plain.likely_width(simulator, int(steps[-1]), logs.value[-1], effort)
        better = min(width, 1.0) > 2 * max(rival, effort.rtol)
    if better:
        return plain.log_hazards(simulator, steps, effort)
    return logs or unknown
