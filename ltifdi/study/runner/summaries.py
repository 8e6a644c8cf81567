"""What is kept of each analysis."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from ...reliability import FtcReliability
from ...residuals import Residual
from ...residuals.fitting import FitCheck
from .design import Design
from .results import (
    ArchitectureResult,
    BestThreshold,
    CheckResult,
    FalseAlarmResult,
    MissedResult,
    MonitorResult,
    Optimum,
    ResidualResult,
    ShareResult,
    StatisticResult,
)

T = TypeVar("T")


def excerpt(kind: type[T], source: Any, **others: Any) -> T:
    """Build a record from the attributes of `source` that have the names of its fields."""
    names = (field.name for field in dataclasses.fields(kind))  # type: ignore[arg-type]
    return kind(**{name: getattr(source, name) for name in names if name not in others}, **others)


def summarise_residual(residual: Residual) -> ResidualResult:
    """Record what a reviewer needs to see that a residual was read as meant."""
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
    return excerpt(CheckResult, check, signal=check.log.name, tests=tests, notes=check.log.notes)


def residual_result(design: Design, name: str) -> ResidualResult:
    table, check = design.study.residuals[name], design.check(name)
    fitted = None
    if table.kind == "fit":
        fitted = design.inputs.coefficients(table, design.study.logs[table.log])
    summary = summarise_residual(design.residual(name))
    return dataclasses.replace(
        summary, fitted=fitted, check=None if check is None else summarise_check(check)
    )


def monitor_result(design: Design, name: str) -> MonitorResult:
    table, alarm = design.study.monitors[name], design.false_alarm(name)
    missed = None if table.fault is None else excerpt(MissedResult, design.missed_detection(name))
    return MonitorResult(table.residual, repr(alarm.rule), excerpt(FalseAlarmResult, alarm), missed)


def architecture_result(design: Design, name: str) -> ArchitectureResult:
    system, optimum, shares = design.architecture(name), None, {}
    if isinstance(system, FtcReliability):
        shares = {part: excerpt(ShareResult, share) for part, share in system.shares.items()}
    if getattr(design.study.architectures[name], "explore_thresholds", False):
        best = design.optimum(name)
        levels = {
            part: BestThreshold(x, *best.plateaus[part]) for part, x in best.thresholds.items()
        }
        optimum = excerpt(Optimum, best.design, thresholds=levels)
    method = getattr(system, "method", "closed form")
    return excerpt(
        ArchitectureResult, design.failure(name), method=method, shares=shares, optimum=optimum
    )
