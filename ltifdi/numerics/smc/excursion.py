"""The model of an episode: an excursion of a counter from idle to its alarm.

`montecarlo.episodes` explains the two copies of the counter.
"""

from collections.abc import Callable, Hashable
from functools import singledispatch
from typing import Any

import numpy as np

from ..arrays import Ints
from ..logic import ALARM, INSIDE, SlidingCount
from .model import DEAD, Graph

# The terminal nodes. The later copy goes on in plain simulation, or has alarmed too.
GOES_ON, BOTH = 1, 2
MOST_NODES = 8000
# The symbols of an episode's successive stretches on one side, or None for any order of the sides.
Sides = tuple[int, ...] | None


@singledispatch
def episode_graph(logic: Any, states: int, sides: Sides, gaps: int) -> Graph | None:
    """A node is a pair of the copies' states. The path ends when the later is idle again."""
    table = logic.signed_table.tolist()

    def successor(pair: tuple[int, int] | None, symbol: int) -> Hashable:
        earlier, later = (0, None) if pair is None else pair
        after = ALARM if earlier == ALARM else table[earlier][symbol]
        later = 0 if later is None else table[later][symbol]
        if earlier == ALARM and later == ALARM:
            return BOTH
        return (
            DEAD if after == later else GOES_ON if (after, later) == (ALARM, 0) else (after, later)
        )

    return _explored(successor, lambda pair: pair[0] == ALARM, states, sides, gaps)


@episode_graph.register
def _(logic: SlidingCount, states: int, sides: Sides, gaps: int) -> Graph | None:
    """A node counts the exceeding and the quiet samples, none of which has left the window."""

    def successor(counts: tuple[int, int] | None, symbol: int) -> Hashable:
        exceeding, quiet = counts or (0, 0)
        exceeding, quiet = exceeding + (symbol != INSIDE), quiet + (symbol == INSIDE)
        if not exceeding or quiet > logic.length - logic.count:
            return DEAD
        return GOES_ON if exceeding == logic.count else (exceeding, quiet)

    return _explored(successor, lambda _: False, states, sides, gaps)


def later_history(history: Ints) -> Ints:
    """Drop an episode's first sample, the highest bit, from the record of its exceedances."""
    below = history >> 1
    for shift in (1, 2, 4, 8, 16, 32):
        below |= below >> shift
    return history & below


def _explored(
    successor: Callable, has_alarmed: Callable, states: int, sides: Sides, gaps: int
) -> Graph | None:
    """Number the nodes from the start, which is None. Give up if there are too many.

    Until the first alarm, a node also tells how many of the `sides` have been visited. It
    counts the latest quiet samples up to `gaps`, which sets the wait for another burst apart.
    """

    def following(node: Any, symbol: int) -> Hashable:
        if node in (GOES_ON, BOTH):
            return DEAD
        inner, visited, quiet = node
        child = successor(inner, symbol)
        if child == DEAD:
            return DEAD
        if sides and visited is not None:
            if symbol != INSIDE and (not visited or symbol != sides[visited - 1]):
                if visited == len(sides) or symbol != sides[visited]:
                    return DEAD
                visited += 1
            if child in (GOES_ON, BOTH) or has_alarmed(child):
                if visited < len(sides):
                    return DEAD
                visited = None
        return (
            child
            if child in (GOES_ON, BOTH)
            else (child, visited, min(quiet + 1, gaps) * (symbol == INSIDE))
        )

    nodes: list[Any] = [(None, 0, 0), GOES_ON, BOTH]
    numbers: dict[Hashable, int] = {DEAD: DEAD} | {node: i for i, node in enumerate(nodes)}
    rows = []
    for node in nodes:
        children = [following(node, symbol) for symbol in range(3)]
        for child in children:
            if numbers.setdefault(child, len(nodes)) == len(nodes):
                nodes.append(child)
        if len(nodes) > MOST_NODES:
            return None
        rows.append([numbers[child] for child in children])
    alarmed = np.array([False, True, True, *(has_alarmed(inner) for inner, *_ in nodes[3:])])
    return Graph.of(np.array(rows), states)._replace(
        alarmed=alarmed,
        terminal=np.isin(np.arange(len(nodes)), (GOES_ON, BOTH)),
        log_reward=np.where(alarmed, 0.0, -np.inf),
    )
