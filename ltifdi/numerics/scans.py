"""Running a logic over many paths at once. Paths are the inner axis, so the loops vectorise."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints
from .compiled import compiled
from .logic import (
    ABOVE,
    ALARM,
    BELOW,
    INSIDE,
    Automaton,
    Ball,
    ReflectedSum,
    Region,
    SlidingCount,
    Words,
)

Symbols = NDArray[np.uint8]


class Samples(NamedTuple):
    """The samples ``centre + gain * units * deviations``, as ``(samples, outputs, paths)``.

    The deviations have single precision. `centre` has no axis of paths, and `gain` only that.
    """

    centre: Floats
    units: Floats
    gain: Floats
    deviations: Floats

    def after(self, first: int) -> "Samples":
        return self._replace(centre=self.centre[first:], deviations=self.deviations[first:])


@singledispatch
def scan(logic: Any, memory: NDArray[Any], samples: Samples) -> tuple[NDArray[Any], Ints]:
    """Return each path's memory after the samples, and its first alarming one from 1, or 0."""
    values = samples.deviations * (samples.units[:, None] * samples.gain)
    values += samples.centre[..., None]
    alarmed = np.empty((len(values), len(memory)), bool)
    with np.errstate(over="ignore", invalid="ignore"):  # Paths run on after their alarm.
        for row, sample in zip(alarmed, values.mT, strict=True):
            memory, row[:] = logic.step(memory, sample)
    return memory, np.where(alarmed.any(axis=0), alarmed.argmax(axis=0) + 1, 0)


@scan.register
def _(logic: Automaton, memory: Ints, samples: Samples) -> tuple[Ints, Ints]:
    return _walk(logic.absorbing_table, symbols(logic.region, samples), memory)


@scan.register
def _(logic: SlidingCount, memory: Words, samples: Samples) -> tuple[Words, Ints]:
    earlier = np.unpackbits(memory.view(np.uint8), axis=1, bitorder="little")
    latest = np.minimum(symbols(logic.region, samples), 1)
    exceeds = np.vstack([earlier[:, logic.length - 1 :: -1].T, latest])
    alarms = _slide(exceeds, logic.length, logic.count)
    earlier[:, : logic.length] = exceeds[: -logic.length - 1 : -1].T
    return np.packbits(earlier, axis=1, bitorder="little").view(np.uint64), alarms


@scan.register
def _(logic: ReflectedSum, memory: Floats, samples: Samples) -> tuple[Floats, Ints]:
    sums, alarms = memory.T.copy(), np.zeros((len(logic.signs), len(memory)), int)
    for sign, total, found in zip(logic.signs, sums, alarms, strict=True):
        gain, trend = sign * samples.units * samples.gain, sign * samples.centre[:, 0] - logic.drift
        _add_up(samples.deviations, gain, trend, logic.limit, total, found)
    return sums.T, np.where(alarms.all(axis=0), alarms.min(axis=0), alarms.max(axis=0))


def symbols(region: Region, samples: Samples) -> Symbols:
    """Return the column of a signed table that each sample selects, as ``(samples, paths)``."""
    if isinstance(region, Ball):
        return _beyond_sphere(*samples, region.radius)
    return _beyond_limits(*samples, region.lower, region.upper, region.votes)


@compiled
def _beyond_limits(
    centre: Any, units: Any, gain: Any, deviations: Any, lower: Any, upper: Any, votes: int
) -> Symbols:
    steps, outputs, paths = deviations.shape
    found, counts = np.empty((steps, paths), np.uint8), np.zeros(paths, np.uint16)
    for step in range(steps):
        row = found[step]
        for output in range(outputs):
            low = np.float32((lower[output] - centre[step, output]) / units[output])
            high = np.float32((upper[output] - centre[step, output]) / units[output])
            values = deviations[step, output]
            if outputs == 1:
                for path in range(paths):
                    value = gain[path] * values[path]
                    row[path] = ABOVE if value > high else BELOW if value < low else INSIDE
            else:
                for path in range(paths):
                    value = gain[path] * values[path]
                    counts[path] += np.uint16((value > high) | (value < low))
        if outputs > 1:
            for path in range(paths):
                row[path], counts[path] = counts[path] >= votes, 0
    return found


@compiled
def _beyond_sphere(centre: Any, units: Any, gain: Any, deviations: Any, radius: float) -> Symbols:
    steps, outputs, paths = deviations.shape
    found, squares = np.empty((steps, paths), np.uint8), np.zeros(paths, np.float32)
    for step in range(steps):
        for output in range(outputs):
            middle, values = np.float32(centre[step, output] / radius), deviations[step, output]
            scale = np.float32(units[output] / radius)
            for path in range(paths):
                value = middle + scale * gain[path] * values[path]
                squares[path] += value * value
        for path in range(paths):
            found[step, path], squares[path] = squares[path] > 1, 0
    return found


@compiled
def _walk(table: Any, symbols: Any, memory: Ints) -> tuple[Ints, Ints]:
    steps, paths = symbols.shape
    alarm, states = np.uint32(len(table) - 4), np.empty(paths, np.uint32)
    quiet, later, alarms = np.zeros(paths, np.uint32), memory.copy(), np.zeros(paths, np.int64)
    for path in range(paths):
        states[path] = 4 * memory[path]
    for step in range(steps):
        row = symbols[step]
        for path in range(paths):
            states[path] = table[np.uint32(states[path] + row[path])]
        for path in range(paths):
            quiet[path] += np.uint32(states[path] != alarm)
    for path in range(paths):
        later[path] = ALARM if states[path] == alarm else states[path] // 4
        alarms[path] = quiet[path] + 1 if states[path] == alarm else 0
    return later, alarms


@compiled
def _slide(exceeds: Any, length: int, count: int) -> Ints:
    steps, paths = exceeds.shape
    totals, alarms = np.zeros(paths, np.int32), np.zeros(paths, np.int64)
    for step in range(steps):
        for path in range(paths):
            totals[path] += exceeds[step, path]
        if step >= length:
            for path in range(paths):
                totals[path] -= exceeds[step - length, path]
                first = (alarms[path] == 0) & (totals[path] >= count)
                alarms[path] += first * (step - length + 1)
    return alarms


@compiled
def _add_up(deviations: Any, gain: Any, trend: Any, limit: float, sums: Any, alarms: Any) -> None:
    for step in range(len(deviations)):
        values, offset = deviations[step, 0], trend[step]
        for path in range(len(sums)):
            sums[path] = max(sums[path] + gain[path] * values[path] + offset, 0.0)
            alarms[path] += ((alarms[path] == 0) & (sums[path] > limit)) * (step + 1)
