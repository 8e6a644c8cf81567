"""Each sampled path through the table, against the exact chain on the same problem."""

import warnings

import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from tests.numerics import magnitudes
from tests.numerics.problems import HOUR, AfterWarmUp, ExactlyThree, ThreeInAFrame, holds
from tests.oracles import hidden, unit_ar1

SLOW = unit_ar1(0.9)
SETTLING = fdi.Residual(SLOW, initial_mean=3.0, initial_cov=0.2)
# A known input that is added to the output.
DRIVEN = fdi.Residual(ct.ss(SLOW.A, np.c_[SLOW.B, 0], SLOW.C, [[0, 1]], dt=0.01), known=1)
DOUBLET = {1: np.repeat([0.0, 2, -2, 0], [20, 50, 50, 80])}


@pytest.mark.parametrize(
    ("sys", "rule", "options", "estimator"),
    [
        (SLOW, fdi.Consecutive(2.0, 5), {"steps": 100}, "plain"),
        (SLOW, fdi.Consecutive(5.0, 5), {"steps": 10**10}, "sequential"),
        (SLOW, fdi.UpDownCounter(4.5, 10), {"steps": 12}, "sequential"),
        (SLOW, fdi.UpDownCounter(fdi.Limits(-4.6, 4.5), 10, up=3), {}, "sequential"),
        (SLOW, fdi.Consecutive(fdi.Limits(upper=3.0), 40), {}, "sequential"),
        (SLOW, fdi.MOutOfN(5.0, 3, 7), {}, "sequential"),
        (SLOW, fdi.UpDownCounter(5.0, 5, down=0), {}, "sequential"),
        (SLOW, fdi.Ewma(fdi.Consecutive(4.0, 5), 0.2), {}, "sequential"),
        (SETTLING, fdi.Consecutive(5.5, 5), {}, "sequential"),
        (DRIVEN, fdi.Consecutive(6.5, 10), {"steps": 200, "inputs": DOUBLET}, "sequential"),
        (DRIVEN, 7.5, {"steps": 200, "inputs": DOUBLET}, "importance"),
        (unit_ar1(0.5), fdi.Cusum(25, 1.0, head_start=12), {}, "importance"),
        (
            unit_ar1(0.0),
            fdi.Consecutive(fdi.Limits(upper=0.5), 16),
            {"method": "splitting"},
            "mult",
        ),
        (unit_ar1(0.0), fdi.Cusum(10, 1.0), {"method": "splitting"}, "multilevel"),
        (unit_ar1(0.3), ThreeInAFrame(3.5), {"method": "splitting"}, "multilevel"),
        (unit_ar1(0.3), AfterWarmUp(3.8), {"method": "splitting"}, "multilevel"),
        (unit_ar1(0.3), ExactlyThree(3.8), {"method": "splitting"}, "multilevel"),
        (SETTLING, fdi.Consecutive(6.5, 3), {"steps": 20, "method": "splitting"}, "multilevel"),
    ],
)
def test_false_alarm(sys, rule, options, estimator):
    rtol = 0.3 if "method" in options else 0.04
    result = fdi.false_alarm(sys, rule, rtol=rtol, **{"method": "sampling", **options})
    truth = fdi.false_alarm(sys, rule, **{**options, "method": "markov"}).probability
    assert result.estimator.startswith(estimator)
    assert holds(result, truth)
    assert truth <= result.guaranteed


@pytest.mark.parametrize(
    ("rule", "size", "onset"),
    [
        (fdi.UpDownCounter(4.0, 5), 9.0, 100_000),
        (fdi.Consecutive(2.0, 4), 6.0, 300),
        (fdi.MOutOfN(4.0, 3, 7), 8.0, 1),
        (fdi.UpDownCounter(4.0, 6, down=0), -8.0, 40),
        (fdi.Cusum(30.0, 1.0, head_start=5.0), -7.0, 1),
        (6.0, 40.0, 1),
    ],
)
def test_miss(rule, size, onset):
    arguments, options = (rule, fdi.Fault(None, size)), {"steps": 20, "onset": onset}
    result = fdi.missed_detection(
        hidden(SLOW, 4), *arguments, method="sampling", rtol=0.04, **options
    )
    truth = fdi.missed_detection(SLOW, *arguments, method="markov", **options)
    assert result.estimator.startswith("sequential")
    assert result.log_probability == pytest.approx(truth.log_probability, abs=0.04)
    assert holds(result, truth.probability, 1e-4)


