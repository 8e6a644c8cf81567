"""Runs that explore, and the examples that they give a network to learn from.

An example's target is the network's own guess a step later, corrected by the surprises that follow.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..network import Network
from .course import Course
from .flocks import HOPELESS, LEVEL_UNIT, Bells, Flock

# The share of steps that stray from the network's advice, that in the opening, and their weight.
_STRAYING, _STRAYING_AT_FIRST, _STRAY_WEIGHT = 0.05, 0.4, 0.3
# How much of a surprise counts a step earlier, and the log of the most that any counts.
_TRACE, _MOST_SURPRISE = 0.98, 2.0
# Targets lie this near the present guess. Chasing a doomed state's true value ruins all the others.
_MOST_CHANGE = 5.0


class _Step(NamedTuple):
    """The guesses on arrival, and what the particles that went on from their `parents` did."""

    log_guess: Floats
    parents: Ints
    readings: Floats
    piece: Ints
    noise: Floats
    log_promise: Floats
    strayed: Bools


def examples(flock: Flock, focus: float, noises: Floats | None) -> Floats:
    """Return a row for each step of a flock, and of particles that are led along `noises`.

    A row holds the readings, the piece, the noise, the target, a weight and the step.
    """
    course = flock.course
    table, centres = _rows(_roamed(flock, focus), course.opening, None)
    if noises is None:
        return table
    pupils = Flock(course, flock.network, (1, noises.shape[1]), flock.rng)
    return np.vstack([table, _rows(_led(pupils, noises), course.opening, centres)[0]])


def teach(network: Network, course: Course, rows: Floats, rate: float) -> None:
    """Descend on ``exp(error) - error``, whose minimum fits a mean, not the mean of a logarithm."""
    piece, noise, target, weight, step = np.ascontiguousarray(rows[:, -5:].T)
    own = piece.astype(np.intp) * len(rows) + np.arange(len(rows))

    def gradient(outputs: Floats) -> Floats:
        bells = Bells.of(outputs.reshape(3, -1).take(own, axis=1))
        error = np.minimum(target - bells.log_promise(noise), _MOST_SURPRISE)
        standard = ((noise - bells.mean) / bells.deviation).clip(-4.0, 4.0)
        pull = -weight * np.expm1(error)
        slopes = np.zeros((3, outputs.size // 3), np.float32)
        slopes[0, own] = pull * LEVEL_UNIT
        slopes[1, own] = pull * standard / np.maximum(bells.deviation, 0.2)
        slopes[2, own] = pull * (standard**2 - 1) / 2
        return slopes.reshape(outputs.shape)

    inputs = np.hstack([rows[:, :-5], course.clock.take(step.astype(np.intp), axis=0)])
    network.learn(inputs.T, gradient, rate)


def _roamed(flock: Flock, focus: float) -> list[_Step]:
    """Let particles follow the network, shared among cells by mass to the power `focus`."""
    course, size, steps = flock.course, len(flock.log_weight), []
    for step in range(course.steps):
        flock.look(step)
        arrival = flock.log_guess
        flock.thin(size, flock.favours(step, focus))
        share = _STRAYING_AT_FIRST if step < course.opening else _STRAYING
        strayed = flock.rng.random(size) < share
        piece, noise = flock.stray(step, strayed, 2)
        readings = flock.readings.take(flock.parents, axis=1)
        steps.append(
            _Step(arrival, flock.parents, readings, piece, noise, flock.log_guess, strayed)
        )
    return steps


def _led(flock: Flock, noises: Floats) -> list[_Step]:
    """Lead each particle along a trail for a while, and then leave it to the network."""
    steps, parting = [], flock.rng.integers(len(noises), size=noises.shape[1:])
    for step, given in enumerate(noises):
        flock.look(step)
        arrival, led = flock.log_guess, parting >= step
        piece = np.where(led, flock.piece_of(given), flock.pick(flock.odds))
        choice = flock.choice(piece, flock.odds)
        noise = np.where(led, given, flock.draw(step, choice))
        flock.move(step, choice, noise)
        steps.append(
            _Step(arrival, flock.parents, flock.readings, piece, noise, flock.log_guess, led)
        )
    return steps


def _rows(steps: list[_Step], opening: int, given: Floats | None) -> tuple[Floats, Floats]:
    """Pass each surprise back to the steps before it. Return the examples and the centres.

    A factor that all particles share at a step steers none, so surprises count from a centre.
    Particles that are led have theirs `given`, and pass on all the good news from their trails.
    """
    found, centres = steps[-1].log_guess, np.zeros(len(steps)) if given is None else given
    blocks = [np.zeros((0, len(steps[0].readings) + 5), np.float32)]
    for number, step in reversed(list(enumerate(steps[:-1]))):
        surprise = found - step.log_promise
        if given is None:
            centres[number] = _centre(surprise)
        surprise -= centres[number]
        target = step.log_promise + surprise.clip(-_MOST_CHANGE, _MOST_CHANGE)
        weight = np.where(step.strayed, _STRAY_WEIGHT, 1.0)
        taken = step.piece, step.noise, target, weight, np.full(len(weight), number)
        block = np.vstack([step.readings, *taken], dtype=np.float32).T
        sane = (step.log_guess[step.parents] > HOPELESS) & (np.abs(step.noise) < 100)
        # The opening's few steps bear on every weight, so they are repeated in a long course.
        blocks += [block[sane]] * (1 + (number < opening) * min(len(steps) // 30, 4))

        news = 0.0 if given is None else np.expm1(surprise.clip(0.0, 30.0))
        gains = np.where(
            step.strayed, news, _TRACE * np.expm1(np.minimum(surprise, _MOST_SURPRISE))
        )
        totals, children = (np.bincount(step.parents, x, len(found)) for x in (gains, None))
        found = step.log_guess + np.log1p(totals / np.maximum(children, 1))
    return np.vstack(blocks), centres


def _centre(logs: Floats) -> float:
    """Return the log of a mean that a few huge entries do not sway."""
    typical = np.partition(logs, 3 * len(logs) // 4)[3 * len(logs) // 4]
    return typical + np.log(np.mean(np.exp(np.minimum(logs - typical, _MOST_SURPRISE))))
