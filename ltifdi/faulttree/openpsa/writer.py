"""Writing a tree as an Open-PSA model."""

import math
import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...reliability.lifetimes import Exponential, Weibull
from ..expressions import CONSTANTS, Expression, Parameter, constant, terms
from ..nodes import Event, Gate, HouseEvent, Node
from ..rewrite import flat_inputs, nodes_below, shared_nodes
from .common_cause import CommonCauseGroup
from .definitions import ORIGINAL_NAME
from .naming import Address, Names, identifier
from .portable import portable

_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_DEEPEST_EXPRESSION = 50  # libxml2 stops at 256 levels
_FOLDS = ("add", "sub", "mul", "div", "min", "max", "mean")


def model_text(
    top: Node, name: str, mission_hours: float, parameters: Mapping[str, Any], expand_groups: bool
) -> str:
    """Return the XML of the tree under `top`, with `parameters` in place of those defined."""
    top = portable(top)
    if not isinstance(top, Gate) or top._group:
        top = Gate("or", [top])
    root = _Writer(top, name, mission_hours, parameters, expand_groups).root
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def plain_text(text: str) -> str:
    """`text` on one line, without the characters that XML cannot hold."""
    return " ".join(_NOT_XML.sub(" ", text).split())


class _Writer:
    def __init__(
        self,
        top: Gate,
        name: str,
        mission_hours: float,
        parameters: Mapping[str, Any],
        expand: bool,
    ) -> None:
        self.root = Element("opsa-mef")
        self._mission_hours, self._overrides = mission_hours, parameters
        nodes = nodes_below(top)
        groups = dict.fromkeys(node._group for node in nodes if node._group)
        formulas = [
            x for n in nodes if isinstance(x := getattr(n, "probability", None), Expression)
        ]
        self._events = Names(nodes, [member for group in groups for member in group.members])
        self._parameters = Names(term for term in terms(formulas) if isinstance(term, Parameter))
        self._group_names = Names(groups)
        self._groups = set() if expand else self._intact(nodes)
        self._shared = shared_nodes(nodes)
        self._home = self._events.address(top, name).container[:1] or (identifier(name),)
        self._containers: dict[tuple[str, ...], Element] = {}

        self._pending: list[Any] = [top, *(group for group in groups if group in self._groups)]
        for thing in self._pending:  # grows as each definition refers to others
            self._define(thing)

    def _intact(self, nodes: list[Node]) -> set[CommonCauseGroup]:
        """The groups that can be written as such: nothing has been made of their parts."""
        groups = {node._group for node in nodes if node._group}
        broken = {
            source._group
            for node in nodes
            for source in node.inputs
            if (isinstance(source, Event) and source._group is not node._group)
            or (
                source._group
                and isinstance(source, Gate)
                and source.name not in source._group.members
            )
        }
        names = {node.name for node in nodes if not node._group}
        return {
            group
            for group in groups - broken
            if all(self._events.is_plain(x) and x not in names for x in group.members)
        }

    def _define(self, thing: Any) -> None:
        if isinstance(thing, Gate):
            self._formula(self._definition("gate", thing, self._events), thing)
        elif isinstance(thing, HouseEvent):
            definition = self._definition("house-event", thing, self._events)
            SubElement(definition, "constant", value=str(thing.state).lower())
        elif isinstance(thing, Event):
            definition = self._definition("basic-event", thing, self._events)
            if thing.probability is not None:
                self._expression(definition, _as_expression(thing.probability, self._mission_hours))
        elif isinstance(thing, Parameter):
            definition = self._definition("parameter", thing, self._parameters)
            if thing.unit:
                definition.set("unit", thing.unit)
            given = self._overrides.get(thing.name)
            self._expression(definition, thing.arguments[0] if given is None else constant(given))
        else:
            self._group(thing)

    def _definition(self, kind: str, thing: Any, names: Names) -> Element:
        address = names.address(thing)
        parent = self._container(
            address.container or (self._home if kind in ("gate", "CCF-group") else ())
        )
        element = SubElement(parent, f"define-{kind}", name=address.identifier)
        if address.private and kind != "CCF-group":
            element.set("role", "private")
        if label := plain_text(thing.label):
            SubElement(element, "label").text = label
        _write_attributes(element, thing, address)
        return element

    def _container(self, path: tuple[str, ...]) -> Element:
        if path not in self._containers:
            parent = self._container(path[:-1]) if len(path) > 1 else self.root
            tag = ("model-data", "define-fault-tree", "define-component")[min(len(path), 2)]
            self._containers[path] = SubElement(parent, tag, {"name": path[-1]} if path else {})
        return self._containers[path]

    def _formula(self, parent: Element, gate: Gate) -> None:
        inputs = list(dict.fromkeys(flat_inputs(gate, self._shared)))
        if len(inputs) == 1 and gate.kind != "not":
            self._reference(parent, inputs[0])
            return
        element = SubElement(parent, gate.kind, {"min": str(gate.minimum)} if gate.minimum else {})
        for node in inputs:
            if isinstance(node, Gate) and node.kind == "not" and not (node.name or node.label):
                self._reference(SubElement(element, "not"), node.inputs[0])
            else:
                self._reference(element, node)

    def _reference(self, parent: Element, node: Node) -> None:
        if node._group in self._groups:
            SubElement(parent, "basic-event", name=str(node.name))
            return
        leaf = "basic-event" if isinstance(node, Event) else "house-event"
        tag = "gate" if isinstance(node, Gate) else leaf
        SubElement(parent, tag, name=self._wanted(node, self._events, "gate"))

    def _wanted(self, thing: Any, names: Names, stem: str) -> str:
        if thing not in names:
            self._pending.append(thing)
        return names.address(thing, stem).reference

    def _expression(self, parent: Element, term: Expression, depth: int = 0) -> None:
        tag, arguments = term.operation, term.arguments
        if depth > _DEEPEST_EXPRESSION and arguments and not isinstance(term, Parameter):
            term = Parameter("parameter", (term,))
        if isinstance(term, Parameter):
            SubElement(parent, "parameter", name=self._wanted(term, self._parameters, "term"))
        elif tag in CONSTANTS:
            SubElement(parent, *_literal(term))
        elif tag in _FOLDS and len(arguments) == 1:
            self._expression(parent, arguments[0], depth + 1)
        else:
            element = SubElement(
                parent, "GLM" if (tag, len(arguments)) == ("exponential", 4) else tag
            )
            holder = element
            for index, argument in enumerate(arguments):
                if tag == "switch" and index % 2 == 0:
                    holder = SubElement(element, "case") if index + 1 < len(arguments) else element
                elif tag == "histogram" and index % 2 == 1:
                    holder = SubElement(element, "bin")
                self._expression(holder, argument, depth + 1)
            if tag in ("and", "or") and len(arguments) == 1:
                SubElement(element, "bool", value=str(tag == "and").lower())

    def _group(self, group: CommonCauseGroup) -> None:
        element = self._definition("CCF-group", group, self._group_names)
        element.set("model", group.model)
        members = SubElement(element, "members")
        for member in group.members:
            SubElement(members, "basic-event", name=member)
        self._expression(SubElement(element, "distribution"), group.distribution)
        factors = SubElement(element, "factors")
        for level, factor in group.factors.items():
            self._expression(SubElement(factors, "factor", level=str(level)), factor)


