"""From a tree's nodes to its binary decision diagram, trying several variable orders."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .circuit import FALSE, TRUE, Circuit, Operation, find_modules, simplify
from .diagram import Diagram, Variable
from .errors import node_limit_error
from .graph import postorder
from .nodes import Event, Gate, HouseEvent, Node
from .workspace import SMALL_BUDGET, Workspace, attempt

# Each trial gives so many nodes to so many orders: those that got furthest in the one before.
_TRIALS = ((SMALL_BUDGET, 4), (3_000_000, 3))

Signed = tuple[Any, bool]  # a BDD and whether it is meant negated: negating copies the whole BDD


def compile_tree(nodes: Sequence[Node], events: Sequence[Event], node_limit: int) -> Diagram:
    """Build the diagram of the last of `nodes`, which lists inputs before their gates."""
    plan = _Plan(*simplify(*_as_circuit(nodes, events)))
    builds = [_Build(plan, order) for order in plan.orders()]
    trials = [[budget] * entrants for budget, entrants in _TRIALS if budget < node_limit]
    final = (
        [node_limit, node_limit // 2] if len(trials) == len(_TRIALS) else [node_limit] * len(builds)
    )
    for budgets in (*trials, final):
        builds.sort(key=lambda build: build.progress, reverse=True)
        for build, budget in zip(builds, budgets, strict=False):
            if diagram := attempt(build.run, len(build.order), budget):
                return diagram
    raise node_limit_error("The decision diagram of this tree", node_limit)


def _as_circuit(nodes: Sequence[Node], events: Sequence[Event]) -> tuple[Circuit, int]:
    circuit = Circuit(len(events))
    literals: dict[Node, int] = {event: index + 2 for index, event in enumerate(events)}
    for node in nodes:
        if isinstance(node, Gate):
            literals[node] = _gate_literal(circuit, node, [literals[x] for x in node.inputs])
        elif isinstance(node, HouseEvent):
            literals[node] = TRUE if node.state else FALSE
    return circuit, literals[nodes[-1]]


def _gate_literal(circuit: Circuit, gate: Gate, inputs: list[int]) -> int:
    match gate.kind:
        case "and":
            return circuit.all_of(inputs)
        case "or":
            return circuit.any_of(inputs)
        case "nand" | "not":
            return -circuit.all_of(inputs)
        case "nor":
            return -circuit.any_of(inputs)
        case "xor":
            return circuit.odd_of(inputs)
        case "iff":
            return -circuit.odd_of([-literal for literal in inputs])
        case "imply":
            return circuit.any_of([-inputs[0], inputs[1]])
    most = len(inputs) if gate.maximum is None else gate.maximum
    enough = circuit.at_least(gate.minimum or 0, inputs)
    return circuit.all_of([enough, -circuit.at_least(most + 1, inputs)])


class _Plan:
    """What all variable orders share: the gates in the order of building, and the modules."""

    def __init__(self, circuit: Circuit, top: int) -> None:
        self.circuit, self.top = circuit, top
        vertices = postorder([abs(top)], circuit.inputs)
        self.gates = [vertex for vertex in vertices if vertex in circuit.operations]
        self.modules = find_modules(circuit, top) - {abs(top)}
        self.weight = dict.fromkeys(vertices, 1.0)
        self.true_at_rest = dict.fromkeys(vertices, False)  # when no event has occurred
        for gate in self.gates:
            operation = circuit.operations[gate]
            true = sum(self.true_at_rest[abs(x)] != (x < 0) for x in operation.inputs)
            needed = operation.minimum or len(operation.inputs)
            self.true_at_rest[gate] = true % 2 == 1 if operation.kind == "xor" else true >= needed
            if gate not in self.modules:
                self.weight[gate] = sum(self.weight[x] for x in circuit.inputs(gate))

    def orders(self) -> Iterator[list[int]]:
        """Depth-first orders: inputs backwards, heaviest first, as written, and lightest first."""
        weight = self.weight.__getitem__
        yield self._depth_first(lambda inputs: inputs[::-1])
        yield self._depth_first(lambda inputs: sorted(inputs, key=weight, reverse=True))
        yield self._depth_first(lambda inputs: inputs)
        yield self._depth_first(lambda inputs: sorted(inputs, key=weight))

    def _depth_first(self, arrange: Callable[[list[int]], list[int]]) -> list[int]:
        order = []

        def enter(vertex: int) -> list[int]:
            if vertex in self.modules or (vertex != TRUE and vertex not in self.circuit.operations):
                order.append(vertex)
            return arrange(self.circuit.inputs(vertex))

        postorder([abs(self.top)], enter)
        return order


class _Build:
    """The construction of the diagram in one variable order."""

    def __init__(self, plan: _Plan, order: list[int]) -> None:
        self.plan, self.order = plan, order
        self.progress = 0, 0  # more gates built is better, and then fewer nodes

    def run(self, workspace: Workspace) -> Diagram:
        plan, manager = self.plan, workspace.manager
        # A module's variable is the module or its complement, whichever is false at rest.
        # Only then do the minimal cut sets of the modules combine into those of the tree.
        built: dict[int, Signed] = {TRUE: (manager.true(), False)}
        for level, vertex in enumerate(self.order):
            built[vertex] = manager.var(level), plan.true_at_rest[vertex]
        modules: dict[int, Any] = {}
        for done, gate in enumerate(plan.gates):
            self.progress = done, -workspace.created()
            operation = plan.circuit.operations[gate]
            inputs = [_signed(built[abs(x)], x < 0) for x in operation.inputs]
            result = _apply(workspace, operation, inputs)
            if gate in plan.modules:
                modules[gate] = _plain(_signed(result, plan.true_at_rest[gate]))
            else:
                built[gate] = result

        top = _plain(_signed(built[abs(plan.top)], plan.top < 0))
        table = workspace.export([top, *(g for f in modules.values() for g in (f, ~f))])
        roots = dict(
            zip(modules, zip(table.roots[1::2], table.roots[2::2], strict=True), strict=True)
        )
        variables = [
            Variable(None, *roots[v]) if v in roots else Variable(v - 2) for v in self.order
        ]
        return Diagram(table, variables, table.roots[0])


def _signed(value: Signed, negated: bool) -> Signed:
    return value[0], value[1] != negated


def _plain(value: Signed) -> Any:
    return ~value[0] if value[1] else value[0]


def _apply(workspace: Workspace, operation: Operation, inputs: list[Signed]) -> Signed:
    # From the deepest input up, so that each step only adds nodes on top of the last.
    inputs.sort(key=lambda value: -(value[0].node_level() or 0))
    if operation.kind == "atleast":
        return _at_least(workspace, operation.minimum, list(map(_plain, inputs))), False

    result = inputs[0]
    for value in inputs[1:]:
        result = _combined(operation.kind, result, value)
        workspace.keep(result[0])
    return result


def _combined(kind: str, left: Signed, right: Signed) -> Signed:
    if kind == "xor":
        return left[0] ^ right[0], left[1] != right[1]
    if left[1] == right[1]:
        return (left[0] | right[0], True) if left[1] else (left[0] & right[0], False)
    negated, plain = (left, right) if left[1] else (right, left)
    return negated[0].imp_strict(plain[0]), False


def _at_least(workspace: Workspace, minimum: int, inputs: list[Any]) -> Any:
    reached = [workspace.manager.true(), *[workspace.manager.false()] * minimum]
    for seen, function in enumerate(inputs, start=1):
        still_useful = max(minimum - (len(inputs) - seen), 1)
        for count in range(min(seen, minimum), still_useful - 1, -1):
            reached[count] = workspace.keep(function.ite(reached[count - 1], reached[count]))
    return reached[minimum]
