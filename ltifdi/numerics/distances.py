"""The fewest samples that take a counter from one state to another."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .arrays import Bools, Floats, Ints
from .logic import ALARM, Counting, SlidingCount


def earliest_alarm(logic: Counting) -> float:
    """Return the first sample that can alarm."""
    return logic.count if isinstance(logic, SlidingCount) else alarm_distances(logic.table)[0]


def alarm_distances(table: Ints) -> Floats:
    """Return the fewest samples that take each state of an automaton to the alarm."""
    closed = np.vstack([table, [ALARM, ALARM]]) % (len(table) + 1)
    return distances(closed, np.arange(len(closed)) == len(table))[:-1]


def distances(table: Ints, targets: Bools) -> Floats:
    """Return the fewest moves from each state to a target."""
    size = len(table)
    if not targets.any():
        return np.full(size, np.inf)
    edges = (table.ravel().astype(np.int32), np.arange(size, dtype=np.int32).repeat(2))
    backward = csr_array((np.ones(2 * size), edges), shape=(size, size))
    return dijkstra(backward, indices=np.flatnonzero(targets), unweighted=True, min_only=True)
