"""What an episode's worth depends on besides the residual: its pair, and the samples left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack

from ..arrays import Floats, Ints
from .pairs import Pairs
from .particles import Starts
from .weights import NOTHING

_MOST_SITUATIONS, _MOST_CELLS = 800_000, 400
_LONGEST = 1e4


@dataclass(frozen=True)
class Situations:
    """Situation ``row * pairs + pair`` has `row` samples left. A lone row stands for any number.

    `prior` is the log chance of finishing if samples were independent. The `coordinates` count the
    exceedances needed, the quiet samples that end the episode, and the samples to spare.
    """

    pairs: Pairs
    prior: Floats
    coordinates: Floats

    @staticmethod
    def of(pairs: Pairs, starts: Starts, log_chance: float, longest: int) -> "Situations":
        """Take the prior in which an episode that has begun finishes with about `log_chance`."""
        left, farthest = int(starts.left.max()), _farthest(pairs)
        odds = pairs.matching_odds(starts.cloud.pair, log_chance, min(left, longest))
        rows = min(left, longest, _MOST_SITUATIONS // len(pairs.table))
        # In a long window, few episodes begin too late to finish.
        timed = left <= max(longest, 20 * farthest) and rows >= min(left, farthest)
        log_chances = pairs.log_chances(odds, rows if timed else min(left, longest), every=timed)
        spare = np.arange(len(log_chances))[:, None] - pairs.distance + 1
        counts = np.broadcast_arrays(pairs.distance, pairs.idle_distance, spare)
        going = np.isfinite(log_chances) & (pairs.sign == 0)
        coordinates = np.where(going, np.clip(counts, 1, _LONGEST), 1).reshape(3, -1)
        varies = [True, *(np.ptp(x[going.ravel()]) > 0 for x in coordinates[1:])]
        return Situations(
            pairs, np.maximum(log_chances.ravel(), NOTHING, dtype=float), coordinates[varies]
        )

    def index(self, pair: Ints, left: Ints) -> Ints:
        """Return the situations of pairs. Those that cannot finish in time count as merged."""
        size = len(self.pairs.table)
        row = np.clip(left, 0, len(self.prior) // size - 1)
        if left.min() > self._safe:
            return row * size + pair
        return row * size + np.where(self.pairs.distance[pair] > left, 0, pair)

    @cached_property
    def inputs(self) -> Floats:
        """The coordinates on three scales, for a network."""
        counts = self.coordinates.astype(np.float32)
        return np.vstack([np.log(counts), 1 / counts, np.sqrt(counts)])

    @cached_property
    def _safe(self) -> float:
        return _farthest(self.pairs)

    @cached_property
    def _cells(self) -> tuple[Ints, Floats]:
        """Merge situations whose coordinates are in nearly the same ratio."""
        logs = np.log(self.coordinates)
        for fineness in 256 / 1.4 ** np.arange(20):
            levels = np.round(logs * fineness).astype(int)
            keys = np.ravel_multi_index(tuple(levels), tuple(levels.max(axis=1) + 1))
            if len(distinct := np.unique(keys)) <= _MOST_CELLS:
                break
        cell = np.searchsorted(distinct, keys)
        return cell, np.array([np.bincount(cell, x) for x in logs]) / np.bincount(cell)

    @property
    def cell(self) -> Ints:
        return self._cells[0]

    @cached_property
    def blends(self) -> list[Floats]:
        """For each coordinate, every cell's weights on a few knots."""
        ratios = 2.0, 3.2, 3.2
        return [
            hats(logs, _log_knots(logs.max(), ratio, (1, 2, 4))).toarray()
            for logs, ratio in zip(self._cells[1], ratios, strict=False)
        ]

    @cached_property
    def terms(self) -> tuple[csr_array, list[tuple[int, int]]]:
        """Functions that correct the prior, a row to a situation, and the shapes of their grids."""
        knots = [np.exp(_log_knots(np.log(x.max()), 1.4, (1, 2, 3, 4))) for x in self.coordinates]
        needed, *others = (hats(x, k) for x, k in zip(self.coordinates, knots, strict=True))
        grids = [_outer(needed, other) for other in others] or [needed]
        shapes = [(len(knots[0]), len(k)) for k in knots[1:]] or [(len(knots[0]), 1)]
        scaled = grids[0] * (self.prior * (self.prior > NOTHING) / 10)[:, None]
        trend = csr_array(self.coordinates[0][:, None] / 10)
        return hstack([*grids, scaled, trend], format="csr"), [*shapes, shapes[0]]


def _farthest(pairs: Pairs) -> float:
    return float(pairs.distance[np.isfinite(pairs.distance)].max())


def hats(points: Floats, knots: Floats) -> csr_array:
    """Return the weights that interpolate linearly between `knots`, two in each row."""
    places = np.interp(points, knots, np.arange(len(knots)))
    low = np.minimum(places.astype(np.intp), len(knots) - 2)
    weights = np.column_stack([low + 1 - places, places - low])
    return _rows(weights, low[:, None] + np.arange(2), len(knots))


def _log_knots(top: float, ratio: float, counts: tuple[int, ...]) -> Floats:
    """Return logs up to `top`: of the first `counts`, which differ most, and then by `ratio`."""
    first = np.log(counts)
    if top <= first[-1] + 1e-9:
        return first[: max(int(np.searchsorted(first, top - 1e-9)) + 1, 2)]
    more = int(np.ceil((top - first[-1]) / np.log(ratio)))
    return np.append(first[:-1], np.linspace(first[-1], top, more + 1))


def _outer(first: csr_array, second: csr_array) -> csr_array:
    weights = first.data.reshape(-1, 2, 1) * second.data.reshape(-1, 1, 2)
    columns = first.indices.reshape(-1, 2, 1) * second.shape[1] + second.indices.reshape(-1, 1, 2)
    return _rows(weights.reshape(-1, 4), columns.reshape(-1, 4), first.shape[1] * second.shape[1])


def _rows(weights: Floats, columns: Ints, width: int) -> csr_array:
    firsts = np.arange(len(weights) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), columns.ravel(), firsts), shape=(len(weights), width))
