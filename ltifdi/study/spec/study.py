"""A whole study, and how it is checked."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from .consistency import CHECKS
from .mistakes import Mistake, StudyError, mistakes_in
from .monitors import FaultTable, MonitorTable, RuleTable
from .plants import PlantTable
from .questions import RequirementTable, SweepTable
from .residuals import LogTable, ResidualTable, TrimTable
from .section import Name, Positive, Reference, Section, shown
from .systems import ArchitectureTable, LifetimeTable, TreeTable

FORMAT_VERSION = 2
# All that differs between the versions. In version 1 a fit is taken as exact.
_DEFAULTS: dict[int, dict[str, Any]] = {1: {}, 2: {"confidence": 0.95}}


class Study(Section):
    """The contents of a study file. Make one with `checked_study`."""

    format_version: Literal[1, 2]
    title: Name = "Study"
    description: str = ""
    duration: Positive = 3600.0
    rtol: Annotated[float, Field(gt=0, lt=1)] = 0.01
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    confidence: Annotated[float, Field(ge=0.5, lt=1)] | None = None
    trims: dict[Name, TrimTable] = Field(default_factory=dict)
    logs: dict[Name, LogTable] = Field(default_factory=dict)
    plants: dict[Name, PlantTable] = Field(default_factory=dict)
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

    def table(self, section: str, name: str) -> Any:
        return getattr(self, section)[name]

    def used_by(self, section: str, name: str) -> list[tuple[str, str]]:
        """Return the section and name of each table that one names."""
        references = self.table(section, name).references()
        return [(self.defining(used)[0], used.name) for used in references]

    def behind(self, section: str, name: str) -> dict[tuple[str, str], Any]:
        """Return every table that one rests on, itself first, by section and name."""
        found: dict[tuple[str, str], Any] = {}
        waiting = [(section, name)]
        while waiting:
            if (key := waiting.pop()) not in found:
                found[key] = self.table(*key)
                waiting += self.used_by(*key)[::-1]
        return found

    def of_kind(self, kind: str, section: str, name: str) -> list[str]:
        """Return the names of the tables of one `kind` that a table rests on."""
        tables = self.behind(section, name).items()
        return [key[1] for key, table in tables if getattr(table, "kind", None) == kind]


def checked_study(data: dict[str, Any]) -> Study:
    """Check plain data against the format, raising a `StudyError` with every mistake found."""
    try:
        study = Study.model_validate(_defaults_of(data.get("format_version")) | data)
    except ValidationError as error:
        raise StudyError(mistakes_in(error)) from None
    for check in CHECKS:
        if mistakes := list(check(study)):
            raise StudyError(mistakes)
    return study


def _defaults_of(version: Any) -> dict[str, Any]:
    if type(version) is int and version in _DEFAULTS:
        return _DEFAULTS[version]
    if version is None:
        problem = f"Start the file with the line format_version = {FORMAT_VERSION}."
    elif type(version) is int and version > FORMAT_VERSION:
        problem = f"This release reads up to version {FORMAT_VERSION}. Upgrade ltifdi."
    else:
        problem = f"It must be 1 or {FORMAT_VERSION}, not {shown(version)}."
    raise StudyError([Mistake(("format_version",), problem)])
