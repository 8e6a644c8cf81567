"""The tables that describe residuals, and the trims and logs behind them."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .plants import Block, InlineSystem, OnAPlant, Poles, StoredSystem
from .section import (
    Cell,
    Count,
    Matrix,
    Name,
    NameOrNumber,
    NotNegative,
    OneOrMoreNames,
    Positive,
    Section,
    Signal,
    Signals,
    TimeColumn,
    Vector,
    array,
    name_or,
)

BLOCKS = ("sensor", "first", "second", "relation")

Order = Annotated[int, Field(ge=0)]


class TrimTable(Section):
    airspeed: Positive
    path_angle_deg: float
    altitude: float


class LogTable(Section):
    """A file, and the options of `read_log` under their own names."""

    file: Name
    column: Signal | None = None
    minus: Signal | None = None
    time: TimeColumn | None = None
    dt: Positive | None = None
    where: dict[str, Cell] | None = None
    start: float | None = None
    stop: float | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    separator: str | None = None
    encoding: Name | None = None


class _Checkable(Section):
    """A residual that can be checked against a log."""

    REFERS: ClassVar = {"check": ("logs",), "trim": ("trims",)}
    kind: str
    check: OneOrMoreNames | None = None
    unit: Name | None = None


class LinearSystem(_Checkable):
    """What inline matrices and a model file share: the arguments of `Residual`."""

    dt: Positive | None = None
    faults: Signals = Field(default_factory=list)
    known: Signals = Field(default_factory=list)
    use_outputs: Annotated[Signals, Field(min_length=1)] | None = None
    noise_cov: Matrix | None = None
    bias: Vector = 0.0
    initial_mean: Vector | None = None
    initial_cov: Matrix | None = None


class MatricesResidual(InlineSystem, LinearSystem):
    kind: Literal["matrices"]
    dt: Positive


class ModelResidual(StoredSystem, LinearSystem):
    kind: Literal["model"]


class ArmaResidual(_Checkable):
    kind: Literal["arma"]
    dt: Positive
    ar: Vector = Field(default_factory=list)
    ma: Vector = Field(default_factory=list)
    noise_std: NotNegative | None = None
    std: NotNegative | None = None
    bias: float = 0.0

    @model_validator(mode="after")
    def _one_deviation(self) -> Self:
        self.require_one("noise_std", "std")
        return self


class FitResidual(Section):
    REFERS: ClassVar = {"log": ("logs",)}
    kind: Literal["fit"]
    log: OneOrMoreNames
    order: Annotated[list[Order], Field(min_length=2, max_length=2)] | None = None
    max_order: Order = 4
    criterion: Literal["bic", "aic"] = "bic"
    tails: Literal["gaussian", "varying"] | None = None
    law: Literal["lognormal", "gamma", "inverse-gamma"] | None = None
    unit: Name | None = None


class _AirData(_Checkable):
    trim: Name
    dt: Positive
    static_std_per_sample: NotNegative


class PhysicalResidual(_AirData):
    kind: Literal["airdata_physical"]


class AnalyticalResidual(_AirData):
    kind: Literal["airdata_analytical"]
    total_std_per_sample: NotNegative
    path_angle_std_per_sample_deg: NotNegative
    washout_pole: Positive
    start: Literal["zero", "stationary"] = "zero"


class PhysicalTriplexResidual(_AirData):
    kind: Literal["airdata_physical_triplex"]
    static_tolerance: NotNegative = 0.0


class AnalyticalTriplexResidual(_AirData):
    kind: Literal["airdata_analytical_triplex"]
    washout_pole: Positive
    path_angle_tolerance_deg: NotNegative
    airspeed_tolerance: NotNegative = 0.0


class KalmanResidual(OnAPlant, _Checkable):
    REFERS: ClassVar = OnAPlant.REFERS | _Checkable.REFERS
    kind: Literal["kalman"]
    process_cov: Matrix
    sensor_cov: Matrix
    disturbances: Signals = Field(default_factory=list)


class DesignedResidual(OnAPlant, _Checkable):
    REFERS: ClassVar = KalmanResidual.REFERS
    kind: Literal["designed"]
    ignore: Signals = Field(default_factory=list)
    poles: Poles | None = None


class _Redundancy(_Checkable):
    noise_cov: Matrix | None = None
    noise_at: Literal["input", "output"] = "input"
    faults_at: Literal["input", "output"] = "input"
    dt: Positive


class PhysicalRedundancy(_Redundancy):
    REFERS: ClassVar = _Checkable.REFERS | {"sensor": ("plants",)}
    kind: Literal["physical_redundancy"]
    sensor: Block


class AnalyticalRedundancy(_Redundancy):
    REFERS: ClassVar = _Checkable.REFERS | dict.fromkeys(BLOCKS[1:], ("plants",))
    kind: Literal["analytical_redundancy"]
    first: Block
    second: Block
    relation: Block


def _law_or_table(scale: dict[str, Any]) -> dict[str, Any]:
    shapes = {key: type(value) for key, value in scale.items()}
    if shapes == {"values": list, "shares": list}:
        if not len(set(scale["values"])) == len(scale["values"]) == len(scale["shares"]):
            raise ValueError("Give distinct values, and one share for each.")
    elif shapes.pop("law", None) is not str or set(shapes.values()) - {float}:
        raise ValueError(
            'Write it like { law = "lognorm", s = 0.3 }, or like '
            "{ values = [1, 3], shares = [0.9, 0.1] }."
        )
    return scale


_ScaleEntry = Annotated[Any, name_or(array(1, "a finite number or a list of them"))]


class VaryingResidual(_Checkable):
    REFERS: ClassVar = _Checkable.REFERS | {"residual": ("residuals",)}
    kind: Literal["varying"]
    residual: Name
    scale: Annotated[dict[Name, _ScaleEntry], AfterValidator(_law_or_table)]
    dwell: Positive
    noise: Signals | None = None


def _points_in_time(signal: Any) -> Any:
    if isinstance(signal, list):
        times = [row[0] for row in signal if isinstance(row, list) and len(row) == 2]
        if not times or times != sorted(set(times)):
            raise ValueError("Write points as [[time, value], ...], with increasing times.")
    return signal


_Input = Annotated[
    Any,
    name_or(array(2, "a number, a list of [time, value] points or the name of a log")),
    AfterValidator(_points_in_time),
]


class Flown(Section):
    """A residual under a rule, and the known inputs that drive it."""

    REFERS: ClassVar = {"residual": ("residuals",), "rule": ("rules",), "inputs": ("logs",)}
    residual: Name
    rule: NameOrNumber | None = None
    inputs: dict[Name, _Input] | None = None


class PhaseTable(Flown):
    duration: Positive
    repeats: Count = 1


class MissionResidual(Section):
    kind: Literal["mission"]
    phases: Annotated[dict[Name, PhaseTable], Field(min_length=1)]


ResidualTable = Annotated[
    MatricesResidual
    | ModelResidual
    | ArmaResidual
    | FitResidual
    | KalmanResidual
    | DesignedResidual
    | PhysicalRedundancy
    | AnalyticalRedundancy
    | VaryingResidual
    | MissionResidual
    | PhysicalResidual
    | AnalyticalResidual
    | PhysicalTriplexResidual
    | AnalyticalTriplexResidual,
    Field(discriminator="kind"),
]
