"""Monitors from their tables: the rule as designed, its threshold, and the fault to detect."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._checks import inaccuracy_tolerated
from ...detection import Fault, Monitor, false_alarm, threshold_for
from ...detection.hazard_curve import ROUGH_RTOL
from ...detection.oscillations import oscillation_response
from ...residuals import arma
from ...rules import Rule
from ...rules.base import steps_in
from .confidence import least_favourable_design
from .inputs import arma_arguments
from .parts import build_rule

if TYPE_CHECKING:
    from .design import Design

_MOST_ROUNDS = 8


class Oscillation(NamedTuple):
    fault: Fault
    hertz: float
    deadline_steps: int


def build_monitor(design: "Design", name: str) -> Monitor:
    """Return a monitor that has a fault."""
    table = design.study.table("monitors", name)
    sys, rule, fault = design.flown(name), design.monitor_rule(name), design.fault(table.fault)
    if fault is None:
        worst = design.worst_oscillation(name)
        return Monitor(sys, rule, worst.fault, worst.deadline_steps)
    steps = table.deadline_steps or steps_in("deadline", table.deadline, sys.dt, "deadline_steps")
    return Monitor(sys, rule, fault, steps)


def worst_oscillation(design: "Design", name: str) -> Oscillation:
    """Return the sinusoid of a band that a monitor misses most often, and its deadline."""
    band = design.study.table("faults", design.study.table("monitors", name).fault)
    with inaccuracy_tolerated():
        found = oscillation_response(
            design.flown(name),
            design.monitor_rule(name),
            **band.model_dump(exclude={"kind"}),
            **design.rough,
        )
    hertz, phase, steps = (x[found.worst].item() for x in (found.hertz, found.phase, found.steps))
    return Oscillation(Fault.sinusoid(band.input, band.amplitude, hertz, phase=phase), hertz, steps)


def rule_as_designed(design: "Design", rule: str, residual: str) -> Rule:
    """Return a named rule, whose chi-square keeps the covariance that it was designed for.

    By itself it would take on that of another plant, or of a fit's least favourable model.
    """
    study, key = design.study, ("residuals", residual)
    *outer, test = study.behind("rules", rule).values()
    filters = [*study.of_kind("kalman", *key), *study.of_kind("designed", *key)]
    fits = design.uncertain_fits(*key)
    moved = fits or any(study.residuals[name].given("on", "controller") for name in filters)
    if not moved or test.kind != "chi_square" or test.covariance is not None:
        return design.rule(rule)
    designs = [design.generator(name)[1] for name in filters]
    designs += [arma(**arma_arguments(design.fit(name))) for name in fits]
    first, *others = (each._process.autocovariance(1)[0] for each in designs)
    alike = all(np.allclose(x, first, atol=1e-9 * first.max()) for x in others)
    if not alike or any(table.kind in ("ewma", "moving_average") for table in outer):
        raise ValueError(
            f"Give the chi-square of {rule!r} a covariance. It would adapt to each plant or model "
            "that it is judged on, which the real monitor cannot."
        )
    built = build_rule(test.model_copy(update={"covariance": first}))
    for table in reversed(outer):
        built = build_rule(table, built)
    return built


def level_within_budget(design: "Design", name: str, template: Rule) -> float:
    """Return the lowest level at which a monitor meets its budget, at the study's confidence."""
    budget, key = design.study.table("monitors", name).nuisance, ("monitors", name)
    window = design.window(*key)

    def solve(case: "Design", probability: float) -> float:
        options = {"rule": template, "duration": window, **case.accuracy}
        return threshold_for(case.flown(name), probability, **options)

    def alarm(case: "Design") -> Any:
        rule = template.at_level(level)
        return false_alarm(case.flown(name), rule, duration=window, **case.accuracy)

    if not design.uncertain_fits(*key):
        return solve(design, budget)
    with inaccuracy_tolerated():
        level = solve(design.assuming({}, ROUGH_RTOL), budget)
        # The least favourable models move a little with the level, so aim low and confirm.
        worst = least_favourable_design(design, key, alarm)
        for rounds in range(_MOST_ROUNDS):
            level = solve(worst, budget * math.exp(-design.study.rtol * 2 ** (rounds - 1)))
            worst = least_favourable_design(design, key, alarm)
            if alarm(worst).upper <= budget:
                return level
    raise ValueError("The logs fix the fit too loosely for a threshold. Add logs, or lower order.")
