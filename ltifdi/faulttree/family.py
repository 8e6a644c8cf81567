"""Counting and searching a family of sets, held as a zero-suppressed diagram."""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import count
from operator import sub
from typing import Any

import numpy as np

from .diagram import Diagram

Link = tuple[int, Any] | None  # a linked list, so that branches share their tails

_MOST_STEPS = 20_000_000
# Costs are whole numbers, so that equally likely sets tie exactly. With rounding noise the
# search would wander among billions of them.
_UNITS_PER_NEPER = 2**50
_IMPOSSIBLE = 10**9 * _UNITS_PER_NEPER
_NEVER = 2**400
_RANK = 2**128


def count_sets(family: Diagram, events: int, max_order: int | None) -> int:
    """Count the sets of at most `max_order` events."""
    ones = np.full(events, 1, dtype=object)
    total = int(family.node_values(ones, ones)[family.root])
    if max_order is None or max_order >= events:
        return total
    # Each node holds its counts by order as the digits of one integer, in a base above any count.
    bits = total.bit_length() + 1
    mask = (1 << bits * (max_order + 1)) - 1
    counts = [0, 1]
    for level, high, low in family.nodes():
        event, root, _ = family.variables[level]
        taken = counts[high] * counts[root] if event is None else counts[high] << bits
        counts.append((taken + counts[low]) & mask)
    return counts[family.root] % ((1 << bits) - 1)  # the sum of the digits


def ranked_sets(
    family: Diagram,
    probabilities: Sequence[float],
    by_order: bool,
    max_order: int | None,
    min_probability: float,
) -> Iterator[list[int]]:
    """Yield the sets, likeliest or smallest first, by best-first search.

    Rounding may let through a set just below `min_probability`.
    """
    surprises = [_surprise(probability) for probability in probabilities]
    ranks = [_RANK + cost if by_order else cost * _RANK + 1 for cost in surprises]
    # Three costs of each event: the one that ranks the sets, and the two that are limited.
    event_costs = [(rank, 1, cost) for rank, cost in zip(ranks, surprises, strict=True)]
    least = [_cheapest(family, [costs[kind] for costs in event_costs]) for kind in range(3)]
    node_costs = list(zip(*least, strict=True))
    most_order = len(ranks) if max_order is None else max_order
    most_surprise = _surprise(min_probability * (1 - 1e-9)) if min_probability else _NEVER - 1
    levels, highs, lows = (column.tolist() for column in family.table[:3])
    heap: list[Any] = []
    tickets = count(0, -1)  # among ties the newest branch comes first

    def branch(pending: Link, taken: Link, *parts: Sequence[int]) -> None:
        """Queue the nodes yet to pass and the events taken, at the least cost they can come to."""
        costs = rank, order, surprise = tuple(map(sum, zip(*parts, strict=True)))
        if order <= most_order and surprise <= most_surprise:
            heapq.heappush(heap, (rank, next(tickets), costs, pending, taken))

    branch((family.root, None), None, node_costs[family.root])
    while heap:
        _, _, costs, pending, taken = heapq.heappop(heap)
        while pending and pending[0] == 1:
            pending = pending[1]
        if not pending:
            yield _unlinked(taken)
            continue
        node, rest = pending
        high, low = highs[node], lows[node]
        spent = list(map(sub, costs, node_costs[node]))
        event, module, _ = family.variables[levels[node]]
        if low:
            branch((low, rest), taken, spent, node_costs[low])
        if event is None:
            branch((module, (high, rest)), taken, spent, node_costs[high], node_costs[module])
        else:
            branch((high, rest), (event, taken), spent, node_costs[high], event_costs[event])
        if -next(tickets) > _MOST_STEPS:
            raise ValueError(
                "The search for these cut sets is too long. Ask for fewer, or rank them by the "
                "quantity that you limit. count_cut_sets() counts them without listing."
            )


def _surprise(probability: float) -> int:
    return round(-math.log(probability) * _UNITS_PER_NEPER) if probability else _IMPOSSIBLE


def _cheapest(family: Diagram, costs: Sequence[int]) -> list[int]:
    """The least total cost of a set under each node."""
    least = [_NEVER, 0]
    for level, high, low in family.nodes():
        event, root, _ = family.variables[level]
        least.append(
            min(least[low], least[high] + (least[root] if event is None else costs[event]))
        )
    return least


def _unlinked(link: Link) -> list[int]:
    items = []
    while link:
        item, link = link
        items.append(item)
    return items
