"""The tables that describe rules, faults, and the monitors that join them to a residual."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from .residuals import Flown
from .section import (
    Budget,
    Count,
    Matrix,
    Name,
    NotNegative,
    OneOrMoreNames,
    Positive,
    Section,
    Signal,
    Vector,
    array,
    as_list,
    kind_by_default,
    name_or,
)

Sides = Literal["both", "upper", "lower"]


class _Nesting(Section):
    """A rule whose threshold is in numbers, is another rule, or is left to a budget."""

    REFERS: ClassVar = {"threshold": ("rules",)}
    kind: str
    threshold: Annotated[Any, name_or(array(1, "finite numbers or a rule's name"))] | None = None


class ExceedanceRule(_Nesting):
    """A rule that compares each sample, filtered or not, with a threshold."""

    sides: Sides = "both"

    @model_validator(mode="after")
    def _sides_of_its_own(self) -> Self:
        if isinstance(self.threshold, str) and self.sides != "both":
            raise ValueError(f"Put sides in the rule {self.threshold!r}, which has the threshold.")
        return self


class _TimedRule(ExceedanceRule):
    """A rule for whose key `IN_SAMPLES` a `duration` in seconds may stand."""

    IN_SAMPLES: ClassVar[str]
    duration: Positive | None = None

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        self.require_one(self.IN_SAMPLES, "duration")
        return self


class ThresholdRule(ExceedanceRule):
    kind: Literal["threshold"]
    threshold: Vector | None = None


class VoteRule(ExceedanceRule):
    kind: Literal["vote"]
    k: Count


class ConsecutiveRule(_TimedRule):
    IN_SAMPLES = "count"
    kind: Literal["consecutive"]
    count: Count | None = None


class UpDownCounterRule(_TimedRule):
    IN_SAMPLES = "limit"
    kind: Literal["up_down_counter"]
    limit: Count | None = None
    up: Count = 1
    down: Annotated[int, Field(ge=0)] = 1


class MOutOfNRule(_TimedRule):
    IN_SAMPLES = "n"
    kind: Literal["m_out_of_n"]
    m: Count
    n: Count | None = None


class OscillationCounterRule(_Nesting):
    kind: Literal["oscillation_counter"]
    count: Count
    gap_steps: Count | None = None
    gap: Positive | None = None

    @model_validator(mode="after")
    def _one_gap(self) -> Self:
        self.require_one("gap_steps", "gap")
        return self


class ExcessIntegralRule(ExceedanceRule):
    kind: Literal["excess_integral"]
    limit: NotNegative
    count: Count | None = None
    duration: Positive | None = None

    @model_validator(mode="after")
    def _one_time(self) -> Self:
        self.allow_one("count", "duration")
        return self


class EwmaRule(ExceedanceRule):
    kind: Literal["ewma"]
    weight: Annotated[float, Field(gt=0, le=1)]
    start: Literal["zero", "stationary"] = "zero"


class MovingAverageRule(_TimedRule):
    IN_SAMPLES = "length"
    kind: Literal["moving_average"]
    length: Count | None = None
    start: Literal["zero", "stationary"] = "zero"


class LimitsRule(Section):
    kind: Literal["limits"]
    lower: Vector | None = None
    upper: Vector | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.given("lower", "upper"):
            raise ValueError("Give lower, upper or both.")
        return self


class ChiSquareRule(Section):
    kind: Literal["chi_square"]
    threshold: Positive | None = None
    covariance: Matrix | None = None


class CusumRule(Section):
    kind: Literal["cusum"]
    threshold: Positive | None = None
    drift: NotNegative
    sides: Sides = "both"
    head_start: NotNegative = 0.0


RuleTable = Annotated[
    ThresholdRule
    | ConsecutiveRule
    | UpDownCounterRule
    | MOutOfNRule
    | VoteRule
    | OscillationCounterRule
    | ExcessIntegralRule
    | EwmaRule
    | MovingAverageRule
    | LimitsRule
    | ChiSquareRule
    | CusumRule,
    Field(discriminator="kind"),
    kind_by_default("threshold"),
]


class _Fault(Section):
    kind: str
    input: Signal | None = None


class StepFault(_Fault):
    kind: Literal["step"]
    size: float


class SamplesFault(_Fault):
    kind: Literal["samples"]
    samples: Annotated[list[float], Field(min_length=1)]


class RampFault(_Fault):
    kind: Literal["ramp"]
    slope: float


class SinusoidFault(_Fault):
    kind: Literal["sinusoid"]
    amplitude: float
    hertz: Positive
    phase: float = 0.0


class OscillationFault(_Fault):
    """A sinusoid at the frequency and phase that its monitor misses most often."""

    kind: Literal["oscillation"]
    amplitude: Positive
    hertz: Vector
    periods: Positive


class StuckFault(_Fault):
    kind: Literal["stuck"]
    rate: float | None = None
    history: Annotated[list[float], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        self.require_one("rate", "history")
        return self


class BlockedPortFault(_Fault):
    REFERS: ClassVar = {"trim": ("trims",)}
    kind: Literal["blocked_port"]
    trim: Name


FaultTable = Annotated[
    StepFault
    | SamplesFault
    | RampFault
    | SinusoidFault
    | OscillationFault
    | StuckFault
    | BlockedPortFault,
    Field(discriminator="kind"),
    kind_by_default("step"),
]


class Alarming(Section):
    """What detects faults by a deadline. A `nuisance` budget sets its rule's threshold."""

    DEADLINES: ClassVar = ("deadline_steps", "deadline")
    deadline_steps: Count | None = None
    deadline: Positive | None = None
    nuisance: Budget | None = None

    @property
    def rule_entries(self) -> list[str | float]:
        """The name or the plain threshold of each of its rules."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _one_threshold_and_deadline(self) -> Self:
        self.allow_one(*self.DEADLINES)
        if self.nuisance is None and not self.rule_entries:
            raise ValueError("Give a rule, or nuisance: a budget that sets a plain threshold.")
        if self.nuisance is not None and float in map(type, self.rule_entries):
            raise ValueError("nuisance sets the threshold, so leave out the number, or nuisance.")
        return self


class _Watched(Flown):
    fault: Name | None = None


class MonitorTable(Alarming, _Watched):
    REFERS: ClassVar = Flown.REFERS | {"fault": ("faults",), "replay": ("logs",)}
    replay: OneOrMoreNames | None = None

    @property
    def rule_entries(self) -> list[str | float]:
        return as_list(self.rule)
