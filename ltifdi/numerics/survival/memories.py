"""What a counter remembers, and what a network reads of that with some samples `left`.

Particles lie along the last axis.
"""

from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..distances import alarm_distances
from ..logic import ALARM, WORD, Automaton, SlidingCount


class Tabled:
    """A counter with a table. It is read by its distance from an alarm, now and after a lull."""

    def __init__(self, logic: Automaton) -> None:
        self.table, count = logic.table, len(logic.table)
        distance = np.append(np.minimum(alarm_distances(logic.table), count + 1), 0)
        after, rows = np.append(logic.table[:, 0], ALARM), [distance]
        for _ in range(5):
            rows.append(distance[after])
            after = after[after]
        self.distances = np.array(rows, np.float32)[:, :-1]

    def start(self, count: int) -> Ints:
        return np.zeros(count, np.intp)

    def alarms(self, memory: Ints) -> Bools:
        """Tell whether a quiet sample would alarm, and whether an exceedance would."""
        return self.table.T.take(memory, axis=1) == ALARM

    def advance(self, memory: Ints, exceeds: Bools) -> Ints:
        return np.maximum(self.table.take(2 * memory + exceeds), 0)

    def ranks(self, memory: Ints) -> Floats:
        return self.distances[0].take(memory)

    def readings(self, memory: Ints, left: int) -> Floats:
        distances = np.minimum(self.distances.take(memory, axis=1), left + 1)
        scaled = 4 * np.sqrt(distances / self.distances.max()) - 2
        near = distances[:1]
        return np.vstack([scaled, 3 / (1 + near), np.sqrt((left + 1 - near) / (left + 1)) * 2])


class Sliding:
    """The pattern of an m of n. It is read by how many of the next samples must be quiet."""

    def __init__(self, logic: SlidingCount) -> None:
        self.logic, length = logic, logic.length
        spans = np.r_[np.geomspace(1, length / 6, 5), np.linspace(0, length, 10)[2:-1]]
        self.spans = np.unique(spans.round().clip(1, length - 1)).astype(int)
        ages = np.arange(logic.start(1).size * WORD)
        staying = ages < length - np.arange(length + 1)[:, None]
        self.masks = np.packbits(staying, axis=1, bitorder="little").view("<u8").T

    def start(self, count: int) -> Any:
        return self.logic.start(count).T

    def alarms(self, memory: Any) -> Bools:
        """Tell whether a quiet sample would alarm, and whether an exceedance would."""
        full = self._staying(memory, np.ones(1, int))[0] >= self.logic.count - 1
        return np.array([np.zeros_like(full), full])

    def advance(self, memory: Any, exceeds: Bools) -> Any:
        shifted = memory << np.uint64(1)
        shifted[1:] |= memory[:-1] >> np.uint64(WORD - 1)
        shifted[0] |= exceeds
        return shifted

    def ranks(self, memory: Any) -> Floats:
        return self._staying(memory, np.zeros(1, int))[0] * min(8 / self.logic.count, 1.0)

    def readings(self, memory: Any, left: int) -> Floats:
        spans, allowed = np.minimum(self.spans, left), self.logic.count - 1
        most = np.minimum(spans, allowed).astype(np.float32)[:, None]
        least = np.maximum(spans - self.logic.length + allowed, 0).astype(np.float32)[:, None]
        spare = allowed - self._staying(memory, spans)
        share = (np.minimum(spare, most) - least).clip(0) / np.maximum(most - least, 1)
        first = np.minimum(spare[:1], left) / np.float32(allowed)
        return 1.5 * np.vstack([np.sqrt(share) - np.sqrt(1 - share), np.sqrt(first.clip(0))])

    def _staying(self, memory: Any, spans: Ints) -> Floats:
        """Count the exceedances that are still in the window after each of `spans` samples."""
        total = np.zeros((len(spans), memory.shape[1]), np.float32)
        for word, masks in zip(memory, self.masks[:, spans], strict=True):
            total += np.bitwise_count(word & masks[:, None])
        return total
