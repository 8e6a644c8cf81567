"""Fussell-Vesely importance, from the exact union of the cut sets that hold an event."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import warn_inaccurate
from .diagram import Chances, Diagram, Variable
from .errors import NodeLimitError
from .model import Model
from .workspace import Table, Workspace, within_limit

_MOST_UNION_STEPS = 1_000_000
_MOST_UNION_NODES = 2_000_000  # few, since these operations mostly revisit old nodes


def fussell_vesely(model: Model, chances: Chances, events: Sequence[int]) -> dict[int, float]:
    """The probability of the union of the cut sets that hold each event, over that of all."""
    table = None
    with suppress(NodeLimitError):
        family = model.family
        owners, wanted = _module_chains(family, set(events))
        if _union_steps(family, wanted) <= _MOST_UNION_STEPS:
            table = within_limit(
                lambda workspace: _unions(workspace, family, owners, wanted),
                len(family.variables),
                min(model.node_limit, _MOST_UNION_NODES),
            )
    if table is None:
        warn_inaccurate(
            "The Fussell-Vesely measures need too much work, and are NaN; the others are exact. "
            "Pass a few events to importance(events=...), or pass fussell_vesely=False."
        )
        return dict.fromkeys(events, np.nan)

    roots = iter(table.roots)
    variables = [Variable(old.event, next(roots), next(roots)) for old in family.variables]
    closure = Diagram(table, variables, next(roots))
    values = closure.node_values(*chances)
    share: dict[int | None, float] = {None: 1.0}
    for level, root in zip(wanted, roots, strict=True):
        share[level] = share[owners[level]] * float(values[root])
    total = float(values[closure.root]) or np.nan
    found = {family.variables[level].event: share[level] for level in wanted}
    return {e: min(found.get(e, 0.0) * chances.occurs[e] / total, 1.0) for e in events}


def _module_chains(family: Diagram, events: set[int]) -> tuple[dict[int, int | None], list[int]]:
    """The module that each level belongs to, and the levels on the way down to `events`."""
    owner_of_node: dict[int, int | None] = {family.root: None}
    owners: dict[int, int | None] = {}
    for node, (level, high, low) in reversed(list(enumerate(family.nodes(), start=2))):
        if node in owner_of_node:
            owners[level] = owner_of_node[high] = owner_of_node[low] = owner_of_node[node]
            owner_of_node[family.variables[level].root] = level
    wanted: set[int | None] = set()
    for level in sorted(owners, reverse=True):
        if level in wanted or family.variables[level].event in events:
            wanted |= {level, owners[level]}
    return owners, sorted(level for level in wanted if level is not None)


def _union_steps(family: Diagram, wanted: list[int]) -> int:
    bits = {level: 1 << index for index, level in enumerate(wanted)}
    support = [0, 0]
    for level, high, low in family.nodes():
        support.append(bits.get(level, 0) | support[high] | support[low])
    return sum(mask.bit_count() for mask in support)


def _unions(
    workspace: Workspace, family: Diagram, owners: dict[int, int | None], wanted: list[int]
) -> Table:
    """Export each module's closure, the top's, and the union for each `wanted` level."""
    closed, chosen = _upward_closures(workspace, family), set(wanted)
    # For each node and level: some set that holds that variable has occurred, but for the variable.
    unions: list[dict[int, Any]] = [{}, {}]
    for level, high, low in family.nodes():
        variable, union = workspace.manager.var(level), dict(unions[low])
        for inner, taken in unions[high].items():
            left = union.get(inner, closed[0])
            union[inner] = workspace.keep(variable.ite(workspace.keep(taken | left), left))
        if level in chosen:
            union[level] = closed[high]
        unions.append(union)
    homes = [
        family.root if (m := owners[level]) is None else family.variables[m].root
        for level in wanted
    ]
    return workspace.export(
        [
            *(f for v in family.variables for f in (closed[v.root], ~closed[v.root])),
            closed[family.root],
            *(unions[home][level] for home, level in zip(homes, wanted, strict=True)),
        ]
    )


def _upward_closures(workspace: Workspace, family: Diagram) -> list[Any]:
    """For each node, the BDD that is true when one of its sets has occurred."""
    closed = [workspace.manager.false(), workspace.manager.true()]
    for level, high, low in family.nodes():
        either = workspace.keep(closed[high] | closed[low])
        closed.append(workspace.manager.var(level).ite(either, closed[low]))
    return closed
