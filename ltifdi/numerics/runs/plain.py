"""Plain simulation with binomial limits, for alarms that are not rare."""

import numpy as np
from scipy.special import betaincinv

from ..arrays import Floats, Ints
from ..hazard import Bounded, log_hazard
from ..montecarlo.replicates import replicate
from .curves import Effort, extended
from .paths import BLOCK, BLOCK_WORK, Simulator

_TAIL = 0.0005 / 2
_PILOT_PATHS = 256
_PILOT_STEPS = 4096
_LONG_PATHS = 32
_LEAST_BATCHES = 8


def is_frequent(simulator: Simulator, last: int, rng: np.random.Generator) -> bool:
    """Tell by a short trial whether plain simulation is the quicker way."""
    alarmed = _share_alarmed(simulator, _PILOT_PATHS, min(last, _PILOT_STEPS), rng)
    if last > _PILOT_STEPS:
        return alarmed > 0.8
    return alarmed > 0.5 or alarmed > max(0.03, last / 1000)


def alarms_in_the_end(simulator: Simulator, last: int, rng: np.random.Generator) -> bool:
    """Tell by a few long paths whether alarms that `is_frequent` misses are likely all the same."""
    return last > _PILOT_STEPS and _share_alarmed(simulator, _LONG_PATHS, last, rng) > 0.5


def is_certain(simulator: Simulator, last: int, effort: Effort) -> bool:
    """Tell by a few long paths whether nearly all alarm well within the longest affordable one."""
    if last <= _PILOT_STEPS:
        return False
    half = _horizon(simulator, last, effort) // 2
    return _share_alarmed(simulator, _LONG_PATHS, half, effort.generator()) == 1


def likely_width(simulator: Simulator, last: int, log_hazard: float, effort: Effort) -> float:
    """Return the relative half-width that all the work would reach, for a hazard of this size."""
    paths = effort.work / simulator.blocks.cost / (last + BLOCK)
    return 3.5 / np.sqrt(paths * np.exp(np.clip(log_hazard, -600, 0)))


def log_hazards(simulator: Simulator, steps: Ints, effort: Effort) -> Bounded:
    """Return the log hazard at `steps`, simulating each path until it alarms.

    Past the longest affordable path, only the lower limit is known.
    """
    cost, horizon = simulator.blocks.cost, _horizon(simulator, int(steps[-1]), effort)
    trial = simulator.first_alarms(_PILOT_PATHS, horizon, effort.generator())
    lengths = np.where(trial, trial, horizon)
    path_work = cost * (lengths.mean() + BLOCK)
    paths = int(np.clip(2e7 / path_work, _PILOT_PATHS, 8192))
    batch_work = paths * path_work + BLOCK_WORK * lengths.max() / BLOCK
    # The rate between these two samples carries the estimate past the last survivor.
    marks = (
        np.quantile(lengths, [0.5, 0.98]).astype(int) if trial.all() else [horizon // 2, horizon]
    )
    grid = np.concatenate([marks, np.minimum(steps, horizon)])

    def batch(rng: np.random.Generator) -> Floats:
        times = simulator.first_alarms(paths, horizon, rng)
        return np.searchsorted(np.sort(times[times > 0]), grid, side="right").astype(float)

    def excess(counts: Floats) -> float:
        value, lower, upper = _binomial(counts[:, -1].sum(), paths * len(counts))
        return float((upper - lower) / (2 * effort.rtol * value)) if value else np.inf

    most = max(int(effort.work / batch_work), _LEAST_BATCHES)
    least = int(np.clip(3e8 / batch_work, _LEAST_BATCHES, 32))
    counts = replicate(batch, effort.seed(), excess, most=most, least=least)
    with np.errstate(divide="ignore"):
        limits = _binomial(counts.sum(axis=0), paths * len(counts))
        logs = Bounded(*(log_hazard(np.log(limit)) for limit in limits))
    return _continued(logs, grid, steps)


def _share_alarmed(simulator: Simulator, paths: int, last: int, rng: np.random.Generator) -> float:
    return float(np.mean(simulator.first_alarms(paths, last, rng) > 0))


def _horizon(simulator: Simulator, last: int, effort: Effort) -> int:
    """Return the length of the longest affordable path."""
    sample_work = simulator.blocks.cost * _PILOT_PATHS + BLOCK_WORK / BLOCK
    return int(min(last, max(effort.work / _LEAST_BATCHES / sample_work / 2, BLOCK)))


def _continued(logs: Bounded, grid: Ints, steps: Ints) -> Bounded:
    """Go on at a constant rate after the second mark, wherever the paths do not reach."""
    within = Bounded(*(limit[2:] for limit in logs))
    early, late = np.exp(logs.value[:2])
    if not early < late < np.inf:
        return within._replace(upper=np.where(steps > grid[2:], np.inf, within.upper))
    log_rate = np.log((late - early) / (grid[1] - grid[0]))
    onward = extended(logs.value[1], log_rate, steps - grid[1])
    unseen = (steps > grid[2:]) | np.isposinf(within.value)
    return Bounded(
        np.where(unseen, np.maximum(onward, within.lower), within.value),
        within.lower,
        np.where(unseen, np.inf, within.upper),
    )


def _binomial(hits: Floats, trials: int) -> Bounded:
    """Return the share of hits with its Clopper-Pearson limits."""
    misses = trials - hits
    lower = np.where(hits > 0, betaincinv(np.maximum(hits, 1), misses + 1, _TAIL), 0.0)
    upper = np.where(misses > 0, betaincinv(hits + 1, np.maximum(misses, 1), 1 - _TAIL), 1.0)
    return Bounded(hits / trials, lower, upper)
