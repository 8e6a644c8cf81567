"""From the definitions of a model to the nodes of a tree."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import listing, suggestion
from ..expressions import CONSTANTS, MISSION_TIME, OPERATIONS, Evaluation, Expression, Parameter
from ..graph import CycleError, postorder
from ..nodes import Event, Gate, HouseEvent, Node
from ..plain import only_top
from ..values import check_probabilities, event_values
from .common_cause import MODELS, CommonCauseGroup
from .definitions import Definition, Definitions, content
from .dialects import standardise
from .schema import EVENT_REFERENCES, UNITS, check_schema
from .units import UnitCheck
from .xml import Element, load

_NUMBERS = {
    "float": re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"),
    "int": re.compile(r"[+-]?[0-9]+"),
}
_TRUTH = {"true": 1.0, "1": 1.0, "false": 0.0, "0": 0.0}
_SAME_PROBABILITY = 1e-4
_FACTOR_SUM_TOLERANCE = 1e-4


def read_top(
    paths: Sequence[str | os.PathLike[str]], top: str | None, mission_hours: float
) -> Node:
    """Check the whole model, and return its top node."""
    if not paths:
        raise ValueError("Give at least one Open-PSA file.")
    roots = [load(path) for path in paths]
    for root in roots:
        standardise(root)
        check_schema(root)
    return _Reader(Definitions(roots), mission_hours).top(top)


class _Reader:
    def __init__(self, definitions: Definitions, mission_hours: float) -> None:
        self._definitions, self._mission_hours = definitions, mission_hours
        self._targets: dict[Element, Definition] = {}
        self._built: dict[Definition, Any] = {}
        self._units = UnitCheck()
        try:
            order = postorder(definitions.all, self._needs)
        except CycleError as cycle:
            names = listing([definition.name for definition in cycle.path], " -> ")
            cycle.path[0].element.refuse(f"The definitions form a cycle: {names}.")
        for definition in order:
            self._built[definition] = self._build(definition)
        events = [node for node in self._built.values() if isinstance(node, Event)]
        event_values(events, {}, {}, mission_hours, required=False)

    def top(self, name: str | None) -> Node:
        events = self._definitions.events
        if name is None:
            gates = (self._built[x] for x in self._definitions.all if x.kind == "gate")
            used = (self._built[x] for x in self._targets.values())
            return only_top(gates, used)
        if not isinstance(name, str):
            raise TypeError(f"top must be the name of a gate, not {name!r}.")
        found = events.by_name.get(name) or events.find(name)
        if found is None:
            raise ValueError(f"The model has no gate {name!r}.{suggestion(name, events.by_name)}")
        return self._built[found]

    def _needs(self, definition: Definition) -> Iterator[Definition]:
        if definition.group:
            yield definition.group
        is_gate = definition.kind == "gate"
        namespace = self._definitions.events if is_gate else self._definitions.parameters
        element: Any
        for element in definition.element.iter():
            if element.tag in (EVENT_REFERENCES if is_gate else ("parameter",)):
                target = self._targets[element] = namespace.resolve(element, definition)
                expected = (
                    element.get("type", target.kind) if element.tag == "event" else element.tag
                )
                if expected != target.kind:
                    element.refuse(
                        f"{target.name!r} is used as a {expected}, but is a {target.kind}."
                    )
                yield target

    def _build(self, definition: Definition) -> Any:
        element, name, described = definition.element, definition.name, definition.described()
        if definition.kind == "CCF-group":
            return self._group(definition)
        body = content(element)
        if len(body) > 1 or (not body and definition.kind in ("gate", "parameter")):
            element.refuse(f"The {definition.kind} {name!r} needs one formula, not {len(body)}.")
        if definition.group:
            return self._member(definition, definition.group)
        if definition.kind == "gate":
            return self._gate(body[0], name)._changed(name=name, **described)
        if definition.kind == "house-event":
            return HouseEvent(name, bool(body and _number(body[0], name)))._changed(**described)
        value: Any = self._expression(body[0], name) if body else None
        if definition.kind == "parameter":
            unit = element.get("unit")
            if unit is not None and unit not in UNITS:
                element.refuse(
                    f"The unit of {name!r} must be one of {', '.join(UNITS)}, not {unit!r}."
                )
            return Parameter("parameter", (value,), name=name, unit=unit, **described)
        if body and value.operation in CONSTANTS:
            value = value.value
        with _blamed_on(body[0] if body else element):
            return Event(name, value)._changed(**described)

    def _member(self, definition: Definition, group: Definition) -> Gate:
        """Return a group's member, whose own probability, if it has one, must be the group's."""
        member = self._built[group][definition.name]
        for element in content(definition.element):
            terms = self._expression(element, definition.name), member._group.distribution
            values = Evaluation(terms, {}, self._mission_hours).values
            own, shared = (float(values[term]) for term in terms)
            if not math.isclose(own, shared, rel_tol=_SAME_PROBABILITY):
                element.refuse(
                    f"{definition.name!r} has the probability {own:g} here, but {shared:g} as a "
                    f"member of {group.name!r}. Remove this definition, or make them agree."
                )
        return member

    def _gate(self, formula: Element, name: str) -> Gate:
        nodes: dict[Element, Node] = {}
        for element in postorder([formula], Element.children):
            if element.tag in EVENT_REFERENCES:
                nodes[element] = self._built[self._targets[element]]
            elif element.tag == "constant":
                state = bool(_number(element, name))
                nodes[element] = HouseEvent(f"({str(state).lower()})", state)
            else:
                low, high = (_whole(element, key) for key in ("min", "max"))
                inputs = [nodes[child] for child in element.children()]
                with _blamed_on(element, f"In the gate {name!r}: "):
                    nodes[element] = Gate(element.tag, inputs, minimum=low, maximum=high)
        node = nodes[formula]
        return node if isinstance(node, Gate) and node.name is None else Gate("or", [node])

    def _expression(self, root: Element, name: str) -> Expression:
        built: dict[Element, Expression] = {}
        for element in postorder([root], Element.children):
            tag = element.tag
            if tag in CONSTANTS:
                built[element] = Expression(tag, value=_number(element, name))
            elif tag in ("parameter", MISSION_TIME):
                term = (
                    self._built[self._targets[element]] if tag == "parameter" else Expression(tag)
                )
                unit = term.unit if isinstance(term, Parameter) else "hours"
                if unit is not None and element.get("unit", unit) != unit:
                    element.refuse(
                        f"{name!r} takes {element.get('name', tag)!r} in {element.get('unit')}, "
                        f"but it is in {unit}. Units are not converted."
                    )
                built[element] = term
            elif tag not in ("case", "bin"):
                built[element] = Expression(tag, tuple(built[x] for x in _arguments(element, name)))
                if tag == "histogram":
                    element.warn(
                        f"The histogram of {name!r} is read as the specification says: each bin "
                        "holds a value. SCRAM reads it as a weight, and gets another mean."
                    )
        self._units.check(root, built, name)
        return built[root]

    def _group(self, definition: Definition) -> dict[str, Gate]:
        element, name = definition.element, definition.name
        model = element.attribute("model")
        if model not in MODELS:
            element.refuse(f"The model {model!r} of {name!r} is not one of {', '.join(MODELS)}.")
        members = tuple(x.name for x in self._definitions.members[definition])
        distributions = [child for child in element.children() if child.tag == "distribution"]
        if len(members) < 2 or len(distributions) != 1:
            element.refuse(f"The group {name!r} needs two or more members and one distribution.")
        distribution = self._only_expression(distributions[0], name)
        factors = self._factors(element, name, model, len(members))

        values = Evaluation([distribution, *factors.values()], {}, self._mission_hours).values
        check_probabilities(f"the group {name!r}", distributions[0].where, values[distribution])
        for level, factor in factors.items():
            check_probabilities(f"factor {level} of {name!r}", element.where, values[factor])
        total = sum(values[factor] for factor in factors.values())
        if model == "phi-factor" and abs(total - 1) > _FACTOR_SUM_TOLERANCE:
            element.refuse(f"The phi factors of {name!r} must sum to 1, not {total:g}.")
        group = CommonCauseGroup(
            name, model, members, distribution, factors, **definition.described()
        )
        with _blamed_on(element, f"In the group {name!r}: "):
            return group.expand()

    def _factors(self, group: Element, name: str, model: str, size: int) -> dict[int, Expression]:
        first = {"beta-factor": size, "MGL": 2}.get(model, 1)
        factors, level = {}, first - 1
        element: Any
        for element in group.iter("factor"):
            stated = _whole(element, "level")
            # A beta factor has only one meaning, and models give it level 2 or the group's size.
            if (model, stated) == ("beta-factor", 2):
                stated = size
            level = level + 1 if stated is None else stated
            if level in factors or not first <= level <= size:
                element.refuse(
                    f"{name!r} takes one factor at each level from {first} to {size}; "
                    f"this is at {level}."
                )
            factors[level] = self._only_expression(element, name)
        for level in range(first, max(factors, default=first) + 1):
            if level not in factors:
                group.refuse(f"The group {name!r} has no factor for level {level}.")
        return dict(sorted(factors.items()))

    def _only_expression(self, holder: Element, name: str) -> Expression:
        if len(holder) != 1:
            holder.refuse(f"<{holder.tag}> of {name!r} needs one expression, not {len(holder)}.")
        return self._expression(holder.children()[0], name)


@contextmanager
def _blamed_on(element: Element, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{element.where}: {prefix}{error}") from None


def _number(element: Element, name: str) -> float:
    text = element.get("value", "").strip()
    pattern = _NUMBERS.get(element.tag)
    if pattern is None and text in _TRUTH:
        return _TRUTH[text]
    if pattern is None or not pattern.fullmatch(text) or not math.isfinite(float(text)):
        numbers = {"float": "a finite number such as 1.5e-3", "int": "a whole number"}
        wanted = numbers.get(element.tag, "true or false")
        element.refuse(f"In {name!r}, the value {text[:40]!r} is not {wanted}.")
    return float(text)


def _whole(element: Element, key: str) -> int | None:
    text = element.get(key)
    if text is not None and not re.fullmatch(r"\s*\+?[0-9]{1,9}\s*", text):
        element.refuse(f"The {key} of <{element.tag}> must be a whole number, not {text[:40]!r}.")
    return None if text is None else int(text)


def _arguments(element: Element, name: str) -> list[Element]:
    """The arguments of an operation, with the pairs of a switch or a histogram spread out."""
    tag, children = element.tag, element.children()
    if tag in ("switch", "histogram"):
        pair = "case" if tag == "switch" else "bin"
        layout = [len(child) if child.tag == pair else None for child in children]
        pairs = [2] * (len(children) - 1)
        if layout != ([*pairs, None] if tag == "switch" else [None, *(pairs or [2])]):
            order = "then a default" if tag == "switch" else "after a lower bound"
            element.refuse(
                f"In {name!r}, <{tag}> needs <{pair}> elements of two expressions, {order}."
            )
        return [
            x for child in children for x in (child.children() if child.tag == pair else [child])
        ]
    counts = OPERATIONS[tag].counts
    if len(children) not in counts if counts else not children:
        element.refuse(
            f"In {name!r}, <{tag}> with {len(children)} arguments is not supported; it takes "
            f"{' or '.join(map(str, counts)) or 'one or more'}."
        )
    return children
