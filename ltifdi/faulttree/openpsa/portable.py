"""The same logic in the gates that every tool reads.

SCRAM knows no iff, imply or cardinality, gives xor two inputs, and refuses a repeated input.
"""

from collections.abc import Sequence
from functools import reduce

from ..nodes import Gate, Node
from ..rewrite import rewrite


def portable(top: Node) -> Node:
    """Rewrite the gates under `top`, keeping their names and notes."""

    def lowered(_: Node, node: Node) -> Node:
        if not isinstance(node, Gate) or node._group:
            return node
        plain = _plain_gate(node)
        return node._changed(
            kind=plain.kind, inputs=plain.inputs, minimum=plain.minimum, maximum=None
        )

    return rewrite(top, lowered)


def _plain_gate(gate: Gate) -> Gate:
    inputs, kind = gate.inputs, gate.kind
    if kind == "imply":
        return ~inputs[0] | inputs[1]
    if kind in ("xor", "iff"):
        odd = reduce(_exclusive, inputs)
        odd = odd if isinstance(odd, Gate) and len(inputs) > 1 else Gate("or", [odd])
        return ~odd if kind == "iff" and len(inputs) % 2 == 0 else odd
    if gate.minimum is not None:
        enough = _voting(gate.minimum, inputs)
        if gate.maximum is None or gate.maximum >= len(inputs):
            return enough
        return enough & ~_voting(gate.maximum + 1, inputs)
    unique = list(dict.fromkeys(inputs))
    return Gate("not" if len(unique) == 1 and kind in ("nand", "nor") else kind, unique)


def _voting(minimum: int, inputs: Sequence[Node]) -> Gate:
    if minimum == 0:
        return Gate("or", [*dict.fromkeys(inputs), ~inputs[0]])
    if minimum in (1, len(inputs)):
        return Gate("or" if minimum == 1 else "and", dict.fromkeys(inputs))
    if len(set(map(_source, inputs))) == len(inputs):
        return Gate("atleast", inputs, minimum=minimum)
    # An input counts twice. SCRAM miscounts that, even through another gate, so count in stages.
    reached: dict[int, Node] = {}
    for seen, node in enumerate(inputs, start=1):
        for count in range(min(seen, minimum), 0, -1):
            now = reached[count - 1] & node if count > 1 else node
            reached[count] = reached[count] | now if count in reached else now
    return Gate("or", [reached[minimum]])


def _source(node: Node) -> Node:
    while isinstance(node, Gate) and node.kind in ("and", "or") and len(node.inputs) == 1:
        node = node.inputs[0]
    return node


def _exclusive(left: Node, right: Node) -> Gate:
    return left ^ (Gate("or", [right]) if right is left else right)
