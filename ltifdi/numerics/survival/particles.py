"""Sequential quasi-Monte Carlo on paths that raise no alarm.

Each sample is integrated exactly along one direction of its noise, against the look-ahead.
Particles are resampled in sorted order and take their noise from a randomly shifted lattice.
Every population gives an unbiased estimate, whatever the look-ahead.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Bools, Floats, Ints
from ..logic import ALARM, Counting, Logic, ReflectedSum, SlidingCount
from .lookahead import Lookahead
from .paths import Paths
from .pieces import FAR, chord, log_mass_within, quantile_within, sum_pieces
from .twists import Outlook, Twist

_GOLDEN = (np.sqrt(5) - 1) / 2
# Steps of the lattice across the line: irrational, and independent of the golden ratio.
_MULTIPLIERS = np.cbrt([2.0, 4.0]) % 1


class Problem(NamedTuple):
    """The samples, the logic that they must not trip, and the look-ahead: a `Sampler`."""

    paths: Paths
    logic: Logic
    ahead: Lookahead

    @property
    def cost(self) -> float:
        paths, _, ahead = self
        states, outputs = len(paths.A), len(paths.C)
        branches = 1.0 if len(ahead.moves.source) == 1 else 2.2 + ahead.model.order**2 / 25
        branches *= 1 + 1.5 * (ahead.ways - 1)
        return len(paths) * (branches * (0.7 + 0.3 * outputs) + states / 15 + states**2 / 2500)

    @property
    def floats(self) -> int:
        return len(self.paths.A) + 4 * len(self.paths.C) + min(self.ahead.model.order, 10) ** 2 + 16

    @property
    def columns(self) -> int:
        return len(self.paths)

    def log_survivals(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Run ``shape = (populations, particles)`` and return each one's running log-estimate.

        The last column estimates the probability of no alarm. With a flat look-ahead, all do.
        """
        swarm = Swarm(self, shape, rng)
        with np.errstate(divide="ignore"):
            return np.cumsum([swarm.advance(step) for step in range(len(self.paths))], axis=0).T


class _Branch(NamedTuple):
    """One way for each particle to go on. The limits are standardised for the twisted noise.

    `log_guess` is the part of the weight that guesses at the slot's fences.
    """

    log_weight: Floats
    lower: Floats
    upper: Floats
    twist: Twist
    slot: Ints
    memory: Any = None
    across: Floats | None = None
    log_guess: Floats | None = None


