"""An autoregressive state, with or without independent white noise on top, under an automaton."""

from dataclasses import replace
from math import hypot, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...gaussian.tails import LOG_ROOT_2PI
from ..chain import Chain, Mass, Moves, Step, Work, log_total, peak
from ..mesh import Mesh, ranges
from .layout import Layout

# The largest array that one sample may take.
MOST_ENTRIES = 6e6


class _Grid(NamedTuple):
    """A level's nodes, the log chances there of the outcomes that survive, and a step's cost."""

    mesh: Mesh
    log_chances: Floats
    cost: float


class Nystrom:
    """Masses sit on Gauss-Legendre nodes, in panels that end where the limits cut the state.

    Every weight is positive, so each probability keeps its relative accuracy.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.form, self.counter = layout, layout.form, layout.counter
        lower, upper = layout.limits[0]
        width = (upper - lower + 6 * self.form.white) / self.form.noise
        crossing = width * width / 5 if self.counter.immediate else inf
        self.depth, self.lead_in = self.counter.depth, int(layout.local and self.counter.memory)
        self.memory = self.counter.memory + min(
            1 / max(abs(1 - abs(self.form.pole)), 1e-300), crossing
        )
        self._latest: tuple[tuple[int, bool], _Grid | None] = (-1, False), None

    def step_cost(self, size: float, window: float) -> float:
        """Return the work of one sample, which is infinite if it would take too much memory."""
        product = window * self.counter.size / (7 if self.layout.local else 2)
        if not size * max(window, 4 * self.counter.size, product) < MOST_ENTRIES:
            return inf
        return 2e5 + size * (100 + 4 * window + self.counter.size * (30 + window / 10))

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        pole, noise, white, start_mean, start_std = self.form
        if mass is None:
            logs, centres = np.log(np.eye(self.counter.size, 1)), np.array([start_mean])
            noise = start_std
        else:
            way = -1 if pole < 0 else 1
            logs, centres = mass.log[:, ::way], pole * mass.support.nodes[::way]
        grid = self._grid(index, first=mass is None)
        # Round-off leaves no nodes between limits that are 1e15 deviations away.
        if grid is None or not len(grid.mesh.nodes):
            return Step(Mass(logs), np.nan)
        work.spend(grid.cost)
        lower, upper = self.layout.limits[index]
        exits = [
            logs[rows]
            + self.counter.log_chance(outcome, lower, upper, centres, hypot(noise, white))
            for outcome, rows in enumerate(self.counter.alarming)
            if rows.size
        ]
        if noise:
            logs = _spread(logs, *self._kernel(centres, noise, grid.mesh, index))
        survivors = self.counter.advance_logs(logs + grid.log_chances[:, None])
        step = Step.of(Mass(survivors, 1.0, grid.mesh), log_total(np.concatenate(exits)))
        # Noise always leaves some survivors: if there are none, they have underflowed.
        return step._replace(log_hazard=np.nan) if noise and step.log_hazard == inf else step

    def chain(self, mass: Mass, index: int, *, fold: bool) -> Chain:
        (pole, noise, white), (lower, upper) = self.form[:3], self.layout.limits[index]
        grid = self._grid(index, first=False)
        assert grid is not None
        nodes = grid.mesh.nodes
        fold = fold and not self.counter.signed
        fold = fold and lower == -upper and np.abs(nodes + nodes[::-1]).max() < 1e-9 * noise
        # Ordering a negative pole's nodes by size keeps the matrix banded.
        order = np.argsort(np.abs(nodes), kind="stable") if pole < 0 else np.arange(len(nodes))
        if fold:
            order = np.arange(len(nodes) // 2, len(nodes))
        numbers = np.empty(len(nodes), dtype=np.intp)
        numbers[len(nodes) - 1 - order] = numbers[order] = np.arange(len(order))

        sources, targets, entries = self._entries(grid.mesh, index, len(nodes) - len(order))
        kernels = []
        for chance in grid.log_chances:
            logs = entries + chance[targets]
            valid = logs > -inf
            kernels.append(Moves(numbers[sources[valid]], numbers[targets[valid]], logs[valid]))
        centres, std = pole * nodes[order], hypot(noise, white)
        ahead = self.counter.log_chances(lower, upper, centres, std)
        within = self.layout.reachable(nodes[order], index)
        chain = self.counter.chain(kernels, ahead, within)

        def gather(mass: Mass) -> Mass:
            logs = np.logaddexp(mass.log, mass.log[:, ::-1]) if fold else mass.log
            return chain.gather(Mass(logs[:, order]))

        def scatter(mass: Mass) -> Mass:
            return Mass(chain.scatter(mass).log[:, numbers] - fold * log(2), 1.0, grid.mesh)

        # An alternating chain is squared, which would fill in a signed one.
        alternating = pole < 0 and not (fold or self.counter.signed)
        return replace(chain, gather=gather, scatter=scatter, alternating=alternating)

    def _grid(self, index: int, *, first: bool) -> _Grid | None:
        if self._latest[0] != (index, first):
            layout, grid = self.layout, None
            extent = layout.extent(index, first=first)
            cost = self.step_cost(layout.size(extent), 1 if first else layout.window(extent, index))
            if cost < inf:
                mesh, (lower, upper) = layout.mesh(extent, index, first=first), layout.limits[index]
                outcomes = (0,) if self.counter.immediate else self.counter.outcomes
                chances = [
                    self.counter.log_chance(x, lower, upper, mesh.nodes, self.form.white)
                    for x in outcomes
                ]
                grid = _Grid(mesh, np.array(chances), cost)
            self._latest = (index, first), grid
        return self._latest[1]

    def _entries(self, mesh: Mesh, index: int, skipped: int) -> tuple[Ints, Ints, Floats]:
        """Return the sources, targets and log weights in the band, less `skipped` sources."""
        nodes, (pole, noise) = mesh.nodes, self.form[:2]
        reach = self.layout.longest_move(index, noise)
        centres = pole * nodes[skipped:]
        sources, targets = ranges(
            nodes.searchsorted(centres - reach), nodes.searchsorted(centres + reach)
        )
        jumps = (nodes[targets] - centres[sources]) / noise
        entries = mesh.log_weights[targets] - jumps**2 / 2 - (log(noise) + LOG_ROOT_2PI)
        return sources + skipped, targets, entries

    def _kernel(self, centres: Floats, noise: float, mesh: Mesh, index: int) -> tuple[Ints, Floats]:
        """Return each panel's window of the increasing `centres`, and the log weights from them.

        The weights have the shape ``(window, panels, nodes of a panel)``.
        """
        panels = mesh.nodes.reshape(-1, mesh.order)
        reach = self.layout.longest_move(index, noise)
        firsts = centres.searchsorted(panels[:, 0] - reach)
        width = (centres.searchsorted(panels[:, -1] + reach) - firsts).max()
        # A panel out of everyone's reach is still entered from the nearest nodes.
        width = min(max(width, 4 * mesh.order), len(centres))
        rows = np.arange(width)[:, None] + np.minimum(firsts, len(centres) - width)
        unit = noise * sqrt(2)
        logs = np.repeat((centres / unit)[rows], mesh.order, axis=1)
        np.square(np.subtract(logs, mesh.nodes / unit, out=logs), out=logs)
        np.subtract(mesh.log_weights - (log(noise) + LOG_ROOT_2PI), logs, out=logs)
        return rows, logs.reshape(width, *panels.shape)


def _spread(logs: Floats, rows: Ints, kernel: Floats) -> Floats:
    """Return the log masses after a move, with every counter state and node in its own units."""
    by_state = peak(logs, 1)
    by_node = peak(logs - by_state, 0)
    kernel += by_node[0][rows][:, :, None]
    by_target = kernel.max(axis=0)
    np.subtract(kernel, by_target, out=kernel)
    if len(logs) == 1:  # The largest term is 1, and exponentials that underflow are slow.
        moved = np.exp(np.maximum(kernel, -50.0, out=kernel), out=kernel).sum(axis=0)[None]
    else:
        relative = np.exp(logs - by_state - by_node)[:, rows.T].transpose(1, 0, 2)
        moved = (relative @ np.exp(kernel, out=kernel).transpose(1, 0, 2)).transpose(1, 0, 2)
    return (np.log(moved) + by_target).reshape(len(logs), -1) + by_state
