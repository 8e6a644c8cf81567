"""Particles that a network steers. Each population's estimate is unbiased, whatever the network.

For each piece of a step's noise, the network gives a weighted Gaussian. It stands for the density
of the noise times the chance of no later alarm.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gaussian.tails import LOG_ROOT_2PI
from ..network import Network
from .course import Course
from .pieces import log_mass_within, quantile_within

HOPELESS = -1e30
# The network's outputs are of order 1, and its levels span this many times more.
LEVEL_UNIT = 3.0
# Particles are resampled once their effective number falls below this share.
_EVEN = 0.8
# Cells in a deviation of each of the two leading states.
_CELLS_PER_UNIT = np.array([[2.0], [0.7]])


class Bells(NamedTuple):
    """Gaussians in a step's noise, and the logarithms of their weights."""

    level: Floats
    mean: Floats
    deviation: Floats

    @staticmethod
    def of(outputs: Floats) -> "Bells":
        level, mean, spread = outputs.reshape(3, -1, outputs.shape[-1])
        return Bells(LEVEL_UNIT * level, mean, np.exp(spread.clip(-6.0, 4.0) / 2))

    def log_promise(self, noise: Floats) -> Floats:
        """Return the log of the chance of no later alarm that they imply."""
        standard = (noise - self.mean) / self.deviation
        return self.level - np.log(self.deviation) + (noise**2 - standard**2) / 2


class Choice(NamedTuple):
    """A piece for each particle, its Gaussian, and its range in that Gaussian's deviations."""

    piece: Ints
    bells: Bells
    lower: Floats
    upper: Floats


