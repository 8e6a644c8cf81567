"""Importance sampling of unions: of exceedances, and of the stretches that trip a CUSUM."""

from ..hazard import Hazard
from ..logic import ReflectedSum
from ..montecarlo.driver import Budget
from ..problem import FirstPassage
from . import ball, cusum, exceedances


def applies(problem: FirstPassage) -> bool:
    """Tell whether the alarm is the exit from a convex set: a plain limit, or a CUSUM."""
    return problem.tail == "alarm" and problem.logic.convex


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    if isinstance(problem.logic, ReflectedSum):
        return cusum.solve(problem, problem.logic, budget)
    if box := problem.logic.box:
        return exceedances.hazard(problem.process, box, problem.steps, budget)
    return ball.solve(problem, budget)
