"""Plans for automata on samples that are independent, or are so given their start."""

from functools import partial

import numpy as np

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...logic import Automaton, Box, Quorum
from ..automata import Counter
from ..models import undriven
from ..models.first_order import Coupled
from ..models.white import White
from ..regions import correlated_outputs, log_chances, region_obstacle
from .budget import MOST_ENTRIES, MOST_WORK, NEVER_FORGETS, TOO_LARGE, TOO_LONG, Plan, too_long


def for_white(
    process: GaussianProcess, logic: Automaton, counter: Counter, levels: Floats
) -> Plan | str:
    if obstacle := region_obstacle(logic.region, process.D):
        return obstacle
    if obstacle := _too_many_counts(counter):
        return obstacle
    region = logic.region
    dimension = correlated_outputs(region, process.D)
    distinct, which = (
        np.unique(levels, axis=0, return_inverse=True) if dimension > 1 else (levels, ...)
    )
    cost = len(distinct) * (0, 0, 4e4, 3e6)[dimension] * (4 if isinstance(region, Quorum) else 1)
    if cost > 10 * MOST_WORK:
        return TOO_LONG
    cost += 0 if counter.immediate else len(levels) * (3e4 + 30 * counter.size)

    def build(resolution: int) -> White:
        if counter.signed:
            assert isinstance(region, Box)
            std = float(np.linalg.norm(process.D))
            return White(
                counter, counter.log_chances(region.lower, region.upper, levels[:, 0], std)
            )
        return White(counter, log_chances(region, distinct, process.D, resolution)[:, which])

    return Plan(build, 1 if dimension == 1 else 4, counter.earliest, obstacle=too_long(cost))


def for_undriven(form: Coupled, counter: Counter, limits: Floats) -> Plan | str:
    if not form.white:
        return "the residual's only randomness is in its first state"
    if abs(form.pole) >= 1:
        return "no noise drives the residual's state, and it does not decay"
    if obstacle := _too_many_counts(counter):
        return obstacle
    build = partial(undriven.Undriven, form, counter, limits)
    model = build(1)
    cost = model.lead_in * model.step_cost
    if cost > MOST_WORK or model.half * counter.size > MOST_ENTRIES / 4:
        return "no noise drives the residual's state, and it decays too slowly"
    obstacle = too_long(cost + len(limits) * (3e4 + 30 * counter.size))
    return Plan(
        build, len(undriven.RESOLUTIONS) if model.half else 1, counter.earliest, obstacle=obstacle
    )


def _too_many_counts(counter: Counter) -> str | None:
    """Name what is too much about an automaton on independent samples, if anything is."""
    if counter.is_tally:
        return None
    if not counter.forgets and counter.size > 300:
        return NEVER_FORGETS
    return TOO_LARGE if 100 * counter.depth * counter.size > MOST_WORK else None
