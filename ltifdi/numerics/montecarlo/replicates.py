"""Seeded batches of a Monte Carlo estimate, run on all cores until its interval is narrow."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit
from threadpoolctl import ThreadpoolController

from ..arrays import Floats

Seed = int | np.random.SeedSequence | np.random.Generator | None
Batch = Callable[[np.random.Generator], Floats]

# The promise is 99.9 %. Stopping on an estimated variance, and skewed weights, each cost a little
# coverage, so intervals are drawn for 99.95 %.
_QUANTILE = 1 - 0.0005 / 2

_BLAS_LOCK = Lock()
_blas_holds: list[Any] = []


def seed_sequence(rng: Seed) -> np.random.SeedSequence:
    """Return a fresh seed sequence: spawning from it leaves the caller's own untouched."""
    if isinstance(rng, np.random.SeedSequence):
        return np.random.SeedSequence(rng.entropy, spawn_key=rng.spawn_key)
    if isinstance(rng, np.random.Generator):
        return np.random.SeedSequence(rng.integers(2**63, size=2).tolist())
    if rng is not None and (not isinstance(rng, int | np.integer) or rng < 0):
        raise ValueError(f"rng must be a non-negative integer or a numpy Generator, not {rng!r}.")
    return np.random.SeedSequence(rng)


def half_width(batches: Floats) -> Floats:
    """Return the half-width of the interval for the mean of equally distributed batches."""
    count = len(batches)
    return stdtrit(count - 1, _QUANTILE) * batches.std(axis=0, ddof=1) / np.sqrt(count)


def few_batch_factor(count: int) -> float:
    """Return how much wider an interval is because its variance comes from `count` batches."""
    return float(stdtrit(count - 1, _QUANTILE) / ndtri(_QUANTILE))


def replicate(
    batch: Batch, rng: Seed, excess: Callable[[Floats], float], *, most: int, least: int = 32
) -> Floats:
    """Run `batch` until the estimate is accurate or `most` batches are done, and stack them.

    `excess` maps the batches so far to the ratio of the half-width to the one wanted. Each batch
    has its own seed, so the digits do not depend on the number of cores.
    """
    seeds = seed_sequence(rng)

    def run(seed: np.random.SeedSequence) -> Floats:
        return batch(np.random.Generator(np.random.SFC64(seed)))

    # Freeing one large block teaches glibc to keep freed memory. Otherwise it returns each batch's
    # arrays to the system, and faulting them back in doubles the time.
    np.empty(30 * 2**20, np.uint8)
    results: list[Floats] = []
    wanted = least
    with single_threaded_blas(), ThreadPoolExecutor(_cores()) as pool:
        while len(results) < wanted:
            results.extend(pool.map(run, seeds.spawn(wanted - len(results))))
            ratio = excess(np.array(results))
            if not ratio <= 1:
                growth = min(1.05 * ratio**2, 4.0) if np.isfinite(ratio) else 4.0
                wanted = min(most, int(len(results) * growth) + 2)
    return np.array(results)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own would fight the batches' threads, and change digits.

    The setting is process-wide, so among overlapping calls only the last to leave restores it.
    """
    with _BLAS_LOCK:
        first = _blas_holds[0] if _blas_holds else _controller().limit(limits=1, user_api="blas")
        _blas_holds.append(first)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limits = _blas_holds.pop()
            if not _blas_holds:
                limits.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    # Every thread holds a batch in memory.
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 8)
