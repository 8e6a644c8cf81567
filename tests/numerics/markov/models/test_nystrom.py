import control as ct
import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from ltifdi.numerics.markov.models import layout
from tests.numerics.markov.brute_force import (
    alarm_and_survival,
    assert_agrees_with_simulation,
    assert_tight,
    bound,
    first_order,
)

CURVE = np.unique(np.geomspace(1, 1e10, 60).astype(int))


@pytest.mark.parametrize("seed", range(40))
def test_limits_hold_the_dense_chains_answer(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    pole, share, bias = rng.uniform(-0.85, 0.9), pick(1, 1, 0.999, 0.5), pick(0, 2 * rng.normal())
    level = rng.uniform(1, 8)
    test = pick(level, fdi.Limits(upper=level), fdi.Limits(-0.6 * level, level))
    counters = fdi.Consecutive(test, 6), fdi.UpDownCounter(test, 5, 2), fdi.MOutOfN(test, 2, 4)
    mean, std = pick((None, None), (3 * rng.normal(), pick(0.3, 1.2)))
    process, logic = bound(first_order(pole, share, bias, mean, std), pick(test, *counters))
    onset, steps = pick(1, 1, 2, 90), np.arange(1, 121)
    moving = np.minimum(steps, 4)
    shift = pick(0, 4, 1) * pick(1 + 0 * steps, moving * 0.7, 2 * np.sin(moving))

    found = markov.hazard(process, logic, steps, shift=shift[:, None], onset=onset)
    levels = bias + np.append(np.zeros(onset - 1), shift)
    alarm, survival = alarm_and_survival(logic, pole, share, levels, onset, mean or 0, std)
    truth = np.minimum(alarm, survival)
    _, lower, upper = np.where(alarm < survival, found.alarm(), found.survival())
    seen = truth > 1e-33
    assert np.all((lower <= truth * (1 + 1e-10)) & (truth <= upper * (1 + 1e-10)), where=seen)
    assert np.all(upper - lower <= 2e-6 * truth, where=seen)


def test_slowest_pole_nears_the_diffusions_crossing_rate():
    """Sampling moves a diffusion's barrier out by 0.5826 steps (Siegmund, Sequential Analysis)."""
    pole, threshold = 0.99999, 6.0
    found = markov.hazard(*bound(first_order(pole), threshold), np.array([10**9, 10**10]))
    barrier = threshold + 0.5826 * np.sqrt(1 - pole**2)
    x = np.linspace(0, barrier, 200_001)
    mean_exit_time = np.trapezoid((norm.cdf(x) - 0.5) / norm.pdf(x), x) / -np.log(pole)
    assert np.diff(np.exp(found.log_value))[0] / 9e9 * mean_exit_time == pytest.approx(1, rel=3e-4)
    assert_tight(found)


def test_sign_of_the_pole_is_immaterial_between_symmetric_limits():
    plus = markov.hazard(*bound(first_order(0.999), 5.0), CURVE)
    # The slightest asymmetry makes the engine follow the alternation.
    minus = markov.hazard(*bound(first_order(-0.999, bias=1e-12), 5.0), CURVE)
    assert minus.log_value == pytest.approx(plus.log_value, abs=2e-8)


@pytest.mark.parametrize(("pole", "share"), [(0.5, 1), (0.99, 0.5)])
def test_forty_deviations_give_the_log_of_isolated_exceedances(pole, share):
    found = markov.hazard(*bound(first_order(pole, share), 40.0), CURVE)
    assert found.log_value == pytest.approx(np.log(2 * CURVE) + log_ndtr(-40), abs=1e-7)
    assert_tight(found)


def test_counting_at_forty_deviations_gives_a_finite_log():
    found = markov.hazard(
        *bound(first_order(0.0001), fdi.Consecutive(40.0, 2)), np.array([2, 1001])
    )
    pair = 2 * (np.log(2) + log_ndtr(-40)) + np.log(np.cosh(0.0001 * 40.025**2))
    assert found.log_value == pytest.approx(pair + np.log([1, 1000]), abs=1e-3)
    assert_tight(found)


@pytest.mark.parametrize(
    ("residual", "rule"),
    [
        (first_order(0.999, bias=11), 6.0),
        (first_order(0.9, bias=11), fdi.Consecutive(6.0, 10)),
        (first_order(0.999, mean=30, std=1), 6.0),
        (first_order(0.999, mean=5, std=0), 6.0),
        (first_order(0.99, mean=0, std=100), 6.0),
        (first_order(0.9999, 1e-3), 6.0),
        (first_order(0.999, 1 - 1e-8), fdi.Limits(upper=11.5)),
    ],
)
def test_hard_inputs_are_resolved_at_every_window(residual, rule):
    assert_tight(markov.hazard(*bound(residual, rule), CURVE))


def test_start_up_transient_counts():
    process, logic = bound(first_order(0.999, mean=2.5, std=0), 3.0)
    assert_agrees_with_simulation(process, logic, np.zeros(100))


@pytest.mark.parametrize("pole", [1.0, 1.02, -1.01])
def test_unstable_residual_with_a_given_start(pole):
    residual = fdi.Residual(ct.ss(pole, [[0.1, 0]], 1, [[0, 0.05]], dt=1), initial_cov=[[0.0]])
    assert_agrees_with_simulation(*bound(residual, 1.0), np.zeros(50))


def test_dropping_unreachable_counter_states_changes_nothing(monkeypatch):
    detector = bound(first_order(0.999), fdi.UpDownCounter(3.0, 6))
    steps, shift = np.array([20, 3000]), np.array([[1.0]])
    pruned = markov.hazard(*detector, steps, shift=shift, onset=10**9)
    monkeypatch.setattr(layout.Layout, "reachable", lambda *_: True)
    whole = markov.hazard(*detector, steps, shift=shift, onset=10**9)
    assert pruned.log_value == pytest.approx(whole.log_value, abs=1e-8)


def test_count_of_a_hundred_on_a_slow_state():
    detector = bound(first_order(0.99), fdi.Consecutive(1.0, 100))
    assert_agrees_with_simulation(*detector, np.zeros(130))


def test_neighbouring_thresholds_give_a_smooth_falling_curve():
    thresholds = 6.8 + 0.002 * np.arange(25)
    hour = np.array([360_000])
    logs = [markov.hazard(*bound(first_order(0.999), t), hour).log_value[0] for t in thresholds]
    assert np.all(np.diff(logs) < 0)
    assert np.abs(np.diff(logs, 3)).max() < 3e-8


def test_late_onset_conditions_on_the_limiting_law():
    detector = bound(first_order(0.995), 2.5)
    late = markov.hazard(*detector, np.array([10]), onset=10**10)
    total = np.exp(markov.hazard(*detector, np.array([10_000, 20_000])).log_value)
    assert np.exp(late.log_value[0]) == pytest.approx(np.diff(total)[0] / 1000, rel=1e-7)


def test_ramp_far_past_the_limit_keeps_a_falling_finite_log():
    steps = np.arange(1, 2001)
    found = markov.hazard(*bound(first_order(0.9), 6.5), steps, shift=0.1 * steps[:, None])
    assert np.all(np.isfinite(found.log_value))
    assert np.all(np.diff(found.log_value) > 0)
    assert found.survival().upper[-1] == 0
