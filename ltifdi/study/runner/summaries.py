"""What is kept of each analysis."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from ...detection.flight import Mission
from ...detection.replays import Replay
from ...reliability import FtcReliability
from ...residuals import Residual
from ...residuals.fitting import FitCheck, FitResult
from ...residuals.fitting.pooling import notes_of
from ...residuals.varying import VaryingNoise
from ..spec.questions import Subject
from .architectures import bank_rules
from .design import Design
from .inputs import arma_arguments
from .results import (
    ArchitectureResult,
    BestThreshold,
    CheckResult,
    Estimate,
    FalseAlarmResult,
    IsolationResult,
    MissedResult,
    MonitorResult,
    Optimum,
    PhaseResult,
    ReplayResult,
    ResidualResult,
    ShareResult,
    StatisticResult,
    TreeResult,
)
from .trees import summarise_tree

T = TypeVar("T")

_LISTED_OF_A_TREE = 10


def excerpt(kind: type[T], source: Any, **others: Any) -> T:
    """Build a record from the attributes of `source` that have the names of its fields."""
    names = (field.name for field in dataclasses.fields(kind))  # type: ignore[arg-type]
    return kind(**{x: getattr(source, x) for x in names if hasattr(source, x)} | others)


def summarise_probability(kind: type[T], found: Any, **others: Any) -> T:
    """Record a false alarm or a miss, with the part that each phase has in it."""
    phases = {
        name: excerpt(PhaseResult, phase, share=found.shares[name])
        for name, phase in found.phases.items()
    }
    return excerpt(kind, found, phases=phases if len(phases) > 1 else {}, **others)


def summarise_residual(residual: Residual | VaryingNoise | Mission) -> ResidualResult:
    """Record what a reviewer needs to see that a residual was read as meant."""
    if isinstance(residual, Mission):
        parts = [summarise_residual(phase.sys) for phase in residual.phases]
        stationary = all(part.stationary for part in parts)
        return ResidualResult(residual.dt, parts[0].outputs, [], None, [], stationary)
    if isinstance(residual, VaryingNoise):
        varying = "; ".join(": ".join(row) for row in residual._table()[1])
        return dataclasses.replace(summarise_residual(residual.sys), varying=varying)
    process = residual._process
    std = np.atleast_1d(residual.std).tolist() if process.stable else None
    if std is not None and not np.isfinite(std).all():
        raise OverflowError
    return ResidualResult(
        dt=residual.dt,
        outputs=residual.output_labels,
        noise=list(residual.noise),
        std=std,
        bias=np.atleast_1d(residual.bias).tolist(),
        stationary=bool(process.stationary),
    )


def summarise_check(check: FitCheck) -> CheckResult:
    """Record how a model compares with a log."""
    tests = {str(name): excerpt(StatisticResult, row) for name, row in check.tests.iterrows()}
    signal = ", ".join(dict.fromkeys(log.name for log in check.logs))
    return excerpt(CheckResult, check, signal=signal, tests=tests, notes=notes_of(check.logs))


def summarise_replay(found: Replay, unit: str = "") -> ReplayResult:
    """Record a replay. A level says little of two-sided limits, so word the rule at it too."""
    level = found.quiet_level
    words = found.rule.at_level(level)._describe(found.dt, unit) if 0 < level < np.inf else ""
    return excerpt(ReplayResult, found, alarms=found.alarms.tolist(), quiet_rule=words)


def tails_of(fit: FitResult) -> Any:
    """Return the far tail of a fit under each law of its noise level, if that varies."""
    return None if fit.tails is None else fit.tails.to_dict("index")


def confidence_of(design: Design, subject: Subject) -> float | None:
    """Return the confidence at which `subject` is judged, if it rests on a fit."""
    return design.study.confidence if design.uncertain_fits(*subject.table) else None


def method_of(design: Design, name: str) -> str:
    """Return the least exact method among an architecture and its parts."""
    names = (
        x for section, x in design.study.behind("architectures", name) if section == "architectures"
    )
    used = {getattr(design.architecture(x), "method", "closed form") for x in names}
    if design.study.of_kind("bank", "architectures", name):
        return "bounds"
    return next(method for method in ("sampling", "markov", *used) if method in used)


def residual_result(design: Design, name: str) -> ResidualResult:
    more: dict[str, Any] = {"unit": design.unit(name)}
    if (check := design.check(name)) is not None:
        more["check"] = summarise_check(check)
    if design.study.residuals[name].kind == "fit":
        more |= {"fitted": arma_arguments(design.fit(name)), "tails": tails_of(design.fit(name))}
    return dataclasses.replace(summarise_residual(design.residual(name)), **more)


def monitor_result(design: Design, name: str) -> MonitorResult:
    table, rule = design.study.monitors[name], design.monitor_rule(name)

    def probability(kind: type[T], quantity: str) -> T:
        subject = Subject(quantity, name)
        confidence = confidence_of(design, subject)
        return summarise_probability(kind, design.estimate(subject), confidence=confidence)

    alarm, more = probability(FalseAlarmResult, "false_alarm"), dict[str, Any]()
    missed = None if table.fault is None else probability(MissedResult, "missed_detection")
    sys, unit = design.flown(name), design.unit(table.residual)
    if table.nuisance is not None:
        more["threshold"] = rule.level
    if table.fault is not None and design.fault(table.fault) is None:
        more["worst_hertz"] = design.worst_oscillation(name).hertz
    if table.replay is not None:
        more["replay"] = summarise_replay(design.replay(name), unit)
    phases = getattr(sys, "phases", ())
    more["phase_rules"] = {x.name: x.rule._describe(sys.dt, unit) for x in phases if x.rule}
    return MonitorResult(table.residual, rule._describe(sys.dt, unit), alarm, missed, **more)


def architecture_result(nominal: Design, name: str) -> ArchitectureResult:
    subject, table = Subject("architecture", name), nominal.study.table("architectures", name)
    design = nominal.judged(subject)
    system = design.architecture(name)
    more: dict[str, Any] = {"shares": {}, "optimum": None}
    if isinstance(system, FtcReliability):
        more["shares"] = {part: excerpt(ShareResult, x) for part, x in system.shares.items()}
    if getattr(table, "explore_thresholds", False):
        best = design.optimum(name)
        levels = {
            part: BestThreshold(x, *best.plateaus[part]) for part, x in best.thresholds.items()
        }
        more["optimum"] = excerpt(Optimum, best.design, thresholds=levels)
    if table.kind == "triplex":
        dt, unit = design.residual(table.sensors).dt, design.unit(table.sensors)
        more["rules"] = [system.rule._describe(dt, unit).replace("residual", "difference", 1)]
        more["outcomes"] = {key: excerpt(Estimate, x) for key, x in system.outcomes.items()}
    if table.kind == "bank":
        bank = design.bank(name)
        more["rules"] = [x._describe(bank.plant.dt, "") for x in bank_rules(design, name)]
        more["isolation"] = {x.name: _isolation(bank, x) for x in system.components}
    return excerpt(
        ArchitectureResult,
        design.failure(name),
        method=method_of(design, name),
        duration=design.window(*subject.table),
        confidence=confidence_of(design, subject),
        thresholds=design.levels.get(subject.table, []),
        **more,
    )


def tree_result(design: Design, name: str) -> TreeResult:
    subject = Subject("tree", name)
    tree = design.judged(subject).tree(name)
    summary = summarise_tree(tree, cut_sets=_LISTED_OF_A_TREE, events=_LISTED_OF_A_TREE)
    return dataclasses.replace(summary, confidence=confidence_of(design, subject))


def _isolation(bank: Any, part: Any) -> IsolationResult:
    seen_by = [index for index, generator in enumerate(bank) if part.name in generator.sees]
    if part.monitor is None:
        return IsolationResult(seen_by, None, None)
    return IsolationResult(seen_by, part.monitor.missed_detection, part.monitor.missed_isolation)
