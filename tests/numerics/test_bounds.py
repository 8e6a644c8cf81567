"""The guaranteed bound is never below the truth, and is tight where it can be."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import chi2

import ltifdi as fdi
from ltifdi.detection.solver import bind, fault_free_hazard, log_guaranteed
from ltifdi.residuals.model import as_residual
from tests.numerics import problems
from tests.numerics.problems import HOUR
from tests.oracles import all_pass, hidden, unit_ar1

LIMITS = st.floats(1.5, 6).flatmap(
    lambda h: st.sampled_from([h, fdi.Limits(upper=h), fdi.Limits(-h, 1.2 * h)])
)
RULES = st.one_of(
    st.builds(fdi.Consecutive, LIMITS, st.integers(2, 8)),
    st.builds(fdi.UpDownCounter, LIMITS, st.integers(2, 6), st.integers(1, 2), st.integers(0, 2)),
    st.builds(fdi.MOutOfN, LIMITS, st.integers(2, 3), st.integers(3, 5)),
    st.builds(fdi.OscillationCounter, st.floats(1.5, 4), st.integers(2, 4), st.integers(1, 6)),
    st.builds(problems.ThreeInAFrame, LIMITS),
    st.builds(problems.ExactlyThree, LIMITS),
)
STEPS = st.sampled_from([8, 100, HOUR])


def guaranteed(sys, rule, steps=HOUR, shift=None):
    return np.exp(log_guaranteed(bind(as_residual(sys), rule), steps, shift))


def chained(sys, rule, steps=HOUR):
    return fdi.false_alarm(sys, rule, steps=steps, method="markov").probability


@given(st.floats(-0.9, 0.9), st.floats(-1, 1), st.sampled_from([0.0, 2.5]), RULES, STEPS)
def test_bound_for_automata_is_above_the_chain(pole, bias, start, rule, steps):
    sys = fdi.Residual(unit_ar1(round(pole, 2)), bias=bias, initial_mean=[start])
    assert guaranteed(sys, rule, steps) >= chained(sys, rule, steps) * (1 - 1e-6)


@given(st.floats(2, 15), st.floats(0.3, 2), st.floats(-0.5, 0.5), st.sampled_from([0, 0.7]), STEPS)
def test_bound_for_sums_is_above_the_chain(limit, drift, bias, head, steps):
    rule = fdi.Cusum(limit, drift, "upper", head_start=head * limit)
    truth = chained(fdi.Residual(unit_ar1(0.0), bias=bias), rule, steps)
    assert guaranteed(fdi.Residual(all_pass(2), bias=bias), rule, steps) >= truth * (1 - 1e-6)


@pytest.mark.parametrize("variance", [0.0, 0.5, 4.0])
@pytest.mark.parametrize("steps", [12, 2000])
def test_bound_holds_from_any_initial_covariance(variance, steps):
    sys, rule = fdi.Residual(unit_ar1(0.6), initial_cov=[[variance]]), fdi.Consecutive(4.5, 4)
    assert chained(sys, rule, steps) <= guaranteed(sys, rule, steps) < 0.1


@pytest.mark.parametrize("rule", [6.0, fdi.Consecutive(5.0, 4), fdi.Cusum(20.0, 1.0)])
@pytest.mark.parametrize("delay", [0, 300])
def test_bound_holds_under_a_known_input(rule, delay):
    sys, shift = unit_ar1(0.3), np.repeat([0.0, 2, -2, 0], [delay, 20, 20, 1])[:, None]
    detector = bind(as_residual(sys), rule)
    hazard = fault_free_hazard(detector, [400], method="markov", rtol=0.01, rng=0, shift=shift)
    assert hazard.alarm().value[0] <= guaranteed(sys, rule, 400, shift)


def test_bound_for_a_vote_and_for_an_excess_integral():
    white, vote = ct.ss([], [], [], np.eye(3), dt=0.01), fdi.Consecutive(fdi.Vote(4.0, 2), 2)
    assert chained(white, vote) <= guaranteed(white, vote) < 0.01
    truth = chained(unit_ar1(0.5), fdi.Consecutive(4.0, 5))
    assert truth <= guaranteed(unit_ar1(0.5), fdi.ExcessIntegral(4.0, 0.0, 5)) < 1


def test_bound_is_the_union_of_runs_for_white_noise():
    union = HOUR * (2 * ndtr(-3)) ** 5
    assert guaranteed(all_pass(3), fdi.Consecutive(3, 5)) == pytest.approx(union, rel=1e-6, abs=0)


def test_bound_for_a_ball_is_the_union_of_exceedances():
    bound = guaranteed(ct.append(*map(unit_ar1, (0.9, 0.5, 0.1))), fdi.ChiSquare(60))
    assert bound == pytest.approx(HOUR * chi2.sf(60, 3), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("rule", "truth", "slack"),
    [(fdi.Consecutive(5, 5), 0.001051833741, 12), (fdi.UpDownCounter(4.5, 10), 2.863807943e-4, 80)],
)
def test_bound_uses_the_count_on_a_correlated_residual(rule, truth, slack):
    assert truth < guaranteed(hidden(unit_ar1(0.9), 5), rule) < slack * truth


def test_bound_for_an_unstable_residual_holds_the_last_run():
    sys = fdi.Residual(ct.ss(1.05, 1, 1, 0, dt=0.01), initial_cov=[[0.0]])
    deviation = np.sqrt((1.05**38 - 1) / (1.05**2 - 1))
    # With drift 0, the last sample alone passing the limit alarms.
    assert 2 * ndtr(-600 / deviation) <= guaranteed(sys, fdi.Cusum(600, 0), 20) < 0.01
    # A last sample beyond 50 all but implies one beyond 40 before it.
    assert ndtr(-50 / deviation) <= guaranteed(sys, fdi.Consecutive(40, 2), 20) < 1e-4
    assert guaranteed(sys, fdi.Consecutive(40, 2), 10**10) == 1
