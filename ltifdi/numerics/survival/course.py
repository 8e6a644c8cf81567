"""A window as a sequence of steps that each take one normal number, and what a network sees of it.

A sample with several outputs takes a step for each. Particles lie along the last axis.
"""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..linear import power_rows
from ..logic import Automaton, Ball, Box, Counting, Logic, ReflectedSum
from .memories import Sliding, Tabled
from .paths import Paths, sketch
from .pieces import FAR, chord

_MOST_STATES = 6
# Up to this many samples, each has a knot of its own. Longer windows share the smaller number.
_MOST_KNOTS, _FEW_KNOTS = 50, 16


class Position(NamedTuple):
    """The expected present `sample` and next `state`, and the logic's `memory`.

    `used` is the share of the quiet region that the sample's earlier outputs have used up.
    """

    sample: Floats
    state: Floats
    memory: Any
    used: Floats

    def take(self, index: Ints) -> "Position":
        return Position(*(part.take(index, axis=-1) for part in self))


class Course:
    """The steps through `paths`. The logic cuts the range of each step's noise into `pieces`.

    The first `opening` steps reveal the initial state, and so move the particles furthest.
    """

    pieces: int

    def __init__(self, paths: Paths, logic: Logic, lags: list[int]) -> None:
        self.paths, self.outputs, self.steps = paths, len(paths.C), paths.mean.size
        self.view = sketch(paths, logic, _MOST_STATES).view[1:]
        self.lags = np.array([lag for lag in lags if lag < len(paths)])
        self.rows = power_rows(paths.A, paths.C, self.lags[-1] + 1)[:-1]
        self.response = np.concatenate([paths.S[-1:], self.rows @ paths.K[-1]])
        news = np.linalg.norm(paths.S, axis=(1, 2))
        self.opening = min(int(np.sum(news > 1.3 * news[-1])), 3) * self.outputs
        self.clock = _clock(len(paths), self.outputs)

    def scaled(self, share: float) -> "Course":
        """Return the course with a `share` of the mean."""
        other = copy(self)
        other.paths = replace(self.paths, mean=share * self.paths.mean)
        return other

    def start(self, count: int) -> Position:
        sample = np.repeat(self.paths.mean[0][:, None], count, axis=1)
        state = np.zeros((len(self.paths.A), count))
        return Position(sample, state, self._first_memory(count), np.zeros(count))

    def readings(self, step: int, at: Position) -> Floats:
        """Return the network's inputs, apart from the `clock`."""
        time = step // self.outputs
        states = (0.4 * self.view[time] @ at.state).clip(-10.0, 10.0)
        return np.vstack([states, *self._readings(time, at)], dtype=np.float32)

    def advance(self, step: int, at: Position, piece: Ints, noise: Floats) -> Position:
        paths, (time, output) = self.paths, divmod(step, self.outputs)
        sample = at.sample + paths.S[time, :, output, None] * noise
        state = at.state + paths.K[time, :, output, None] * noise
        at = self._noted(Position(sample, state, at.memory, at.used), output, piece)
        if output + 1 < self.outputs or time + 1 == len(paths):
            return at
        sample = np.dot(paths.C, state) + paths.mean[time + 1, :, None]
        return Position(sample, np.dot(paths.A, state), at.memory, np.zeros(len(noise)))

    def edges(self, step: int, at: Position) -> tuple[Floats, Floats]:
        """Return the range of the noise in each piece, which is empty where it would alarm."""
        raise NotImplementedError

    def ranks(self, at: Position) -> Floats:
        """Return a number that differs by less than 1 between much the same memories."""
        raise NotImplementedError

    def _first_memory(self, count: int) -> Any:
        raise NotImplementedError

    def _readings(self, time: int, at: Position) -> list[Floats]:
        raise NotImplementedError

    def _noted(self, at: Position, output: int, piece: Ints) -> Position:
        """Let the logic take note of an output that has just been drawn."""
        raise NotImplementedError


def course_of(paths: Paths, logic: Logic) -> Course:
    return _Summed(paths, logic) if isinstance(logic, ReflectedSum) else _Counted(paths, logic)


