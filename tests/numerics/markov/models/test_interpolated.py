import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics import markov
from ltifdi.numerics.logic import Box
from ltifdi.numerics.markov.plans import one_state
from ltifdi.numerics.markov.regions import log_chances
from tests.numerics.markov.brute_force import (
    assert_agrees_with_simulation,
    assert_tight,
    bound,
    first_order,
)

STEPS = np.unique(np.geomspace(1, 1e10, 20).astype(int))


def lead_lag(pole, zero, extra=0.0, **start):
    """``(z - zero) / (z - pole)`` on one noise, with `extra` noise on the state."""
    return fdi.Residual(ct.ss(pole, [[pole - zero, extra]], 1, [[1, 0]], dt=1), **start)


@pytest.mark.parametrize(
    ("pole", "zero"), [(0.9, 1), (0, -1), (0.8, -0.4), (0.3, 2.5), (-0.5, -0.9)]
)
@pytest.mark.parametrize(("level", "fault"), [(3, 0), (11, 0), (4, 8)])
def test_three_samples_match_the_integral_over_their_box(pole, zero, level, fault):
    residual = lead_lag(pole, zero)
    process, logic = bound(residual, level * residual.std)
    shift, limit = np.full((3, 1), fault * residual.std), np.full(3, level * residual.std)
    found = markov.hazard(process, logic, np.array([3]), shift=shift)
    stay, leave = log_chances(Box(-limit, limit), shift.T, process.path_factor(3))
    assert found.log_alarm().value == pytest.approx(leave, abs=2e-7)
    assert found.log_survival().value == pytest.approx(stay, abs=2e-7)
    assert_tight(found)


@pytest.mark.parametrize(
    ("residual", "rule"),
    [
        (lead_lag(0.9, 0.5), 11.0),
        (lead_lag(0.999, 0.995, 0.003, initial_cov=[[1e-2]]), fdi.Consecutive(3.0, 4)),
    ],
)
def test_both_discretisations_agree_where_both_apply(residual, rule, monkeypatch):
    nystrom = markov.hazard(*bound(residual, rule), STEPS)
    monkeypatch.setattr(one_state, "as_hidden", lambda form: None)
    interpolated = markov.hazard(*bound(residual, rule), STEPS)
    assert interpolated.log_value == pytest.approx(nystrom.log_value, abs=2e-7)
    assert not np.array_equal(interpolated.log_value, nystrom.log_value)


@pytest.mark.parametrize("rule", [3.0, fdi.UpDownCounter(fdi.Limits(-2.5, 1.5), 3)])
def test_washout_under_a_fading_fault(rule):
    residual = lead_lag(0.7, 1.0, 0.2, initial_cov=[[0.0]])
    assert_agrees_with_simulation(*bound(residual, rule), 2 * 0.7 ** np.arange(15), onset=10)


def test_slow_washout_from_rest_is_nearly_white():
    found = markov.hazard(*bound(lead_lag(0.99995, 1.0, initial_cov=[[0.0]]), 6.0), STEPS)
    excess = found.log_value - np.log(STEPS * 1.973175290e-9)
    # Its variance grows by the factor 1 + (1 - pole) / 2, which the tail magnifies.
    assert excess[[0, -1]] == pytest.approx([0, 2.5e-5 * 6 * 6.1585 / 2], abs=2e-6)
    assert_tight(found)


def test_huge_fault_is_certain_to_be_seen():
    detector = bound(lead_lag(0.9, 1.0), fdi.Consecutive(4.0, 2))
    found = markov.hazard(*detector, np.array([2, 20]), shift=np.array([[1e3]]), onset=100)
    assert np.all(found.survival().upper < 1e-40)
    assert np.all(np.isfinite(found.log_value))


@pytest.mark.parametrize(("rule", "fault"), [(6.5, 0.0), (fdi.Consecutive(3.0, 2), 5.0)])
def test_settled_mean_of_two_is_a_residual_of_one_state(rule, fault):
    pole, steps, shift = 0.9, np.array([2, 50, 10**6]), np.array([[fault]])
    half = (1 - pole**2) ** 0.5 / 2
    direct = bound(fdi.Residual(ct.ss(pole, half, 1 + pole, half, dt=1)), rule)
    filtered = bound(first_order(pole), fdi.MovingAverage(rule, 2, start="stationary"))
    assert (direct[0].states, filtered[0].states) == (1, 2)
    found, expected = (markov.hazard(*x, steps, shift=shift) for x in (filtered, direct))
    assert found.log_value == pytest.approx(expected.log_value, abs=2e-7)
    assert_tight(found)


@pytest.mark.parametrize("onset", [1, 2, 20])
@pytest.mark.parametrize(
    "residual",
    [
        first_order(0.7, bias=0.6),
        first_order(0.7, mean=1.5, std=0),
        fdi.Residual(ct.ss(0.5, 0.8, 0.5, 0.8, dt=1), bias=-0.4),
    ],
)
def test_mean_of_two_from_zero_agrees_with_simulation(residual, onset):
    detector = bound(residual, fdi.MovingAverage(fdi.Consecutive(0.9, 2), 2))
    assert_agrees_with_simulation(*detector, [0.1, 0.2, 0.2], onset)
