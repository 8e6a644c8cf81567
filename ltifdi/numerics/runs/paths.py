"""Unconditioned paths, advanced by blocks of samples until the logic alarms.

Arrays in this package have the paths on their last axis.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gaussian.process import GaussianProcess
from ..linear import power_rows, triangular
from ..logic import ALARM, Automaton, Box, Counting, Logic, ReflectedSum, Region, SlidingCount

BLOCK = 32
# The work of a block, however few its paths. Units of work are about a nanosecond.
BLOCK_WORK = 50e3
# Keeps a diverging path finite.
_HUGE = 1e100
_MOST_STATES_BY_BYTES = 8192


class Blocks:
    """``[samples; next state] = free @ state + forced @ normals`` over `BLOCK` samples."""

    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.rows = BLOCK * process.outputs
        observe = power_rows(process.A, process.C, BLOCK).reshape(self.rows, process.states)
        self.free = np.vstack([observe, np.linalg.matrix_power(process.A, BLOCK)])
        noise = process.noise
        self.forced = triangular(np.vstack([noise.toeplitz(BLOCK), noise.reach(BLOCK)]))

    @property
    def cost(self) -> float:
        """The work of one path and sample."""
        size = len(self.forced)
        return 3 + size * (8 + (size + self.process.states) / 20) / BLOCK

    def start(self, normals: Floats) -> Floats:
        """Return the first states, given unit normals."""
        return self.process.start_mean[:, None] + self.process.start_factor @ normals

    def advance(self, states: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return the samples, ``(BLOCK, outputs, paths)``, and the states after them."""
        joint = self.forced @ normals
        joint += self.free @ states
        samples = joint[: self.rows].reshape(BLOCK, self.process.outputs, -1)
        samples += self.process.offset[:, None]
        return samples, np.clip(joint[self.rows :], -_HUGE, _HUGE)


class CountScanner(ABC):
    """Runs a logic that sees only which samples exceed."""

    region: Region

    @abstractmethod
    def start(self, paths: int) -> np.ndarray: ...

    @abstractmethod
    def count(self, memory: np.ndarray, exceeds: Bools) -> tuple[np.ndarray, Ints]:
        """Return the memory after a block, and each path's first alarming sample from 1, or 0."""

    def scan(self, memory: np.ndarray, samples: Floats) -> tuple[np.ndarray, Ints]:
        return self.count(memory, self.region.exceeds(samples.transpose(0, 2, 1)))

    def first_alarms(self, paths: Floats, offset: Floats, scale: float = 1.0) -> Ints:
        """Return the first alarming sample of each column of ``offset + scale * paths``, or 0."""
        assert isinstance(self.region, Box)
        lower, upper = (
            ((x - offset) / scale).item() for x in (self.region.lower, self.region.upper)
        )
        memory, times = self.start(paths.shape[1]), np.zeros(paths.shape[1], dtype=int)
        exceeds = np.zeros((BLOCK, paths.shape[1]), dtype=bool)
        for done in range(0, len(paths), BLOCK):
            rows = paths[done : done + BLOCK]
            np.logical_or(
                rows < max(lower, -1e30), rows > min(upper, 1e30), out=exceeds[: len(rows)]
            )
            memory, first = self.count(memory, exceeds)
            times = np.where((times == 0) & (first > 0), done + first, times)
        return np.where(times <= len(paths), times, 0)


class AutomatonScanner(CountScanner):
    """Runs an automaton over a block, several samples to one look-up."""

    def __init__(self, logic: Automaton) -> None:
        self.region, self.size = logic.region, len(logic.table)
        # States past the automaton's own count the samples since the alarm.
        since = self.size + np.minimum(np.arange(1, BLOCK + 1), BLOCK - 1)
        table = np.where(logic.table == ALARM, self.size, logic.table)
        table = np.vstack([table, np.column_stack([since, since])]).astype(np.int32)
        self.width = 8 if self.size <= _MOST_STATES_BY_BYTES else 2
        while table.shape[1] < 2**self.width:
            table = table[table].reshape(len(table), -1)
        self.table = table

    def start(self, paths: int) -> Ints:
        return np.zeros(paths, dtype=np.int32)

    def count(self, memory: Ints, exceeds: Bools) -> tuple[Ints, Ints]:
        bits = exceeds.view(np.uint8)
        words = bits[:: self.width]
        for position in range(1, self.width):
            words = words + words + bits[position :: self.width]
        for word in words:
            memory = self.table.take((memory << self.width) + word)
        return memory, np.where(memory >= self.size, BLOCK + self.size - memory, 0)


