"""A tree's nodes and numbers, with the diagrams that are built from them on demand."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .compile import compile_tree
from .diagram import Chances, Diagram
from .errors import suggestion
from .expressions import MISSION_TIME, Expression, Parameter, terms
from .minimal import minimal_family
from .nodes import Event, Gate, HouseEvent, Node
from .rewrite import merge_namesakes, nodes_below, rewrite
from .values import Values, check_probabilities, checked_arrays, event_values, real_array


class Model:
    """What a `FaultTree` computes with. `overrides` replace parameters' definitions."""

    def __init__(
        self, top: Node, mission_hours: float, node_limit: int, overrides: Mapping[str, Any]
    ) -> None:
        # First, and inputs before gates, so that pickling a deep tree does not recurse.
        self.nodes = nodes_below(top)
        self.named = {node.name: node for node in self.nodes if node.name}
        if len(self.named) < sum(node.name is not None for node in self.nodes):
            self.nodes = nodes_below(merge_namesakes(top))
            self.named = {node.name: node for node in self.nodes if node.name}
        self.top = self.nodes[-1]
        self.mission_hours, self.node_limit, self.overrides = mission_hours, node_limit, overrides
        self.events = [node for node in self.nodes if isinstance(node, Event)]
        self.index = {event.name: index for index, event in enumerate(self.events)}
        self.houses = {node.name: node for node in self.nodes if isinstance(node, HouseEvent)}
        laws = [event.probability for event in self.events]
        self.terms = terms(law for law in laws if isinstance(law, Expression))
        self.parameters = {x.name: x for x in self.terms if isinstance(x, Parameter)}
        self.timed = any(term.operation == MISSION_TIME for term in self.terms) or any(
            hasattr(law, "cdf") for law in laws
        )

    def under(self, top: Node) -> "Model":
        """Another top with the same settings."""
        return Model(top, self.mission_hours, self.node_limit, self.overrides)

    def node(self, name: str) -> Node:
        if name not in self.named:
            raise KeyError(f"The tree has no event or gate {name!r}.{suggestion(name, self.named)}")
        return self.named[name]

    @cached_property
    def diagram(self) -> Diagram:
        return compile_tree(self.nodes, self.events, self.node_limit)

    @cached_property
    def family(self) -> Diagram:
        kinds = {node.kind for node in self.nodes if isinstance(node, Gate)}
        return minimal_family(self.diagram, kinds <= {"and", "or", "atleast"}, self.node_limit)

    def chances(self, *, required: bool = True) -> Chances:
        """The probabilities of the events as the tree defines them."""
        return event_values(
            self.events, {}, self.overrides, self.mission_hours, required=required
        ).base

    def values(
        self, given: Mapping[str, np.ndarray], parameters: Any = None, hours: Any = None
    ) -> Values:
        """The probabilities of the events, some of them, or what they depend on, overridden."""
        parameters = {**self.overrides, **checked_arrays("parameter", parameters, self.parameters)}
        hours = self.mission_hours if hours is None else checked_hours(hours)
        return event_values(self.events, given, parameters, hours)

    def checked_values(self, values: Any) -> dict[str, np.ndarray]:
        """The caller's values for basic and house events."""
        for key in values.keys() if hasattr(values, "keys") else ():
            if key in self.parameters and key not in self.named:
                raise ValueError(f"{key!r} is a parameter: pass it as parameters={{{key!r}: ...}}.")
        given = checked_arrays("event", values, {**self.index, **self.houses})
        for name in given.keys() & self.houses:
            if not np.isin(given[name], (0, 1)).all():
                raise ValueError(f"The house event {name!r} must be True or False.")
        return given

    def probability(self, values: Any, parameters: Any, hours: Any) -> np.ndarray:
        given = self.checked_values(values)
        model = self
        if switches := given.keys() & self.houses:
            # The diagram has house events built in, so those that vary become variables.
            model = self.under(
                rewrite(self.top, lambda x, copy: Event(x.name) if x.name in switches else copy)
            )
        base, varied, shape = model.values(given, parameters, hours)
        tops = model.diagram.probability(base, varied)
        return tops.reshape(shape) if varied else np.full(shape, tops[0])

    def ranges(self) -> dict[int, tuple[float, float]]:
        """The intervals of the events that monitors gave."""
        estimates = {index: event._estimate for index, event in enumerate(self.events)}
        return {i: (x.lower, x.upper) for i, x in estimates.items() if x and x.lower < x.upper}

    def with_values(self, values: Any, parameters: Any, mission_hours: float) -> "Model":
        given = self.checked_values(values)
        overrides = checked_arrays("parameter", parameters, self.parameters)
        for name, value in (*given.items(), *overrides.items()):
            if value.ndim:
                raise TypeError(f"{name!r} takes one value here. Pass arrays to probability().")

        def changed(node: Node, copy: Node) -> Node:
            if node.name is None or node.name not in given:
                return copy
            if isinstance(node, HouseEvent):
                return node._changed(state=bool(given[node.name]))
            check_probabilities(f"the event {node.name!r}", "", given[node.name])
            return node._changed(probability=float(given[node.name]), _estimate=None, _group=None)

        top = rewrite(self.top, changed)
        model = Model(top, mission_hours, self.node_limit, {**self.overrides, **overrides})
        model.chances(required=False)
        if given.keys().isdisjoint(self.houses):  # the logic is the same, and so are its diagrams
            vars(model).update({k: v for k, v in vars(self).items() if k in ("diagram", "family")})
        return model


def checked_hours(hours: Any) -> np.ndarray:
    array = real_array("mission_hours", hours)
    if (array < 0).any():
        raise ValueError(f"mission_hours must not be negative, but it is {array.min()}.")
    return array
