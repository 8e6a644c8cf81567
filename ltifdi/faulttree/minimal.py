"""The minimal solutions of a diagram, by Rauzy's method, as a zero-suppressed diagram.

oxidd cannot remove supersets from a family, and with NOT logic nothing that it can do comes near
in speed. So this one operation is done here.
"""

import numpy as np

from .diagram import Diagram, Variable
from .errors import node_limit_error
from .graph import postorder
from .workspace import Table

_EMPTY, _BASE = 0, 1  # no set at all, and the empty set alone
_NODES_PER_STEP = 4  # a step here takes the memory of this many of oxidd's nodes


def minimal_family(diagram: Diagram, monotone: bool, node_limit: int) -> Diagram:
    """The minimal sets of events that cause the top when no other event occurs."""
    families = _Families(len(diagram.variables), monotone, node_limit)
    minimal = [_EMPTY, _BASE]
    for level, high, low in diagram.nodes():
        needing = families.without(minimal[high], minimal[low])
        minimal.append(families.node(level, needing, minimal[low]))
    roots = [diagram.root, *(variable.root for variable in diagram.variables)]
    table = families.export([minimal[root] for root in roots])
    # A set that lacks a module pays nothing for it, hence "true" as every complement.
    pairs = zip(diagram.variables, table.roots[1:], strict=True)
    return Diagram(table, [Variable(old.event, root, 1) for old, root in pairs], table.roots[0])


class _Families:
    """Families of sets in which no set contains another."""

    def __init__(self, levels: int, monotone: bool, node_limit: int) -> None:
        self._nodes = [(levels, _EMPTY, _EMPTY), (levels, _BASE, _BASE)]
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._known: dict[tuple[int, int], int] = {}
        self._pending: list[tuple[int, int]] = []
        self._monotone, self._node_limit = monotone, node_limit

    def node(self, level: int, high: int, low: int) -> int:
        """The sets of `high`, each with the variable of `level`, and those of `low`."""
        if high == _EMPTY:
            return low
        node = level, high, low
        number = self._numbers.setdefault(node, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
        return number

    def without(self, sets: int, subsets: int) -> int:
        """Those of `sets` that contain none of `subsets`."""
        while (result := self._lookup(sets, subsets)) is None:
            while self._pending:
                self._step()
        return result

    def _lookup(self, sets: int, subsets: int) -> int | None:
        """The result of `without` if it is at hand; else None, and the task is queued."""
        if subsets == _BASE or sets == subsets:
            return _EMPTY
        if sets <= _BASE:
            return sets
        nodes = self._nodes
        level = nodes[sets][0]
        while nodes[subsets][0] < level:
            subsets = nodes[subsets][2]
        if subsets == _EMPTY:
            return sets
        result = self._known.get((sets, subsets))
        if result is None:
            self._pending.append((sets, subsets))
        return result

    def _step(self) -> None:
        """Finish the newest task, or queue what it waits for."""
        task = sets, subsets = self._pending[-1]
        level, high, low = self._nodes[sets]
        other_level, other_high, other_low = self._nodes[subsets]
        kept: int | None = high
        if other_level == level:
            kept, subsets = self._lookup(high, other_high), other_low
        # In a monotone function the only supersets to remove are equal sets.
        taken = kept if kept is None or self._monotone else self._lookup(kept, subsets)
        left = self._lookup(low, subsets)
        if taken is not None and left is not None:
            self._known[task] = self.node(level, taken, left)
            self._pending.pop()
            if _NODES_PER_STEP * len(self._known) > self._node_limit:
                raise node_limit_error("Finding this tree's minimal cut sets", self._node_limit)

    def export(self, roots: list[int]) -> Table:
        """The nodes under `roots`, numbered afresh."""
        nodes = self._nodes
        used = postorder([_EMPTY, _BASE, *roots], lambda n: nodes[n][1:] if n > _BASE else ())
        used.sort(key=lambda node: -nodes[node][0])
        level, high, low = np.array([nodes[node] for node in used]).T
        level[:2] = -1
        numbers = np.zeros(len(nodes), dtype=np.intp)
        numbers[used] = np.arange(len(used))
        return Table(level, numbers[high], numbers[low], numbers[roots].tolist())
