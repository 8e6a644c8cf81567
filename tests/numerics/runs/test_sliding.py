"""m of n without a table, against the chain of its table and against plain simulation."""

import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import runs
from ltifdi.numerics.logic import Box, SlidingCount
from ltifdi.numerics.runs.pairs import Pairs
from ltifdi.numerics.runs.paths import SlidingScanner
from ltifdi.numerics.runs.sliding import SlidingPairs
from tests.numerics.runs.problems import HOUR, assert_holds, chained, parts, sampled
from tests.oracles import agrees_with_count, simulate_outputs, unit_ar1

UNIT = Box(np.array([-1.0]), np.array([1.0]))


def without_table(sys, rule):
    process, logic = parts(sys, rule)
    return process, SlidingCount(logic.region, rule.m, rule.n)


def window_totals(exceeds, length):
    totals = np.cumsum(exceeds, axis=0)
    totals[length:] -= totals[:-length].copy()
    return totals


@pytest.mark.parametrize(("count", "length"), [(6, 9), (28, 64), (29, 65), (58, 150)])
def test_logic_and_scanner_count_the_window(count, length):
    samples = np.random.default_rng(0).standard_normal((333, 200))
    totals = window_totals(abs(samples) > 1, length)
    logic = SlidingCount(UNIT, count, length)
    states = logic.start(200)
    for sample, total in zip(samples, totals, strict=True):
        states, alarms = logic.step(states, sample[:, None])
        np.testing.assert_array_equal(logic.totals(states), total)
        np.testing.assert_array_equal(alarms, total >= count)
    first = np.where((totals >= count).any(0), (totals >= count).argmax(0) + 1, 0)
    assert first.any()
    np.testing.assert_array_equal(SlidingScanner(logic).first_alarms(samples, np.zeros(1)), first)


def test_closed_form_chances_are_those_of_the_table():
    pairs = SlidingPairs.of_count(SlidingCount(UNIT, 4, 9))
    reachable = [0, 1, *range(7, len(pairs.table))]
    expected = Pairs.log_chances(pairs, -0.7, 12, every=True)[:, reachable]
    np.testing.assert_allclose(
        pairs.log_chances(-0.7, 12, every=True)[:, reachable], expected, 1e-5
    )


@pytest.mark.parametrize("start", [None, [4.0]], ids=["stationary", "transient"])
def test_small_case_holds_the_chain_of_its_table(start):
    sys, rule = fdi.Residual(unit_ar1(0.8), initial_mean=start), fdi.MOutOfN(6.0, 4, 9)
    steps = np.array([3, 4, 12, 100, HOUR])
    problem, truth = without_table(sys, rule), chained(sys, rule, steps)
    assert_holds(runs.hazard(*problem, steps, 0.05, 0).alarm(), truth)
    assert truth[-1] < np.exp(runs.log_guaranteed(*problem, HOUR)) < 1e4 * truth[-1]


def test_window_of_several_words_holds_the_chain_of_its_table():
    rule = fdi.MOutOfN(5.0, 3, 66)
    estimate = runs.hazard(*without_table(unit_ar1(0.0), rule), np.array([HOUR]), 0.05, 0)
    assert_holds(estimate.alarm(), chained(unit_ar1(0.0), rule))


def test_ten_of_thirty_agrees_with_plain_simulation():
    paths = np.array(list(simulate_outputs(unit_ar1(0.7), 50_000, 150)))[..., 0]
    result = fdi.false_alarm(unit_ar1(0.7), fdi.MOutOfN(2.3, 10, 30), steps=150, rtol=0.1)
    assert agrees_with_count(result, (window_totals(abs(paths) > 2.3, 30) >= 10).any(0))
    assert 0 < result.independent < result.probability / 100


def test_no_alarm_comes_before_the_count():
    np.testing.assert_array_equal(sampled(unit_ar1(0.7), fdi.MOutOfN(1.0, 50, 100), 49), 0.0)
