import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import (
    assert_agrees_with_simulation,
    assert_tight,
    bound,
    white,
)


def taps(*weights):
    return fdi.Residual(ct.ss(ct.tf(weights, np.eye(1, len(weights))[0], dt=1)))


@pytest.mark.parametrize(("threshold", "fault"), [(8.0, 0.0), (4.0, 6.0)])
def test_taps_two_apart_make_two_independent_residuals(threshold, fault):
    shift, steps = np.array([[fault]]), np.array([1, 2, 10, 10**6])
    both = markov.hazard(*bound(taps(1, 0, 0.8), threshold), 2 * steps, shift=shift, onset=41)
    one = markov.hazard(*bound(taps(1, 0.8), threshold), steps, shift=shift, onset=21)
    assert both.log_value == pytest.approx(one.log_value + np.log(2), abs=2e-7)
    assert_tight(both)


def test_reversing_time_leaves_a_rare_run_as_likely():
    rule, steps = fdi.Consecutive(6.0, 2), np.array([2, 10**5])
    forward, backward = (
        markov.hazard(*bound(taps(*x), rule), steps) for x in ((1, 0.9, 0.8), (0.8, 0.9, 1))
    )
    assert forward.log_value == pytest.approx(backward.log_value, abs=3e-7)


@pytest.mark.parametrize("start", ["zero", "stationary"])
@pytest.mark.parametrize(("rule", "onset"), [(1.2, 1), (fdi.UpDownCounter(0.8, 3), 2), (1.5, 30)])
def test_mean_of_three_agrees_with_simulation(rule, onset, start):
    detector = bound(white(bias=0.7), fdi.MovingAverage(rule, 3, start=start))
    assert_agrees_with_simulation(*detector, [0.0, -0.2, 0.3, 0.3, 0.3], onset)
