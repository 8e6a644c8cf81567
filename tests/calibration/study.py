"""Solving one calibration problem, and summing up many."""

import time
import warnings
from dataclasses import dataclass

import pandas as pd

import ltifdi as fdi
from tests.calibration.problems import draw


@dataclass(frozen=True)
class Outcome:
    seed: int
    kind: str
    estimator: str
    text: str
    truth: float
    slack: float
    rtol: float
    error: float
    half_width: float
    held: bool
    bounded: bool
    warned: bool
    seconds: float


def solve(seed, rtol, slowest=0.9999, effort=0.1):
    with warnings.catch_warnings(action="ignore", category=fdi.AccuracyWarning):
        problem = draw(seed, slowest)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fdi.AccuracyWarning)
        result = problem.solve(rtol=rtol, rng=seed, effort=effort)
    least, most = problem.truth * (1 - problem.slack), problem.truth * (1 + problem.slack)
    return Outcome(
        seed=seed,
        kind=problem.kind,
        estimator=result.estimator,
        text=problem.text,
        slack=problem.slack,
        truth=problem.truth,
        rtol=rtol,
        error=result.probability / problem.truth - 1,
        half_width=(result.upper - result.lower) / 2 / problem.truth,
        held=result.lower <= most and least <= result.upper,
        bounded=getattr(result, "guaranteed", 1.0) >= least,
        warned=bool(caught),
        seconds=time.process_time() - start,
    )


def summary(outcomes, by):
    """Return a row for each value of the field `by`, and one for all."""
    table = pd.DataFrame(outcomes)
    # How much of its half-width the error took, where the truth is known far better than that.
    table["worst"] = (table.error.abs() / table.half_width).where(table.slack < 1e-4)
    table["finite"] = table.half_width < 1
    table = pd.concat([table, table.assign(**{by: "~all"})])
    return table.groupby(by).agg(
        problems=("seed", "size"),
        interval_held=("held", "sum"),
        bound_held=("bounded", "sum"),
        warned=("warned", "sum"),
        narrower_than_value=("finite", "sum"),
        worst_error_over_half_width=("worst", "max"),
    )