class SlidingScanner(CountScanner):
    """Runs a sliding count over a block. Its memory is the window, oldest sample first."""

    def __init__(self, logic: SlidingCount) -> None:
        self.region, self.logic = logic.region, logic

    def start(self, paths: int) -> np.ndarray:
        return np.zeros((self.logic.length, paths), dtype=np.int8)

    def count(self, memory: np.ndarray, exceeds: Bools) -> tuple[np.ndarray, Ints]:
        both = np.concatenate([memory, exceeds.view(np.int8)])
        first = np.zeros(both.shape[1], dtype=int)
        near = np.flatnonzero(both.sum(axis=0, dtype=np.int16) >= self.logic.count)
        seen = both.take(near, axis=1)
        changes = np.cumsum(seen[-BLOCK:] - seen[:BLOCK], axis=0, dtype=np.int16)
        alarms = seen[:-BLOCK].sum(axis=0, dtype=np.int16) + changes >= self.logic.count
        first[near] = np.where(alarms.any(axis=0), alarms.argmax(axis=0) + 1, 0)
        return both[BLOCK:], first


class SumScanner:
    """Runs reflected sums over a block."""

    def __init__(self, logic: ReflectedSum) -> None:
        self.logic = logic
        self.signs = np.array(logic.signs, dtype=float)[:, None]

    def start(self, paths: int) -> Floats:
        return self.logic.start(paths).T

    def scan(self, memory: Floats, samples: Floats) -> tuple[Floats, Ints]:
        """Return the new sums, and each path's first alarming sample from 1, or else 0."""
        sums = samples * self.signs - self.logic.drift
        for row in sums:
            row += memory
            memory = np.maximum(row, 0.0, out=row)
        first = np.zeros(samples.shape[-1], dtype=int)
        alarmed = np.flatnonzero(sums.max(axis=(0, 1)) > self.logic.limit)
        first[alarmed] = (sums[..., alarmed] > self.logic.limit).any(axis=1).argmax(axis=0) + 1
        return memory, first


def count_scanner(logic: Counting) -> CountScanner:
    return AutomatonScanner(logic) if isinstance(logic, Automaton) else SlidingScanner(logic)


class Simulator:
    """Plain simulation of a process under a logic."""

    def __init__(self, process: GaussianProcess, logic: Logic) -> None:
        self.blocks = Blocks(process)
        self.scanner = (
            SumScanner(logic) if isinstance(logic, ReflectedSum) else count_scanner(logic)
        )

    def first_alarms(self, paths: int, steps: int, rng: np.random.Generator) -> Ints:
        """Return the first alarming sample of fresh paths, or 0 where `steps` pass without."""
        states = self.blocks.start(rng.standard_normal((self.blocks.process.states, paths)))
        times = self.resume(states, self.scanner.start(paths), steps, rng)[0]
        return np.where(times <= steps, times, 0)

    def resume(
        self, states: Floats, memory: np.ndarray, steps: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats, np.ndarray]:
        """Run paths for whole blocks that cover `steps`.

        Returns their first alarming samples (0 for none), and the states and memories of those
        that had none.
        """
        times = np.zeros(states.shape[-1], dtype=np.int64)
        running = np.arange(len(times))
        for done in range(0, steps, BLOCK):
            if not len(running):
                break
            normals = rng.standard_normal((len(self.blocks.forced), len(running)))
            samples, states = self.blocks.advance(states, normals)
            memory, first = self.scanner.scan(memory, samples)
            if first.any():
                times[running] = np.where(first, done + first, 0)
                quiet = np.flatnonzero(first == 0)
                running, states = running[quiet], states.take(quiet, 1)
                memory = memory.take(quiet, -1)
        return times, states, memory
