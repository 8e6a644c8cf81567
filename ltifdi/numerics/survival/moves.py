"""The logic as a small graph: classes of its memory, and the moves between them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..distances import alarm_distances
from ..logic import ALARM, Automaton, Logic, ReflectedSum, SlidingCount

# Stands for the logarithm of zero, but leaves differences finite.
IMPOSSIBLE = -1e9


@dataclass(frozen=True, eq=False)
class Moves:
    """The moves that raise no alarm. Every class has one in and one out, if only impossible.

    For an automaton `class_of` maps its states to classes, and `log_share` is the share of a
    class's states that make the move. A CUSUM has one class, and a move for each row of
    `positive_sums`. A sliding count has one class too.
    """

    source: Ints
    target: Ints
    exceeds: Bools
    log_share: Floats
    start: int
    class_of: Ints

    @property
    def classes(self) -> int:
        return int(self.source.max()) + 1


def moves_of(logic: Logic, most_classes: int) -> Moves:
    """Return the graph of a logic, merging an automaton's states if it has too many."""
    if isinstance(logic, ReflectedSum):
        zeros = np.zeros(2 ** len(logic.signs), dtype=int)
        return Moves(zeros, zeros, zeros > 0, 0.0 * zeros, 0, zeros[:1])
    if isinstance(logic, SlidingCount):
        zeros = np.zeros(2, dtype=int)
        return Moves(zeros, zeros, np.array([False, True]), 0.0 * zeros, 0, zeros[:1])
    class_of = _merged(logic, most_classes)
    sizes = np.bincount(class_of)
    state, exceeds = np.nonzero(logic.table != ALARM)
    listed = np.column_stack([class_of[state], class_of[logic.table[state, exceeds]], exceeds])
    listed, counts = np.unique(listed, axis=0, return_counts=True)
    loose = np.setdiff1d(np.arange(len(sizes)), np.intersect1d(listed[:, 0], listed[:, 1]))
    log_share = np.r_[np.log(counts / sizes[listed[:, 0]]), np.full(len(loose), IMPOSSIBLE)]
    source, target, exceeds = np.vstack([listed, np.column_stack([loose, loose, 0 * loose])]).T
    return Moves(source, target, exceeds == 1, log_share, int(class_of[0]), class_of)


def positive_sums(logic: ReflectedSum) -> Bools:
    """List the patterns of positive sums: in row ``k``, bit ``i`` of ``k`` stands for sum ``i``."""
    count = len(logic.signs)
    return (np.arange(2**count)[:, None] >> np.arange(count)) & 1 == 1


def _merged(logic: Automaton, most: int) -> Ints:
    """Group states by how near they are to an alarm, now and after runs of quiet samples."""
    count = len(logic.table)
    if count <= most:
        return np.arange(count)
    distance = np.append(np.minimum(alarm_distances(logic.table), count), 0)
    levels, classes = np.unique(distance[:-1], return_inverse=True)
    if len(levels) > most:  # Finest next to the alarm, where one sample matters most.
        bins = np.ceil((most - 1) * np.sqrt(classes / (len(levels) - 1)))
        return np.unique(bins, return_inverse=True)[1]
    after = np.append(logic.table[:, 0], ALARM)
    later = np.arange(count)
    for _ in range(32):
        later = after[later]
        labels, finer = np.unique(classes * (count + 1) + distance[later], return_inverse=True)
        if len(labels) > most:
            break
        classes = finer
    return classes
