"""Adding a diagnosis test to a tree: Section 4 of Åslund and others."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..detection.monitor import Monitor
from ..detection.window import HOUR
from .errors import suggestion
from .graph import postorder
from .nodes import Estimate, Event, Gate, Node
from .rewrite import nodes_below, rename_twins, rewrite

ALARM, DEACTIVATED = "alarm", "alarm deactivated"
_ALARM_SUFFIX = "_alarm"


def outcome_names(test: str) -> tuple[str, str]:
    """The names of a test's false-alarm and missed-detection events."""
    return f"{test}_FA", f"{test}_MD"


def find_tests(events: Iterable[str]) -> tuple[str, ...]:
    """The tests whose two events are among `events`."""
    names = dict.fromkeys(events)
    stems = dict.fromkeys(name.rpartition("_")[0] for name in names)
    return tuple(stem for stem in stems if all(name in names for name in outcome_names(stem)))


def outcome_events(
    test: str, false_alarm: Any, missed_detection: Any, monitor: Any, options: dict[str, Any]
) -> tuple[Event, Event]:
    """A test's two events, each from a number or from the monitor."""
    if monitor is not None and not (false_alarm is None and missed_detection is None):
        raise ValueError("Give either monitor, or false_alarm and missed_detection, not both.")
    sources = [x if monitor is None else monitor for x in (false_alarm, missed_detection)]
    if (sources[0] is None) != (sources[1] is None):
        raise ValueError("Give both false_alarm and missed_detection, or a monitor.")
    events = []
    for missed, (name, source) in enumerate(zip(outcome_names(test), sources, strict=True)):
        label = f"{test}: {'missed detection' if missed else 'false alarm'}"
        if monitor is None and not hasattr(source, "with_threshold"):
            events.append(Event(name, source, label=label))
            continue
        result = monitor_result(source, bool(missed), options)
        hours = None if missed else window_hours(source, options["duration"])
        estimate = Estimate(result.lower, result.upper, hours, source, options)
        events.append(Event(name, result.probability, label=label)._changed(_estimate=estimate))
    if options["duration"] is not None and not events[0]._estimate:
        warnings.warn(
            f"duration is not used: it is a monitor's window, and the false alarm of {test!r} "
            "comes from no monitor.",
            stacklevel=4,
        )
    return events[0], events[1]


def window_hours(monitor: Monitor, duration: float | None) -> float:
    """The window of a monitor's false alarm: `duration`, else its whole flight, else one hour."""
    return (duration or getattr(monitor.sys, "duration", HOUR)) / HOUR


def monitor_result(monitor: Any, missed: bool, options: Mapping[str, Any]) -> Any:
    """The monitor's miss within its deadline, or its false alarm within the window."""
    if not isinstance(monitor, Monitor):
        raise TypeError(f"monitor must be a Monitor, not {monitor!r}.")
    if missed:
        return monitor.missed_detection(rtol=options["rtol"], rng=options["rng"])
    return monitor.false_alarm(**options)


def extend(
    top: Node,
    test: str,
    outcomes: tuple[Event, Event],
    supervises: Any,
    switches_off: Any,
    switches_on: Any,
    at: Any,
    gate: str,
) -> Node:
    """The paper's four steps."""
    tree = _Lookup(top)
    alarm = _alarm_tree(test, tree.adopt("supervises", supervises), *outcomes)  # step 1
    off = [node for part in _several(switches_off) for node in tree.find("switches_off", part)]
    activated: dict[Node, Node] = {}
    for place, backup in _backups(tree, off, switches_on, at):  # step 2
        activated[place] = Gate("and", [alarm, backup], label="alarm activated")
    if not off and not activated:
        raise ValueError("The alarm must switch something off or on.")
    quiet = ~alarm

    def extended(node: Node, copy: Node) -> Node:
        if node in off:  # step 3
            copy = Gate("and", [copy, quiet], label=DEACTIVATED)._changed(_role=DEACTIVATED)
        if node in activated:  # step 4
            copy = Gate(gate, [copy, activated[node]])
        return copy

    # An alarm depends on what has failed, not on what another alarm switches.
    result = rewrite(top, extended, closed=_is_alarm)
    return rename_twins(result, _live_nodes(result, avoiding=activated.values()))


def _alarm_tree(test: str, faulty: Node, false_alarm: Event, missed: Event) -> Gate:
    """Eq. 3."""
    cases = [false_alarm & ~faulty, ~missed & faulty]
    return Gate("or", cases, name=test + _ALARM_SUFFIX)._changed(_role=ALARM)


