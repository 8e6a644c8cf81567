"""The estimators that the engine adds up.

A window gives the alarm probability at chosen samples. A slide gives, for a stationary process,
the probability of an alarm in a long window and what one more cell of samples adds to it. Each is
a sum of levels: one on a coarse grid, and cheap corrections on ever finer ones (Giles,
"Multilevel Monte Carlo methods").
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...gaussian.process import GaussianProcess
from ...margins import Margins
from .anchors import AnchoredPaths, Draw, Grid
from .memory import REFINEMENT, Coarseness


@dataclass(frozen=True)
class Level:
    """`mean` averages over a number of antithetic pairs of paths, each of the given `cost`."""

    mean: Callable[[np.random.Generator, int], Floats]
    cost: float


@dataclass(frozen=True)
class Multilevel:
    """Levels, coarsest first, whose means add up to probabilities over ``exp(log_scale)``."""

    levels: list[Level]
    log_scale: float


def window(
    process: GaussianProcess, margins: Margins, knots: Ints, coarse: Coarseness
) -> Multilevel:
    """Estimate the probability of an alarm by each of the increasing `knots`."""

    def total(draw: Draw, stride: int) -> Floats:
        first = draw.exceeds.argmax(axis=1)
        alarmed = draw.exceeds[np.arange(len(first)), first]
        bins = np.searchsorted(knots, first // process.outputs * stride + 1)
        values = alarmed * draw.weight / draw.shares.sum(axis=1)
        return np.cumsum(np.bincount(bins, values, len(knots)))

    return _multilevel(process, margins, int(knots[-1]), coarse, None, total)


def slide(process: GaussianProcess, margins: Margins, cells: int, coarse: Coarseness) -> Multilevel:
    """Estimate the probability of an alarm in `cells` cells, and of the first one in the last.

    By stationarity, moving the anchor through a window equals sliding the window past one anchor.
    Windows that cut the alarm's cluster appear for both lengths, and cancel in the difference.
    """
    spacing = coarse.spacing

    def total(draw: Draw, stride: int) -> Floats:
        per_cell = spacing // stride * process.outputs
        middle = (cells - 1) * per_cell
        sides = draw.exceeds[:, middle + per_cell - 1 :: -1], draw.exceeds[:, middle:]
        before, after = (_first_cell(side, per_cell, cells) for side in sides)
        # Sums outward from the anchor have no cancellation. Window i reaches i cells back.
        back = np.cumsum(draw.shares[:, cells - 1 :: -1], axis=1)
        ahead = np.zeros_like(back)
        np.cumsum(draw.shares[:, cells:], axis=1, out=ahead[:, 1:])
        reach = np.arange(cells, dtype=np.int32)
        sums = []
        for size in (cells, cells - 1):
            alarmed = (reach[:size] >= before) | (reach[:size] < size - after)
            parts = alarmed / (back[:, :size] + ahead[:, size - 1 :: -1])
            sums.append(parts)
        sums[0][:, 1:] -= sums[1]
        added = draw.weight @ sums[0].sum(axis=1)
        return np.array([added + draw.weight @ sums[1].sum(axis=1), added])

    samples, anchor = (2 * cells - 1) * spacing, (cells - 1) * spacing
    return _multilevel(process, margins, samples, coarse, anchor, total)


def _first_cell(exceeds: np.ndarray, per_cell: int, none: int) -> Ints:
    first = exceeds.argmax(axis=1)
    found = exceeds[np.arange(len(first)), first]
    return np.where(found, first // per_cell, none).astype(np.int32)[:, None]


def _multilevel(
    process: GaussianProcess,
    margins: Margins,
    samples: int,
    coarse: Coarseness,
    anchor: int | None,
    total: Callable[[Draw, int], Floats],
) -> Multilevel:
    spacing, stride = coarse

    def level(stride: int, thinning: int | None) -> tuple[Level, float]:
        paths = AnchoredPaths(process, margins, Grid(samples, stride, spacing), thinning, anchor)

        def mean(rng: np.random.Generator, pairs: int) -> Floats:
            parts = [
                total(draw, stride * thinned) * (1 if thinned == 1 else -1)
                for thinned, draw in paths.draws(rng, pairs)
            ]
            return np.sum(parts, axis=0) / (2 * pairs)

        anchors = paths.maker.points * stride / spacing * (1 if thinning is None else 2)
        made = paths.shift / paths.maker.points or 1.0
        cost = paths.maker.points * (0.4 + (0.6 + process.states / 40) * made) + 1.5 * anchors + 60
        return Level(mean, cost * (1 if paths.stored else 2)), paths.log_scale

    coarsest, log_scale = level(stride, None)
    levels = [coarsest]
    while stride > 1:
        thinning = min(stride, REFINEMENT**2)
        stride //= thinning
        levels.append(level(stride, thinning)[0])
    return Multilevel(levels, log_scale)
