"""Fault trees from their tables, and what is reported of one."""

import warnings
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ...detection.window import HOUR
from ...faulttree import Event, FaultTree, NodeLimitError, build_nodes
from ..spec.questions import Subject
from ..wording import listing
from .results import CutSet, EventImportance, TreeResult

if TYPE_CHECKING:
    from .design import Design


def build_tree(design: "Design", tree_name: str) -> FaultTree:
    """Return a tree, extended by its diagnosis tests."""
    table = design.study.trees[tree_name]
    hours = table.mission_hours or design.window("trees", tree_name) / HOUR
    options = {"mission_hours": hours, **table.given("node_limit")}
    events = {
        name: design.lifetime(value) if isinstance(value, str) else value
        for name, value in table.events.items()
    }
    events |= {name: _computed(design, x.subject) for name, x in (table.computed or {}).items()}
    gates = {name: x.model_dump(exclude_none=True) for name, x in (table.gates or {}).items()}
    backups = {test.switches_on for test in table.diagnosis.values()}
    if table.files is None:
        tree = FaultTree(build_nodes(gates, events, table.top), **options)
    else:
        tree = design.inputs.tree(table.files, top=table.top, **options)
        overrides = {
            name: value.cdf(hours) if hasattr(value, "cdf") else value
            for name, value in events.items()
            if name in tree or name not in backups
        }
        tree = tree.with_values(overrides) if overrides else tree

    for name, test in table.diagnosis.items():
        arguments = test.model_dump(exclude_none=True)
        if test.monitor is not None:
            arguments |= design.accuracy
            arguments |= {"monitor": design.monitor(test.monitor), "duration": hours * HOUR}
        if (backup := test.switches_on) is not None and backup not in tree:
            arguments["switches_on"] = _outside_the_tree(backup, gates, events)
        tree = tree.with_diagnosis(name=name, **arguments)
    if unused := [name for name in (*gates, *events) if name not in tree]:
        warnings.warn(f"The top event does not depend on {listing(unused)}.", stacklevel=2)
    return tree


def _computed(design: "Design", subject: Subject) -> Any:
    """Return a probability of the study as an event takes it, with its interval and window."""
    found, window = design.as_modelled(subject), design.window_of(subject)
    return SimpleNamespace(
        probability=found.probability, lower=found.lower, upper=found.upper, duration=window
    )


def _outside_the_tree(name: str, gates: dict[str, Any], events: dict[str, Any]) -> Any:
    """Return the node of a backup, which only an alarm brings into the tree."""
    if name in gates:
        return build_nodes(gates, events, name)
    return Event(name, events[name]) if name in events else name


def summarise_tree(
    tree: FaultTree, *, cut_sets: int, events: int, max_order: int | None = None
) -> TreeResult:
    """Evaluate a tree, and list so many of its likeliest cut sets and most critical events."""
    top = tree.probability_interval()
    count, likeliest, critical = None, [], []
    try:
        if events and top.probability:  # Importance is relative to the top probability.
            measures = tree.importance(fussell_vesely=False)
            critical = [
                EventImportance(name, measures.probability[name], measures.birnbaum[name], share)
                for name, share in list(measures.criticality.items())[:events]
            ]
        if cut_sets:
            count = tree.count_cut_sets(max_order=max_order)
            listed = tree.cut_sets(cut_sets, max_order=max_order)
            likeliest = list(map(CutSet, map(list, listed.sets), listed.probabilities.tolist()))
    except NodeLimitError as error:
        warnings.warn(f"The probability stands, but no cut sets are listed. {error}", stacklevel=2)
    return TreeResult(
        probability=top.probability,
        lower=top.lower,
        upper=top.upper,
        top=tree.name,
        mission_hours=tree.mission_hours,
        basic_events=len(tree.events),
        cut_set_count=count,
        cut_sets=likeliest,
        importance=critical,
    )
