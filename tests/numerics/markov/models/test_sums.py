from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import (
    assert_agrees_with_simulation,
    assert_matches,
    assert_tight,
    bound,
    first_order,
    gauss_nodes,
    white,
)


def mean(residual, rule):
    return markov.mean_run_length(*bound(residual, rule)).value


def test_high_threshold():
    assert mean(white(), fdi.Cusum(24, 0.5, "upper")) == pytest.approx(1.687e11, rel=3e-4)


def test_remote_alarms_fall_by_the_tilt_per_unit_of_threshold():
    steps = np.array([10**10])
    low, high = (markov.hazard(*bound(white(), fdi.Cusum(h, 2, "upper")), steps) for h in (60, 80))
    assert low.log_value - high.log_value == pytest.approx(4 * 20, abs=1e-6)


@pytest.mark.parametrize("drift", [0.0, 0.5])
def test_rates_of_two_sums_add(drift):
    """Lucas and Crosier: without a head start, 1 / mean is the sum over the two sides."""
    both, upper, lower = (
        mean(white(0.1), fdi.Cusum(12, drift, x)) for x in ("both", "upper", "lower")
    )
    assert 1 / both == pytest.approx(1 / upper + 1 / lower, rel=1e-8)


@pytest.mark.parametrize("head_start", [0, 2, 3.4])
@pytest.mark.parametrize("onset", [1, 3, 40])
def test_two_sums_under_a_sinusoid(head_start, onset):
    rule = fdi.Cusum(4, 0.25, head_start=head_start)
    assert_agrees_with_simulation(*bound(white(), rule), np.sin(np.arange(1, 13)), onset)


@pytest.mark.parametrize("fault", [4.0, -12.0, 40.0])
def test_large_fault_is_missed_about_as_often_by_two_sums_as_by_one(fault):
    steps, shift = np.array([1, 5, 50, 2000]), np.array([[fault]])
    both = markov.hazard(*bound(white(), fdi.Cusum(5, 0.5)), steps, shift=shift)
    one = markov.hazard(*bound(white(), fdi.Cusum(5, 0.5, "upper")), steps, shift=abs(shift))
    assert np.all(both.log_value >= one.log_lower)
    assert both.log_value == pytest.approx(one.log_value, abs=1e-3)
    assert_tight(both)


@pytest.mark.parametrize("sides", ["lower", "both"])
def test_two_dimensional_chain_reduces_to_the_white_one(sides):
    rule, steps = fdi.Cusum(12, 1.0, sides, head_start=3), np.array([10, 100, 10**9])
    correlated = markov.hazard(*bound(first_order(1e-9, bias=-0.1), rule), steps)
    independent = markov.hazard(*bound(white(-0.1), rule), steps)
    assert correlated.log_value == pytest.approx(independent.log_value, abs=3e-7)
    assert not np.array_equal(correlated.log_value, independent.log_value)


@pytest.mark.parametrize(
    ("pole", "rule"),
    [
        (0.5, fdi.Cusum(5, 0.5, head_start=2)),
        (-0.6, fdi.Cusum(3, 0.25)),
        (0.85, fdi.Cusum(6, 0.5, "upper")),
    ],
)
def test_sums_of_a_correlated_residual(pole, rule):
    assert_agrees_with_simulation(*bound(first_order(pole), rule), [-0.5] + [0.3] * 15, onset=20)


def test_correlated_sums_fall_by_the_long_run_tilt():
    """The tilt is twice the drift over the long-run variance, here 3."""
    means = [mean(first_order(0.5), fdi.Cusum(h, 1.5, "upper")) for h in (30, 34)]
    assert np.log(means[1] / means[0]) == pytest.approx(4.0, abs=1e-3)


