"""What a study gives. These classes are the layout of ``results.json``, member for member.

Stored files must open in every later release: add members only with a default, and never rename
or remove one. None stands for a number that is not finite or was not computed.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict

from ..._display import Rows, Tabular, interval_text

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["met", "not met", "undecided"]


@dataclass(frozen=True)
class Estimate:
    probability: float
    lower: float
    upper: float


@dataclass(frozen=True)
class PhaseResult(Estimate):
    share: float | None


@dataclass(frozen=True, kw_only=True)
class _Attributed(Estimate):
    estimator: str = ""
    confidence: float | None = None
    phases: dict[str, PhaseResult] = field(default_factory=dict)


@dataclass(frozen=True)
class FalseAlarmResult(_Attributed):
    guaranteed: float
    independent: float | None
    per_sample: float
    log_probability: float | None
    steps: int
    method: str


@dataclass(frozen=True)
class MissedResult(_Attributed):
    log_probability: float | None
    steps: int
    method: str


@dataclass(frozen=True)
class ReplayResult:
    alarms: list[float]
    quiet_level: float | None
    quiet_rule: str
    samples: int
    notes: list[str]


@dataclass(frozen=True)
class MonitorResult:
    residual: str
    rule: str
    false_alarm: FalseAlarmResult
    missed_detection: MissedResult | None
    threshold: float | None = None
    phase_rules: dict[str, str] = field(default_factory=dict)
    worst_hertz: float | None = None
    replay: ReplayResult | None = None


@dataclass(frozen=True)
class StatisticResult:
    observed: float | None
    predicted: float | None
    lower: float | None
    upper: float | None
    passed: bool


@dataclass(frozen=True)
class CheckResult:
    signal: str
    consistent: bool
    gaussian: bool
    tests: dict[str, StatisticResult]
    problems: list[str]
    notes: list[str]
    extrapolation: str


@dataclass(frozen=True)
class ResidualResult:
    dt: float | None
    outputs: list[str]
    noise: list[str]
    std: list[float] | None
    bias: list[float]
    stationary: bool
    fitted: dict[str, Any] | None = None
    check: CheckResult | None = None
    unit: str = ""
    varying: str = ""
    tails: dict[str, dict[str, float | None]] | None = None


@dataclass(frozen=True)
class ShareResult:
    role: str
    share: float | None


@dataclass(frozen=True)
class BestThreshold:
    threshold: float | None
    plateau_low: float
    plateau_high: float | None


@dataclass(frozen=True)
class Optimum(Estimate):
    thresholds: dict[str, BestThreshold]


@dataclass(frozen=True)
class IsolationResult:
    seen_by: list[int]
    missed: float | None
    misnamed: float | None


@dataclass(frozen=True)
class ArchitectureResult(Estimate):
    per_hour: float
    components: int
    method: str
    dominant: str
    causes: dict[str, float]
    shares: dict[str, ShareResult]
    optimum: Optimum | None
    duration: float | None = None
    confidence: float | None = None
    rules: list[str] = field(default_factory=list)
    thresholds: list[float] = field(default_factory=list)
    outcomes: dict[str, Estimate] = field(default_factory=dict)
    isolation: dict[str, IsolationResult] = field(default_factory=dict)


@dataclass(frozen=True)
class CutSet:
    events: list[str]
    probability: float | None


@dataclass(frozen=True)
class EventImportance:
    event: str
    probability: float | None
    birnbaum: float | None
    criticality: float | None


@dataclass(frozen=True)
class TreeResult(Estimate):
    top: str
    mission_hours: float
    basic_events: int
    cut_set_count: int | None
    cut_sets: list[CutSet]
    importance: list[EventImportance]
    confidence: float | None = None


@dataclass(frozen=True)
class PointResult:
    at: dict[str, float]
    probability: float | None
    lower: float | None
    upper: float | None
    error: str
    warning: str


@dataclass(frozen=True)
class SweepRecord:
    kind: str
    quantity: str
    name: str
    failed: int
    worst: PointResult | None
    points: list[PointResult]


@dataclass(frozen=True)
class RequirementResult:
    verdict: Verdict
    reason: str
    quantity: str
    name: str
    at_most: float
    probability: float | None
    lower: float | None
    upper: float | None
    description: str
    estimator: str = ""
    confidence: float | None = None
    noise_margin: float | None = None
    duration: float | None = None


@dataclass(frozen=True)
class RunWarning:
    key: str
    category: str
    message: str


@dataclass(frozen=True)
class Provenance:
    study_file: str
    study_sha256: str
    inputs: dict[str, str]
    versions: dict[str, str]
    effort: float = 1.0


@dataclass(frozen=True, repr=False)
class StudyResult(Tabular):
    """The results of a study, from `run_study` or `read_results`.

    Attributes
    ----------
    title : str
    verdict : {"met", "not met", "undecided"} or None
        The worst verdict of any requirement; None if the study has none.
    requirements, residuals, monitors, architectures, trees, sweeps : dict
        By the names in the study. Each entry has the members that it has in ``results.json``.
    warnings : list
        The ``key``, ``category`` and ``message`` of each warning raised during the run.
    provenance
        The hashes of the study and its ``inputs``, the software's ``versions``, and the ``effort``.
    study : dict
        The study as it was run, with every default filled in.
    """

    # A NaN limit would pass every comparison that asks whether it is exceeded.
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    title: str
    verdict: Verdict | None
    provenance: Provenance
    study: dict[str, Any]
    requirements: dict[str, RequirementResult] = field(default_factory=dict)
    warnings: list[RunWarning] = field(default_factory=list)
    residuals: dict[str, ResidualResult] = field(default_factory=dict)
    monitors: dict[str, MonitorResult] = field(default_factory=dict)
    architectures: dict[str, ArchitectureResult] = field(default_factory=dict)
    trees: dict[str, TreeResult] = field(default_factory=dict)
    sweeps: dict[str, SweepRecord] = field(default_factory=dict)

    def to_pandas(self, sweep: str | None = None) -> "pd.DataFrame":
        """Return one row per requirement or, given the name of a `sweep`, one per point of it."""
        import pandas as pd

        if sweep is None:
            rows = {name: asdict(row) for name, row in self.requirements.items()}
            return pd.DataFrame.from_dict(rows, orient="index").rename_axis("requirement")
        if sweep not in self.sweeps:
            raise ValueError(f"There is no sweep {sweep!r}. The study has {list(self.sweeps)}.")
        points = [asdict(point) for point in self.sweeps[sweep].points]
        parameters = list(points[0]["at"])
        return pd.DataFrame([point.pop("at") | point for point in points]).set_index(parameters)

    def _table(self) -> tuple[str, Rows]:
        if not self.requirements:
            return f"{self.title}: no requirements", []
        rows = [["requirement", "verdict", "probability", "at most"]]
        if any(row.noise_margin is not None for row in self.requirements.values()):
            rows[0].append("noise margin")
        for name, row in self.requirements.items():
            margin = [] if row.noise_margin is None else [margin_text(row.noise_margin)]
            rows.append([name, row.verdict, _limits_text(row), f"{row.at_most:.4g}", *margin])
        return self.title, rows


def _limits_text(row: RequirementResult) -> str:
    if row.lower is None or row.upper is None:
        return "none"
    value = f"{row.upper:.3e}"
    return value if value == f"{row.lower:.3e}" else interval_text(row.lower, row.upper)


def margin_text(margin: float) -> str:
    """Write a noise margin rounded down, so that one just short of 1 does not read as 1."""
    return f"{math.floor(1000 * margin) / 1000:.3f}" if margin < 1000 else "over 1000"
