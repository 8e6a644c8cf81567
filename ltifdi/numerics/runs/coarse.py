"""A coarse Markov chain for a residual of any order, for steering. Its errors never bias.

A state is reduced to a place on a grid: how many exceedances it leads one to expect, and how late.
The moves of a node are those of typical states near it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csr_array
from scipy.special import ndtr

from ..arrays import Floats, Ints
from .branches import split
from .forecasts import Forecast, Forecasts
from .guides import risks
from .memory import is_smooth, oscillates
from .weights import log_sum

HEIGHTS = 32
LONGEST_MEMORY = 20_000
# Rarer exceedances underflow in the gauge.
LEAST_LOG_CHANCE = -70.0
_FINE = 3
_PARENTS = 24


class Places(NamedTuple):
    """Fractional coordinates on a grid of `HEIGHTS` by `delays` nodes, stored height by height."""

    height: Floats
    delay: Floats
    delays: int

    def corners(self) -> list[tuple[Ints, Floats]]:
        """Return the nodes around each place, with the weights that interpolate between them."""
        height = self.height.astype(np.intp)
        up, node = self.height - height, height * self.delays
        sides: list[tuple[Ints, Floats]] = [(node, 1 - up), (node + self.delays, up)]
        if self.delays == 1:
            return sides
        delay = self.delay.astype(np.intp)
        late = self.delay - delay
        return [(n + delay + k, w * x) for n, w in sides for k, x in enumerate((1 - late, late))]

    def read(self, tables: Floats, rows: Ints | int) -> Floats:
        """Interpolate each of `tables`, which has nodes on its last axis, in each place's row."""
        flat, firsts = tables.reshape(len(tables), -1), rows * tables.shape[-1]
        return np.sum([flat.take(firsts + node, 1) * share for node, share in self.corners()], 0)


@dataclass(frozen=True)
class Gauge:
    """Places states by the exceedances expected at `lags`.

    Heights span `heights`. At each, the delays span the two entries of a row of `ranges`.
    """

    lags: Ints
    heights: Floats
    ranges: Floats
    delays: int

    @staticmethod
    def of(forecast: Forecast, lags: Ints, z: Floats, count: int) -> "Gauge":
        """Fit the grid to the states `z`."""
        expected, delay = _readings(forecast, lags, z)
        height = _stretched(expected)
        low = np.quantile(height, 0.01)
        high = min(height.max(), _stretched(np.array(1.5 * count + 2)))
        heights = np.linspace(low, max(high, low + 1e-3), HEIGHTS)
        near = np.argpartition(np.abs(height - heights[:, None]), 200, axis=1)[:, :200]
        ranges = np.quantile(delay[near], [0.01, 0.99], axis=1).T + np.array([-0.05, 0.05])
        process = forecast.lookahead.process
        delays = 14 if is_smooth(process) or oscillates(process) else 6
        return Gauge(lags, heights, ranges, delays if process.states > 1 else 1)

    def __call__(self, forecast: Forecast, z: Floats) -> Places:
        return self.read(forecast, z)[0]

    def read(self, forecast: Forecast, z: Floats) -> tuple[Places, Floats]:
        """Return the places of states, and the number of exceedances that each leads to expect."""
        expected, delay = _readings(forecast, self.lags, z)
        height = _stretched(expected)
        low, high = (np.interp(height, self.heights, x) for x in self.ranges.T)
        height = (height - self.heights[0]) / (self.heights[1] - self.heights[0])
        return self.within(height, (delay - low) / (high - low) * (self.delays - 1)), expected

    def within(self, height: Floats, delay: Floats) -> Places:
        latest = max(self.delays - 1.001, 0)
        return Places(height.clip(0, HEIGHTS - 1.001), delay.clip(0, latest), self.delays)


@dataclass(frozen=True)
class CoarseChain:
    """The `odds` that a node's next sample is quiet or exceeds, and where it `moves` in each case.

    Moves end on a finer grid, to which `refine` interpolates logarithms. Unlike sharing a move
    among the nodes themselves, that adds hardly any spread to a slow residual.
    """

    gauge: Gauge
    odds: Floats
    moves: csr_array
    refine: csr_array

    @staticmethod
    def of(
        forecasts: Forecasts, memory: int, count: int, rng: np.random.Generator
    ) -> "CoarseChain":
        """Look `memory` samples ahead, and tell states apart up to `count` exceedances."""
        forecast = forecasts[min(memory, 200)]
        # Sparse lags would see an oscillation at random phases.
        near, number = (40, 80) if oscillates(forecast.lookahead.process) else (4, 24)
        lags = np.unique(np.round(np.geomspace(near, memory + near + 1, number)).astype(int)) - near
        z = _typical_states(forecast, lags, rng)
        gauge = Gauge.of(forecast, lags, z, count)
        odds, moves = _moves(forecast, gauge, z, rng)
        points = np.arange(moves.shape[1])
        height, delay = np.divmod(points, _FINE * (gauge.delays - 1) + 1)
        nodes, shares = np.hstack(gauge.within(height / _FINE, delay / _FINE).corners())
        refine = csr_array((shares, (np.resize(points, len(nodes)), nodes.astype(int))))
        return CoarseChain(gauge, odds[..., None], moves, refine)

    def given(self, chances: Floats) -> Floats:
        """Return the mean of chances by node and column after a sample, by its branch."""
        fine = np.exp(self.refine @ np.log(np.maximum(chances, 1e-280)))
        return (self.moves @ fine).reshape(2, *chances.shape).clip(max=1.0)


