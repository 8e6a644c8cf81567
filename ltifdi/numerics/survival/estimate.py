"""Populations of growing size, until their spread gives a narrow and believable interval."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..hazard import Bounded
from ..montecarlo.replicates import half_width, replicate
from .trials import Sampler

# In units of one sample of one particle of a first-order residual under a plain threshold.
WORK_LIMIT = 2.5e8
POPULATIONS = 32
# Particles that advance together: enough to hide the interpreter, and few enough for the cache.
_BATCH = 8192
# Estimates that scatter more than this are too skewed for Student's interval.
_MOST_SCATTER = 0.3


def estimate(
    sampler: Sampler,
    summary: Callable[[Floats, int], Bounded],
    excess: Callable[[Bounded], float],
    seeds: np.random.SeedSequence,
    work: float,
) -> Bounded:
    """Sample until `excess`, the ratio of the reached width to the wanted one, is at most 1.

    `summary` takes the populations' running log-estimates and their size. Larger populations
    pay more than more of them do, because of the lattice, so a large shortfall starts afresh.
    """
    cost, largest = sampler.cost, int(np.clip(2**20 // sampler.floats, 256, 2**15))
    size = int(np.clip(work / cost / POPULATIONS / 16, 32, 256))
    while True:
        affordable = int(work / cost / size)
        last = size == largest or affordable < 6 * POPULATIONS
        most = max(affordable, POPULATIONS) if last else 4 * POPULATIONS
        logs = _populations(
            sampler,
            size,
            min(most, 2**22 // sampler.columns),
            lambda logs, size: excess(summary(logs, size)),
            seeds.spawn(1)[0],
            last,
        )
        result = summary(logs, size)
        ratio = excess(result)
        if ratio <= 1 or last:
            return result
        work -= cost * size * len(logs)
        growth = np.clip(ratio**1.5 * len(logs) / POPULATIONS, 2, 32)
        size = int(min(size * growth, largest, work / cost / POPULATIONS))


def log_ratio(numerators: Floats, denominators: Floats, size: int, memory: int = 0) -> Bounded:
    """Return the log of a ratio of means with its limits, from the populations' log-estimates.

    The columns are successive samples. A state so rare that every population rounds its share
    alike leaves no spread, yet it may be safe for `memory` samples. Once the populations disagree
    too much, they may have lost such states for good.
    """
    (log_top, top), (log_bottom, bottom) = _about_mean(numerators), _about_mean(denominators)
    unseen = 8 / (size * len(top))
    scatter = np.maximum(top.std(axis=0), bottom.std(axis=0))
    # The more the estimates scatter, the more skewed they are, and the less their spread shows.
    width = np.hypot(half_width(top - bottom) * (1 + scatter + 25 * scatter**2), unseen)
    lost = np.logical_or.accumulate((scatter > _MOST_SCATTER) | np.isinf(log_top + log_bottom))
    with np.errstate(invalid="ignore", divide="ignore"):
        value = np.minimum(np.where(np.isfinite(log_top), log_top - log_bottom, -np.inf), 0.0)
        upper = np.r_[0.0, value + np.log1p(width)]
        earlier = np.clip(np.arange(1, len(upper)) - memory, 0, np.sum(~lost))
        hidden = np.log(unseen) + upper[earlier] if memory else np.where(lost, 0.0, -np.inf)
        share = np.where(lost, 1.0, width + np.exp(np.minimum(hidden - value, 0.0)))
        lower = value + np.log1p(-np.minimum(share, 1.0))
    return Bounded(value, lower, np.minimum(np.logaddexp(upper[1:], hidden), 0.0))


def _about_mean(logs: Floats) -> tuple[Floats, Floats]:
    """Return the log of each column's mean, and the entries relative to that mean."""
    top = logs.max(axis=0)
    scaled = np.exp(np.where(top == -np.inf, 0.0, logs - np.where(top == -np.inf, 0.0, top)))
    mean = scaled.mean(axis=0)
    return top + np.log(mean), scaled / mean


def _populations(
    sampler: Sampler,
    size: int,
    most: int,
    excess: Callable[[Floats, int], float],
    seed: np.random.SeedSequence,
    persist: bool,
) -> Floats:
    """Add populations until accurate or, unless `persist`, until `most` clearly will not do."""
    together = min(max(_BATCH // size, 1), POPULATIONS // 2)

    def shortfall(batches: Floats) -> float:
        ratio = excess(np.concatenate(batches), size)
        return ratio if persist or ratio**2 * len(batches) * together < most else 0.0

    batches = replicate(
        lambda rng: sampler.log_survivals((together, size), rng),
        seed,
        shortfall,
        most=-(-most // together),
        least=-(-POPULATIONS // together),
    )
    return np.concatenate(batches)
