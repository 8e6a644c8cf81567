"""The checks that span the tables of a study."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

from ..wording import nearest
from .keys import Key, key_text, locate
from .mistakes import Mistake
from .monitors import Alarming
from .questions import OUTCOMES, POINT_COLUMNS, Axis, Span, Subject
from .residuals import BLOCKS
from .section import shown
from .systems import TreeTable

if TYPE_CHECKING:
    from .study import Study

_MOST_PARTS = 10_000
_DEEPEST_NESTING = 20
_AFTER_A_FAILURE = ("common_cause", *Alarming.DEADLINES)


def _undefined_names(study: "Study") -> Iterator[Mistake]:
    if not (study.residuals or study.architectures or study.trees):
        yield Mistake((), "There is nothing to analyse. Add a residual, an architecture or a tree.")
    for reference in study.references():
        key, name, sections = reference
        defining = study.defining(reference)
        if not defining:
            way_out = nearest(name, (x for section in sections for x in getattr(study, section)))
            yield Mistake(key, f"{name!r} is not among the {' or '.join(sections)}. {way_out}")
        elif len(defining) > 1:
            yield Mistake(key, f"{name!r} is among both the {' and '.join(defining)}. Rename one.")
        elif problem := _unsuitable(study, key, defining[0], name):
            yield Mistake(key, problem)


def _unsuitable(study: "Study", key: Key, section: str, name: str) -> str | None:
    """Say why the table `name` cannot serve at `key`, if it cannot."""
    table, user = study.table(section, name), study.table(str(key[0]), str(key[1]))
    kind = getattr(table, "kind", None)
    if section == "monitors" and key[-1] != "false_alarm" and table.fault is None:
        return f"The monitor {name!r} needs a fault and deadline_steps, or deadline."
    if section == "architectures" and key[-1] in OUTCOMES and kind != "triplex":
        return f"Only a triplex has this outcome. Use architecture = {name!r}."
    if kind == "mission" and key[0] != "monitors":
        return f"{name!r} is a mission, which only a monitor takes. Name one of its residuals."
    if kind == "oscillation" and key[0] != "monitors":
        return f"{name!r} is an oscillation, which only a monitor takes. Use a sinusoid."
    bare = key[-1] in ("controller", *BLOCKS) or (key[-1] == "plant" and user.kind == "kalman")
    if section == "plants" and bare and table.roles:
        unused = ", ".join(table.roles)
        return f"Only the matrices of {name!r} count here. Name a plant without {unused}."
    return None


def _bad_nesting(study: "Study") -> Iterator[Mistake]:
    for section in ("rules", "residuals", "architectures", "trees"):
        inner = {
            name: [used for within, used in study.used_by(section, name) if within == section]
            for name in getattr(study, section)
        }
        try:
            order = list(TopologicalSorter(inner).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            yield Mistake((section, cycle[0]), f"It contains itself: {' -> '.join(cycle)}.")
            return
        size: dict[str, int] = {}
        depth: dict[str, int] = {}
        for name in order:
            own = len(getattr(study.table(section, name), "parts", inner[name])) - len(inner[name])
            size[name] = max(own + sum(size[part] for part in inner[name]), 1)
            levels = max((depth[part] for part in inner[name]), default=0)
            depth[name] = levels + bool(own or inner[name])
            if size[name] > _MOST_PARTS or depth[name] > _DEEPEST_NESTING:
                limit = (
                    f"It is past the limit of {_MOST_PARTS:,} parts in {_DEEPEST_NESTING} levels."
                )
                way_out = " Describe it as a fault tree." * (section == "architectures")
                yield Mistake((section, name), limit + way_out)
                return


def _missing_thresholds(study: "Study") -> Iterator[Mistake]:
    for key, name, sections in study.references():
        if sections == ("rules",) and key[0] != "rules":
            solved = getattr(study.table(str(key[0]), str(key[1])), "nuisance", None)
            innermost = list(study.behind("rules", name).values())[-1]
            if getattr(innermost, "threshold", 0) is None and not solved:
                way_out = "Give it one, or give a monitor or an architecture a nuisance budget."
                yield Mistake(key, f"The rule {name!r} has no threshold. {way_out}")


def _bad_deadlines(study: "Study") -> Iterator[Mistake]:
    for name, monitor in study.monitors.items():
        deadline = monitor.given(*monitor.DEADLINES)
        if monitor.fault is not None and study.faults[monitor.fault].kind == "oscillation":
            if deadline:
                problem = "An oscillation's deadline is its periods. Leave this out."
                yield Mistake(("monitors", name, *deadline), problem)
        elif (monitor.fault is None) == bool(deadline):
            problem = "Give both fault and deadline_steps (or deadline), or neither."
            yield Mistake(("monitors", name), problem)


def _bad_parameters(study: "Study") -> Iterator[Mistake]:
    data = study.to_dict() if study.sweeps else {}
    for name, sweep in study.sweeps.items():
        taken: set[Key] = set()
        for parameter, span in sweep.vary.items():
            at = ("sweeps", name, "vary", parameter)
            if parameter in POINT_COLUMNS:
                yield Mistake(at, "This is the name of a result. Give the parameter another.")
            for text in span.key:
                try:
                    key, value = locate(data, text)
                    _check_variable(study, sweep.subject, key, value, span)
                    if key in taken:
                        raise ValueError(f"{key_text(key)} is set twice in this sweep.")
                    taken.add(key)
                except ValueError as error:
                    yield Mistake((*at, "key"), str(error))


def _check_variable(study: "Study", subject: Subject, key: Key, value: Any, span: Span) -> None:
    """Refuse a key that a sweep cannot set, or that would leave it flat and so falsely reassure."""
    text = key_text(key)
    if type(value) not in (int, float):
        raise ValueError(f"{text} is {shown(value)}, and only a number can be varied.")
    if not _bears_on(study, subject, key):
        raise ValueError(f"{text} has no effect on the {subject.quantity} of {subject.name!r}.")
    if key[0] == "logs" or (key[0] == "residuals" and study.residuals[str(key[1])].kind == "fit"):
        raise ValueError(f"{text} cannot be varied, because a log is read and fitted once.")
    whole = isinstance(span, Axis) and all(x.is_integer() for x in span.grid())
    if type(value) is int and not whole:
        raise ValueError(f"{text} is a whole number. List whole values for it, in a grid.")


def _bears_on(study: "Study", subject: Subject, key: Key) -> bool:
    behind = study.behind(*subject.table)
    if key == ("duration",):
        if study.of_kind("mission", *subject.table):
            return False
        if subject.quantity == "tree":
            tree = study.trees[subject.name]
            return tree.mission_hours is None and _may_follow_the_mission(tree)
        return subject.quantity != "missed_detection"
    if key == ("confidence",):
        return bool(study.of_kind("fit", *subject.table))
    if key[0] == "trees" and key[2:] == ("node_limit",):
        return False
    of_failures = key[0] in ("faults", "lifetimes") or key[-1] in _AFTER_A_FAILURE
    if of_failures and subject.quantity in ("false_alarm", "nuisance"):
        return False
    if key[0] == "rules" and key[2:] == ("threshold",):
        users = [
            table
            for at, table in behind.items()
            if at[0] != "rules"
            and any(key[:2] in study.behind(*x) for x in study.used_by(*at) if x[0] == "rules")
        ]
        return any(getattr(table, "nuisance", None) is None for table in users)
    return key[:2] in behind


def _may_follow_the_mission(tree: TreeTable) -> bool:
    """Whether a tree has lifetimes or monitors, or files that may hold some."""
    return bool(tree.files) or any(tree.references())


# Each relies on those before it.
CHECKS = (_undefined_names, _bad_nesting, _missing_thresholds, _bad_deadlines, _bad_parameters)
