"""What the table of an automaton shows about it. Column 0 is that of a quiet sample."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .arrays import Floats, Ints

ALARM = -1


def distances_to(table: Ints, target: int) -> Floats:
    """Return the fewest samples that take each state to a `target` state, or to the alarm."""
    size = len(table) + 1
    sources = np.arange(len(table), dtype=np.int32).repeat(table.shape[1])
    edges = ((table.ravel() % size).astype(np.int32), sources)
    backward = csr_array((np.ones(table.size), edges), shape=(size, size))
    return dijkstra(backward, indices=target % size, unweighted=True)[:-1]


def quiet_orbit(table: Ints) -> tuple[Ints, int]:
    """Return the states that quiet samples pass from the start, and the length of their last cycle.

    The length is 0 if they end in an alarm.
    """
    seen: dict[int, int] = {}
    state = 0
    while state != ALARM and state not in seen:
        seen[state] = len(seen)
        state = int(table[state, 0])
    return np.array(list(seen)), 0 if state == ALARM else len(seen) - seen[state]


def merging_time(table: Ints) -> float:
    """Return how many quiet samples, to a power of two, bring all states together, if any do."""
    after = np.append(table[:, 0], ALARM)
    for power in range(len(after).bit_length() + 1):
        if len(np.unique(after[after != ALARM])) <= 1:
            return 2**power
        after = after[after]
    return np.inf


def is_monotone(table: Ints) -> bool:
    """Tell whether one order of the states, from the start up, is kept by every sample.

    With an exceedance never leading lower than a quiet sample, more exceedances then never delay
    an alarm. The order is by the distance to the alarm, now and after quiet samples.
    """
    if table.shape[1] > 2:
        return False
    ranks = np.unique(-np.append(distances_to(table, ALARM), 0.0), return_inverse=True)[1]
    closed = np.vstack([table, [ALARM, ALARM]])
    for _ in range(64):
        keys = np.column_stack([ranks, ranks[closed]])
        keys, finer = np.unique(keys, axis=0, return_inverse=True)
        if len(keys) == ranks.max() + 1:
            kept = np.all(np.diff(keys, axis=0) >= 0) and np.all(keys[:, 2] >= keys[:, 1])
            return bool(kept and ranks[0] == 0)
        ranks = finer.ravel()
    return False
