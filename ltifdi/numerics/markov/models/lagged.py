"""A weighted sum of three white samples under an automaton: a chain on the last two of them."""

from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ..automata import Counter
from ..flow import Flow, Transition, room, sample_hazard
from ..mesh import Mesh, density
from .projection import normal_between
from .second_order import ThreeTaps

# By resolution: nodes to a panel, and the deviations kept of the noise.
RESOLUTIONS = ((10, 6.0), (12, 6.7), (14, 8.0), (17, 10.0))


class Lagged(Flow):
    """A mass has the axes of the counter's state, the earlier noise sample and the later one.

    The limits cut the next noise sample at another place for each pair. But the chance of a later
    alarm is smooth in it, so a cut panel takes the integrals of its polynomials.
    """

    def __init__(
        self, form: ThreeTaps, counter: Counter, limits: Floats, levels: Floats, resolution: int
    ) -> None:
        self.form, self.counter, (self.order, margin) = form, counter, RESOLUTIONS[resolution]
        self.limits, self.drives = limits / form.noise, levels / form.noise
        self.memory = 3 + counter.memory
        taps = np.abs([1, form.lag1, form.lag2])
        distance = np.abs(self.limits - self.drives[:, None]).min(axis=1).max()
        self.reach = margin + 1.2 * distance * taps.max() / (taps @ taps)
        self.rarity = room(self.limits, self.drives) / np.linalg.norm(taps)
        self.panel = 2.5 / taps.max()
        nodes = (2 * self.reach / self.panel + 1) * self.order
        self.size = nodes**2 * max(counter.size, nodes / 10)
        self.step_cost = 3e4 + nodes**2 * (nodes + counter.size * (12 + nodes / 8))
        self.drive_cost = self.setup_cost = nodes**2 * (3e3 + 15 * nodes)

    @cached_property
    def weights(self) -> Floats:
        return np.ones(self.counter.size * len(self._mesh.nodes) ** 2)

    def open(self, indices: Ints) -> tuple[list[float], Floats]:
        nodes, chances = self._mesh.nodes, self._mesh.weights * density(self._mesh.nodes, 0, 1)
        lags, chances = (
            ([np.zeros(1)] * 2, np.ones(1)) if self.form.at_rest else ([nodes] * 2, chances)
        )
        mass, hazards = (
            np.outer(np.eye(self.counter.size, 1), np.outer(chances, chances)).ravel(),
            [],
        )
        for mean in self.drives[np.minimum(indices[:2], len(self.drives) - 1)] + self.form.means:
            forward, exits = self._from(lags[-2], lags[-1], mean)
            moved = forward(mass)
            hazards.append(sample_hazard(exits @ mass, moved.sum()))
            mass, lags = moved / moved.sum(), [lags[-1], nodes]
        return hazards, mass

    def transition(self, drive: float) -> Transition:
        return self._from(self._mesh.nodes, self._mesh.nodes, drive)

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh.over(-self.reach, self.reach, self.panel, self.order)

    def _from(self, earlier: Floats, later: Floats, mean: float) -> Transition:
        counter, mesh = self.counter, self._mesh
        centres = mean + self.form.lag1 * later[:, None] + self.form.lag2 * earlier
        low, high = self.limits[:, None, None] - centres
        kernels = [normal_between(mesh, low, high)]
        if not counter.immediate:
            endless = np.full_like(low, np.inf)
            kernels.append(
                normal_between(mesh, -endless, low) + normal_between(mesh, high, endless)
            )

        def forward(mass: Floats) -> Floats:
            by_later = mass.reshape(counter.size, len(earlier), -1).transpose(2, 0, 1).copy()
            moved = np.array([(by_later @ kernel).transpose(1, 0, 2) for kernel in kernels])
            return (moved if counter.immediate else counter.advance(moved)).ravel()

        return Transition(
            forward, counter.alarm_chances(self.limits, centres.T.ravel(), 1.0).ravel()
        )
