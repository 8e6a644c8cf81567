"""Results and figures, as HTML."""

import math
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...detection.window import HOUR
from ...residuals.fitting.check import resolved
from ..runner import StudyResult
from ..runner.results import PointResult, StatisticResult, SweepRecord, margin_text
from ..runner.verdicts import ESTIMATORS
from ..spec import study_text
from .assumptions import assumptions, methods
from .figures import Place

_MOST_POINTS_LISTED = 2000
_QUANTITIES = {
    "false_alarm": "False alarm of",
    "missed_detection": "Missed detection by",
    "architecture": "Failure of",
    "loss": "Loss of the function in",
    "misleading": "Misleading output of",
    "nuisance": "Removal of a healthy channel in",
    "tree": "Top event of",
    "sweep": "Worst point of",
}


def render_report(result: StudyResult, figures: dict[Place, str]) -> str:
    """Return the page. It has no scripts and loads nothing."""
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"chance": _chance, "number": _number, "percent": _percent}
    environment.filters |= {"span": _span, "margin": margin_text, "statistics": _statistics}
    environment.filters["estimator"] = lambda method: ESTIMATORS.get(method, method)
    environment.globals.update(quantities=_QUANTITIES, figures=figures, listed=_listed)
    return environment.get_template("report.html").render(
        result=result,
        study=result.study,
        assumptions=assumptions(result),
        methods=methods(result),
        source=study_text(result.study),
    )


def _chance(value: float | None, log_probability: float | None = None) -> str:
    if value == 0 and log_probability is not None:
        return f"10^{log_probability / math.log(10):.1f}"
    return "none" if value is None else "0" if value == 0 else f"{value:.3e}"


def _number(value: Any, absent: str = "none") -> str:
    if isinstance(value, list):
        return ", ".join(map(_number, value)) or absent
    return absent if value is None else f"{value:.6g}"


def _span(seconds: float) -> str:
    return f"{seconds / HOUR:.4g}\u00a0h" if seconds >= HOUR else f"{seconds:.4g}\u00a0s"


def _statistics(test: StatisticResult) -> list[str]:
    """Write a test's values and range, with the digits that tell them apart."""
    width = 0.0 if test.upper is None or test.lower is None else test.upper - test.lower
    values = test.observed, test.predicted, test.lower, test.upper
    return ["none" if value is None else resolved(value, width) for value in values]


def _percent(share: float | None) -> str:
    return "none" if share is None else "< 0.1 %" if 0 < share < 1e-3 else f"{100 * share:.1f} %"


def _listed(sweep: SweepRecord) -> list[PointResult]:
    """Return the points to list: those that failed or warned, then the rest from the worst."""
    ranked = sorted(sweep.points, key=lambda p: (not p.error, not p.warning, -(p.upper or 0.0)))
    return ranked[:_MOST_POINTS_LISTED]
