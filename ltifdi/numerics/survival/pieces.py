"""The pieces of a line of noise on which the logic decides alike, and draws from them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Floats, Ints
from ..gaussian.tails import log_between, quantile_between
from ..logic import Ball, Box, ReflectedSum, Region

# Stands for infinitely many deviations.
FAR = 1e8
# Deviations beyond which a tail probability underflows.
_UNDERFLOW = 36.0


class Piece(NamedTuple):
    """An interval of the line for each particle, and the class that it leads to."""

    lower: Floats
    upper: Floats
    target: Ints


def chord(region: Region, base: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Return the range of ``e`` for which ``base + direction * e`` is quiet.

    `base` is ``(outputs, particles)``. A line that misses the region gets equal limits.
    """
    if isinstance(region, Ball):
        length = max(float(np.linalg.norm(direction)), 1e-150)
        along = (direction / length) @ base
        half = np.sqrt(np.maximum(region.radius**2 - np.sum(base**2, axis=0) + along**2, 0.0))
        return _bounded((-along - half) / length), _bounded((half - along) / length)
    lower, upper = np.full(base.shape[1], -FAR), np.full(base.shape[1], FAR)
    for row, rate, *limits in zip(base, direction, *_widened(region), strict=True):
        near, far = limits if rate >= 0 else limits[::-1]
        scale = 1 / (rate if abs(rate) > 1e-150 else 1e-150 if rate >= 0 else -1e-150)
        lower, upper = (
            np.maximum(lower, (near - row) * scale),
            np.minimum(upper, (far - row) * scale),
        )
    lower = np.minimum(lower, FAR)
    return lower, np.maximum(upper, lower)


def sum_pieces(logic: ReflectedSum, sums: Floats, deviation: float) -> list[Piece]:
    """Cut the line where a sum leaves zero. `sums` are the unreflected ones at ``e = 0``."""
    scale = np.array(logic.signs)[:, None] / max(deviation, 1e-150)
    zeros, limits = _bounded(-sums * scale), _bounded((logic.limit * (1 + 1e-14) - sums) * scale)
    far = np.full(sums.shape[1], FAR)
    lower = limits[logic.signs.index(-1)] if -1 in logic.signs else -far
    upper = np.maximum(limits[logic.signs.index(1)] if 1 in logic.signs else far, lower)
    inner = [zeros[0]] if len(zeros) == 1 else [np.minimum(*zeros), np.maximum(*zeros)]
    edges = [lower, *(np.minimum(np.maximum(edge, lower), upper) for edge in inner), upper]
    pieces = []
    for low, high in pairwise(edges):
        middle = (low + high) / 2
        bits = [
            (middle > zero) == (sign > 0) for zero, sign in zip(zeros, logic.signs, strict=True)
        ]
        pieces.append(Piece(low, high, bits[0] + 2 * bits[1] if bits[1:] else bits[0] * 1))
    return pieces


def log_mass_within(lower: Floats, upper: Floats) -> Floats:
    """Return `log_between`, but avoid its logarithms wherever nothing underflows."""
    high, below, top = _tails(lower, upper)
    log_mass = np.log(np.maximum(top - below, 0.0))
    deep = np.flatnonzero((high < -_UNDERFLOW) & (upper > lower))
    if len(deep):
        log_mass[deep] = log_between(lower[deep], upper[deep])
    return log_mass


def quantile_within(lower: Floats, upper: Floats, level: Floats) -> Floats:
    """Return `quantile_between` in the same way, and 0 for an empty interval."""
    high, below, top = _tails(lower, upper)
    side = np.where(high < upper, -1.0, 1.0)
    # Mirror the level too, so that the draw stays a smooth function of the limits.
    draw = side * ndtri(below + np.where(side < 0, 1 - level, level) * (top - below))
    deep = np.flatnonzero((high < -_UNDERFLOW) | np.isinf(draw))
    if len(deep):
        exact = quantile_between(lower[deep], upper[deep], level[deep])
        draw[deep] = np.where(upper[deep] > lower[deep], exact, 0.0)
    return draw


def _tails(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Mirror intervals to the left. Return their upper ends and the distribution at both ends."""
    high, low = np.minimum(upper, -lower), np.minimum(lower, -upper)
    below = np.zeros_like(low)
    felt = np.flatnonzero(low**2 < np.minimum(high, 0.0) ** 2 + 80)
    below[felt] = ndtr(low[felt])
    return high, below, ndtr(high)


def _widened(box: Box) -> tuple[Floats, Floats]:
    """Move the limits out by rounding error: a noiseless sample that lies on one is quiet."""
    return (
        box.lower - 1e-14 * np.abs(box.lower) - 1e-140,
        box.upper + 1e-14 * np.abs(box.upper) + 1e-140,
    )


def _bounded(values: Floats) -> Floats:
    return np.minimum(np.maximum(values, -FAR), FAR)
