"""Any probability of a study, allowing for how loosely logs fix the fits that it rests on."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...detection.confidence import least_favourable

if TYPE_CHECKING:
    from .design import Design


def least_favourable_design(
    design: "Design", table: tuple[str, str], estimate: Callable[["Design"], Any]
) -> "Design":
    """Return the design in which each fit behind `table` is its least favourable model.

    Each is at the study's confidence by itself, which for several fits errs on the safe side.
    """

    def evaluate(fit: str, model: Any, rtol: float) -> Any:
        found = estimate(design.assuming({fit: model}, rtol))
        with np.errstate(divide="ignore"):
            log_probability = getattr(found, "log_probability", np.log(found.probability))
        # No rule is left to check: `rule_as_designed` has fixed any that would adapt to the model.
        return SimpleNamespace(log_probability=float(log_probability), rule=None)

    confidence: Any = design.study.confidence
    models = {
        fit: least_favourable(design.fit(fit), confidence, partial(evaluate, fit))
        for fit in design.uncertain_fits(*table)
    }
    return design.assuming(models) if models else design
