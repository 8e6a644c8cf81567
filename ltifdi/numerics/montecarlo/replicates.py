"""Seeds and threads for independent batches. The digits never depend on the number of cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Event, Lock
from typing import Any

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import ThreadpoolController

from ..arrays import Floats, Ints

Seed = int | np.random.SeedSequence | np.random.Generator | None
Batch = Callable[[np.random.Generator], Floats]

# The promise is 99.9 %. Stopping on an estimated variance costs a little coverage, so each limit
# is drawn for a risk of 0.025 %.
RISK = 0.0005 / 2

_ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)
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


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def systematic(cumulative: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Resample `count` indices systematically, given the running totals of their weights."""
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.searchsorted(cumulative[:-1], points, side="right")


def half_width(batches: Floats) -> Floats:
    """Return Student's half-width for the mean of equally distributed batches."""
    count = len(batches)
    return -stdtrit(count - 1, RISK) * batches.std(axis=0, ddof=1) / np.sqrt(count)


def replicate(batch: Batch, seeds: Iterable[np.random.SeedSequence]) -> Iterator[Floats]:
    """Yield one batch for each seed, in order, computing them on all cores."""
    abandoned = Event()
    pool = ThreadPoolExecutor(_cores(), initializer=_ABANDONED.set, initargs=(abandoned,))
    try:
        for job in [pool.submit(batch, generator(seed)) for seed in seeds]:
            while not wait([job], timeout=0.1).done:  # An endless wait can be deaf to Ctrl-C.
                pass
            yield job.result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """End a long batch early, once Ctrl-C or an error has ended the call that wanted it."""
    if (abandoned := _ABANDONED.get()) and abandoned.is_set():
        raise CancelledError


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
