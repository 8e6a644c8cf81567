"""How many samples a process or a logic takes to forget."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from . import tables
from .arrays import Floats
from .gaussian.process import GaussianProcess
from .logic import Logic, Recursion, ReflectedSum, SlidingCount
from .montecarlo.simulator import Simulator

LONGEST = 2**21


def dependence(process: GaussianProcess, run: int, log_rate: float, negligible: float) -> int:
    """Return the gap past which one alarm hardly makes another more likely.

    An alarm is treated as a unit normal above the level that has the alarm's rate, and two of
    them as correlated like the means of `run` samples. The result is at most `LONGEST`.
    """
    if not process.states:
        return 0
    level = _level(log_rate)
    for lags in _horizons(process):
        covariance = process.autocovariance(max(lags, run))
        variances = np.maximum(np.diag(covariance[0]), np.finfo(float).tiny)
        correlation = covariance / np.outer(variances**0.5, variances**0.5)
        size = np.abs(correlation).sum(axis=2).max(axis=1)
        envelope = np.maximum.accumulate(size[::-1])[::-1] * _gain(correlation, run)
        rho = np.minimum(envelope, 1.0)
        again = np.exp(log_ndtr(-level * np.sqrt((1 - rho) / (1 + rho))))
        excess = (again - np.exp(log_ndtr(-level))) * np.arange(1, len(rho) + 1)
        if (gap := _last(excess > negligible)) < lags / 2:
            return gap
    return LONGEST


def transient(process: GaussianProcess, run: int, log_rate: float, negligible: float) -> int:
    """Return the sample after which the start no longer moves the alarm rate, or `LONGEST`."""
    if process.stationary:
        return 0
    level = _level(log_rate)
    steady = process.steady.variances(1)[0]
    deviation = np.maximum(np.sqrt(steady), np.finfo(float).tiny ** 0.25)
    for samples in _horizons(process):
        shift = np.abs(process.mean(samples) - process.offset) / deviation
        spread = np.abs(process.variances(samples) - steady) / deviation**2
        # Averaging over a run can shrink the noise, and spare a slow transient.
        effect = level * np.sqrt(run) * shift + level**2 * run * spread / 2
        sample = _last(effect.max(axis=1) > negligible)
        if sample < samples / 2 and samples >= process.driven_steps:
            return sample
    return LONGEST


def of_process(process: GaussianProcess) -> int:
    """Return a lag past which the state's bearing on a stable process's output only fades."""
    steady, memory, earlier = process.steady, 4 if process.states else 1, np.inf
    whole = np.maximum(np.sqrt(steady.variances(1)[0]), 1e-300)
    lag, power = 4, np.linalg.matrix_power(steady.A, 4)
    while earlier > 1e-6 and lag < 2**40:
        share = np.max(np.linalg.norm(steady.C @ power @ steady.start_factor, axis=1) / whole)
        memory = memory if share <= max(earlier / 2, 0.02) else 2 * lag
        earlier, lag, power = share, 2 * lag, power @ power
    return memory


def of_logic(process: GaussianProcess, logic: Logic) -> float:
    """Return about how long a logic takes to forget where it started, which may be for ever."""
    if isinstance(logic, Recursion):
        return _coupling_time(process.steady, logic)
    if isinstance(logic, ReflectedSum):
        deviation = max(float(np.linalg.norm(process.path_factor(1))), 1e-100)
        pull = abs(logic.drift - max(sign * process.offset[0] for sign in logic.signs))
        walk = min(logic.limit / deviation, 1e6) ** 2
        return int(2 * min(walk, 2 * logic.limit / max(pull, 1e-100))) + 1
    if isinstance(logic, SlidingCount):
        return 2 * logic.length
    return 2 * (logic.earliest + tables.merging_time(logic.table) - 1)


def _coupling_time(process: GaussianProcess, logic: Recursion, paths: int = 256) -> float:
    """Return twice the time in which a fresh copy comes to agree with one that has been running."""
    simulator, rng = Simulator(process, 32), np.random.default_rng(0)
    states, running, alarmed = (
        simulator.start(paths, rng),
        logic.start(paths),
        np.zeros(paths, bool),
    )
    for steps in (2**power for power in range(5, 12)):
        deviations, states = simulator.advance(states, steps, rng)
        copies = np.concatenate([running, logic.start(paths)])
        with np.errstate(over="ignore", invalid="ignore"):
            for sample in deviations.mT * simulator.units + process.offset:
                copies, alarms = logic.step(copies, np.vstack([sample, sample]))
                alarmed |= alarms[:paths]
        running, fresh = np.split(copies, 2)
        if steps > 32 and np.allclose(running[~alarmed], fresh[~alarmed], rtol=1e-3, atol=0.0):
            return 2 * steps
    return np.inf


def _horizons(process: GaussianProcess) -> list[int]:
    """Return ever longer spans to search. The first covers any delay and the slowest pole."""
    first: float = 4 * process.states + 64 + 2 * process.driven_steps
    first += 8 / max(1 - process.radius, 1 / LONGEST)
    longest = 2 * LONGEST // process.outputs**2
    return sorted({int(min(first * 4**k, longest)) for k in range(12)})


def _level(log_rate: float) -> float:
    return max(-float(ndtri_exp(min(log_rate, -1.0))), 1.0)


def _gain(correlation: Floats, run: int) -> float:
    """Return the factor, from 1 to `run`, by which the mean of a run has less variance."""
    own = np.diagonal(correlation[:run], axis1=1, axis2=2)
    variance = (2 * (run - np.arange(run)) @ own - run * own[0]).min() / run**2
    return 1 / float(np.clip(variance, 1 / run, 1.0))


def _last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags).max(initial=-1)) + 1
