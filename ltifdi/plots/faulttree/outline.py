"""What to draw: a tree's graph unfolded into a true tree, with transfers for repeated gates."""

import math
import textwrap
import unicodedata
from collections import deque
from dataclasses import dataclass, field

from ..._checks import whole_number
from ...faulttree import FaultTree, Gate, HouseEvent
from ...faulttree.nodes import Node
from ...faulttree.openpsa import plain_text
from ...faulttree.rewrite import flat_inputs, nodes_below, shared_nodes

_MOST_SYMBOLS = 2_000
_LINE_LENGTH = 18
_LABEL_LINES = 5


@dataclass(eq=False)
class Item:
    """One symbol. `kind` is a gate's kind or an event symbol's; `lines` are (text, bold)."""

    kind: str
    negated: bool
    lines: list[tuple[str, bool]]
    mark: str = ""  # written inside a gate
    target: bool = False  # of a transfer
    inputs: list["Item"] = field(default_factory=list)


def outline(tree: FaultTree, depth: int | None) -> list[Item]:
    """List the items from the top down. A gate is developed where it is nearest the top."""
    if not isinstance(tree, FaultTree):
        raise TypeError(f"tree must be a FaultTree, not {tree!r}.")
    deepest = math.inf if depth is None else whole_number("depth", depth)
    shared, probabilities = shared_nodes(nodes_below(tree.top)), tree.events
    developed: dict[Node, Item] = {}
    numbers: dict[Node, str] = {}
    items: list[Item] = []
    queue: deque[tuple[Node, Item | None, int]] = deque([(tree.top, None, 0)])
    while queue:
        node, parent, level = queue.popleft()
        negated = parent is not None and _is_plain_negation(node)
        node = node.inputs[0] if negated else node
        item = Item(
            "transfer", negated, _caption(node.name or ("" if parent else tree.name), node.label)
        )
        if not isinstance(node, Gate):
            item.kind, value = _event_symbol(node, probabilities)
            item.lines += [(value, False)] if value else []
        elif node in developed:
            if not node.name:
                number = numbers.setdefault(node, f"#{len(numbers) + 1}")
                item.lines.insert(0, (number, True))
                developed[node].lines = list(item.lines)
            developed[node].target = True
        elif level < deepest:
            developed[node], inputs = item, flat_inputs(node, shared)
            item.kind, item.mark = node.kind, _mark(node)
            if node.kind == "iff" and len(inputs) % 2:
                item.kind = "xor"  # the same function, for an odd number of inputs
            queue += ((source, item, level + 1) for source in inputs)
        else:
            item.lines.append(("(not drawn)", False))
        items.append(item)
        if parent:
            parent.inputs.append(item)
        if len(items) > _MOST_SYMBOLS:
            raise ValueError(
                f"The drawing would have more than {_MOST_SYMBOLS:,} symbols. Pass a depth below "
                f"{level}, or draw one gate with tree.with_top(name)."
            )
    return items


def text_width(text: str) -> float:
    """A generous width in ems, since the reader's font is not known."""
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if letter in "mwMW@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.36 if letter in " iljtf.,:;'()[]-" else 0.76 if letter.isupper() else 0.64


def _is_plain_negation(node: Node) -> bool:
    return isinstance(node, Gate) and node.kind == "not" and not (node.name or node.label)


def _caption(name: str, label: str) -> list[tuple[str, bool]]:
    described = textwrap.wrap(
        plain_text(label), _LINE_LENGTH, max_lines=_LABEL_LINES, placeholder=" ..."
    )
    named = textwrap.wrap(name, _LINE_LENGTH + 6 * (" " not in name))
    return [*((line, True) for line in named), *((line, False) for line in described)]


def _event_symbol(node: Node, probabilities: dict[str, float]) -> tuple[str, str]:
    if isinstance(node, HouseEvent):
        return "house", str(node.state).lower()
    probability = probabilities[str(node.name)]
    undeveloped = any(
        x["name"] == "flavor" and x["value"] == "undeveloped" for x in node._notes.attributes
    )
    symbol = "undeveloped" if undeveloped else "basic"
    return symbol, "" if math.isnan(probability) else f"{probability:.3g}"


def _mark(gate: Gate) -> str:
    if gate.kind == "atleast":
        return f"{gate.minimum}/{len(gate.inputs)}"
    if gate.kind == "cardinality":
        return f"{gate.minimum}..{gate.maximum}"
    return "\u21d2" if gate.kind == "imply" else ""
