"""Requirements, judged on the interval and never on the point value."""

import warnings
from collections.abc import Iterable
from typing import Any

from ..._checks import inaccuracy_tolerated
from ...detection.flight import noise_margin
from ..spec.questions import RequirementTable, Subject
from ..wording import listing
from .design import Design
from .results import RequirementResult, SweepRecord, Verdict
from .summaries import confidence_of, method_of
from .sweeps import PointAnalysis

ESTIMATORS = {
    "markov": "Markov chain",
    "sampling": "rare-event sampling",
    "bounds": "bounds on each residual",
}
# What `noise_margin` calls infinite, which JSON cannot hold.
_WIDEST_MARGIN = 1e6
_ESTIMATE = ("probability", "lower", "upper")
_REASONS: dict[Verdict, str] = {
    "met": "The whole interval is within the limit.",
    "not met": "The whole interval is above the limit.",
    "undecided": "The limit lies inside the interval. A smaller rtol may settle it.",
}


def judge(lower: float, upper: float, at_most: float) -> Verdict:
    """Compare an interval with a limit."""
    if upper <= at_most:
        return "met"
    return "not met" if lower > at_most else "undecided"


def overall(verdicts: Iterable[Verdict]) -> Verdict | None:
    """Return the worst of `verdicts`, or None if there are none."""
    return max(verdicts, key=["met", "undecided", "not met"].index, default=None)


def requirement_result(
    table: RequirementTable, design: Design, sweeps: dict[str, SweepRecord]
) -> RequirementResult:
    """Judge one requirement of a study."""
    estimate: Any
    study, subject, at_point = design.study, table.subject, design
    if table.sweep is None:
        estimate = design.estimate(subject)
        verdict = judge(estimate.lower, estimate.upper, table.at_most)
        reason = _REASONS[verdict]
    else:
        subject, estimate = study.sweeps[table.sweep].subject, sweeps[table.sweep].worst
        verdict, reason = judge_sweep(sweeps[table.sweep], table.at_most)
        if estimate is not None:
            at_point = PointAnalysis.of(design, table.sweep).design_at(estimate.at)
    if verdict == "not met" and study.of_kind("bank", *subject.table):
        verdict = "undecided"
        reason = "The figure is above the limit, but for a bank it is only an upper limit."
    tables = study.behind(*subject.table)
    residuals = [name for name in study.residuals if ("residuals", name) in tables]
    fitted = listing(study.of_kind("fit", *subject.table))
    if verdict == "met" and (doubted := [x for x in residuals if _unsupported(design, x)]):
        verdict = "undecided"
        reason = (
            f"The numbers are within the limit, but the log does not support the model of "
            f"{listing(doubted)}, on which they rest."
        )
    elif fitted and study.confidence:
        reason += f" It is for the fit of {fitted} at {100 * study.confidence:g} % confidence."
    elif fitted:
        reason += f" Intervals leave out the uncertainty of the fit of {fitted}."
    if fitted and not study.confidence:
        warnings.warn(
            f"This verdict takes the fit of {fitted} as exact, as version 1 studies do. Set "
            "format_version = 2 to judge it at 95 % confidence.",
            stacklevel=2,
        )
    probability, lower, upper = (getattr(estimate, key, None) for key in _ESTIMATE)
    margin = None
    if subject.quantity == "false_alarm" and upper is not None and table.at_most < 1:
        margin = _noise_margin(at_point, subject, table.at_most, upper <= table.at_most)
    return RequirementResult(
        verdict,
        reason,
        *table.subject,
        table.at_most,
        probability,
        lower,
        upper,
        table.description,
        estimator=_estimator(at_point, subject),
        confidence=confidence_of(at_point, subject),
        noise_margin=margin,
        duration=at_point.window_of(subject),
    )


def judge_sweep(sweep: SweepRecord, at_most: float) -> tuple[Verdict, str]:
    """Judge every point. Neither a failed point nor a search can show that a limit holds."""
    verdicts = [
        judge(point.lower, point.upper, at_most)
        for point in sweep.points
        if point.lower is not None and point.upper is not None
    ]
    of_all = f"of {len(sweep.points):,} points"
    if count := verdicts.count("not met"):
        return "not met", f"The whole interval is above the limit at {count:,} {of_all}."
    if sweep.failed:
        return "undecided", f"The analysis failed at {sweep.failed:,} {of_all}."
    if count := verdicts.count("undecided"):
        return "undecided", f"The limit lies inside the interval at {count:,} {of_all}."
    if sweep.kind == "search":
        return "undecided", "The search found no violation, but its worst point is not a bound."
    return "met", f"The whole interval is within the limit at each {of_all}."


def _unsupported(design: Design, residual: str) -> bool:
    check = design.check(residual)
    return check is not None and not check.consistent


def _estimator(design: Design, subject: Subject) -> str:
    if subject.section == "monitors":
        return str(design.estimate(subject).estimator)
    if subject.section == "trees":
        return "decision diagram"
    method = method_of(design.judged(Subject("architecture", subject.name)), subject.name)
    return ESTIMATORS.get(method, method)


def _noise_margin(design: Design, subject: Subject, at_most: float, within: bool) -> float | None:
    """Return the margin, found roughly, on the side of 1 that the accurate figure is on."""
    judged, window = design.judged(subject), design.window(*subject.table)
    sys, rule = judged.flown(subject.name), judged.monitor_rule(subject.name)
    try:
        with inaccuracy_tolerated():
            margin = noise_margin(sys, rule, at_most, duration=window, **design.rough)
    except ValueError as error:  # The verdict stands without it.
        warnings.warn(f"The noise margin could not be found: {error}", stacklevel=2)
        return None
    return min(max(margin, 1.0), _WIDEST_MARGIN) if within else min(margin, 1 - 1e-9)
