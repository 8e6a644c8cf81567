"""A tree's logic, simplified and split into independent modules.

Vertices are positive integers and a negative one is its complement. Vertex 1 is "true".
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .graph import postorder

TRUE, FALSE = 1, -1
_BUNDLE_WIDTH = 16


class Operation(NamedTuple):
    kind: str  # "and", "xor" or "atleast"
    inputs: tuple[int, ...]
    minimum: int = 0


class Circuit:
    """Boolean operations on the events ``2 .. events + 1``. Equal operations share a vertex."""

    def __init__(self, events: int) -> None:
        self.events = events
        self.operations: dict[int, Operation] = {}
        self._vertices: dict[Operation, int] = {}

    def inputs(self, vertex: int) -> list[int]:
        """The vertices that `vertex` reads, without their signs."""
        operation = self.operations.get(vertex)
        return [abs(literal) for literal in operation.inputs] if operation else []

    def all_of(self, literals: Iterable[int]) -> int:
        kept = dict.fromkeys(literal for literal in literals if literal != TRUE)
        if FALSE in kept or any(-literal in kept for literal in kept):
            return FALSE
        if len(kept) < 2:
            return next(iter(kept), TRUE)
        return self._vertex(Operation("and", tuple(kept)))

    def any_of(self, literals: Iterable[int]) -> int:
        return -self.all_of(-literal for literal in literals)

    def odd_of(self, literals: Sequence[int]) -> int:
        flips = sum(literal < 0 for literal in literals) + sum(abs(x) == TRUE for x in literals)
        counts = Counter(map(abs, literals))
        kept = tuple(vertex for vertex, count in counts.items() if count % 2 and vertex != TRUE)
        odd = self._vertex(Operation("xor", kept)) if len(kept) > 1 else next(iter(kept), FALSE)
        return -odd if flips % 2 else odd

    def at_least(self, minimum: int, literals: Sequence[int]) -> int:
        minimum -= literals.count(TRUE)
        kept = tuple(literal for literal in literals if abs(literal) != TRUE)
        if not 0 < minimum <= len(kept):
            return TRUE if minimum <= 0 else FALSE
        if minimum == 1:
            return self.any_of(kept)
        if minimum == len(kept):
            return self.all_of(kept)
        return self._vertex(Operation("atleast", kept, minimum))

    def _vertex(self, operation: Operation) -> int:
        key = operation._replace(inputs=tuple(sorted(operation.inputs)))
        if key not in self._vertices:
            self._vertices[key] = vertex = self.events + 2 + len(self.operations)
            self.operations[vertex] = operation
        return self._vertices[key]

    def copy_of(self, operation: Operation, literals: Sequence[int]) -> int:
        """The same kind of operation, on other inputs."""
        if operation.kind == "atleast":
            return self.at_least(operation.minimum, literals)
        return self.all_of(literals) if operation.kind == "and" else self.odd_of(literals)


def simplify(circuit: Circuit, top: int) -> tuple[Circuit, int]:
    """Merge nested gates of one kind, then bundle the events that always occur together."""
    return _bundle(*_coalesce(circuit, top))


def _coalesce(circuit: Circuit, top: int) -> tuple[Circuit, int]:
    vertices = postorder([abs(top)], circuit.inputs)
    uses = Counter(source for vertex in vertices for source in circuit.inputs(vertex))
    conjunctions = {
        v: op for v in vertices if (op := circuit.operations.get(v)) and op.kind == "and"
    }
    absorbed = {
        literal
        for operation in conjunctions.values()
        for literal in operation.inputs
        if literal in conjunctions and uses[literal] == 1
    }

    def opened(literal: int) -> tuple[int, ...]:
        return conjunctions[literal].inputs if literal in absorbed else ()

    result, image = Circuit(circuit.events), dict[int, int]()
    for vertex in vertices:
        if vertex in circuit.operations and vertex not in absorbed:
            operation = circuit.operations[vertex]
            inputs: Sequence[int] = operation.inputs
            if not absorbed.isdisjoint(inputs):
                inputs = [x for x in postorder(inputs, opened) if x not in absorbed]
            image[vertex] = result.copy_of(operation, [image.get(x, x) for x in inputs])
            image[-vertex] = -image[vertex]
    return result, image.get(top, top)


def _bundle(circuit: Circuit, top: int) -> tuple[Circuit, int]:
    """Give one gate to the independent inputs that feed exactly the same conjunctions."""
    vertices = postorder([abs(top)], circuit.inputs)
    modules = find_modules(circuit, top)
    readers: dict[int, list[int]] = {vertex: [] for vertex in vertices}
    for vertex in filter(circuit.operations.__contains__, vertices):
        for literal in circuit.operations[vertex].inputs:
            readers[abs(literal)].append(vertex if literal > 0 else -vertex)

    def company(literal: int) -> object:
        gates = tuple(gate if literal > 0 else -gate for gate in readers[abs(literal)])
        independent = abs(literal) in modules or abs(literal) not in circuit.operations
        if independent and all(g > 0 and circuit.operations[g].kind == "and" for g in gates):
            return gates
        return literal

    result, image = Circuit(circuit.events), dict[int, int]()
    for vertex in filter(circuit.operations.__contains__, vertices):
        operation = circuit.operations[vertex]
        inputs = [image.get(literal, literal) for literal in operation.inputs]
        if operation.kind == "and":
            bundles: dict[object, list[int]] = {}
            for literal, copy in zip(operation.inputs, inputs, strict=True):
                bundles.setdefault(company(literal), []).append(copy)
            inputs = [_nested(result, bundle) for bundle in bundles.values()]
        image[vertex] = result.copy_of(operation, inputs)
        image[-vertex] = -image[vertex]
    return result, image.get(top, top)


def _nested(circuit: Circuit, literals: list[int]) -> int:
    """A conjunction of narrow gates: some analyses cost the square of a module's width."""
    while len(literals) > _BUNDLE_WIDTH:
        starts = range(0, len(literals), _BUNDLE_WIDTH)
        literals = [circuit.all_of(literals[start : start + _BUNDLE_WIDTH]) for start in starts]
    return circuit.all_of(literals)


def find_modules(circuit: Circuit, top: int) -> set[int]:
    """The gates whose descendants feed nothing outside them (Dutuit and Rauzy's visit times)."""
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    left: dict[int, int] = {}
    stack, clock = [abs(top)], 0
    while stack:
        vertex, clock = stack.pop(), clock + 1
        if vertex < 0:
            left[-vertex] = last[-vertex] = clock
        elif vertex in first:
            last[vertex] = clock
        else:
            first[vertex] = last[vertex] = clock
            if vertex in circuit.operations:
                stack += [-vertex, *circuit.inputs(vertex)]

    modules = set()
    earliest, latest = dict(first), dict(last)
    for vertex, end in left.items():
        inputs = circuit.inputs(vertex)
        low, high = min(earliest[x] for x in inputs), max(latest[x] for x in inputs)
        if first[vertex] < low and high < end:
            modules.add(vertex)
        earliest[vertex], latest[vertex] = min(low, first[vertex]), max(high, last[vertex])
    return modules
