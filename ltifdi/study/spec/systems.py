"""The tables that describe lifetimes, architectures and fault trees."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .monitors import Alarming
from .plants import OnAPlant, Poles
from .questions import Question
from .section import (
    Count,
    EventValue,
    Name,
    NameOrNumber,
    Names,
    NotNegative,
    OneOrMoreNames,
    Positive,
    Probability,
    Section,
    as_list,
    kind_by_default,
)


class ExponentialLifetime(Section):
    kind: Literal["exponential"]
    mtbf_hours: Positive | None = None
    rate_per_hour: NotNegative | None = None
    probability_in_one_hour: Annotated[float, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        self.require_one("mtbf_hours", "rate_per_hour", "probability_in_one_hour")
        return self


class WeibullLifetime(Section):
    kind: Literal["weibull"]
    scale_hours: Positive
    shape: Positive


LifetimeTable = Annotated[
    ExponentialLifetime | WeibullLifetime,
    Field(discriminator="kind"),
    kind_by_default("exponential"),
]


class _Architecture(Section):
    kind: str
    compare: bool = True
    cannot_see: str | None = None


class Simplex(_Architecture):
    REFERS: ClassVar = {"lifetime": ("lifetimes",)}
    kind: Literal["simplex"]
    lifetime: Name


class Voting(_Architecture):
    """Physical redundancy: independent parts, of which some number must work."""

    REFERS: ClassVar = {"parts": ("lifetimes", "architectures")}
    parts: Annotated[Names, Field(min_length=1)]


class Series(Voting):
    kind: Literal["series"]


class Parallel(Voting):
    kind: Literal["parallel"]


class KOutOfN(Voting):
    kind: Literal["k_out_of_n"]
    k: Count


class Monitored(_Architecture):
    """Analytical redundancy: alarms select the backup."""

    explore_thresholds: bool = False


class Duplex(Monitored):
    REFERS: ClassVar = {
        "monitor": ("monitors",),
        "primary": ("lifetimes",),
        "backup": ("lifetimes",),
    }
    kind: Literal["duplex"]
    monitor: Name
    primary: Name
    backup: Name
    common_cause: Probability = 0.0


class ComponentTable(Section):
    REFERS: ClassVar = {"lifetime": ("lifetimes",), "monitor": ("monitors",), "leaks": ("faults",)}
    lifetime: Name
    monitor: Name | None = None
    covered: bool = True
    leaks: dict[Name, Name] | None = None


class Ftc(Monitored):
    kind: Literal["ftc"]
    components: Annotated[dict[Name, ComponentTable], Field(min_length=1)]


class _SelfMonitored(Alarming, _Architecture):
    """An architecture whose channels share their noise, and so are no separate monitors."""

    REFERS: ClassVar = {"faults": ("faults",), "lifetimes": ("lifetimes",)}

    @model_validator(mode="after")
    def _has_a_deadline(self) -> Self:
        self.require_one(*self.DEADLINES)
        return self


class Triplex(_SelfMonitored):
    REFERS: ClassVar = _SelfMonitored.REFERS | {"sensors": ("residuals",), "rule": ("rules",)}
    kind: Literal["triplex"]
    sensors: Name
    rule: NameOrNumber | None = None
    faults: list[OneOrMoreNames]
    lifetimes: list[OneOrMoreNames]
    common_cause: Probability = 0.0

    @property
    def rule_entries(self) -> list[str | float]:
        return as_list(self.rule)


class Bank(OnAPlant, _SelfMonitored):
    REFERS: ClassVar = OnAPlant.REFERS | _SelfMonitored.REFERS | {"rules": ("rules",)}
    kind: Literal["bank"]
    signatures: list[Names] | None = None
    poles: Poles | None = None
    rules: Annotated[list[NameOrNumber], BeforeValidator(as_list)]
    faults: Annotated[Names, Field(min_length=1)]
    lifetimes: OneOrMoreNames

    @property
    def rule_entries(self) -> list[str | float]:
        return self.rules


ArchitectureTable = Annotated[
    Simplex | Series | Parallel | KOutOfN | Duplex | Ftc | Triplex | Bank,
    Field(discriminator="kind"),
]


class GateTable(Section):
    kind: Literal[
        "and", "or", "not", "nand", "nor", "xor", "iff", "imply", "atleast", "cardinality"
    ]
    inputs: Names
    minimum: Annotated[int, Field(ge=0)] | None = None
    maximum: Annotated[int, Field(ge=0)] | None = None
    label: str | None = None


class DiagnosisTable(Section):
    REFERS: ClassVar = {"monitor": ("monitors",)}
    supervises: Name
    switches_off: Names | None = None
    switches_on: Name | None = None
    at: Name | None = None
    gate: Literal["or", "and"] = "or"
    monitor: Name | None = None
    false_alarm: Probability | None = None
    missed_detection: Probability | None = None

    @model_validator(mode="after")
    def _has_its_probabilities(self) -> Self:
        given = list(self.given("monitor", "false_alarm", "missed_detection"))
        if given not in (["monitor"], ["false_alarm", "missed_detection"]):
            raise ValueError("Give monitor, or else both false_alarm and missed_detection.")
        return self


class TreeTable(Section):
    REFERS: ClassVar = {"events": ("lifetimes",)}
    files: Annotated[Names, Field(min_length=1)] | None = None
    gates: dict[Name, GateTable] | None = None
    events: dict[Name, EventValue] = Field(default_factory=dict)
    computed: dict[Name, Question] | None = None
    diagnosis: dict[Name, DiagnosisTable] = Field(default_factory=dict)
    top: Name | None = None
    mission_hours: Positive | None = None
    node_limit: Count | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one("files", "gates")
        if self.computed and self.files:
            raise ValueError("computed needs gates: a tree from files takes no intervals.")
        if twice := self.events.keys() & (self.computed or ()):
            raise ValueError(f"{min(twice)!r} is in both events and computed.")
        return self
