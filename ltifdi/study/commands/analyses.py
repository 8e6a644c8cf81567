"""The commands that answer one question: false-alarm, threshold and tree."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from ...detection import false_alarm, threshold_for
from ...faulttree import FaultTree
from ...residuals import Residual
from ...rules import Rule
from ..files import write_atomically
from ..runner.results import FalseAlarmResult, TreeResult
from ..runner.store import plain
from ..runner.summaries import summarise_probability, summarise_residual
from ..runner.trees import summarise_tree
from .answer import Answer, Table
from .options import here, residual_from, rule_from


def false_alarm_command(options: Namespace) -> Answer:
    """Give the false-alarm probability of a model file."""
    rule = rule_from(options, options.threshold)
    return _false_alarm(residual_from(options, here()), rule, options, options.at_most)


def threshold_command(options: Namespace) -> Answer:
    """Give the smallest threshold that meets a false-alarm requirement."""
    rule = rule_from(options, 1.0)
    residual = residual_from(options, here())
    level = threshold_for(residual, options.probability, rule=rule, **_settings(options))
    check = _false_alarm(residual, rule.at_level(level), options, None)
    # All its digits, because a rounded threshold may miss the requirement.
    headline = f"Threshold for a false alarm of at most {options.probability:g}: {float(level)!r}"
    return Answer([*check.blocks, headline], {"threshold": level, **check.data})


def tree_command(options: Namespace) -> Answer:
    """Give the top probability of an Open-PSA model."""
    if options.max_order is not None and not options.cut_sets:
        raise ValueError("--max-order limits the cut sets, not the probability. Add --cut-sets.")
    if options.depth is not None and options.svg is None:
        raise ValueError("--depth limits the drawing, not the probability. Add --svg.")
    limit = {} if options.node_limit is None else {"node_limit": options.node_limit}
    tree = FaultTree.from_openpsa(
        *options.files, top=options.top, mission_hours=options.mission_hours, **limit
    )
    result = summarise_tree(
        tree, cut_sets=options.cut_sets, events=options.importance, max_order=options.max_order
    )
    if "--mission-hours" in options.given and not tree._model.timed:
        warnings.warn("--mission-hours is not used: no event depends on time.", stacklevel=1)
    if options.importance and not result.probability:
        warnings.warn("--importance lists nothing: the top event cannot occur.", stacklevel=1)
    if options.svg is not None:
        write_atomically({Path(options.svg): tree.to_svg(depth=options.depth).encode()})
    return Answer(_tree_tables(result), plain(result)).judged(result, options.at_most)


def _settings(options: Namespace) -> dict[str, Any]:
    keys = ("duration", "steps", "method", "rtol")
    return {key: getattr(options, key) for key in keys} | {"rng": options.seed}


def _false_alarm(
    residual: Residual, rule: Rule, options: Namespace, at_most: float | None
) -> Answer:
    result = false_alarm(residual, rule, **_settings(options))
    data = plain(summarise_probability(FalseAlarmResult, result))
    words = rule._describe(residual.dt, "")
    data |= {"rule": words, "residual": summarise_residual(residual)}
    return Answer([residual, f"Rule: {words}", result], data).judged(result, at_most)


def _tree_tables(tree: TreeResult) -> list[Table]:
    rows = [
        ("probability", f"{tree.probability:.6e}"),
        ("basic events", str(tree.basic_events)),
        ("mission", f"{tree.mission_hours:g} h"),
    ]
    if tree.cut_set_count is not None:
        rows.append(("minimal cut sets", str(tree.cut_set_count)))
    cut_sets = [(f"{cut.probability:.3e}", ", ".join(cut.events)) for cut in tree.cut_sets]
    events = [
        (x.event, f"{x.probability:.3e}", f"{x.birnbaum:.3e}", f"{x.criticality:.4f}")
        for x in tree.importance
    ]
    heading = [("event", "probability", "Birnbaum", "criticality")] if events else []
    tables = [
        Table(f"Fault tree {tree.top}", rows),
        Table("Likeliest cut sets", cut_sets),
        Table("Most critical events", heading + events),
    ]
    return [table for table in tables if table.rows]
