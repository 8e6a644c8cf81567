"""The first alarm of a residual that is only its mean."""

from itertools import pairwise
from math import floor, inf

import numpy as np

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..logic import ALARM, Automaton, Ball, Counting, Logic, Recursion, ReflectedSum, SlidingCount

_MOST_SAMPLES = 2**23
# A recursion is followed one sample at a time, which is far slower.
_MOST_STEPPED = 2**19
_BLOCK = 2**16


class _Counting:
    """An automaton along one path. Its methods return the alarming sample, from 1, or infinity."""

    def __init__(self, logic: Automaton) -> None:
        self.symbols, self.table, self.state = logic.symbols, logic.table.tolist(), 0

    def read(self, samples: Floats) -> float:
        symbols = self.symbols(samples)
        changes = [0, *(np.flatnonzero(np.diff(symbols)) + 1).tolist(), len(symbols)]
        for start, stop in pairwise(changes):
            if (alarm := self._repeat(int(symbols[start]), stop - start)) < inf:
                return start + alarm
        return inf

    def hold(self, sample: Floats, count: float) -> float:
        return self._repeat(int(self.symbols(sample[None])[0]), count)

    def _repeat(self, outcome: int, count: float) -> float:
        visited: dict[int, int] = {}
        while len(visited) < count:
            if self.state in visited:
                cycle = list(visited)[visited[self.state] :]
                self.state = cycle[int(count - len(visited)) % len(cycle) if count < inf else 0]
                break
            visited[self.state] = len(visited)
            self.state = self.table[self.state][outcome]
            if self.state == ALARM:
                return len(visited)
        return inf


class _Sliding:
    """A sliding count along one path, with the methods of `_Counting`."""

    def __init__(self, logic: SlidingCount) -> None:
        self.logic, self.window = logic, np.zeros(logic.length, dtype=bool)

    def read(self, samples: Floats) -> float:
        length = self.logic.length
        exceeds = np.append(self.window, self.logic.region.exceeds(samples))
        totals, self.window = np.cumsum(exceeds), exceeds[-length:]
        alarms = np.flatnonzero(totals[length:] - totals[:-length] >= self.logic.count)
        return int(alarms[0]) + 1 if alarms.size else inf

    def hold(self, sample: Floats, count: float) -> float:
        return self.read(np.tile(sample, (int(min(count, self.logic.length)), 1)))


class _Summing:
    """Reflected sums along one path, with the methods of `_Counting`."""

    def __init__(self, logic: ReflectedSum) -> None:
        self.logic, self.sums = logic, logic.start(1)[0]

    def read(self, samples: Floats) -> float:
        free = self.sums + np.cumsum(samples * self.logic.signs - self.logic.drift, axis=0)
        sums = free - np.minimum(np.minimum.accumulate(free), 0.0)
        self.sums, alarms = sums[-1], np.flatnonzero((sums > self.logic.limit).any(axis=1))
        return int(alarms[0]) + 1 if alarms.size else inf

    def hold(self, sample: Floats, count: float) -> float:
        gains = sample * self.logic.signs - self.logic.drift
        wait = np.min((self.logic.limit - self.sums) / gains, where=gains > 0, initial=inf)
        self.sums = np.maximum(self.sums + count * gains, 0.0)
        return floor(wait) + 1 if wait < count else inf


class _Stepping:
    """A recursion along one path. It can `hold` only a sample that leaves it as it is."""

    def __init__(self, logic: Recursion) -> None:
        self.step, self.memory = logic.step, logic.start(1)

    def read(self, samples: Floats) -> float:
        for number, sample in enumerate(samples[:, None], 1):
            self.memory, alarmed = self.step(self.memory, sample)
            if alarmed[0]:
                return number
        return inf

    def rests_on(self, sample: Floats) -> bool:
        return np.array_equal(self.step(self.memory, sample[None])[0], self.memory)

    def hold(self, sample: Floats, count: float) -> float:
        return self.read(sample[None])


def first_alarm(
    process: GaussianProcess, logic: Logic, shift: Floats, onset: int, last: float
) -> tuple[float, float]:
    """Return the earliest and the latest that the first alarm can be, counted from the onset.

    They differ only if the mean or a recursion is still moving, short of `last`, after very many
    samples. An alarm before the onset counts as one at it.
    """
    path = _path(logic)
    most = _MOST_STEPPED if isinstance(path, _Stepping) else _MOST_SAMPLES
    for added, first, length in ((0 * shift[:1], 1, onset - 1), (shift, onset, last)):
        done, held = 0, process.offset + added[-1]
        while done < length:
            count = int(min(max(done, 256), _BLOCK, length - done))
            resting = done >= len(added) and _at_rest(process, logic, held, first + done)
            resting = resting and (not isinstance(path, _Stepping) or path.rests_on(held))
            if resting:
                alarm = path.hold(held, length - done)
            elif done >= max(most // max(process.states // 8, 1), len(added)):
                return (done + 1 if added is shift else 1), inf
            else:
                rows = np.minimum(np.arange(done, done + count), len(added) - 1)
                means = np.nan_to_num(process.mean(count, first + done), nan=inf)
                alarm = path.read(means + added[rows])
            if alarm < inf:
                return (done + alarm,) * 2 if added is shift else (1, 1)
            if resting:
                break
            done += count
    return inf, inf


def _path(logic: Logic) -> _Counting | _Sliding | _Summing | _Stepping:
    if isinstance(logic, Recursion):
        return _Stepping(logic)
    if isinstance(logic, Automaton):
        return _Counting(logic)
    return _Sliding(logic) if isinstance(logic, SlidingCount) else _Summing(logic)


def _at_rest(process: GaussianProcess, logic: Logic, held: Floats, sample: int) -> bool:
    """Tell whether what is left of the transient can no longer change what the logic sees."""
    state = np.linalg.matrix_power(process.A, sample - 1) @ process.start_mean
    if np.array_equal(process.A @ state, state) and not (process.C @ state).any():
        return True
    seen = np.linalg.norm(process.C, axis=1)
    slack = 1e-17 * seen * np.linalg.norm(process.start_mean)
    if isinstance(logic, Counting) and not isinstance(logic.region, Ball):
        gaps = np.abs([logic.region.lower - held, logic.region.upper - held]).min(axis=0)
        slack = np.maximum(slack, gaps / 2)
    return process.stable and bool(np.all(seen * np.linalg.norm(state) <= slack))