class Flock:
    """Independent populations, end to end. Without a network they are not steered.

    `log_weight` includes `log_guess`, which is the latest guess at the chance of no later alarm.
    """

    def __init__(
        self,
        course: Course,
        network: Network | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
    ) -> None:
        self.course, self.network, self.populations, self.rng = course, network, shape[0], rng
        self.at = course.start(shape[0] * shape[1])
        self.log_weight: Floats = np.zeros(shape[0] * shape[1])
        self.log_guess: Floats = np.zeros(shape[0] * shape[1])
        self.parents: Ints = np.arange(shape[0] * shape[1])

    def look(self, step: int) -> None:
        """Weigh each particle's pieces of a step, and renew the guess from their sum."""
        course, count = self.course, len(self.log_weight)
        outputs: Floats = np.zeros((3 * course.pieces, count), np.float32)
        if self.network:
            self.readings = course.readings(step, self.at)
            if step + 1 < course.steps:  # After the last step, no alarm is certain.
                outputs = self.network(self.readings, course.clock[step])
        self.bells = level, mean, deviation = Bells.of(outputs)
        self.edges = [(edge - mean) / deviation for edge in course.edges(step, self.at)]
        logs = level + _rough_log_mass(*self.edges)
        top = logs.max(axis=0)
        self.odds = np.exp(np.maximum(logs - top, -60.0)) * (logs > HOPELESS)
        guess = top + np.log(self.odds.sum(axis=0) + 1e-30)
        self.log_weight = np.maximum(self.log_weight - self.log_guess + guess, HOPELESS)
        self.log_guess, self.parents = guess.astype(float), np.arange(count)

    def thin(self, size: int, log_favours: Floats | float = 0.0) -> None:
        """Resample to `size` each, if they are more or uneven. Favoured ones get more copies."""
        logs = (self.log_weight + log_favours).reshape(self.populations, -1)
        top = logs.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(logs - top, -700.0))
        total = weights.sum(axis=1)
        if logs.shape[1] == size and np.mean(total**2 / np.vecdot(weights, weights)) > _EVEN * size:
            return
        running = np.cumsum(weights, axis=1)
        shift = self.rng.random((self.populations, 1)) * (1 - 1e-9)
        filled = (running / running[:, -1:] * size + shift).astype(np.intp)
        self.parents = kept = self.parents.repeat(np.diff(filled, axis=1, prepend=0).ravel())
        each = (top[:, 0] + np.log(total / logs.shape[1])).repeat(size)
        self.log_weight = each - np.broadcast_to(log_favours, logs.size)[kept]
        self.at, self.log_guess = self.at.take(kept), self.log_guess[kept]
        self.odds = self.odds.take(kept, axis=1)

    def favours(self, step: int, focus: float) -> Floats:
        """Return logs of factors that take the mass in each cell of the states to a power."""
        states = self.course.view[step // self.course.outputs, :2] @ self.at.state
        rows = len(states)
        places = np.floor(states * _CELLS_PER_UNIT[:rows] + self.rng.random((rows, 1)))
        keys = np.array([1.0, 1e3])[:rows] @ places + 1e6 * np.floor(self.course.ranks(self.at))
        cells = np.unique(keys, return_inverse=True)[1]
        weights = np.exp(np.maximum(self.log_weight - self.log_weight.max(), -600.0))
        return (focus - 1) * np.log(np.bincount(cells, weights))[cells]

    def pick(self, odds: Floats) -> Ints:
        """Draw each particle's piece by its `odds`."""
        point = self.rng.random(odds.shape[1]) * odds.sum(axis=0)
        piece, passed = np.zeros(len(point), np.intp), np.zeros(len(point), np.float32)
        for row in odds[:-1]:
            passed += row
            piece += point >= passed
        return piece

    def piece_of(self, noise: Floats) -> Ints:
        """Return the piece in which each particle's `noise` lies."""
        standard, (lower, upper) = (noise - self.bells.mean) / self.bells.deviation, self.edges
        return np.argmax((lower <= standard) & (standard <= upper), axis=0)

    def choice(self, piece: Ints, odds: Floats) -> Choice:
        """Commit each particle to a piece that was drawn by `odds`."""
        chance = odds.take(piece * len(piece) + np.arange(len(piece))) + 1e-30
        self.log_weight = self.log_weight - np.log(chance / (odds.sum(axis=0) + 1e-30))
        index = piece * self.edges[0].shape[1] + self.parents
        level, mean, deviation, lower, upper = (x.take(index) for x in (*self.bells, *self.edges))
        return Choice(piece, Bells(level, mean, deviation), lower, upper)

    def draw(self, step: int, choice: Choice, stretch: Floats | float = 1.0) -> Floats:
        """Draw the noise from each Gaussian, widened by `stretch`."""
        count, deviation = len(choice.piece), choice.bells.deviation.astype(float) * stretch
        levels = self.rng.random(count).clip(1e-17)
        if not step:  # All are alike as yet, so they can share out the range.
            size = count // self.populations
            levels = (np.arange(count) % size + levels) / size
        standard = quantile_within(choice.lower / stretch, choice.upper / stretch, levels)
        return choice.bells.mean + deviation * standard

    def move(self, step: int, choice: Choice, noise: Floats, stretch: Floats | float = 1.0) -> None:
        """Take a step with the `noise` that `draw` might have given."""
        bells = choice.bells
        with np.errstate(divide="ignore"):
            log_mass = log_mass_within(choice.lower / stretch, choice.upper / stretch)
        self.log_weight += log_mass + bells.level - self.log_guess
        self.log_guess = bells.log_promise(noise)
        if np.ndim(stretch):
            wide = bells._replace(deviation=bells.deviation * stretch)
            self.log_weight += self.log_guess - wide.log_promise(noise)
        self.log_weight = np.maximum(self.log_weight, HOPELESS)
        self.at = self.course.advance(step, self.at, choice.piece, noise)

    def stray(self, step: int, strays: Bools, stretch: float) -> tuple[Ints, Floats]:
        """Take a step in which some choose more evenly and draw wider. Return pieces and noises."""
        odds, stretches = (
            np.where(strays, self.odds**0.2, self.odds),
            np.where(strays, stretch, 1.0),
        )
        choice = self.choice(self.pick(odds), odds)
        noise = self.draw(step, choice, stretches)
        self.move(step, choice, noise, stretches)
        return choice.piece, noise

    def log_estimates(self) -> Floats:
        """Return the log of each population's mean weight."""
        logs = self.log_weight.reshape(self.populations, -1)
        means = np.logaddexp.reduce(logs, axis=1) - np.log(logs.shape[1])
        return np.where(means > HOPELESS / 2, means, -np.inf)


@dataclass(frozen=True, eq=False)
class Guided:
    """A course and the network that steers along it, as a `Sampler`."""

    course: Course
    network: Network | None

    @property
    def cost(self) -> float:
        states = len(self.course.paths.A)
        steps = self.course.steps + (self._crowding - 1) * (self.course.opening + 1)
        return steps * (3 + states / 30 + states**2 / 2500)

    @property
    def floats(self) -> int:
        return len(self.course.paths.A) + 64

    @property
    def columns(self) -> int:
        return 1

    @property
    def _crowding(self) -> int:
        """Return how many times more particles take the opening, where one Gaussian fits worst."""
        opening = self.course.opening
        return int(np.clip(self.course.steps / 4 / (opening + 1), 2, 8)) if opening else 1

    def log_survivals(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Run ``shape = (populations, particles)``, and return a column of log-estimates."""
        course, crowd = self.course, shape[1] * self._crowding
        flock = Flock(course, self.network, (shape[0], crowd), rng)
        for step in range(course.steps):
            flock.look(step)
            flock.thin(crowd if step < course.opening else shape[1])
            choice = flock.choice(flock.pick(flock.odds), flock.odds)
            flock.move(step, choice, flock.draw(step, choice))
        return flock.log_estimates()[:, None]


def _rough_log_mass(lower: Floats, upper: Floats) -> Floats:
    """Return `log_mass_within` to about 1 %, for a fraction of the work."""
    ends = np.array([np.minimum(lower, -upper), np.minimum(upper, -lower)], np.float32)
    size = np.abs(ends)
    # Börjesson and Sundberg's approximation of the tail.
    logs = -(size**2) / 2 - np.log(0.661 * size + 0.339 * np.sqrt(size**2 + 5.51))
    logs -= np.float32(LOG_ROOT_2PI)
    high = np.where(ends[1] < 0, logs[1], np.log(1 - np.exp(np.maximum(logs[1], -30.0))))
    share = np.maximum(1 - np.exp((logs[0] - high).clip(-30.0, 0.0)), 1e-4)
    return np.where(upper > lower, high + np.log(share), np.float32(2 * HOPELESS))