class _Counted(Course):
    """The pieces are a sample that is quiet so far, one that exceeds below, and one above."""

    pieces = 3

    def __init__(self, paths: Paths, logic: Counting) -> None:
        super().__init__(paths, logic, [0, 1, 2, 4, 8, 16])
        self.region = logic.region
        self.counter = Tabled(logic) if isinstance(logic, Automaton) else Sliding(logic)
        variances = np.cumsum(np.sum(self.response**2, axis=2), axis=0)[self.lags]
        self.deviations = np.sqrt(variances)[..., None] + 1e-100
        self.rows = self.rows[self.lags[1:] - 1].reshape(variances[1:].size, len(paths.A))

    def edges(self, step: int, at: Position) -> tuple[Floats, Floats]:
        time, output = divmod(step, self.outputs)
        own, rate = slice(output, output + 1), self.paths.S[time, output, output]
        if isinstance(self.region, Ball):
            half = self.region.radius * np.sqrt(np.maximum(1 - at.used, 0.0))
            ends = (np.array([-half, half]) - at.sample[output]) / max(rate, 1e-150)
            low, high = ends.clip(-FAR, FAR)
        else:
            limits = Box(self.region.lower[own], self.region.upper[own])
            low, high = chord(limits, at.sample[own], np.array([rate]))
        if output:
            low, high = (np.where(at.used < 1, end, 0.0) for end in (low, high))
        far = np.full(len(low), FAR)
        lower, upper = np.array([low, -far, high]), np.array([high, low, far])
        alarms = self.counter.alarms(at.memory)[[0, 1, 1]]
        alarms[0] &= output + 1 == self.outputs
        return lower, np.where(alarms, lower, upper)

    def ranks(self, at: Position) -> Floats:
        return self.counter.ranks(at.memory)

    def _first_memory(self, count: int) -> Any:
        return self.counter.start(count)

    def _readings(self, time: int, at: Position) -> list[Floats]:
        mean, later = self.paths.mean, time + self.lags
        forecasts = np.vstack([at.sample, np.dot(self.rows, at.state)])
        forecasts = forecasts.reshape(len(later), self.outputs, -1)
        forecasts[1:] += mean.take(later[1:], axis=0, mode="clip")[..., None]
        if isinstance(self.region, Ball):
            gaps = self.region.radius - np.linalg.norm(forecasts, axis=1, keepdims=True)
            margins = gaps / self.deviations.max(axis=1, keepdims=True)
        else:
            lower, upper = self.region.lower[:, None], self.region.upper[:, None]
            margins = np.minimum(upper - forecasts, forecasts - lower) / self.deviations
        nearest = _squashed(margins.min(axis=1))
        nearest[later >= len(mean)] = 0.0
        readings = [nearest, self.counter.readings(at.memory, len(mean) - time)]
        if self.outputs == 1:
            return readings
        own = at.sample / self.deviations[0] if isinstance(self.region, Ball) else margins[0]
        return [*readings, _squashed(own), 2 * np.sqrt(1 - at.used[None])]

    def _noted(self, at: Position, output: int, piece: Ints) -> Position:
        if output + 1 == self.outputs:
            return at._replace(memory=self.counter.advance(at.memory, piece > 0))
        used = at.used
        if isinstance(self.region, Ball):
            used = np.minimum(used + (at.sample[output] / self.region.radius) ** 2, 1.0)
        return at._replace(used=np.where(piece > 0, 1.0, used))


class _Summed(Course):
    """The one piece keeps every sum of a CUSUM within its limit."""

    pieces = 1

    def __init__(self, paths: Paths, logic: ReflectedSum) -> None:
        super().__init__(paths, logic, [0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90])
        self.logic, self.signs = logic, np.array(logic.signs)[:, None]
        self.rows = np.cumsum(np.pad(self.rows[:, 0], ((1, 0), (0, 0))), axis=0)[self.lags]
        variances = np.cumsum(np.cumsum(self.response.ravel()) ** 2)
        self.deviations = np.sqrt(variances)[self.lags, None] + 1e-100

    def edges(self, step: int, at: Position) -> tuple[Floats, Floats]:
        room = self.logic.limit * (1 + 1e-14) - self._sums(at)
        room = (room / max(self.paths.S[step, 0, 0], 1e-150)).clip(-FAR, FAR)
        lower = -np.where(self.signs < 0, room, FAR).min(axis=0, keepdims=True)
        return lower, np.where(self.signs > 0, room, FAR).min(axis=0).clip(lower)

    def ranks(self, at: Position) -> Floats:
        return at.memory.max(axis=0) * (5 / self.logic.limit)

    def _first_memory(self, count: int) -> Floats:
        return self.logic.start(count).T

    def _readings(self, time: int, at: Position) -> list[Floats]:
        logic, beyond = self.logic, time + self.lags >= len(self.paths)
        means = np.cumsum(np.r_[0.0, self.paths.mean[time + 1 : time + 1 + self.lags[-1], 0]])
        totals = np.dot(self.rows, at.state) + means.take(self.lags, mode="clip")[:, None]
        allowed = logic.limit + logic.drift * self.lags[:, None]
        readings = [at.memory * (2 / logic.limit)]
        for sign, sums in zip(logic.signs, self._sums(at), strict=True):
            margins = _squashed((allowed - sign * totals - sums) / self.deviations)
            margins[beyond] = 2.5
            readings += [margins, margins.min(axis=0, keepdims=True)]
        return readings

    def _noted(self, at: Position, output: int, piece: Ints) -> Position:
        return at._replace(memory=self._sums(at).clip(0.0, self.logic.limit))

    def _sums(self, at: Position) -> Floats:
        return at.memory + self.signs * at.sample - self.logic.drift


def _squashed(margins: Floats) -> Floats:
    """Map deviations into (-2.5, 2.5)."""
    margins = margins.clip(-1e6, 1e6).astype(np.float32)
    return margins / (1.5 + 0.4 * np.abs(margins))


def _clock(samples: int, outputs: int) -> Floats:
    """Return the inputs that tell each step's time and output. The last one is 1."""
    times = np.arange(samples)
    even = np.linspace(0, samples - 1, samples if samples <= _MOST_KNOTS else _FEW_KNOTS).round()
    knots = np.r_[0, 1, 2, 3, 6, 12, even, samples - 1 - 2 ** np.arange(7)]
    knots = np.unique(knots.clip(0, samples - 1))
    hats = [np.interp(times, knots, row) for row in np.eye(len(knots))]
    trends = 2 * np.sqrt(1 - times / samples) - 1, 2 * np.exp(-times / 4)
    by_time = np.column_stack([*hats, *trends]).repeat(outputs, axis=0)
    by_output = np.tile(np.eye(outputs)[:, 1:], (samples, 1))
    return np.hstack([by_time, by_output, np.ones((len(by_time), 1))], dtype=np.float32)
