"""The samples at which a logic raises the first alarm of each episode."""

import math
from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.compiled import compiled
from ...numerics.logic import ALARM, INSIDE, Automaton, Logic, Recursion, ReflectedSum

_CHUNK = 2**15


def alarm_samples(logic: Logic, statistic: Floats) -> Ints:
    """Return the rows of `statistic` at which an episode alarms."""
    return np.concatenate(list(_by_chunk(logic, statistic)))


def any_alarm(logic: Logic, statistic: Floats) -> bool:
    """Tell whether there is an alarm, looking no further than needed."""
    return any(len(found) for found in _by_chunk(logic, statistic))


def _by_chunk(logic: Logic, statistic: Floats) -> Iterator[Ints]:
    if isinstance(logic, Recursion):
        alarmed = _recursion(logic, statistic)
        yield np.flatnonzero(alarmed & ~np.r_[False, alarmed[:-1]])
        return
    # The loops keep their state in these arrays, from one chunk to the next.
    if isinstance(logic, ReflectedSum):
        sums, signs = logic.start(1)[0], np.array(logic.signs, dtype=float)
        tripped = np.zeros(len(sums), dtype=bool)
        settings = float(logic.drift), float(logic.limit), float(logic.head_start)
    else:
        state = np.zeros(3, dtype=np.intp)
        window = np.zeros(0 if isinstance(logic, Automaton) else logic.length, dtype=np.intp)
    for first in range(0, len(statistic), _CHUNK):
        samples = statistic[first : first + _CHUNK]
        if isinstance(logic, ReflectedSum):
            alarmed = _sums(samples[:, 0].copy(), signs, *settings, sums, tripped)
        elif isinstance(logic, Automaton):
            alarmed = _table(logic.symbols(samples), logic.table, state)
        else:
            alarmed = _sliding_count(logic.region.exceeds(samples), logic.count, window, state)
        yield first + np.flatnonzero(alarmed)


@compiled
def _table(symbols: Ints, table: Ints, state: Ints) -> Bools:
    """After an alarm, start afresh at the next quiet sample."""
    alarmed, memory = np.zeros(len(symbols), dtype=np.bool_), state[0]
    for sample, symbol in enumerate(symbols):
        if memory != ALARM or symbol == INSIDE:
            memory = table[max(memory, 0), symbol]
            alarmed[sample] = memory == ALARM
    state[0] = memory
    return alarmed


@compiled
def _sliding_count(exceeds: Bools, count: int, window: Ints, state: Ints) -> Bools:
    """Do as `_table` does, with the latest samples in a ring."""
    alarmed, total, place = np.zeros(len(exceeds), dtype=np.bool_), state[0], state[1]
    for sample, exceeded in enumerate(exceeds):
        if total >= count:
            if not exceeded:
                window[:], total = 0, 0
            continue
        total += exceeded - window[place]
        window[place] = exceeded
        place = place + 1 if place + 1 < len(window) else 0
        alarmed[sample] = total >= count
    state[0], state[1] = total, place
    return alarmed


@compiled
def _sums(
    values: Floats,
    signs: Floats,
    drift: float,
    limit: float,
    start: float,
    sums: Floats,
    tripped: Bools,
) -> Bools:
    """Restart a sum that passes the limit. Its episode lasts until it falls back to its start."""
    alarmed = np.zeros(len(values), dtype=np.bool_)
    for side, sign in enumerate(signs):
        total, in_episode = sums[side], tripped[side]
        for sample, value in enumerate(values):
            total = max(total + sign * value - drift, 0.0)
            if total > limit:
                alarmed[sample] |= not in_episode
                total, in_episode = start, True
            elif total <= start:
                in_episode = False
        sums[side], tripped[side] = total, in_episode
    return alarmed


def _recursion(logic: Recursion, statistic: Floats) -> Bools:
    """Return whether each sample alarms, never restarting the rule.

    A step costs about as much for many paths as for one, so pieces of the log run side by side.
    A piece runs again until it has started from the memory in which the one before it ended. The
    result is exact, and two or three rounds do if the rule forgets within a piece.
    """
    count, outputs = statistic.shape
    length = math.isqrt(count) + 1
    padded = np.pad(statistic, ((0, -count % length), (0, 0)), mode="edge")
    pieces = padded.reshape(-1, length, outputs)
    alarmed = np.zeros((length, len(pieces)), dtype=bool)
    starts, ends, stale = logic.start(len(pieces)), logic.start(len(pieces)), np.arange(len(pieces))
    while len(stale):
        memory = starts[stale]
        for sample in range(length):
            memory, alarmed[sample, stale] = logic.step(memory, pieces[stale, sample])
        ends[stale] = memory
        same = (starts[1:] == ends[:-1]) | (np.isnan(starts[1:]) & np.isnan(ends[:-1]))
        stale = 1 + np.flatnonzero(~same.all(axis=1))
        starts[stale] = ends[stale - 1]
    return alarmed.T.ravel()[:count]