class Swarm:
    """Independent populations, stored end to end along the last axis of each array.

    `latest` holds the noise of the latest sample, and the index of each particle's parent.
    """

    def __init__(self, problem: Problem, shape: tuple[int, int], rng: np.random.Generator) -> None:
        self.paths, self.logic, self.ahead = problem
        self.shape, self.rng = shape, rng
        self.count = count = shape[0] * shape[1]
        self.state = np.zeros((len(self.paths.A), count))
        self.memory: Any = self.logic.start(count).T
        self.log_credit = np.zeros(count)
        self.latest: tuple[Floats, Ints] = np.zeros((len(self.paths.C), count)), np.arange(count)
        self.offsets = np.arange(shape[0])[:, None] * shape[1]

    def advance(self, step: int) -> Floats:
        """Take one sample, and return the logarithm of each population's gain in weight."""
        paths, logic, view = self.paths, self.logic, self.ahead.model.view[step + 1]
        turn, outlook = self._turn(step), Outlook(self.ahead, logic, step)
        K, S = paths.K[step] @ turn, paths.S[step] @ turn
        drift = paths.A @ self.state
        sample = paths.C @ self.state + paths.mean[step][:, None]
        seen, push = view @ drift, view @ K
        if isinstance(logic, ReflectedSum):
            signs, unit = np.array(logic.signs)[:, None], self.ahead.model.sum_unit
            sums = self.memory + signs * sample - logic.drift
            seen, push = np.vstack([seen, sums / unit]), np.vstack([push, signs * S / unit])
            order = self._sorted(self.log_credit)
            branches = [
                self._branch(lower, upper, outlook.twist(slot, seen, push[:, -1]), slot)
                for lower, upper, slot in sum_pieces(logic, sums, S[0, 0])
            ]
        else:
            key = seen[0] if len(seen) else np.zeros(self.count)
            order = self._sorted(key + 1000.0 * self._ranks())
            branches = self._counter_branches(
                logic, outlook, step, order, (sample, S), (seen, push)
            )
        if not branches:
            return np.full(self.shape[0], -np.inf)

        log_gain, picks = self._resample([branch.log_weight for branch in branches], order)
        parents = picks % self.count if len(branches) > 1 else picks
        lower, upper, level, slope, curve = (
            _pick(column, picks)
            for column in zip(*((b.lower, b.upper, *b.twist) for b in branches), strict=True)
        )
        width = 1 / np.sqrt(1 + curve)
        noise = width * (
            quantile_within(lower, upper, self._lattice(_GOLDEN).ravel()) + width * slope
        )
        self.state = drift.take(parents, axis=1) + K[:, -1:] * noise
        self.latest = noise[None], parents
        if len(S) > 1:
            across = _pick([branch.across for branch in branches], picks)
            self.state += K[:, :-1] @ across
            self.latest = turn @ np.vstack([across, noise]), parents
        if isinstance(logic, ReflectedSum):
            self.memory = np.maximum(sums.take(parents, axis=1) + signs * S * noise, 0.0)
        else:
            self.memory = _pick([branch.memory for branch in branches], picks)
        if outlook.ways == 1:
            self.log_credit = level + noise * (slope - curve * noise / 2)
        else:
            slot = _pick([branch.slot for branch in branches], picks)
            log_guess = _pick([branch.log_guess for branch in branches], picks)
            self.log_credit = outlook.log_mixture(slot, view @ self.state) + log_guess
        return log_gain

    def _counter_branches(
        self,
        logic: Counting,
        outlook: Outlook,
        step: int,
        order: Ints,
        output: tuple[Floats, Floats],
        view: tuple[Floats, Floats],
    ) -> list[_Branch]:
        """Return the branches for a quiet sample, and for exceeding at either end of the line."""
        branches, far = [], np.full(self.count, FAR)
        for exceeds in (False, True):
            memory, alarmed, states = self._follow(logic, exceeds)
            if alarmed.all():
                continue
            for slot in outlook.slots(self.ahead.moves.class_of.take(states, mode="clip")):
                (sample, S), (seen, push) = output, view
                across, log_weight = None, np.where(alarmed, -np.inf, 0.0)
                if len(S) > 1:
                    across, log_ratio = self._across(
                        outlook, step, order, slot, output, view, not exceeds
                    )
                    sample, seen = sample + S[:, :-1] @ across, seen + push[:, :-1] @ across
                    log_weight += log_ratio
                twist = outlook.twist(slot, seen, push[:, -1])
                lower, upper = chord(logic.region, sample, S[:, -1])
                pieces = [(-far, lower), (upper, far)] if exceeds else [(lower, upper)]
                guesses = outlook.log_passages(slot, seen, push[:, -1], twist, pieces)
                for (low, high), guess in zip(pieces, guesses, strict=True):
                    branch = self._branch(low, high, twist, slot, log_weight + guess)
                    branches.append(branch._replace(memory=memory, across=across, log_guess=guess))
        return branches

    def _follow(self, logic: Counting, exceeds: bool) -> tuple[Any, Bools, Ints]:
        """Return the next memories, which of them alarm, and the states to look ahead from."""
        if isinstance(logic, SlidingCount):
            words, alarmed = logic.advance(self.memory.T, exceeds)
            return words.T, alarmed, np.zeros(self.count, np.intp)
        states = logic.table[:, int(exceeds)].take(self.memory)
        memory = np.maximum(states, 0)
        return memory, states == ALARM, memory

    def _ranks(self) -> Ints | int:
        """Return a number for each particle that is the same for much the same memory."""
        if isinstance(self.logic, SlidingCount):
            return self.logic.totals(self.memory.T)
        return self.memory if self.ahead.moves.classes > 1 else 0

    def _branch(
        self,
        lower: Floats,
        upper: Floats,
        twist: Twist,
        slot: Ints,
        log_weight: Floats | float = 0.0,
    ) -> _Branch:
        root = np.sqrt(1 + twist.curve)
        centre = twist.slope / root
        low, high = lower * root - centre, upper * root - centre
        log_total = twist.level - self.log_credit + centre**2 / 2 - np.log(root) + log_weight
        return _Branch(log_total + log_mass_within(low, high), low, high, twist, slot)

    def _turn(self, step: int) -> Floats:
        """Return a rotation of the noise whose last axis crosses the region's nearest edge.

        Its first axes are those that move the state most.
        """
        S = self.paths.S[step]
        if len(S) == 1:
            return np.ones((1, 1))
        normal = self.ahead.force[step] if self.ahead.force[step].any() else self.paths.mean[step]
        lasting = self.ahead.model.view[step + 1] @ self.paths.K[step]
        return np.roll(np.linalg.qr(np.vstack([normal @ S, lasting, S]).T)[0], -1, axis=1)

    def _across(
        self,
        outlook: Outlook,
        step: int,
        order: Ints,
        slot: Ints,
        output: tuple[Floats, Floats],
        view: tuple[Floats, Floats],
        quiet: bool,
    ) -> tuple[Floats, Floats]:
        """Draw the noise across the line, and return it with its log likelihood ratio."""
        ahead, (sample, S), (seen, push) = self.ahead, output, view
        force = push.T @ outlook.force(slot, seen)
        precision = np.eye(len(S)) + push.T @ outlook.precision @ push
        if quiet:
            pull = S.T @ ahead.stiffness[step]
            force += (S.T @ ahead.force[step] + pull @ ahead.centre[step])[:, None] - pull @ sample
            precision += pull @ S
        cov = np.linalg.inv(precision)
        root = np.linalg.cholesky(cov[:, :-1, :-1])
        draws = np.empty((len(S) - 1, self.count))
        for row, multiplier in zip(draws, _MULTIPLIERS, strict=False):
            row[order] = ndtri(self._lattice(multiplier))
        self.rng.standard_normal(out=draws[len(_MULTIPLIERS) :])
        if len(cov) == 1:
            across = cov[0, :-1] @ force + root[0] @ draws
        else:
            maps = np.concatenate([cov[:, :-1], root], axis=2).transpose(1, 2, 0)
            across = np.einsum("ijm,jm->im", maps.take(slot, axis=2), np.vstack([force, draws]))
        log_volume = np.linalg.slogdet(root)[1].take(slot)
        return across, log_volume + np.einsum("im,im->m", draws - across, draws + across) / 2

    def _sorted(self, key: Floats) -> Ints:
        """Order each population by a key under which neighbours have much the same future."""
        return np.argsort(key.reshape(self.shape), axis=1) + self.offsets

    def _resample(self, log_weights: list[Floats], order: Ints) -> tuple[Floats, Ints]:
        """Resample systematically among the branches, indexed as if laid end to end."""
        size = self.shape[1]
        choices = np.hstack([order + index * self.count for index in range(len(log_weights))])
        logs = _pick(log_weights, choices)
        top = logs.max(axis=1, keepdims=True)
        extinct = top[:, 0] == -np.inf
        logs[extinct], top[extinct] = 0.0, 0.0
        running = np.cumsum(np.exp(np.maximum(logs - top, -700.0)), axis=1)
        total = running[:, -1:]
        filled = (running / total * size + self.rng.random((len(top), 1)) * (1 - 1e-9)).astype(
            np.intp
        )
        picks = np.repeat(choices.ravel(), np.diff(filled, axis=1, prepend=0).ravel())
        return np.where(extinct, -np.inf, (top + np.log(total / size))[:, 0]), picks

    def _lattice(self, multiplier: float) -> Floats:
        """Return uniform numbers that spread evenly over any run of neighbours."""
        points = np.arange(self.shape[1]) * multiplier + self.rng.random((self.shape[0], 1))
        folded = np.abs(2 * (points - np.floor(points)) - 1)
        return folded * (1 - 2e-16) + 1e-17


def _pick(columns: Sequence[Any], picks: Ints) -> Any:
    return (columns[0] if len(columns) == 1 else np.concatenate(columns, axis=-1)).take(picks, -1)
