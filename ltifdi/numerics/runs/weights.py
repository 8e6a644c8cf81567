"""Resampling, and sums of numbers held as logarithms."""

import numpy as np

from ..arrays import Floats, Ints

# Stands for the logarithm of zero where infinities would turn differences into NaN.
NOTHING = -1e8
_MOST_OFFSPRING = 300
# Broods that deserve from the first to the last number keep one child. Lesser ones gamble for the
# weight of the middle number.
_WINDOW = 0.5, 0.9, 1.8
_GOLDEN = (np.sqrt(5) - 1) / 2


def allotted(scores: Floats, worth: Floats, *, exploring: bool) -> Floats:
    """Return shares of the particles: mostly by worth, and some more evenly, in case it errs."""
    spread, wide = np.exp(scores * (0.35 if exploring else 0.5)), 0.4 if exploring else 0.1
    # One overrated particle must not take the places of all the others.
    if (alive := np.count_nonzero(scores > -200)) > 200:
        worth = np.minimum(worth, _MOST_OFFSPRING * (np.sqrt(worth).sum() / alive) ** 2)
    return worth * ((1 - wide) / worth.sum()) + spread * (wide / spread.sum())


def systematic(expected: Floats, rng: np.random.Generator) -> Ints:
    """Return sorted indices, each repeated its `expected` number of times on average."""
    reached = (np.cumsum(expected) + rng.random()).astype(np.intp)
    return np.cumsum(np.bincount(reached, minlength=1)[:-1])


def by_family(expected: Floats, rng: np.random.Generator) -> Ints:
    """Resample a table as `systematic` does its flat form, but draw columns first and then rows.

    Each column keeps close to its expected total, so far fewer lines of descent die out.
    """
    running = np.cumsum(expected, axis=0)
    columns = systematic(running[-1], rng)
    points = lattice(len(columns), rng, np.sqrt(3) - 1) * running[-1, columns]
    rows = np.count_nonzero(running[:-1, columns] < points, axis=0)
    return np.sort(rows * expected.shape[1] + columns)


def lattice(count: int, rng: np.random.Generator, step: float = _GOLDEN) -> Floats:
    """Return uniform numbers that cover (0, 1) evenly over any stretch of the sequence."""
    points = np.arange(count) * step + rng.random()
    return points - np.floor(points)


def strata(counts: Ints, points: Floats) -> tuple[Ints, Floats]:
    """Return each child's parent, and a point in its own equal part of (0, 1).

    The points mirror each other from one part to the next, which cancels any linear trend.
    """
    parent = np.arange(len(counts)).repeat(counts)
    part = np.arange(len(parent)) - (np.cumsum(counts) - counts).take(parent)
    return parent, (part + np.abs((part & 1) - points.take(parent))) / counts.take(parent)


def one_each(expected: Floats, parent: Ints, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """Resample children, sorted by `parent`, and keep just one of a brood that deserves about one.

    To end one line and double an unlike one adds far more noise than a weight that is a little off.
    Returns the children kept, their copies, and the copies that each was expected to have.
    """
    totals = np.bincount(parent, expected) + 1e-300
    wanted = np.where(totals < _WINDOW[0], totals / _WINDOW[1], np.maximum(totals.round(), 1.0))
    wanted[(totals >= _WINDOW[0]) & (totals < _WINDOW[2])] = 1.0
    counts = np.bincount(systematic(wanted, rng), minlength=len(totals))
    brood, points = strata(counts, lattice(len(counts), rng))
    lasts, running = np.cumsum(np.bincount(parent)) - 1, np.cumsum(expected)
    picks = np.searchsorted(running, running[lasts[brood]] - totals[brood] * points)
    picks = picks.clip(np.append(0, lasts + 1)[brood], lasts[brood])
    kept, copies = np.unique(picks, return_counts=True)
    return kept, copies, expected[kept] * (wanted / totals)[parent[kept]]


def serpentine(major: Floats, minor: Floats) -> Ints:
    """Return an order that cuts points into strips by `major`, and snakes along them by `minor`."""
    order = np.argsort(major)
    width = 2 * int(np.sqrt(len(order))) + 1
    whole = len(order) // width * width
    strips = order[:whole].reshape(-1, width)
    along = minor[strips]
    along[1::2] *= -1
    strips[:] = np.take_along_axis(strips, along.argsort(axis=1), axis=1)
    return order


def first_least(rows: Floats) -> Ints:
    """Return ``argmin`` down a few long rows, several times faster than NumPy's."""
    least, places = rows.min(axis=0), np.zeros(rows.shape[1], dtype=np.intp)
    pending = np.ones(len(least), dtype=bool)
    for row in rows[:-1]:
        pending &= row != least
        places += pending
    return places


def log_sum(logs: Floats, axis: int | None = None) -> Floats:
    """Return ``logsumexp``, several times faster than SciPy's, and about `NOTHING` at least."""
    top = np.maximum(logs.max(axis=axis, initial=-np.inf, keepdims=True), NOTHING)
    return np.log(np.exp(np.maximum(logs - top, -200.0)).sum(axis=axis)) + top.squeeze(axis)


def log_add(first: Floats, second: Floats) -> Floats:
    """Return ``logaddexp`` of finite numbers, by ufuncs that use vector instructions."""
    gap = np.minimum(np.abs(first - second), 700.0)
    return np.maximum(first, second) + np.log1p(np.exp(-gap))
