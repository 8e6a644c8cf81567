"""A second-order autoregression under an automaton: a chain on its last two samples."""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ...arrays import Floats, Ints
from ...logic import ALARM
from ..automata import Counter
from ..flow import Flow, Transition, room, sample_hazard
from ..mesh import density, even_rule, ranges
from .second_order import Autoregression
from .strip import AHEAD, BACK, Strip

# By resolution: the spacing in deviations of the integrand, and the deviations of the state kept.
RESOLUTIONS = ((1.0, 6.3), (0.9, 7.0), (0.8, 8.2), (0.7, 10.5), (0.55, 14.0))


class _Cells(NamedTuple):
    """Pairs of a node and its neighbour on one side, with the counter's states.

    A block of nodes shares the window of neighbours from `firsts` to `stops`. Its cells begin at
    `starts`, and run over the counter's states, its nodes and its window. Each cell has one of the
    `counts` and of the `pairs`, and each pair one of the `blocks`, `rows` and `neighbours`.
    """

    firsts: Ints
    stops: Ints
    starts: Ints
    counts: Ints
    pairs: Ints
    blocks: Ints
    rows: Ints
    neighbours: Ints


class Pairs(Flow):
    """Masses sit on pairs of nodes, the latest sample and the one before it (Nyström).

    Within a block of adjacent nodes the Gaussian kernels differ only by factors on either side,
    so one dense product for each block turns the neighbours behind into those ahead. Values are
    measured from the fault-free level, in deviations of the noise.
    """

    settling = 4.5

    def __init__(
        self,
        form: Autoregression,
        counter: Counter,
        limits: Floats,
        levels: Floats,
        resolution: int,
    ) -> None:
        self.form, self.counter = form, counter
        self.fineness, self.margin = RESOLUTIONS[resolution]
        self.limits, self.levels = ((x - levels[0]) / form.noise for x in (limits, levels))
        path = self.levels[[0, 0, *range(len(levels)), -1, -1]]
        self.drives = path[2:] - form.lag1 * path[1:-1] - form.lag2 * path[:-2]
        self.memory = form.memory + counter.memory / 2
        self.folded = self.limits.sum() == 0 and not (path.any() or form.means.any())
        self.strip = Strip(form, counter, self.limits, path, self.margin)
        self.pieces = self.strip.pieces(0.0 if self.folded else self.strip.low)
        self.entered = np.array([counter.entered_by(outcome) for outcome in (0, 1)])
        self.rarity = room(self.limits, path) / self.strip.stds.max()
        self._kernels: tuple[float, list[Floats]] = np.nan, []
        self._estimate()

    @cached_property
    def weights(self) -> Floats:
        return np.ones(len(self._cells[BACK].pairs))

    def open(self, indices: Ints) -> tuple[list[float], Floats]:
        form, counter, (nodes, weights) = self.form, self.counter, self._rule
        means = form.means[:4] + self.levels[np.minimum(indices, len(self.levels) - 1)]
        hazards: list[float] = []
        state = 0
        for outcome in self._outcomes(means[: form.certain]):
            state = counter.table[state, outcome]
            if state == ALARM:
                return [*hazards, np.nan], np.nan * self.weights
            hazards.append(0.0)
        first, second = means[form.certain :][:2]
        (std, _), (shared, own) = form.opening
        states = counter.table[state, self._outcomes(nodes)]
        earlier = weights * density(nodes, first, std) * (states != ALARM)
        alarm = counter.alarm_chances(self.limits, np.array([first]), std)[state].item()
        hazards.append(sample_hazard(alarm, earlier.sum()))
        earlier, centres = earlier / earlier.sum(), second + shared / std * (nodes - first)

        cells = self._cells[BACK]
        rows, behind = cells.rows, cells.neighbours
        joint = earlier[behind] * weights[rows] * density(nodes[rows], centres[behind], own)
        reached = counter.table[states[behind], self._outcomes(nodes)[rows]]
        mass = (1 + self.folded) * joint[cells.pairs] * (cells.counts == reached[cells.pairs])
        alarms = counter.alarm_chances(self.limits, centres, own)[states, range(len(nodes))]
        hazards.append(sample_hazard(earlier @ alarms, mass.sum()))
        return hazards, mass / mass.sum()

    def transition(self, drive: float) -> Transition:
        (nodes, weights), (back, ahead), (lag1, lag2) = self._rule, self._cells, self.form[:2]
        rounded, middles = np.rint(drive), self._middles
        centres = (nodes[back.firsts] + nodes[back.stops - 1]) / 2
        tilts = [lag1 * (nodes[x.rows] - middles[x.blocks]) + drive - rounded for x in self._cells]
        before = np.exp(tilts[BACK] * lag2 * (centres[back.blocks] - nodes[back.neighbours]))
        jumps = nodes[ahead.neighbours] - (lag1 * middles + lag2 * centres + rounded)[ahead.blocks]
        after = weights[ahead.neighbours] * np.exp(tilts[AHEAD] * (jumps - tilts[AHEAD] / 2))
        before, after = before[back.pairs], after[ahead.pairs]
        shape = len(before) + 1, len(after)
        onward = csc_array((after, self._targets, np.arange(len(after) + 1)), shape=shape)
        tilted, moved = np.empty_like(before), np.empty_like(after)
        products = [
            (source.reshape(-1, kernel.shape[0]), kernel, target.reshape(-1, kernel.shape[1]))
            for source, kernel, target in zip(
                np.split(tilted, back.starts[1:]),
                self._kernels_at(rounded),
                np.split(moved, ahead.starts[1:]),
                strict=True,
            )
        ]

        def forward(mass: Floats) -> Floats:
            np.multiply(mass, before, out=tilted)
            for source, kernel, target in products:
                np.dot(source, kernel, out=target)
            return (onward @ moved)[:-1]

        expected = lag1 * nodes[back.rows] + lag2 * nodes[back.neighbours] + drive
        exits = self.counter.alarm_chances(self.limits, expected, 1.0)
        return Transition(forward, exits[back.counts, back.pairs])

    def _outcomes(self, values: Floats) -> Ints:
        return ((values < self.limits[0]) | (values > self.limits[1])).astype(np.intp)

    def _estimate(self) -> None:
        lefts, rights, stds = (np.repeat(column, 8) for column in np.transpose(self.pieces))
        lengths, spacings = (rights - lefts) / 8, self.fineness * stds / 1.1
        points = lefts + lengths * (np.arange(len(lefts)) % 8 + 0.5)
        widths = np.ptp(
            [self.strip.windows(side, points, points) for side in (BACK, AHEAD)], axis=1
        )
        # The factors on either side of a block's kernel must stay in range.
        self.block_width = min(8, 800 / widths.max()) / max(abs(self.form.lag1), 0.1)
        windows = (widths.mean(axis=0) + 3) / spacings
        pairs, blocks = (lengths / spacings + 0.5) * windows, lengths / self.block_width
        cells = pairs * self.entered.sum(axis=1)[self._outcomes(points)]
        self.size, entries = cells.sum(), blocks @ windows**2
        self.step_cost = 2e4 + cells @ (5 + windows / 15) + 1500 * blocks.sum() + entries / 3
        self.drive_cost = 3e5 + 150 * pairs.sum() + 25 * self.size
        self.setup_cost = 200 * self.size + 40 * entries

    def _kernels_at(self, drive: float) -> list[Floats]:
        """Return each block's kernel at its middle, from the neighbours behind to those ahead."""
        if self._kernels[0] != drive:
            nodes, (lag1, lag2) = self._rule[0], self.form[:2]
            behind, ahead = (map(slice, cells.firsts, cells.stops) for cells in self._cells)
            self._kernels = (
                drive,
                [
                    density(nodes[later], lag1 * middle + lag2 * nodes[earlier, None] + drive, 1.0)
                    for earlier, middle, later in zip(behind, self._middles, ahead, strict=True)
                ],
            )
        return self._kernels[1]

    @cached_property
    def _rule(self) -> Floats:
        exponent = self.margin**2 / 2.4
        rules = [
            even_rule(low, high, self.fineness * std, exponent) for low, high, std in self.pieces
        ]
        rule = np.concatenate(rules, axis=1)
        return np.hstack([rule[:, ::-1] * [[-1], [1]], rule]) if self.folded else rule

    @cached_property
    def _bounds(self) -> Ints:
        """The first node of each block, and the end of the last. No block straddles a limit."""
        nodes = self._rule[0]
        ends = np.flatnonzero(np.diff(self._outcomes(nodes))) + 1
        ends = np.unique(np.r_[0, ends, len(nodes)].clip(len(nodes) // 2 * self.folded))
        cuts = [
            np.linspace(low, high, ceil((high - low) / self.block_width), endpoint=False)
            for low, high in zip(nodes[ends[:-1]], nodes[ends[1:] - 1], strict=True)
        ]
        return np.union1d(ends, nodes.searchsorted(np.concatenate(cuts)))

    @property
    def _middles(self) -> Floats:
        return (self._rule[0][self._bounds[:-1]] + self._rule[0][self._bounds[1:] - 1]) / 2

    @cached_property
    def _cells(self) -> tuple[_Cells, _Cells]:
        return self._lay_out(BACK), self._lay_out(AHEAD)

    def _lay_out(self, side: int) -> _Cells:
        nodes, tops, bottoms = self._rule[0], self._bounds[:-1], self._bounds[1:]
        firsts, stops = nodes.searchsorted(
            self.strip.windows(side, nodes[tops], nodes[bottoms - 1])
        )
        firsts = np.minimum(firsts, len(nodes) - 1)
        stops = np.maximum(stops, firsts + 1)
        blocks, rows = ranges(tops, bottoms)
        line, neighbours = ranges(firsts[blocks], stops[blocks])
        areas, entered = (
            (bottoms - tops) * (stops - firsts),
            self.entered[self._outcomes(nodes[tops])],
        )
        ends, sizes = np.cumsum(areas), areas * entered.sum(axis=1)
        owners, counts = np.nonzero(entered)
        layer, pairs = ranges((ends - areas)[owners], ends[owners])
        starts = np.cumsum(sizes) - sizes
        return _Cells(
            firsts, stops, starts, counts[layer], pairs, blocks[line], rows[line], neighbours
        )

    @cached_property
    def _targets(self) -> Ints:
        """Where each cell goes once its neighbour ahead is the latest sample, or past the end."""
        nodes, bounds, (back, ahead) = self._rule[0], self._bounds, self._cells
        mirrored = ahead.neighbours < bounds[0]
        row, behind = (
            np.where(mirrored, len(nodes) - 1 - x, x) for x in (ahead.neighbours, ahead.rows)
        )
        block, widths = bounds.searchsorted(row, "right") - 1, back.stops - back.firsts
        column = behind - back.firsts[block]
        place = back.starts[block] + (row - bounds[block]) * widths[block] + column
        inside, area = (column >= 0) & (column < widths[block]), (np.diff(bounds) * widths)[block]
        outcome = self._outcomes(nodes)[row][ahead.pairs]
        count = self.counter.table[ahead.counts, outcome]
        layer = (self.entered.cumsum(axis=1) - 1)[outcome, count]
        targets = place[ahead.pairs] + layer * area[ahead.pairs]
        return np.where(inside[ahead.pairs] & (count != ALARM), targets, len(back.pairs))