def test_twist_settles_on_a_smooth_residual_under_a_counter():
    servo = ct.ss([[0, 1], [-100, -14]], [[0, 0, 0], [30, 0, 100]], [[1, 0]], [[0, 0.002, 0]])
    arguments = fdi.Residual(servo, faults=2, dt=0.01), fdi.Consecutive(3, 5), fdi.Fault(2, 5.0)
    result = fdi.missed_detection(*arguments, steps=50, rtol=0.03)
    check = fdi.missed_detection(*arguments, steps=50, rtol=0.25, method="splitting")
    assert result.estimator.startswith("sequential")
    assert holds(check, result.probability, 0.03)


@pytest.mark.parametrize(("size", "most"), [(13.0, 1e-9), (30.0, 1e-100), (1e17, 0.0)])
def test_miss_beyond_the_reach_of_splitting_has_a_small_upper_limit(size, most):
    arguments = unit_ar1(-0.5), fdi.UpDownCounter(5.0, 3), fdi.Fault(None, size)
    with warnings.catch_warnings(action="ignore", category=fdi.AccuracyWarning):
        result = fdi.missed_detection(*arguments, steps=12, method="sampling", effort=0.02)
    assert holds(result, fdi.missed_detection(*arguments, steps=12).probability)
    assert result.upper <= most


def test_run_length_of_a_rule_that_is_split_has_an_upper_limit():
    sys, fault = unit_ar1(0.8), fdi.Fault(None, 4.0)
    found = fdi.run_length(sys, fdi.ExcessIntegral(3.0, 0.0, 3), fault=fault, rtol=0.1)
    assert holds(found, fdi.run_length(sys, fdi.Consecutive(3.0, 3), fault=fault).mean)


def test_exit_from_a_ball_on_slow_outputs():
    result = fdi.false_alarm(ct.append(SLOW, SLOW, SLOW), fdi.ChiSquare(55.0), rtol=0.03)
    assert result.estimator.startswith("importance")
    assert holds(result, magnitudes.chi_square(0.9, 3, 55.0, 1, 1, HOUR))


def test_miss_within_a_ball_whose_mean_turns():
    # The fault reaches one output at once and the other a sample later.
    sys = ct.ss(0, [[0, 0, 0, 1]], [[0], [1], [0]], np.c_[np.eye(3), [1, 0, 0]], dt=0.01)
    sizes = 6.0 + np.sin(np.arange(6))
    fault, residual = fdi.Fault(3, sizes), fdi.Residual(sys, faults=3)
    result = fdi.missed_detection(residual, fdi.ChiSquare(40), fault, steps=6, method="sampling")
    assert result.estimator.startswith("sequential")
    assert holds(result, stats.ncx2.cdf(40, 3, sizes**2 + np.r_[0, sizes[:-1]] ** 2).prod())


def test_rare_early_alarms_of_a_sampled_delay_keep_their_accuracy():
    arguments = fdi.Consecutive(6.0, 3), fdi.Fault.ramp(None, 40.0)
    truth = fdi.delay_response(SLOW, *arguments, steps=30)
    found = fdi.delay_response(hidden(SLOW, 3), *arguments, steps=30, method="sampling", rtol=0.05)
    assert np.all(
        (found.detected_lower <= truth.detected * (1 + 1e-6))
        & (truth.detected <= found.detected_upper)
    )
    assert np.all((found.missed_lower <= truth.missed) & (truth.missed <= found.missed_upper))
    assert found.detected[8:] == pytest.approx(truth.detected[8:], rel=0.5, abs=0)


@pytest.mark.parametrize("method", ["auto", "sampling"])
@pytest.mark.parametrize(
    ("threshold", "steps", "expected"), [(1.0, 50, -12.62), (1.0, 100, -25.11), (1e-20, 1, -46.28)]
)
def test_log_of_no_alarm_is_resolved(threshold, steps, expected, method):
    sys = fdi.ar2(poles=[0.5, 0.3], std=1.0, dt=0.01)
    result = fdi.false_alarm(sys, threshold, steps=steps, method=method)
    assert result.log_no_alarm == pytest.approx(expected, rel=0.01)


def test_log_of_no_alarm_that_sampling_cannot_resolve_is_not_given():
    assert np.isnan(fdi.false_alarm(hidden(SLOW, 4), 1.0).log_no_alarm)