def _readings(forecast: Forecast, lags: Ints, z: Floats) -> tuple[Floats, Floats]:
    """Return the number of exceedances expected, and the log of their mean lag."""
    margins = forecast.margins(z, np.zeros(0, dtype=int), lags)
    spans = np.gradient(lags)
    moments = np.array([spans, spans * (1 + lags)], np.float32)
    expected, lagged = moments @ np.exp(-np.minimum(risks(margins), 80))
    return expected, np.log(lagged / expected)


def _stretched(expected: Floats) -> Floats:
    """Give most of the scale to states within a burst."""
    return 0.35 * np.log(expected, dtype=float) + 3 * np.log1p(expected)


def _typical_states(forecast: Forecast, lags: Ints, rng: np.random.Generator) -> Floats:
    """Return steady states, pushed toward peaks of all heights that are near or just past."""
    process, paths = forecast.lookahead.process, 12_000
    far = forecast.margins(np.zeros((process.states, 1)), np.zeros(0, dtype=int), lags[-1:])
    rows = forecast.lookahead.rows[lags] @ process.start_factor
    sizes = np.sum(rows**2, axis=2).ravel() + 1e-300
    directions = rows.reshape(len(sizes), -1) / np.sqrt(sizes)[:, None]
    shares = (sizes.reshape(len(lags), -1) / sizes.reshape(len(lags), -1).max(axis=0)).ravel()
    chosen = rng.choice(len(sizes), paths, p=shares / shares.sum())
    pushed = directions[chosen].T * (abs(far.item()) + 6) * rng.uniform(-1, 1, paths)
    z = process.start_factor @ (rng.standard_normal(pushed.shape) + pushed)
    ages = rng.choice(lags, paths, p=shares.reshape(len(lags), -1).sum(axis=1) / shares.sum())
    for age in lags:
        some = np.flatnonzero(ages[: paths // 2] == age)
        z[:, some] = np.linalg.matrix_power(process.A, age) @ z[:, some]
    return z


def _moves(
    forecast: Forecast, gauge: Gauge, z: Floats, rng: np.random.Generator
) -> tuple[Floats, csr_array]:
    """Return each node's odds of both branches, and its moves in each to a finer grid."""
    height, delay = np.divmod(np.arange(HEIGHTS * gauge.delays), gauge.delays)
    typical = gauge(forecast, z)
    gaps = (typical.height - height[:, None]) ** 2 + (typical.delay - delay[:, None]) ** 2
    points, weights = hermegauss(9)
    parents = np.argpartition(gaps, _PARENTS, axis=1)[:, :_PARENTS].repeat(len(points))
    nodes = np.arange(len(height)).repeat(_PARENTS * len(points))
    level, weights = (np.resize(x, len(nodes)) for x in (ndtr(points), weights))
    branches = split(forecast, z, np.zeros(z.shape[1], dtype=int))
    log_odds = np.array([branches.log_probability[0], log_sum(branches.log_probability[1:], 0)])
    log_odds = np.maximum(log_odds - log_sum(log_odds, 0), -100.0)[:, parents]
    expected = np.minimum(_stretched(gauge.read(forecast, z)[1]) / 0.35, 0.0)[parents]
    totals, entries = [], []
    for branch in (0, 1):
        innovations = branches.draw(branch, parents, level, rng)[0]
        children = gauge(forecast, forecast.advance(z[:, parents], parents, innovations))
        # A smooth residual takes its unlikely branch only by a wild jump, which would mislead.
        sane = log_odds[branch] > expected - 14
        # Children move from the node as they do from their parent.
        moved = gauge.within(
            height[nodes] + sane * (children.height - typical.height[parents]),
            delay[nodes] + sane * (children.delay - typical.delay[parents]),
        )
        mass = np.exp(log_odds[branch]) * weights
        totals.append(np.bincount(nodes, mass))
        fine = Places(_FINE * moved.height, _FINE * moved.delay, _FINE * (gauge.delays - 1) + 1)
        for target, share in fine.corners():
            entries.append((share * mass / totals[-1][nodes], nodes + branch * len(height), target))
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    shape = 2 * len(height), (_FINE * (HEIGHTS - 1) + 1) * fine.delays
    return totals / np.sum(totals, axis=0), csr_array((data, (rows, columns)), shape=shape)
