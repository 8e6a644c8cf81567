"""Paths that raise no alarm, found without a network: to teach one, and to show what it slights.

Scouts find them with no look-ahead. They spread over every cell of the states, however unlikely,
so no way to survive is given up early. Their estimate is unbiased, but rough.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..network import Network
from .course import Course
from .flocks import Flock
from .particles import Problem, Swarm

_RUNS, _TRAILS_PER_RUN = 8, 100
_FOCUS, _STRAYING = 0.15, 0.6
# Particles times steps in a run of scouts. If runs scatter too much, the next number is tried.
_EFFORTS = 2e5, 8e5, 2.4e6
_MOST_SCATTER = 0.8
_POPULATIONS = 256, 32
# The log of a weight, relative to the mean, that the particles are too few to meet.
_OUT_OF_REACH = 10.0
# A trail is taught more often, by up to this factor, as its weight nears that.
_MOST_STRESS = 100.0


class Trails(NamedTuple):
    """The noises of paths, as columns, and the log of the probability that each stands for."""

    noises: Floats
    log_mass: Floats

    def joined(self, other: "Trails") -> "Trails":
        """Pool two samples, for teaching. Their masses then add up to twice the survival."""
        return Trails(*map(np.hstack, zip(self, other, strict=True)))

    def log_weights(self, course: Course, network: Network, rng: np.random.Generator) -> Floats:
        """Return the log of each trail's density over that with which a network would draw it."""
        flock = Flock(course, network, (1, len(self.log_mass)), rng)
        for step, noise in enumerate(self.noises):
            flock.look(step)
            flock.move(step, flock.choice(flock.piece_of(noise), flock.odds), noise)
        return flock.log_weight

    def slighted(self, log_weights: Floats, log_survival: float) -> float:
        """Return the mass that the network's particles do not reach, relative to their estimate."""
        relative = np.exp(np.minimum(self.log_mass - log_survival, 50.0))
        return float(relative @ (log_weights > log_survival + _OUT_OF_REACH))

    def drawn(self, count: int, log_weights: Floats, rng: np.random.Generator) -> Floats:
        """Return the noises of some trails. Light and neglected ones get more than their share."""
        neglect = ((log_weights - np.median(log_weights)) / _OUT_OF_REACH).clip(0.0, 1.0)
        odds = np.exp((self.log_mass - self.log_mass.max()) / 2) * _MOST_STRESS**neglect
        return self.noises[:, rng.choice(len(odds), count, p=odds / odds.sum())]


class Scouts:
    """A search for trails. It is `thorough` if its independent runs last agreed."""

    def __init__(self, course: Course, work: float) -> None:
        self.course, self.thorough = course, False
        self.efforts = [_EFFORTS[0], *(x for x in _EFFORTS[1:] if 5 * _RUNS * x < work)]

    def __call__(self, rng: np.random.Generator) -> Trails:
        while True:
            size = max(int(self.efforts[0] / max(self.course.steps, 64)), 16)
            runs = [self._run(size, rng) for _ in range(_RUNS)]
            self.thorough = bool(np.std([run.log_mass[0] for run in runs]) < _MOST_SCATTER)
            if self.thorough or len(self.efforts) == 1:
                return Trails(*map(np.hstack, zip(*runs, strict=True)))
            del self.efforts[0]

    def _run(self, size: int, rng: np.random.Generator) -> Trails:
        course, history = self.course, []
        flock = Flock(course, None, (1, size), rng)
        for step in range(course.steps):
            flock.look(step)
            flock.thin(size, flock.favours(step, _FOCUS))
            noise = flock.stray(
                step, rng.random(size) < _STRAYING, 4 if step < course.opening else 2
            )[1]
            history.append((noise[None], flock.parents))
        weights = np.exp(flock.log_weight - flock.log_weight.max())
        ends = rng.choice(size, _TRAILS_PER_RUN, p=weights / weights.sum())
        log_each = max(flock.log_estimates()[0], -1e100) - np.log(_RUNS * _TRAILS_PER_RUN)
        return Trails(_traced(history, ends), np.full(_TRAILS_PER_RUN, log_each))


def trails_of(problem: Problem, rng: np.random.Generator) -> Trails:
    """Return the paths of some of the particles that a look-ahead steers."""
    swarm, history, logs = Swarm(problem, _POPULATIONS, rng), [], np.zeros(_POPULATIONS[0])
    for step in range(len(problem.paths)):
        with np.errstate(divide="ignore"):
            logs += swarm.advance(step)
        history.append(swarm.latest)
    ends = np.arange(0, swarm.count, 8)
    log_mass = np.maximum(logs[ends // _POPULATIONS[1]], -1e100) - np.log(len(ends))
    return Trails(_traced(history, ends), log_mass)


def _traced(history: list[tuple[Floats, Ints]], ends: Ints) -> Floats:
    """Follow particles back through each step's noises and parents."""
    rows = []
    for noises, parents in reversed(history):
        rows.append(noises[:, ends])
        ends = parents[ends]
    return np.vstack(rows[::-1])
