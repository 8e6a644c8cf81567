"""Walking and copying the nodes of a tree."""

from collections.abc import Callable, Container, Iterable, Iterator
from itertools import count
from operator import attrgetter, is_

from .graph import postorder
from .nodes import Event, Gate, HouseEvent, Node


def nodes_below(*roots: Node) -> list[Node]:
    """List the nodes of the trees under `roots`, each after its inputs."""
    return postorder(roots, attrgetter("inputs"))


def rewrite(
    top: Node,
    change: Callable[[Node, Node], Node],
    *,
    closed: Callable[[Node], bool] = lambda node: False,
) -> Node:
    """Copy a tree from the bottom up, sharing whatever stays the same.

    ``change(node, copy)`` gives what stands in place of `node`, where `copy` is that node on its
    new inputs. The walk does not enter `closed` gates.
    """
    image: dict[Node, Node] = {}
    for node in postorder([top], lambda node: () if closed(node) else node.inputs):
        inputs = () if closed(node) else tuple(image[source] for source in node.inputs)
        same = all(map(is_, inputs, node.inputs))
        image[node] = change(node, node if same else node._changed(inputs=inputs, _group=None))
    return image[top]


def merge_namesakes(top: Node) -> Node:
    """Make one node of those that share a name, which must then mean the same."""
    meanings: dict[object, int] = {}
    meaning_of: dict[Node, int] = {}
    named: dict[str, Node] = {}

    def first_of_name(_: Node, node: Node) -> Node:
        meaning_of[node] = meanings.setdefault(_meaning(node, meaning_of), len(meanings))
        if node.name is None:
            return node
        first = named.setdefault(node.name, node)
        if meaning_of[first] != meaning_of[node]:
            raise ValueError(
                f"The name {node.name!r} stands for two different things: {first!r} and {node!r}. "
                "Rename one, or use the same object for a repeated event."
            )
        return first

    return rewrite(top, first_of_name)


def _meaning(node: Node, meaning_of: dict[Node, int]) -> object:
    if isinstance(node, Gate):
        return node.kind, node.minimum, node.maximum, tuple(meaning_of[x] for x in node.inputs)
    if isinstance(node, HouseEvent):
        return "house", node.name, node.state
    assert isinstance(node, Event)
    try:
        return "event", node.name, node.probability, hash(node.probability)
    except TypeError:
        return "event", node.name, id(node.probability)


def rename_twins(top: Node, preferred: Iterable[Node]) -> Node:
    """Number the gates that a rewrite has split in two. The `preferred` keep their names."""
    owners: dict[str | None, Node] = {}
    for node in [*preferred, *nodes_below(top)]:
        owners.setdefault(node.name, node)

    def renamed(node: Node, copy: Node) -> Node:
        if node.name is None or owners[node.name] is node or not isinstance(node, Gate):
            return copy
        name = next(unused_names(node.name, owners))
        owners[name] = node
        return copy._changed(name=name, _group=None)

    return rewrite(top, renamed)


def unused_names(stem: str, taken: Container[str | None]) -> Iterator[str]:
    """Yield `stem`, ``stem_2``, ``stem_3`` and so on, but for those `taken`."""
    names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
    return (name for name in names if name not in taken)


def flat_inputs(gate: Gate, shared: Container[Node]) -> list[Node]:
    """The inputs of `gate`, with a chain such as ``a | b | c`` read as the one gate it means."""
    inputs: list[Node] = []
    pending = list(reversed(gate.inputs))
    while pending:
        node = pending.pop()
        plain = isinstance(node, Gate) and not (node.name or node.label or node in shared)
        if plain and gate.kind in ("and", "or") and getattr(node, "kind", "") == gate.kind:
            pending += reversed(node.inputs)
        else:
            inputs.append(node)
    return inputs


def shared_nodes(nodes: Iterable[Node]) -> set[Node]:
    """The nodes that are an input more than once."""
    seen, shared = set[Node](), set[Node]()
    for node in nodes:
        for source in node.inputs:
            (shared if source in seen else seen).add(source)
    return shared
