"""Estimates of a survival probability and of an alarm probability, on the one particle loop."""

from functools import partial

import numpy as np

from ..arrays import Floats
from ..hazard import Hazard
from ..logic import SlidingCount
from ..montecarlo.driver import Budget, Estimator, estimate
from ..montecarlo.intervals import weighted_survival
from ..problem import FirstPassage
from . import alarms, totals
from .pilot import MOST_ENTRIES, MOST_FEATURES, NAME, innovations_of, log_total, population, twisted
from .survival import survival_model


def obstacle(problem: FirstPassage) -> str | None:
    """Say why the particle loop has no model for a problem, if it has none."""
    logic, process = problem.logic, problem.process
    convex = problem.tail == "survival" and logic.convex
    if logic.box is None and not convex:
        return "the rule does not compare each output with limits"
    if problem.tail == "alarm" and not (logic.has_episodes or logic.total):
        return "the rule neither returns to idle nor only adds up"
    if process.outputs > (MOST_FEATURES if convex else 1):
        return "the residual has too many outputs"
    if (
        logic.box is None
        and problem.last * (process.outputs * (process.outputs + process.states) ** 2)
        > MOST_ENTRIES
    ):
        return "the model would be too large"
    if isinstance(logic, SlidingCount) and logic.length > 62:
        return "the window does not fit one word"
    return None


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Return None if the model would be too large, or a pilot run shows the twist to be poor."""
    if problem.tail == "alarm" and problem.logic.total:
        return totals.solve(problem, budget)
    return (_survival if problem.tail == "survival" else alarms.solve)(problem, budget)


def _survival(problem: FirstPassage, budget: Budget) -> Hazard | None:
    if not (form := innovations_of(problem, problem.last)):
        return None
    model = survival_model(problem.logic, form, problem.process.mean(problem.last))
    model = model._replace(convex=problem.logic.convex)
    if not (sampler := twisted(model, form, 0, budget)) or sampler.log_expected == -np.inf:
        return None

    def log_estimate(count: int, rng: np.random.Generator) -> tuple[float, float]:
        ended, moves = sampler.run(count, rng)
        return log_total(ended.logs), moves * sampler.move_work

    if not (sized := population(log_estimate, budget)):
        return None
    count, work = sized

    def batch(rng: np.random.Generator) -> Floats:
        return np.array([log_estimate(count, rng)[0], 0.0])

    summary = partial(weighted_survival, paths=count)
    return estimate(Estimator(NAME, batch, work, summary), "survival", budget)
