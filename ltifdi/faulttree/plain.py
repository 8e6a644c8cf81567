"""Building nodes from names and numbers, as a study file holds them."""

from collections.abc import Iterable, Mapping
from typing import Any

from .errors import listing, suggestion
from .graph import CycleError, postorder
from .nodes import Event, Gate, HouseEvent, Node


def build_nodes(
    gates: Mapping[str, Mapping[str, Any]], events: Mapping[str, Any], top: str | None
) -> Node:
    """Return the top node of the tree that `gates` and `events` define.

    A gate is the arguments of `Gate`, with names as its inputs. An event is a probability, a
    lifetime, or a bool for a house event.
    """
    nodes: dict[str, Node] = {name: _leaf(name, value) for name, value in events.items()}
    for name, gate in gates.items():
        _check_gate(name, gate, gates, events)
    try:
        order = postorder(gates, lambda name: [x for x in gates[name]["inputs"] if x in gates])
    except CycleError as cycle:
        raise ValueError(f"The gates form a cycle: {listing(cycle.path, ' -> ')}.") from None
    for name in order:
        options = {**gates[name], "inputs": [nodes[source] for source in gates[name]["inputs"]]}
        try:
            nodes[name] = Gate(name=name, **options)
        except (TypeError, ValueError) as error:
            raise type(error)(f"In the gate {name!r}: {error}") from None
    if top is None:
        return only_top(nodes[name] for name in gates)
    if top not in nodes:
        raise ValueError(f"The top {top!r} is not defined.{suggestion(top, nodes)}")
    return nodes[top]


def only_top(gates: Iterable[Node], used: Iterable[Node] | None = None) -> Node:
    """Return the one gate that is not `used`, by default as an input of the others."""
    gates = list(gates)
    inner = set(used if used is not None else (x for gate in gates for x in gate.inputs))
    tops = [gate for gate in gates if gate not in inner]
    if not tops:
        raise ValueError("The model defines no gate, so it has no top event.")
    if len(tops) > 1:
        names = listing([str(gate.name) for gate in tops])
        raise ValueError(f"The model has {len(tops)} top gates: {names}. Choose one with top.")
    return tops[0]


def _leaf(name: str, value: Any) -> Node:
    return HouseEvent(name, value) if isinstance(value, bool) else Event(name, value)


def _check_gate(name: str, gate: Any, gates: Mapping[str, Any], events: Mapping[str, Any]) -> None:
    if name in events:
        raise ValueError(f"The name {name!r} is both a gate and an event. Rename one.")
    for source in gate["inputs"]:
        if source not in gates and source not in events:
            raise ValueError(
                f"The gate {name!r} uses {source!r}, which is not defined."
                + suggestion(source, [*gates, *events])
            )
