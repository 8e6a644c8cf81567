"""A decision diagram as arrays, and the probability that it is true."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from .workspace import Table

_BLOCK_VALUES = 1 << 22  # doubles held at once, when evaluating many parameter sets
_LEAST_BLOCK = 16
_MOST_CORNER_EVENTS = 10


class Variable(NamedTuple):
    """What a level tests: an event, or a module given by its node and its complement's."""

    event: int | None
    root: int = 0
    complement: int = 0


class Chances(NamedTuple):
    """Each event's probability and, kept apart so that neither cancels, its complement."""

    occurs: np.ndarray
    absent: np.ndarray


@dataclass(frozen=True, eq=False)
class Diagram:
    """A diagram for each module, in one table. A module's levels lie below its variable."""

    table: Table
    variables: Sequence[Variable]
    root: int

    @cached_property
    def layers(self) -> list[tuple[int, slice]]:
        """Each level that has nodes, and those nodes, from the bottom up."""
        edges = np.flatnonzero(np.diff(self.table.level, append=-2)) + 1
        return [(int(self.table.level[a]), slice(a, b)) for a, b in pairwise(edges.tolist())]

    def nodes(self) -> Iterator[tuple[int, int, int]]:
        """Yield the level, high child and low child of the nodes from number 2 on."""
        return zip(*(column[2:].tolist() for column in self.table[:3]), strict=True)

    def node_values(self, occurs: Any, absent: Any) -> np.ndarray:
        """The probability of every node: sums of products, with no subtraction.

        The arguments are indexed by event. They may have a second axis, or hold Python numbers.
        """
        values = np.empty((len(self.table.level), *occurs.shape[1:]), dtype=occurs.dtype)
        values[0], values[1] = 0, 1
        for level, nodes in self.layers:
            true, false = self.weights(level, values, occurs, absent)
            high, low = values[self.table.high[nodes]], values[self.table.low[nodes]]
            high *= true
            low *= false
            np.add(high, low, out=values[nodes])
        return values

    def weights(self, level: int, values: Any, occurs: Any, absent: Any) -> tuple[Any, Any]:
        """The probabilities that the variable of `level` is true, and false."""
        event, root, complement = self.variables[level]
        if event is None:
            return values[root], values[complement]
        return occurs[event], absent[event]

    def probability(self, base: Chances, varied: Mapping[int, Chances]) -> np.ndarray:
        """The top probability for each of the flat, equally long arrays of the `varied` events."""
        if not varied:
            return np.minimum(self.node_values(*base)[[self.root]], 1.0)
        sets = len(next(iter(varied.values())).occurs)
        few = len(varied) <= _MOST_CORNER_EVENTS
        if few and 2 ** len(varied) < min(sets, len(self.table.level)):
            return self._interpolated(base, varied, sets)
        result = np.empty(sets)
        for block in _blocks(sets, len(self.table.level) + 2 * len(base.occurs)):
            occurs, absent = (np.repeat(x[:, None], len(result[block]), axis=1) for x in base)
            for event, chances in varied.items():
                occurs[event], absent[event] = chances.occurs[block], chances.absent[block]
            result[block] = self.node_values(occurs, absent)[self.root]
        return np.minimum(result, 1.0)

    def _interpolated(self, base: Chances, varied: Mapping[int, Chances], sets: int) -> np.ndarray:
        """The probability is linear in each event, so a few events need only their corners."""
        states = np.array(list(product((0.0, 1.0), repeat=len(varied)))).T
        certain = {event: Chances(on, 1 - on) for event, on in zip(varied, states, strict=True)}
        corners = self.probability(base, certain)
        result = np.empty(sets)
        for block in _blocks(sets, len(corners)):
            mixed = corners[:, None]
            for chances in varied.values():
                off, on = np.split(mixed, 2)
                mixed = off * chances.absent[block] + on * chances.occurs[block]
            result[block] = mixed[0]
        return np.minimum(result, 1.0)

    def bounds(self, base: Chances, ranges: Mapping[int, Sequence[float]]) -> tuple[float, float]:
        """The least and greatest top probability while events stay within their `ranges`."""
        if len(ranges) <= _MOST_CORNER_EVENTS:
            ends = np.array(list(product(*ranges.values()))).T
            varied = {event: Chances(p, 1 - p) for event, p in zip(ranges, ends, strict=True)}
        else:
            # Too many corners: take an event and its complement both low, then both high.
            ends = np.array(list(ranges.values()))
            varied = {e: Chances(p, 1 - p[::-1]) for e, p in zip(ranges, ends, strict=True)}
        tops = self.probability(base, varied)
        return float(tops.min()), float(tops.max())


def _blocks(sets: int, values_per_set: int) -> Iterator[slice]:
    width = max(_BLOCK_VALUES // values_per_set, _LEAST_BLOCK)
    return (slice(start, start + width) for start in range(0, sets, width))
