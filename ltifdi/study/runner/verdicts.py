"""Requirements, judged on the interval and never on the point value."""

from collections.abc import Iterable
from typing import Any

from ..spec.questions import RequirementTable
from ..wording import listing
from .design import Design
from .results import RequirementResult, SweepRecord, Verdict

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
    if table.sweep is None:
        estimate = design.estimate(table.subject)
        verdict = judge(estimate.lower, estimate.upper, table.at_most)
        reason = _REASONS[verdict]
    else:
        estimate = sweeps[table.sweep].worst
        verdict, reason = judge_sweep(sweeps[table.sweep], table.at_most)
    tables = design.study.behind(table.subject)
    residuals = [name for name in design.study.residuals if ("residuals", name) in tables]
    if verdict == "met" and (doubted := [x for x in residuals if _unsupported(design, x)]):
        verdict = "undecided"
        reason = (
            f"The numbers are within the limit, but the log does not support the model of "
            f"{listing(doubted)}, on which they rest."
        )
    elif fitted := [x for x in residuals if design.study.residuals[x].kind == "fit"]:
        reason += f" Intervals leave out the uncertainty of the fit of {listing(fitted)}."
    probability, lower, upper = (getattr(estimate, key, None) for key in _ESTIMATE)
    return RequirementResult(
        verdict, reason, *table.subject, table.at_most, probability, lower, upper, table.description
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
