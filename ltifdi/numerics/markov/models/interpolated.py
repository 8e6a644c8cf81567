"""A state whose noise also enters the output directly, under an automaton."""

from dataclasses import replace
from functools import cache
from math import ceil, hypot

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats
from ...gaussian.tails import log_between
from ..automata import Counter
from ..chain import Chain, Mass, Moves, Step, Work, log_total
from ..mesh import Mesh, density, gauss_legendre
from .first_order import Coupled, FirstSample

# By resolution: points to a stencil, relative spacing, deviations kept, and quadrature nodes.
_RESOLUTIONS = (
    (13, 1.0, 7.2, 36),
    (15, 0.85, 8.0, 42),
    (17, 0.55, 10.0, 56),
    (17, 0.3, 14.0, 80),
    (17, 0.15, 22.0, 120),
)
RESOLUTIONS = len(_RESOLUTIONS)
_MOST_ENTRIES = 8e6


class Interpolated:
    """Masses sit on an even grid, and a state between its nodes is shared out by interpolation.

    The limits cut the noise at a different place for each state, so no fixed quadrature fits.
    But direct noise makes the chance of a later alarm a smooth function of the state.
    """

    lead_in = 0

    def __init__(
        self,
        form: Coupled,
        counter: Counter,
        limits: Floats,
        resolution: int,
        first: FirstSample | None = None,
    ) -> None:
        self.form, self.counter, self.limits, self.first = form, counter, limits, first
        self.points, fineness, self.margin, self.order = _RESOLUTIONS[resolution]
        self.depth, self.memory = counter.depth, counter.memory + 1 / (1 - abs(form.pole))
        std, white = max(form.steady_std, form.start_std), form.white
        # How far the state goes to alarm or survive; the chance of that is steeper the further.
        distance = min(counter.distances(limits).max(), 13 * hypot(std, white))
        lasting = min(counter.earliest, 2 * self.memory)
        need = min(distance / (1 + white**2 / (lasting * std**2)), 13 * std)
        slope = max(need / form.steady_std**2, 2 / form.steady_std, 2.5 / white)
        self.spacing = 0.7 * fineness / slope
        self.tilt = slope * hypot(form.gain, form.noise)
        reach = max(
            hypot(need, self.margin * std), need + self.margin * std * white / hypot(std, white)
        )
        self.half = ceil((reach + abs(form.start_mean)) / self.spacing)
        self._cached: tuple[int, list[csr_array], Floats] | None = None
        self._blur: csr_array | None = None

    @property
    def size(self) -> int:
        return 2 * self.half + 1

    @property
    def window(self) -> float:
        """About how many nodes one node can reach."""
        drive = hypot(self.form.gain, self.form.noise)
        return min(self.size, self.points + 2 * (self.margin + self.tilt) * drive / self.spacing)

    @property
    def build_cost(self) -> float:
        pieces = 1 if self.counter.immediate else 3
        return 3e5 + 14 * self.size * self.points * (pieces * self.order if self.form.gain else 2)

    @property
    def nodes(self) -> Floats:
        return self.spacing * np.arange(-self.half, self.half + 1)

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        if (
            self.size * max(self.order * self.points, self.window * self.counter.size)
            > _MOST_ENTRIES
        ):
            return Step(Mass(np.zeros(1)), np.nan)
        if mass is None and self.first:
            return self._open(self.first, index)
        if mass is None:
            start = self._gaussians(np.array([self.form.start_mean]), self.form.start_std)
            mass = Mass.of(np.eye(self.counter.size, 1) * start.toarray())
        kernels, log_chances = self._kernels(index, work)
        values, sign = mass.values.T, np.broadcast_to(mass.sign, mass.log.shape)
        work.spend(1e5 + values.size * (30 + self.window))
        moved = self.counter.advance(np.array([(kernel @ values).T for kernel in kernels]))
        if self._blur is not None:
            moved = (self._blur @ moved.T).T
        alarming = self.counter.alarming
        exits = [
            mass.log[rows] + chance for rows, chance in zip(alarming, log_chances, strict=True)
        ]
        log_exit = log_total(np.concatenate(exits), sign[np.concatenate(alarming)])
        if np.abs(moved).max() < 1e-260:
            return Step(mass, np.inf)
        return Step.of(Mass.of(moved), log_exit)

    def chain(self, mass: Mass, index: int, *, fold: bool) -> Chain:
        kernels, log_chances = self._kernels(index, Work(np.inf))
        # Ordering a negative pole's nodes by size keeps the matrix banded.
        flipping = self.form.pole < 0
        order = np.argsort(np.abs(self.nodes) if flipping else self.nodes, kind="stable")
        numbers, moves = np.argsort(order), []
        for kernel in kernels:
            entries = (kernel if self._blur is None else self._blur @ kernel).tocoo()
            entries.eliminate_zeros()
            log, sign, _ = Mass.of(entries.data)
            moves.append(Moves(numbers[entries.col], numbers[entries.row], log, sign))
        chain = self.counter.chain(moves, log_chances[:, order])
        return replace(
            chain,
            gather=lambda mass: chain.gather(Mass.of(mass.values[:, order])),
            scatter=lambda mass: Mass.of(chain.scatter(mass).values[:, numbers]),
            alternating=flipping,
        )

    def _open(self, first: FirstSample, index: int) -> Step:
        """Take a first sample that follows a law of its own."""
        std, counter = max(first.std, 1e-9 * self.form.white), self.counter
        low, high = (self.limits[index] - first.mean) / std
        reach = min(np.abs(np.clip(0.0, low, high)), 30) + 2 * self.margin
        width = min(2.0, 8 * self.spacing / max(abs(first.gain), 1e-300))
        noise = Mesh.over(-reach, reach, width, 16, [low, high])
        weights = noise.weights * density(noise.nodes, 0, 1)
        exceeds = (noise.nodes < low) | (noise.nodes > high)
        states = np.tile(first.state_mean + first.gain * noise.nodes, (2, 1))
        moved = self._shared(states, weights * [~exceeds, exceeds])
        if first.noise:
            moved = moved @ self._gaussians(self.nodes, first.noise)
        survivors = counter.advance(np.eye(counter.size, 1) * moved.toarray()[:, None])
        alarm = counter.alarm_chances(self.limits[index], np.array([first.mean]), std)[0, 0]
        return Step.of(Mass.of(survivors), np.log(alarm))

    def _kernels(self, index: int, work: Work) -> tuple[list[csr_array], Floats]:
        """Return the forward matrices of the outcomes, before the blur, and their log chances."""
        if self._cached is None or self._cached[0] != index:
            work.spend(self.build_cost)
            nodes, white = self.nodes, self.form.white
            if self.form.noise and self._blur is None:
                self._blur = self._gaussians(nodes, self.form.noise).T
            lower, upper = self.limits[index]
            low, high = (lower - nodes) / white, (upper - nodes) / white
            endless = np.full(self.size, np.inf)
            exceeding = [csr_array((self.size, self.size))]
            if not self.counter.immediate:
                above, below = self._driven(high, endless), self._driven(-endless, low)
                exceeding = [above, below] if self.counter.signed else [below + above]
            kernels = [kernel.T for kernel in (self._driven(low, high), *exceeding)]
            self._cached = index, kernels, self.counter.log_chances(lower, upper, nodes, white)
        return self._cached[1:]

    def _driven(self, low: Floats, high: Floats) -> csr_array:
        """Return the moves from each node when the direct noise lies between two values."""
        if not (low < high).any():
            return csr_array((self.size, self.size))
        centres = self.form.pole * self.nodes[:, None]
        chance = np.exp(log_between(low, high))[:, None]
        if not self.form.gain:
            return self._shared(centres, chance)
        reach = np.hypot(np.clip(0.0, low, high), self.margin) + self.tilt
        low, high = np.maximum(low, -reach)[:, None], np.minimum(high, reach)[:, None]
        nodes, weights = gauss_legendre(self.order + 4 * ceil(self.tilt))
        noise = low + (high - low) * nodes
        weights = weights * (high - low) * density(noise, 0, 1)
        return self._shared(centres + self.form.gain * noise, weights)

    def _gaussians(self, centres: Floats, std: float) -> csr_array:
        """Return, one row each, the masses that stand for normal laws."""
        spacing = min(0.6, self.spacing / (std or 1e-300))
        steps = ceil((self.margin + 2 + self.tilt) / spacing)
        if std > 20 * self.spacing:
            steps = max(steps, self.size)
        noise = spacing * np.arange(-steps, steps + 1)
        weights = np.exp(-(noise**2) / 2)
        weights = np.tile(weights / weights.sum(), (len(centres), 1))
        return self._shared(centres[:, None] + std * noise, weights)

    def _shared(self, states: Floats, weights: Floats) -> csr_array:
        """Share each row's weighted states out among their nearest nodes."""
        position = np.clip(states / self.spacing, -self.half, self.half)
        nearest = np.rint(position)
        powers = np.empty((self.points, *states.shape))
        powers[0] = weights
        for degree in range(1, self.points):
            np.multiply(powers[degree - 1], position - nearest, out=powers[degree])
        # States with the same nearest node lie side by side, and share one stencil.
        rows, cells = np.arange(len(states)).repeat(states.shape[1]), nearest.ravel().astype(int)
        firsts = np.flatnonzero(np.diff(cells + rows * 2 * self.size, prepend=-np.inf))
        moments = np.add.reduceat(powers.reshape(self.points, -1), firsts, axis=1)
        stencil = np.arange(self.points) - self.points // 2
        columns = np.clip(cells[firsts, None] + stencil + self.half, 0, self.size - 1)
        starts = self.points * np.searchsorted(rows[firsts], np.arange(len(states) + 1))
        entries = (moments.T @ _lagrange(self.points)).ravel()
        return csr_array((entries, columns.ravel(), starts), shape=(len(states), self.size))


@cache
def _lagrange(points: int) -> Floats:
    """Return the coefficients of the Lagrange polynomials on centred integers, one a column."""
    stencil = np.arange(points) - points // 2
    others = [np.delete(stencil, k).astype(float) for k in range(points)]
    return np.transpose(
        [
            np.poly(rest)[::-1] / np.prod(node - rest)
            for node, rest in zip(stencil, others, strict=True)
        ]
    )
