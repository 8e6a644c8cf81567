"""Cumulative sums of a first-order residual: a chain on the sum and the residual's state."""

from functools import cached_property
from math import ceil, hypot, log

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Ints
from ...logic import ReflectedSum
from ..flow import Flow, Transition, sample_hazard
from ..mesh import Mesh, density
from .elements import HEAD_START, ZERO, Elements
from .first_order import Hidden
from .projection import autoregression, blurred_shares, shares

# By resolution: polynomials to a panel of the sum, nodes to one of the state, and its deviations.
RESOLUTIONS = ((6, 13, 6.2), (7, 15, 6.8), (8, 18, 8.0), (10, 24, 10.0))
# A panel of the sum spans this many e-folds of its law, and one of the state this many deviations.
_SUM_PANEL, _STATE_PANEL = 2.0, 2.5


class CorrelatedSums(Flow):
    """For each node of the state, a mass holds the law of each sum.

    Two sums need only their marginal laws, as in `sums.Sums`. The one that the mean drives up
    leads, and the other's alarms leave the leader's atom at zero. Without any mean the other is
    the leader's mirror image, and is not stored. Values are in deviations of the state's noise,
    and the state includes the level.
    """

    def __init__(self, logic: ReflectedSum, form: Hidden, levels: Floats, resolution: int) -> None:
        self.sum_order, self.order, self.margin = RESOLUTIONS[resolution]
        self.pole, noise, two_sided = form.pole, form.noise, len(logic.signs) == 2
        side = -1 if (levels[-1] < 0 if two_sided else logic.signs[0] < 0) else 1
        self.limit, self.drift = logic.limit / noise, logic.drift / noise
        self.head_start, self.white = logic.head_start / noise, form.white / noise
        self.start = side * form.start_mean / noise, max(form.start_std / noise, 1e-7)
        self.levels = side * levels / noise
        self.signs = np.array([1, -1][: len(logic.signs)])
        self.mirrored = two_sided and not (levels.any() or form.start_mean)
        self.stored = 1 if self.mirrored else len(self.signs)
        path = self.levels[[0, *range(len(levels)), -1]]
        self.drives = path[1:] - self.pole * path[:-1]

        # Samples keep to the drift to survive, and to their mean's mirror image in it to alarm.
        diffusion = (1 - self.pole) ** -2 + self.white**2
        pulls = self.drift - np.outer(self.signs, self.levels)
        tilts = np.where(pulls < 0, 1.0, 2.0) * pulls / diffusion
        tilted = self.levels + tilts * self.signs[:, None] / (1 - self.pole) ** 2
        means = np.append(tilted, self.levels)
        reach = self.margin * max(form.steady_std, form.start_std) / noise + abs(self.start[0])
        self.low, self.high = means.min() - reach, means.max() + reach
        self.panel = _STATE_PANEL * form.steady_std / noise
        # Only the remotest misses need panels narrower than two deviations of the noise.
        self.tilt = np.abs(np.maximum(tilts.min(axis=0), -1.0)).max()
        self.rarity = np.sqrt(2 * self.limit * max(tilts.min(), 0.0))
        pull = np.abs(pulls.min(axis=0)[[0, -1]]).min()
        decay = pull**2 / diffusion / 2 + 5 * diffusion / np.square(self.limit)
        self.memory = 2 + 1 / (1 - abs(self.pole)) + 1 / decay

        nodes = ((self.high - self.low) / self.panel + len(self._cuts) / 2 + 1) * self.order
        panels = self.limit * self.tilt / _SUM_PANEL + 1.3 * log(2 + self.limit)
        self.size = nodes * self.stored * panels * self.sum_order
        # A sample that is large beside the panels connects many of them.
        entries = self.sum_order * (2 + self.tilt * (self.panel + 14 * self.white) / _SUM_PANEL)
        self.step_cost = 1e4 + self.size * (1.3 * entries + nodes / 16)
        self.drive_cost = 3e6 + 200 * (self.high - self.low) ** 2 + self.size * nodes / 25
        self.setup_cost = self.size * entries * (300 if self.white else 200)

    @cached_property
    def weights(self) -> Floats:
        weights = np.zeros((len(self._mesh.nodes), self.stored, self._elements.size))
        weights[:, 0] = 1.0
        return weights.ravel()

    def open(self, indices: Ints) -> tuple[list[float], Floats]:
        first, second = self.levels[np.minimum(indices[:2], len(self.levels) - 1)]
        mean, std = first + self.start[0], self.start[1]
        mesh, adding = self._mesh, self._adding
        if std < 0.9 * self.panel / _STATE_PANEL:  # A narrow start has nodes of its own.
            reach = (self.margin + 2) * std
            mesh = Mesh.over(mean - reach, mean + reach, 3 * std, self.order, self._cuts)
            adding = self._add_sample(mesh)
        chances = mesh.weights * density(mesh.nodes, mean, std)
        start = np.zeros((len(chances), self.stored, self._elements.size))
        start[:, :, HEAD_START] = chances[:, None] / chances.sum()
        mass = adding.forward(start.ravel())
        survival = mass.reshape(start.shape)[:, 0].sum()
        hazards = [sample_hazard(adding.exits @ start.ravel(), survival)]
        forward, exits = self._from(mesh, second - self.pole * first)
        moved = forward(mass / survival)
        hazards.append(sample_hazard(exits @ mass / survival, self.weights @ moved))
        return hazards, moved / (self.weights @ moved)

    def transition(self, drive: float) -> Transition:
        return self._from(self._mesh, drive)

    def _from(self, mesh: Mesh, drive: float) -> Transition:
        kernel, (add, exits) = autoregression(mesh, self._mesh, self.pole, drive), self._adding
        return Transition(
            lambda mass: add((kernel.T @ mass.reshape(len(kernel), -1)).ravel()),
            (kernel @ exits.reshape(kernel.shape[1], -1)).ravel(),
        )

    @cached_property
    def _cuts(self) -> Floats:
        """Panels of the state shrink toward the drift, where a sum at either end turns round."""
        steps = 5 * 4.0 ** np.arange(8)
        steps = steps[steps < 0.6 * self.panel]
        return np.add.outer(self.signs * self.drift, [0, *steps, *-steps]).ravel()

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh.over(self.low, self.high, self.panel, self.order, self._cuts)

    @cached_property
    def _elements(self) -> Elements:
        """Panels of the sum widen away from zero and from the limit, where its law has layers."""
        widest = min(_SUM_PANEL / max(self.tilt, 1e-300), self.limit)
        graded, width = [0.0], 2 * hypot(1, self.white)
        while width < widest and graded[-1] + 1.3 * width < self.limit / 2:
            graded.append(graded[-1] + width)
            width = 1.5 * graded[-1]
        inner = self.limit - 2 * graded[-1]
        middle = np.linspace(0, inner, ceil(inner / min(width, widest)) + 1) + graded[-1]
        edges = np.concatenate([graded[:-1], middle, self.limit - np.array(graded[-2::-1])])
        return Elements(edges, self.sum_order, self.head_start)

    @cached_property
    def _adding(self) -> Transition:
        return self._add_sample(self._mesh)

    def _add_sample(self, mesh: Mesh) -> Transition:
        """Return what the sample does to the sums, at each node of the state."""
        size, count, parts = self._elements.size, len(mesh.nodes), []
        exits = np.zeros((count, self.stored * size))
        for which, sign in enumerate(self.signs[: self.stored]):
            moves = self._moves(mesh, sign).tocoo()
            node, (target, source) = moves.row, np.divmod(moves.col, size)
            alarms, origin = target == size, node * exits.shape[1]
            exits[node[alarms], which * size + source[alarms]] = moves.data[alarms]
            targets = origin + np.where(alarms, ZERO, which * size + target)
            entries = moves.data * np.where(alarms, -which, (which == 0) | (target != ZERO))
            parts.append((entries, targets, origin + which * size + source))
        entries, targets, sources = map(np.concatenate, zip(*parts, strict=True))
        matrix = csr_array((entries, (targets, sources)), shape=(exits.size,) * 2)
        if self.mirrored:
            return Transition(lambda mass: _with_mirror(matrix, exits, mass), 2 * exits.ravel())
        if self.stored == 1:
            return Transition(matrix.dot, exits.ravel())
        # The second sum's atom is what its law lacks of the first one's total.
        remainder = np.repeat([1.0, -1.0], size)

        def forward(mass: Floats) -> Floats:
            laws = mass.reshape(count, -1)
            laws[:, size + ZERO] += laws @ remainder
            return matrix @ mass

        return Transition(forward, (exits + exits[:, [size + ZERO]] * remainder).ravel())

    def _moves(self, mesh: Mesh, sign: int) -> csr_array:
        """Return one sum's moves at each node, averaged over the samples that the node stands for.

        Taking the node's own value would leave a comb in the law of the sum.
        """
        edges, white, kinks = mesh.edges, self.white, sign * (self.drift + self._elements.kinks)
        reach, width = (self.margin + 1 + self.tilt * white) * white, np.diff(edges).max()
        samples = Mesh.over(
            edges[0] - reach,
            edges[-1] + reach,
            max(width, 4 * white),
            self.order // 2 + self.sum_order + 3,
            kinks if white > width / 4 else np.append(kinks, edges),
        )
        weights = blurred_shares(mesh, samples, white, reach) if white else shares(mesh, samples)
        moves = self._elements.moves(sign * samples.nodes - self.drift)
        return weights.multiply(1 / mesh.weights[:, None]).tocsr() @ moves


def _with_mirror(matrix: csr_array, exits: Floats, mass: Floats) -> Floats:
    """Move one sum, and take from its atom the alarms of the other, which is its mirror image."""
    laws = (matrix @ mass).reshape(exits.shape)
    alarms, kept = np.einsum("ij,ij->i", exits, mass.reshape(exits.shape)), laws.sum(axis=1)
    both = kept - alarms[::-1]
    # Rounding errors that break the symmetry would outlive the survivors.
    laws[:, ZERO] += (both + both[::-1]) / 2 - kept
    return laws.ravel()
