"""A whole study, and the checks that span its tables."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from ..wording import nearest
from .keys import Key, key_text, locate
from .mistakes import Mistake, StudyError, mistakes_in
from .monitors import FaultTable, MonitorTable, RuleTable
from .questions import POINT_COLUMNS, Axis, RequirementTable, Span, Subject, SweepTable
from .residuals import LogTable, ResidualTable, TrimTable
from .section import Name, Positive, Reference, Section, shown
from .systems import ArchitectureTable, LifetimeTable, Monitored, TreeTable, Voting

FORMAT_VERSION = 1
_MOST_PARTS = 10_000
_DEEPEST_NESTING = 20


class Study(Section):
    """The contents of a study file. Make one with `checked_study`."""

    format_version: Literal[1]
    title: Name = "Study"
    description: str = ""
    duration: Positive = 3600.0
    rtol: Annotated[float, Field(gt=0, lt=1)] = 0.01
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    trims: dict[Name, TrimTable] = Field(default_factory=dict)
    logs: dict[Name, LogTable] = Field(default_factory=dict)
    residuals: dict[Name, ResidualTable] = Field(default_factory=dict)
    rules: dict[Name, RuleTable] = Field(default_factory=dict)
    faults: dict[Name, FaultTable] = Field(default_factory=dict)
    monitors: dict[Name, MonitorTable] = Field(default_factory=dict)
    lifetimes: dict[Name, LifetimeTable] = Field(default_factory=dict)
    architectures: dict[Name, ArchitectureTable] = Field(default_factory=dict)
    trees: dict[Name, TreeTable] = Field(default_factory=dict)
    sweeps: dict[Name, SweepTable] = Field(default_factory=dict)
    requirements: dict[Name, RequirementTable] = Field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the study as plain data, with every default filled in."""
        return {k: v for k, v in self.model_dump(exclude_none=True).items() if v != {}}

    def defining(self, reference: Reference) -> list[str]:
        """Return the sections that define a name. In a checked study there is exactly one."""
        return [name for name in reference.sections if reference.name in getattr(self, name)]

    def behind(self, subject: Subject) -> set[Key]:
        """Return the section and name of every table that `subject` rests on, its own included."""
        found: set[Key] = set()
        waiting = [(subject.section, subject.name)]
        while waiting:
            section, name = table = waiting.pop()
            if table not in found:
                found.add(table)
                references = getattr(self, section)[name].references()
                waiting += [(self.defining(used)[0], used.name) for used in references]
        return found


def checked_study(data: dict[str, Any]) -> Study:
    """Check plain data against the format, raising a `StudyError` with every mistake found."""
    _check_version(data)
    try:
        study = Study.model_validate(data)
    except ValidationError as error:
        raise StudyError(mistakes_in(error)) from None
    # Each check relies on those before it.
    for check in (_undefined_names, _bad_nesting, _bad_parameters):
        if mistakes := list(check(study)):
            raise StudyError(mistakes)
    return study


def _check_version(data: dict[str, Any]) -> None:
    version = data.get("format_version")
    if type(version) is int and version == FORMAT_VERSION:
        return
    if version is None:
        problem = f"Start the file with the line format_version = {FORMAT_VERSION}."
    elif type(version) is int and version > FORMAT_VERSION:
        problem = f"This release reads up to version {FORMAT_VERSION}. Upgrade ltifdi."
    else:
        problem = f"It must be {FORMAT_VERSION}, not {shown(version)}."
    raise StudyError([Mistake(("format_version",), problem)])


def _undefined_names(study: Study) -> Iterator[Mistake]:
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


def _unsuitable(study: Study, key: Key, section: str, name: str) -> str | None:
    """Say why the table `name` cannot serve at `key`, if it cannot."""
    table = getattr(study, section)[name]
    if section == "monitors" and key[-1] != "false_alarm" and table.fault is None:
        return f"The monitor {name!r} needs a fault and deadline_steps."
    if key[0] == "architectures" and isinstance(table, Monitored):
        return f"{name!r} has monitors, so it cannot be a part of another architecture."
    return None


def _bad_nesting(study: Study) -> Iterator[Mistake]:
    parts = {name: x.parts for name, x in study.architectures.items() if isinstance(x, Voting)}
    inner = {name: [part for part in parts[name] if part in parts] for name in parts}
    try:
        order = list(TopologicalSorter(inner).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        yield Mistake(("architectures", cycle[0]), f"It contains itself: {' -> '.join(cycle)}.")
        return
    size: dict[str, int] = {}
    depth: dict[str, int] = {}
    for name in order:
        size[name] = sum(size.get(part, 1) for part in parts[name])
        depth[name] = 1 + max(depth.get(part, 0) for part in parts[name])
        if size[name] > _MOST_PARTS or depth[name] > _DEEPEST_NESTING:
            problem = f"It is past the limit of {_MOST_PARTS:,} parts in {_DEEPEST_NESTING} levels."
            yield Mistake(("architectures", name), f"{problem} Describe it as a fault tree.")
            return


def _bad_parameters(study: Study) -> Iterator[Mistake]:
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


def _check_variable(study: Study, subject: Subject, key: Key, value: Any, span: Span) -> None:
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


def _bears_on(study: Study, subject: Subject, key: Key) -> bool:
    if key == ("duration",):
        if subject.quantity == "tree":
            tree = study.trees[subject.name]
            return tree.mission_hours is None and _may_follow_the_mission(tree)
        return subject.quantity != "missed_detection"
    if key[0] == "trees" and key[2:] == ("node_limit",):
        return False
    if subject.quantity == "false_alarm" and (key[0] == "faults" or key[-1] == "deadline_steps"):
        return False
    return key[:2] in study.behind(subject)


def _may_follow_the_mission(tree: TreeTable) -> bool:
    """Whether a tree has lifetimes or monitors, or files that may hold some."""
    return bool(tree.files) or any(tree.references())
