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
    text: str
    truth: float
    rtol: float
    error: float
    half_width: float
    held: bool
    bounded: bool
    warned: bool
    seconds: float


def solve(seed, rtol, slowest=0.9999):
    with warnings.catch_warnings(action="ignore", category=fdi.AccuracyWarning):
        problem = draw(seed, slowest)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fdi.AccuracyWarning)
        result = problem.solve(rtol=rtol, rng=seed)
    least, most = problem.truth * (1 - problem.slack), problem.truth * (1 + problem.slack)
    return Outcome(
        seed=seed,
        kind=problem.kind,
        text=problem.text,
        truth=problem.truth,
        rtol=rtol,
        error=result.probability / problem.truth - 1,
        half_width=(result.upper - result.lower) / 2 / problem.truth,
        held=result.lower <= most and least <= result.upper,
        bounded=getattr(result, "guaranteed", 1.0) >= least,
        warned=bool(caught),
        seconds=time.process_time() - start,
    )


def summary(outcomes):
    """Return a row for each kind of problem, and one for all."""
    table = pd.DataFrame(outcomes)
    table["worst"] = table.error.abs() / table.rtol
    table = pd.concat([table, table.assign(kind="~all")])
    table["worst"] = table.worst.mask(table.warned)
    return table.groupby("kind").agg(
        problems=("seed", "size"),
        interval_held=("held", "sum"),
        bound_held=("bounded", "sum"),
        warned=("warned", "sum"),
        worst_unwarned_error_over_rtol=("worst", "max"),
    )