def _write_attributes(element: Element, thing: Any, address: Address) -> None:
    attributes = [x for x in thing._notes.attributes if x["value"]]
    if address.renamed:
        attributes.append({"name": ORIGINAL_NAME, "value": thing.name})
    if attributes:
        holder = SubElement(element, "attributes")
        for attribute in attributes:
            SubElement(holder, "attribute", attribute)


def _literal(term: Expression) -> tuple[str, dict[str, str]]:
    if term.operation == "bool":
        return "bool", {"value": str(bool(term.value)).lower()}
    if term.operation == "int" and abs(term.value) < 2**31:
        return "int", {"value": str(int(term.value))}
    return "float", {"value": repr(term.value)}


def _as_expression(probability: Any, mission_hours: float) -> Expression:
    if isinstance(probability, Expression):
        return probability
    if isinstance(probability, float):
        return constant(probability)
    # A file does not record its mission time, so a lifetime is written with this tree's.
    time = constant(mission_hours)
    if isinstance(probability, Exponential) and math.isfinite(probability.mtbf_hours):
        return Expression("exponential", (constant(1 / probability.mtbf_hours), time))
    if isinstance(probability, Weibull):
        law = probability.scale_hours, probability.shape, 0
        return Expression("Weibull", (*map(constant, law), time))
    return constant(probability.cdf(mission_hours))
