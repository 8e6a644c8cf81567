"""Cumulative sums of independent samples."""

from math import ceil
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...gaussian.tails import LOG_ROOT_2PI, log_between, log_complement, log_outside
from ...logic import ReflectedSum
from ..chain import Chain, Mass, Moves, Step, Work, log_total, peak
from ..mesh import Mesh, graded

RESOLUTIONS = 4


class _Support(NamedTuple):
    """The leading sum's sign, and the pairs of sums that carry the mass before the chain does."""

    side: int
    pairs: tuple[Floats, Floats] | None = None


class Sums:
    """One or two reflected sums, each on Gauss-Legendre nodes.

    While two sums total at most the limit plus twice the drift, one is zero when the other
    alarms, and their marginal laws evolve on their own. The chain holds the law of the sum that
    the mean drives up, with its atom at zero, and the other's as uncounted states
    ``(0, v) - (0, 0)``, whose only effect is to move mass from the atom to the alarm. After a
    larger head start both sums are positive, with a known total, until that condition holds.
    """

    def __init__(self, logic: ReflectedSum, std: float, levels: Floats, resolution: int) -> None:
        self.limit, self.drift = logic.limit / std, logic.drift / std
        self.head_start, self.two_sided = logic.head_start / std, len(logic.signs) == 2
        self.sides = (
            np.where(levels < 0, -1, 1) if self.two_sided else np.full(len(levels), logic.signs[0])
        )
        self.levels, self.order = self.sides * levels / std, 12 + 3 * resolution
        self.slope = min(np.abs(self.levels).max() + self.drift, 30.0 * (1 + resolution))
        self.mesh, self.lead_in = self._mesh(0.0), int(lead_in(logic))
        pull = np.abs(self.levels[[0, -1]] - self.drift).min()
        self.depth = ceil(self.limit / max(pull, 1.0))
        self.memory = 2 + min(self.limit**2 / 5, self.limit / pull + 2 / pull**2)
        self.counted = np.arange(1 + len(self.mesh.nodes) * len(logic.signs)) <= len(
            self.mesh.nodes
        )

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        side, start = self.sides[index], np.array([self.head_start])
        if mass is None:
            mass = Mass(np.zeros(1), 1.0, _Support(side, (start, start)))
        log, sign, (_, pairs) = mass if mass.support.side == side else self._turned(mass)
        counted, support = self.counted, _Support(side)
        if pairs is None:
            moves, signs, exits = self._transitions(index)
        else:
            (moves, exits), signs = self._from_pairs(pairs[0], pairs[1], index), np.ones(1)
            total = pairs[0][0] + pairs[1][0] - 2 * self.drift
            if self.two_sided and total > self.limit:
                mesh = self._mesh(total - self.limit)
                moves = self._into(mesh, pairs[0] + self.levels[index])
                counted, support = (
                    np.ones(1, dtype=bool),
                    _Support(side, (mesh.nodes, total - mesh.nodes)),
                )
        work.spend(2e5 + 12 * moves.size)
        moves += log[:, None]
        top = peak(moves, 0)
        moved = Mass.of(np.sum(np.exp(moves - top) * signs * np.reshape(sign, (-1, 1)), axis=0))
        survivors = Mass(moved.log + top[0], moved.sign, support)
        return Step.of(survivors, log_total(log + exits, sign), counted)

    def chain(self, mass: Mass, index: int, *, fold: bool) -> Chain:
        log, sign, exits = self._transitions(index)
        sources, targets = np.nonzero(log > -np.inf)
        moves = Moves(sources, targets, log[sources, targets], sign[sources, targets])

        def scatter(found: Mass) -> Mass:
            return found._replace(support=mass.support)

        return Chain(moves, exits, lambda mass: mass, scatter, narrow=False, counted=self.counted)

    def _mesh(self, low: float) -> Mesh:
        cuts = [cut for x in graded(5.0, self.slope / 2) for cut in (low + x, self.limit - x)]
        return Mesh.over(low, self.limit, 5.0, self.order, cuts)

    def _turned(self, mass: Mass) -> Mass:
        """Let the other sum lead."""
        side, pairs = mass.support
        if pairs is not None:
            return mass._replace(support=_Support(-side, pairs[::-1]))
        half = len(self.mesh.nodes) + 1
        atom = Mass.of(1 - mass.values[half:].sum(keepdims=True))
        log, sign = (
            np.concatenate([new, old[half:], old[1:half]])
            for new, old in zip(atom[:2], np.broadcast_arrays(*mass[:2]), strict=True)
        )
        return Mass(log, sign, _Support(-side))

    def _into(self, mesh: Mesh, centres: Floats) -> Floats:
        jumps = mesh.nodes + self.drift - centres[:, None]
        return mesh.log_weights - jumps**2 / 2 - LOG_ROOT_2PI

    def _from_pairs(self, leading: Floats, other: Floats, index: int) -> tuple[Floats, Floats]:
        """Return the log moves from pairs of sums to the chain's states, and the log exits."""
        level, room = self.levels[index], self.limit + self.drift
        bottom = other - room - level if self.two_sided else -np.inf
        parts = [
            log_between(bottom, self.drift - leading - level),
            self._into(self.mesh, leading + level),
        ]
        if self.two_sided:
            parts.append(self._into(self.mesh, other - level))
        return np.column_stack(parts), log_outside(bottom, room - leading - level)

    def _transitions(self, index: int) -> tuple[Floats, Floats, Floats]:
        """Return the logarithms and signs of the moves between states, and the log exits."""
        nodes, level = self.mesh.nodes, self.levels[index]
        log, exits = self._from_pairs(np.append(0.0, nodes), np.zeros(len(nodes) + 1), index)
        if not self.two_sided:
            return log, np.ones_like(log), exits
        bottom = -self.limit - self.drift - level
        extra_exits = log_between(bottom, bottom + nodes)
        raised, plain = self._into(self.mesh, nodes - level), log[0, ~self.counted]
        extra, sign = (
            np.full((len(nodes), len(self.counted)), -np.inf),
            np.ones((len(self.counted),) * 2),
        )
        extra[:, 0], sign[~self.counted, 0] = extra_exits, -1.0
        extra[:, ~self.counted] = np.maximum(raised, plain) + log_complement(
            -np.abs(raised - plain)
        )
        sign[len(log) :, len(log) :] = np.sign(raised - plain)
        return np.vstack([log, extra]), sign, np.append(exits, extra_exits)


def lead_in(logic: ReflectedSum) -> float:
    """Return for how many samples a head start keeps two sums off the line."""
    excess = 2 * logic.head_start - logic.limit
    if len(logic.signs) == 1 or excess <= 0:
        return 0
    return ceil(excess / (2 * logic.drift)) if logic.drift else np.inf
