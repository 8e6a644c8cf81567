"""Rare alarms, against reference values, deterministic chains and closed forms."""

import control as ct
import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import chi2

import ltifdi as fdi
from ltifdi.numerics import runs
from tests.numerics.runs import problems
from tests.numerics.runs.problems import HOUR, assert_holds, chained, parts, sampled
from tests.oracles import all_pass, hidden, unit_ar1

COUNTERS = [
    (0.0, fdi.Consecutive(3, 5), 5.149657838e-08),
    (0.9, fdi.Consecutive(5, 5), 0.001051833741),
    (0.9, fdi.Consecutive(4, 20), 4.843753856e-06),
    (0.0, fdi.UpDownCounter(2, 10), 1.888092337e-08),
    (0.9, fdi.UpDownCounter(4.5, 10), 0.0002863807943),
    (0.7, fdi.UpDownCounter(4, 10, up=3), 0.01929622472),
]
CURVE = np.array([1, 4, 6, 11, 30, 100, 1000, HOUR, 10**10])


@pytest.mark.parametrize(("pole", "rule", "truth"), COUNTERS, ids=str)
def test_counters_match_the_reference_behind_an_all_pass_filter(pole, rule, truth):
    assert_holds(sampled(hidden(unit_ar1(pole), 6, decades=3), rule), truth)


@pytest.mark.parametrize(
    ("sys", "rule"),
    [
        (unit_ar1(-0.9), fdi.Consecutive(fdi.Limits(-6.5, 6), 6)),
        (unit_ar1(0.99), fdi.Consecutive(7.5, 5)),
        (fdi.Residual(unit_ar1(0.8), bias=0.7), fdi.MOutOfN(6.5, 3, 6)),
        (fdi.Residual(unit_ar1(0.9), initial_mean=[4.0]), fdi.Consecutive(6, 4)),
        (unit_ar1(0.6), problems.ThreeInAFrame(5.5)),
        (unit_ar1(0.6), problems.AfterWarmUp(5.5)),
        (unit_ar1(0.6), problems.ExactlyThree(5.5)),
        (unit_ar1(0.6), problems.Frozen(0.01)),
    ],
    ids=["alternating", "slow", "biased", "transient", "clock", "warm-up", "exactly", "frozen"],
)
def test_whole_curve_holds_the_chain(sys, rule):
    assert_holds(sampled(sys, rule, CURVE), chained(sys, rule, CURVE))


def test_counter_that_mostly_trips_by_detours():
    # The straight run of 14 exceedances gives only a small part of the probability.
    sys, rule = unit_ar1(0.2), fdi.UpDownCounter(fdi.Limits(upper=1.0), 14)
    assert_holds(sampled(sys, rule), chained(sys, rule))


def test_count_of_a_hundred_on_white_noise_matches_the_closed_form():
    log_p = np.log(2) + log_ndtr(-0.4)
    truth = np.exp(100 * log_p) * (1 + (HOUR - 100) * -np.expm1(log_p))
    assert_holds(sampled(ct.ss([], [], [], 1, dt=0.01), fdi.Consecutive(0.4, 100)), truth)


def test_interleaved_series_multiply():
    truth = chained(unit_ar1(0.9), fdi.Consecutive(3, 4), 4) ** 3
    assert_holds(sampled(problems.interleaved(0.9, 3), fdi.Consecutive(3, 12), 12), truth)


def test_slow_output_counts_although_it_seldom_exceeds_first():
    # Runs that pass from one output to the other are negligible at these limits.
    slow = chained(unit_ar1(0.99), fdi.Consecutive(6.9, 10))
    fast = chained(unit_ar1(0.7), fdi.Consecutive(4.1, 10))
    estimate = sampled(problems.side_by_side(0.99, 0.7), fdi.Consecutive([6.9, 4.1], 10))
    assert_holds(estimate, slow + fast)


@pytest.mark.parametrize("count", [1, 3])
def test_ball_on_white_outputs_matches_the_closed_form(count):
    sys, level = ct.append(all_pass(1, 1), all_pass(2, 2), all_pass(1, 3)), 60 / count
    p = chi2.sf(level, 3)
    truth = p**count * (1 + (HOUR - count) * (1 - p))
    logic = parts(sys, fdi.Consecutive(fdi.ChiSquare(level), count))[1]
    estimate = runs.hazard(fdi.Residual(sys)._process, logic, np.array([HOUR]), 0.05, 0).alarm()
    assert_holds(estimate, truth)


@pytest.mark.parametrize(
    "rule", [fdi.Cusum(12, 1.0), fdi.Cusum(6, 2.5, "lower", head_start=3)], ids=["both", "head"]
)
def test_sums_on_hidden_white_noise_hold_the_chain(rule):
    steps = CURVE
    assert_holds(sampled(all_pass(3), rule, steps), chained(unit_ar1(0.0), rule, steps))


def test_probability_below_the_floating_point_range_keeps_its_logarithm():
    process, logic = parts(all_pass(2), fdi.Consecutive(40, 2))
    _, lower, upper = runs.hazard(process, logic, np.array([101]), 0.05, 0).log_alarm()
    assert lower <= np.log(100) + 2 * (np.log(2) + log_ndtr(-40)) <= upper < lower + 0.11


def test_counter_that_leaks_slowly_holds_the_chain():
    # Bursts up to a hundred samples apart add up.
    rule = fdi.UpDownCounter(5.0, 130, up=40)
    assert_holds(sampled(hidden(unit_ar1(0.3), 2), rule), chained(unit_ar1(0.3), rule))
