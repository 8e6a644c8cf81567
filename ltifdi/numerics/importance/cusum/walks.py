"""A reflected sum as a walk less its least value so far, and the stretches that raise its alarm."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...gaussian.totals import Totals
from ...logic import ReflectedSum

# Stretches that fall short of the limit by this many e-folds add nothing beside those that alarm.
_FAINT = 30.0
_MOST_PAIRS = 2**20


@dataclass(frozen=True)
class Walks:
    """`means` are those of the running totals. Paths hold the totals less these, one a row."""

    logic: ReflectedSum
    totals: Totals
    means: Floats

    def trend(self, sign: int) -> Floats:
        """Return the mean of one side's walk. A head start is a low first value."""
        trend = sign * self.means - self.logic.drift * np.arange(len(self.means))
        trend[0] = -self.logic.head_start
        return trend

    def of(self, paths: Floats, samples: Ints | slice = slice(None)) -> Iterator[Floats]:
        """Yield each side's walks at `samples`."""
        for sign in self.logic.signs:
            yield (np.add if sign > 0 else np.subtract)(
                self.trend(sign)[samples], paths[:, samples]
            )

    def first_alarms(self, paths: Floats) -> Ints:
        """Return each path's first alarming sample, or 0."""
        above = np.zeros(paths.shape, dtype=bool)
        for walk in self.of(paths):
            walk -= np.fmin.accumulate(walk, axis=1)
            above |= walk > self.logic.limit
        return above.argmax(axis=1)


def soft_count(walks: Floats, limit: float, prior: Floats) -> Floats:
    """Sum ``prior[j] min(1, exp(walk[j] - walk[i] - limit))`` over all ``i < j``, for each row.

    The exponential splits into a factor for each end, so only the few pairs that pass the limit
    are visited one by one.
    """
    rises = walks - np.fmin.accumulate(walks, axis=1) - limit
    near, counts = np.flatnonzero(rises.max(axis=1) > -_FAINT), np.zeros(len(walks))
    walks, ends = walks[near], rises[near] > 0
    firsts = np.fmax.accumulate(walks[:, ::-1], axis=1)[:, ::-1] - walks - limit > 0
    tops, lows = walks[:, 1:] - limit, -walks[:, :-1]
    counts[near] = _below(tops, lows, ends[:, 1:], firsts[:, :-1]) @ prior[1:]
    counts[near] += _passing(walks, firsts, ends, limit, prior)
    return counts


def _below(tops: Floats, lows: Floats, ends: np.ndarray, firsts: np.ndarray) -> Floats:
    """Sum ``exp(top + low)`` over the lows up to each top, but for pairs of `firsts` and `ends`."""
    middle = (lows.max(axis=1, keepdims=True) + lows.min(axis=1, keepdims=True)) / 2
    tops, lows = tops + middle, lows - middle
    if max(lows.max(initial=0.0), tops.max(initial=0.0)) < 690:  # Then plain sums are quicker.
        terms = np.exp(lows)
        sums = np.where(ends, np.cumsum(terms * ~firsts, axis=1), np.cumsum(terms, axis=1))
        return sums * np.exp(tops)
    some, every = (np.logaddexp.accumulate(x, 1) for x in (np.where(firsts, -np.inf, lows), lows))
    return np.exp(np.where(ends, some, every) + tops)


def _passing(
    walks: Floats, firsts: np.ndarray, ends: np.ndarray, limit: float, prior: Floats
) -> Floats:
    """Sum the terms of the stretches that lead from one of the `firsts` to one of the `ends`."""
    width, flat = walks.shape[1], walks.ravel()
    low, top = np.flatnonzero(firsts), np.flatnonzero(ends)
    row, column = np.divmod(top, width)
    since = np.searchsorted(low, row * width)
    many, terms = np.searchsorted(low, top) - since, np.zeros(len(top))
    lows = flat[low]
    cuts = np.flatnonzero(np.diff(np.cumsum(many) // _MOST_PAIRS)) + 1
    for some in np.split(np.arange(len(top)), cuts):
        own = np.arange(len(some)).repeat(many[some])
        places = np.arange(len(own)) + (since[some] + many[some] - np.cumsum(many[some]))[own]
        rises = (flat[top[some]] - limit)[own] - lows[places]
        terms[some] = np.bincount(own, np.exp(np.minimum(rises, 0.0)), len(some))
    return np.bincount(row, terms * prior[column], len(walks)).astype(float)