def dense_sum(pole, limit, drift, means, reach):
    """One sum of a unit AR(1), by Nystrom's rule on its value before and after each sample."""
    noise = (1 - pole**2) ** 0.5
    after, weights = gauss_nodes(np.r_[np.arange(-reach, limit, 3 * noise), 0, limit], np.inf)
    before = np.append(0.0, after[after > 0])
    rows, samples = np.maximum(np.cumsum(after > 0), 0), after - before[:, None] + drift
    mass = np.eye(len(before), 1) * weights * norm.pdf(samples - means[0])
    alarms, survivals = [norm.sf(limit + drift - means[0])], [mass.sum()]
    for previous, mean in pairwise(means):
        if len(alarms) < 4:
            centres = (mean + pole * (samples - previous) + before[rows] - drift).T
            kernel = norm.pdf(after, centres[..., None], noise) * weights
            exits = norm.sf(limit, centres, noise).T
        alarms.append(np.sum(mass * exits))
        moved, mass = (mass.T[:, None] @ kernel)[:, 0], 0 * mass
        np.add.at(mass, rows, moved)
        survivals.append(mass.sum())
    return np.cumsum(alarms), np.array(survivals)


@pytest.mark.parametrize(
    ("pole", "limit", "drift", "fault"), [(0.5, 14, 2.5, 0), (-0.3, 7, 1, 0), (0.7, 12, 0.5, 3)]
)
def test_rare_events_of_a_correlated_sum_hold_the_dense_chains_answer(pole, limit, drift, fault):
    steps, shift = np.array([10, 60]), np.array([[fault / 2], [fault]])
    detector = bound(first_order(pole), fdi.Cusum(limit, drift, "upper"))
    alarms, survivals = dense_sum(pole, limit, drift, [fault / 2] + [fault] * 59, 11)
    assert min(alarms[-1], survivals[-1]) < 1e-9
    found = markov.hazard(*detector, steps, shift=shift)
    assert_matches(found, alarms[steps - 1], survivals[steps - 1])


def test_mirrored_sums_agree_with_two_stored_ones():
    rule, steps = fdi.Cusum(3, 0.2, head_start=1), np.array([1, 5, 300])
    mirrored, stored = (
        markov.hazard(*bound(first_order(0.8, bias=x), rule), steps) for x in (0, 1e-9)
    )
    assert mirrored.log_value == pytest.approx(stored.log_value, abs=1e-7)


@pytest.mark.parametrize("share", [0.3, 0.995])
@pytest.mark.parametrize("fault", [0.0, 2.5])
def test_white_noise_on_a_white_state_adds_up(share, fault):
    rule, steps, shift = fdi.Cusum(12, 1.0), np.array([10, 40]), np.array([[fault]])
    hidden = markov.hazard(*bound(first_order(1e-9, share), rule), steps, shift=shift)
    independent = markov.hazard(*bound(white(), rule), steps, shift=shift)
    assert hidden.log_value == pytest.approx(independent.log_value, abs=3e-7)


@pytest.mark.parametrize(
    "residual",
    [first_order(0.9, 0.5), first_order(0.7, 0.8, mean=1, std=0), first_order(0.9, mean=0, std=0)],
)
def test_sums_under_white_noise_or_from_rest_agree_with_simulation(residual):
    assert_agrees_with_simulation(*bound(residual, fdi.Cusum(8, 0.5)), np.full(20, 0.4), onset=3)


def test_slow_sum_for_a_rare_hourly_alarm_falls_by_the_long_run_tilt():
    """The long-run variance is 9, so 9 more deviations make an alarm e times rarer."""
    low, high = (
        markov.hazard(*bound(first_order(0.8), fdi.Cusum(h, 0.5)), np.array([10**9]))
        for h in (240, 249)
    )
    assert low.log_value - high.log_value == pytest.approx(1.0, abs=2e-6)
    assert_tight(low)


def test_sample_before_a_large_fault_can_alarm_is_known_to_be_quiet():
    detector, shift = bound(first_order(0.3), fdi.Cusum(20, 0.5, "upper")), np.array([[12.0]])
    _, lower, upper = markov.hazard(*detector, np.array([1, 2]), shift=shift).alarm()
    assert lower[0] <= norm.sf(8.5) <= upper[0] * (1 + 1e-12) < 2 * norm.sf(8.5)
    assert lower[1] <= norm.sf(-3 / 2.6**0.5) <= upper[1] < lower[1] + 1e-7
