import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov, survival
from ltifdi.numerics.survival import curve
from tests.numerics.survival.problems import covers, random_problem
from tests.oracles import hidden, unit_ar1


def sampled(sys, rule, shift, onset=1, rtol=0.03, engine=survival.final_hazard):
    detector = bind(sys if isinstance(sys, fdi.Residual) else fdi.Residual(sys), rule)
    shift = detector.prefilter.response(np.reshape(shift, (len(shift), -1)).astype(float))
    return engine(detector.process, detector.logic, shift, onset, rtol, 0)


def exact(sys, rule, shift, onset=1):
    detector, steps = bind(fdi.Residual(sys), rule), np.arange(1, len(shift) + 1)
    shift = np.reshape(shift, (-1, 1)).astype(float)
    return markov.hazard(detector.process, detector.logic, steps, shift=shift, onset=onset)


def assert_holds(hazard, log_truth, rtol=0.03):
    _, lower, upper = (limit[-1] for limit in hazard.log_survival())
    assert lower <= log_truth <= upper
    assert upper - lower < 2.1 * rtol


def log_miss(hazard):
    return hazard.log_survival().value[-1]


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 8, 12, 14, 21, 49, 1017])
def test_every_entry_covers_the_chain_on_random_problems(seed):
    process, logic, shift, onset, truth = random_problem(seed)
    found = survival.hazard(process, logic, shift, onset, 0.05, seed)
    assert covers(found, truth).all()
    assert_holds(found, log_miss(truth), 0.05)
    assert np.all(found.log_value[1:] >= found.log_value[:-1])


@pytest.mark.parametrize(
    ("pole", "rule", "size", "steps"),
    [
        (0.9, fdi.Consecutive(3, 10), 11, 25),
        (0.9, fdi.UpDownCounter(3, 6, up=2), 10, 16),
        (0.7, fdi.MOutOfN(3, 3, 6), 8, 14),
        (-0.6, fdi.Limits(upper=4), 5, 16),
        (0.0, fdi.Cusum(5, 0.5), 3, 24),
    ],
)
def test_rare_misses_agree_with_the_chain(pole, rule, size, steps):
    shift = np.full(steps, size)
    truth = log_miss(exact(unit_ar1(pole), rule, shift))
    assert truth < np.log(1e-15)
    assert_holds(sampled(hidden(unit_ar1(pole), 5, decades=4), rule, shift), truth)


def test_interleaved_processes_multiply():
    shift = 8 * np.sin(0.2 * np.arange(1, 31))
    truth = sum(log_miss(exact(unit_ar1(0.8), 4, shift[first::3])) for first in range(3))
    assert_holds(sampled(fdi.arma([0, 0, 0.8], std=1), 4, shift), truth)


def test_deadline_of_two_thousand_samples():
    shift = np.full(2000, 3.31)
    truth = log_miss(exact(unit_ar1(0.5), 5, shift))
    assert truth < np.log(1e-30)
    assert_holds(sampled(hidden(unit_ar1(0.5), 3), 5, shift, rtol=0.1), truth, 0.1)


def test_independent_outputs_multiply():
    pair, sizes = ct.append(unit_ar1(0.9), unit_ar1(0.3)), [9.0, 5.5]
    truth = sum(
        log_miss(exact(unit_ar1(pole), 4, [size] * 12))
        for pole, size in zip([0.9, 0.3], sizes, strict=True)
    )
    assert_holds(sampled(pair, [4, 4], np.tile(sizes, (12, 1))), truth)


def test_repeated_output_adds_nothing():
    twice = ct.ss(0.8, 0.6, [[1], [2]], 0, dt=0.01)
    truth = log_miss(exact(unit_ar1(0.8), 4, [7] * 12))
    assert_holds(sampled(twice, [4, 9], np.tile([7, 14], (12, 1))), truth)


def test_chi_square_on_white_outputs_is_noncentral():
    white, sizes = ct.ss([], [], [], np.eye(3), dt=0.01), np.outer([0.1, 0.2, 1, 1], [6, -7, 3])
    found = sampled(white, fdi.ChiSquare(40), sizes, engine=survival.hazard)
    squares = np.sum(sizes**2, axis=1)
    assert_holds(found, stats.ncx2.logcdf(40, 3, squares).sum())
    first = found.alarm()
    assert first.lower[0] <= stats.ncx2.sf(40, 3, squares[0]) <= first.upper[0] < 2 * first.lower[0]


def test_smooth_residual_is_the_same_forward_and_backward_in_time():
    smooth, shift = fdi.ar2(poles=[0.99, 0.99], std=1), np.linspace(9, 13, 40)
    forward, backward = (
        sampled(smooth, 5, s, rtol=0.1).log_survival() for s in (shift, shift[::-1])
    )
    assert max(forward.lower, backward.lower) <= min(forward.upper, backward.upper)
    # The last sample is so much the hardest that it all but decides the matter.
    assert forward.lower < stats.norm.logcdf(-8) < forward.upper + 0.1


def test_random_constant_has_a_closed_form():
    constant = fdi.Residual(ct.ss(1, 0, 1, 0, dt=1), initial_cov=1)
    truth = np.log(stats.norm.cdf(-3.5) - stats.norm.cdf(-4.25))
    assert_holds(sampled(constant, 4, 0.25 * np.arange(1, 31)), truth)


def test_known_start_is_as_easy_as_a_random_one():
    residual = fdi.Residual(unit_ar1(0.8), initial_cov=0, initial_mean=-3.0)
    detector, shift = bind(residual, 4), np.full((15, 1), 7.0)
    truth = markov.hazard(detector.process, detector.logic, np.array([15]), shift=shift)
    assert_holds(sampled(residual, 4, shift), log_miss(truth))


def test_quiet_past_changes_a_late_miss():
    sys, shift = unit_ar1(0.9), np.full(6, 9.0)
    early, late = (log_miss(exact(sys, 3, shift, onset)) for onset in (1, 10**10))
    assert late < early - 2
    assert_holds(sampled(hidden(sys, 3), 3, shift, 10**10), late)


def test_tiny_alarm_probabilities_keep_their_relative_accuracy():
    shift = 0.1 * np.arange(1, 21)
    found = sampled(hidden(unit_ar1(0.9), 4), 9, shift, engine=survival.hazard)
    assert covers(found, exact(unit_ar1(0.9), 9, shift)).all()
    assert found.alarm().value[0] < 1e-18
    assert np.all(found.log_upper - found.log_lower < 0.5)


def test_noiseless_output_forces_an_alarm():
    partly = ct.ss(0.8, 0.6, [[1], [0]], 0, dt=0.01)
    found = sampled(partly, [4, 5], [[0, 5], [0, 5], [0, 6]], engine=survival.hazard).survival()
    assert found.lower[1] > 0.99
    assert found.upper[2] == 0


def test_hopeless_fault_has_a_finite_logarithm():
    found = sampled(fdi.ar2(poles=[0.9, 0.6], std=1), 5, [65] * 3)
    assert found.survival().upper == 0
    assert 1.5 * stats.norm.logcdf(-60) < log_miss(found) < stats.norm.logcdf(-60)


def test_work_limit_leaves_a_wider_interval_that_still_holds(monkeypatch):
    monkeypatch.setattr(curve, "WORK_LIMIT", 1e4)
    shift = np.full(30, 8.0)
    found = sampled(hidden(unit_ar1(0.9), 3), 5, shift, rtol=1e-4)
    _, lower, upper = found.log_survival()
    assert upper - lower > 1e-3
    assert lower <= log_miss(exact(unit_ar1(0.9), 5, shift)) <= upper
