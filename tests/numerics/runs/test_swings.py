"""The sampler of typical shapes, against chains and plain simulation."""

import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics.hazard import Hazard
from ltifdi.numerics.runs import curves, swings
from ltifdi.numerics.runs.pairs import Pairs
from ltifdi.numerics.runs.paths import Simulator
from tests.numerics.runs.problems import (
    HOUR,
    assert_holds,
    chained,
    double_pole,
    parts,
    resonance,
)
from tests.oracles import unit_ar1


def by_shapes(sys, rule, steps, rtol=0.05):
    process, logic = parts(sys, rule)
    effort, steps = curves.Effort(rtol, 1e10, np.random.SeedSequence(0)), np.atleast_1d(steps)
    sampler = swings.sampler(process, logic, Pairs.of(logic.table), steps[-1], effort)
    return Hazard(*curves.estimate(sampler, steps, effort).at(steps), "sampling").alarm()


def test_whole_curve_holds_the_chain_with_both_sides_unequal():
    sys, rule = fdi.Residual(unit_ar1(0.95), bias=0.1), fdi.UpDownCounter(6.0, 12)
    steps = np.array([12, 40, 500, HOUR])
    assert_holds(by_shapes(sys, rule, steps), chained(sys, rule, steps))


def test_counter_that_climbs_over_many_swings_agrees_with_plain_simulation():
    sys, rule = resonance(0.95, 30), fdi.UpDownCounter(1.5, 15)
    alarms = Simulator(*parts(sys, rule)).first_alarms(100_000, 200, np.random.default_rng(0)) > 0
    _, lower, upper = by_shapes(sys, rule, 200)
    margin = 3.9 * alarms.std() / np.sqrt(len(alarms))
    assert lower - margin < alarms.mean() < upper + margin < 1.2 * alarms.mean()


def test_long_count_on_a_double_pole_holds_the_chain():
    sys, rule = double_pole(0.8), fdi.UpDownCounter(5.5, 16)
    truth = fdi.false_alarm(sys, rule, method="markov").probability
    assert_holds(by_shapes(sys, rule, HOUR), truth)


@pytest.mark.parametrize("order", [1, -1])
def test_precise_sampler_loses_to_one_that_finds_much_more(order):
    def sampler(log_scale, noise):
        def draw(grid, rng):
            return np.append(grid * (1 + noise * rng.standard_normal()), 1e6)

        return curves.Sampler(curves.Window(10), draw, log_scale, work=1.0)

    precise, complete = sampler(-32.0, 0.01), sampler(-30.0, 0.1)
    effort = curves.Effort(0.01, 1.0, np.random.SeedSequence(0))
    assert curves.quickest([lambda: precise, lambda: complete][::order], 10, effort) is complete