def _backups(
    tree: "_Lookup", off: list[Node], switches_on: Any, at: Any
) -> list[tuple[Node, Node]]:
    """Pair each event that an alarm takes a precaution for with what is then switched on."""
    if at is not None and (switches_on is None or isinstance(switches_on, Mapping)):
        raise ValueError("at goes with a single switches_on.")
    if switches_on is None:
        return []
    if isinstance(switches_on, Mapping):
        pairs = list(switches_on.items())
    elif at is not None:
        pairs = [(at, switches_on)]
    elif len({node._key for node in off}) == 1:
        return [(place, tree.adopt("switches_on", switches_on)) for place in off]
    else:
        raise ValueError(
            "Unless exactly one subtree is switched off, say with at which event switches_on "
            "stands in for."
        )
    return [
        (x, tree.adopt("switches_on", on)) for place, on in pairs for x in tree.find("at", place)
    ]


def simplify_tests(top: Node) -> Node:
    """Section 4.1: in place of "and no alarm", the supervised event counts only if missed."""
    switched = [node for node in _live_nodes(top) if _role(node) == DEACTIVATED]
    if not switched:
        raise ValueError("No test switches anything off here. Add one with with_diagnosis.")
    unplaced = {_alarm_of(node)._key: _alarm_of(node) for node in switched}

    def simplified(node: Node, copy: Node) -> Node:
        if _role(node) != DEACTIVATED:
            return copy
        alarm = _alarm_of(node)
        detected, faulty = alarm.inputs[1].inputs

        def undetected(inner: Node, inner_copy: Node) -> Node:
            if inner._key != faulty._key:
                return inner_copy
            unplaced.pop(alarm._key, None)
            return Gate("and", [inner_copy, detected.inputs[0]])

        return rewrite(copy.inputs[0], undetected, closed=_is_alarm)

    result = rewrite(top, simplified, closed=_is_alarm)
    for alarm in unplaced.values():
        raise ValueError(
            f"The test {str(alarm.name).removesuffix(_ALARM_SUFFIX)!r} supervises an event outside "
            "what it switches off, so the simplification does not apply. Use the exact tree."
        )
    return rename_twins(result, _live_nodes(result))


def _role(node: Node) -> str:
    return node._role if isinstance(node, Gate) else ""


def _is_alarm(node: Node) -> bool:
    return _role(node) == ALARM


def _alarm_of(deactivated: Node) -> Node:
    return deactivated.inputs[1].inputs[0]


def _live_nodes(top: Node, avoiding: Iterable[Node] = ()) -> list[Node]:
    """The nodes outside the alarm trees."""
    closed = set(avoiding)
    return postorder([top], lambda node: () if _is_alarm(node) or node in closed else node.inputs)


def _several(parts: Any) -> Sequence[Any]:
    if parts is None:
        return []
    return list(parts) if isinstance(parts, list | tuple | set) else [parts]


class _Lookup:
    """Finds what a name or a node from before earlier extensions has become in a tree."""

    def __init__(self, top: Node) -> None:
        self._live = [node for node in _live_nodes(top) if not _is_alarm(node)]
        self._by_key: dict[bytes, list[Node]] = {}
        for node in self._live:
            self._by_key.setdefault(node._key, []).append(node)
        self._named = {node.name: node for node in nodes_below(top) if node.name}

    def find(self, argument: str, part: Any) -> list[Node]:
        """The nodes that `part` stands for. There must be one."""
        _check_part(argument, part)
        name = part if isinstance(part, str) else part.name
        found = [node for node in self._live if name is not None and node.name == name]
        if isinstance(part, Gate) and name is None:
            found = self._formulas(part)
        if not found:
            raise ValueError(
                f"{argument} is {part!r}, which is not part of the tree outside its alarms."
                + (suggestion(name, self._named) if name else " Name the gate where you build it.")
            )
        return found

    def adopt(self, argument: str, part: Any) -> Node:
        """`part`, which may be new, with the tree's own nodes wherever it uses them."""
        _check_part(argument, part)
        if isinstance(part, str):
            return self._named[part] if part in self._named else self.find(argument, part)[0]

        def own(node: Node, copy: Node) -> Node:
            if node.name is None:
                return next(iter(self._formulas(node)), copy)
            known = self._named.get(node.name)
            if isinstance(node, Gate) and known is not None:
                if known._key != node._key:
                    raise ValueError(f"{argument} has a gate {node.name!r} unlike the tree's.")
                return known
            return copy

        return rewrite(part, own)

    def _formulas(self, gate: Node) -> list[Node]:
        return self._by_key.get(gate._key, [])


def _check_part(argument: str, part: Any) -> None:
    if not isinstance(part, str | Node):
        raise TypeError(f"{argument} must be an event, a gate or the name of one, not {part!r}.")
