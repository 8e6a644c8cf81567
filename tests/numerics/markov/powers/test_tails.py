"""The three ways of following a held chain check each other."""

import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics import markov
from ltifdi.numerics.markov import refinement
from ltifdi.numerics.markov.powers import tails
from tests.numerics.markov.brute_force import alarm_and_survival, assert_matches, bound, first_order

STEPS = np.unique(np.geomspace(1, 1e10, 25).astype(int))
CASES = [
    (first_order(0.997), 6.0, 1),
    (first_order(0.997), 1.5, 700),
    (first_order(0.995, bias=5), 3.0, 1),
    (first_order(0.995, mean=-2, std=0), fdi.Limits(upper=5.0), 1),
    (first_order(-0.99, bias=0.5), 4.0, 501),
    (first_order(0.9), fdi.UpDownCounter(3.5, 6), 10**7),
]


@pytest.mark.parametrize(("residual", "rule", "onset"), CASES)
def test_reduced_models_agree_with_squaring(residual, rule, onset, monkeypatch):
    monkeypatch.setattr(tails, "SMALL", 0)
    monkeypatch.setattr(tails, "LARGEST_DENSE", 0)
    reduced = markov.hazard(*bound(residual, rule), STEPS, onset=onset)
    monkeypatch.setattr(tails, "SMALL", 10**6)
    squared = markov.hazard(*bound(residual, rule), STEPS, onset=onset)
    seen = squared.log_value > -100
    assert reduced.log_value[seen] == pytest.approx(squared.log_value[seen], abs=3e-8)


@pytest.mark.parametrize(
    ("residual", "rule"),
    [
        (first_order(0.999), 0.5),
        (first_order(0.8), fdi.Consecutive(1.0, 8)),
        (first_order(0.5), 2.0),
    ],
)
def test_mean_run_length_is_the_sum_of_the_survival(residual, rule):
    survival = markov.hazard(*bound(residual, rule), np.arange(1, 30_001)).survival().value
    assert survival[-1] < 1e-12
    mean = markov.mean_run_length(*bound(residual, rule))
    assert mean.value == pytest.approx(1 + survival.sum(), rel=2e-8)


@pytest.mark.parametrize("pole", [0.5, 0.999])
def test_mean_of_a_rare_alarm_is_the_inverse_of_its_rate(pole):
    detector = bound(first_order(pole), 12.0)
    rate = np.exp(markov.hazard(*detector, np.array([10**15])).log_value[0]) / 1e15
    assert markov.mean_run_length(*detector).value * rate == pytest.approx(1, rel=1e-7)


def test_running_out_of_work_widens_the_limits_around_the_truth(monkeypatch):
    steps = np.arange(1, 101)
    detector, shift = bound(first_order(0.9), 3.0), np.sin(steps)[:, None]
    truth = markov.hazard(*detector, steps, shift=shift).log_value
    monkeypatch.setattr(refinement, "_FIRST_WORK", 5e6)
    monkeypatch.setattr(refinement, "_LATER_WORK", 0)
    starved = markov.hazard(*detector, steps, shift=shift)
    assert starved.log_upper[-1] - starved.log_lower[-1] > 0.1
    assert np.all((starved.log_lower <= truth + 1e-9) & (truth <= starved.log_upper + 1e-9))


@pytest.mark.parametrize(("threshold", "fault", "onset"), [(4.5, 0.0, 1), (2.5, 1.0, 200)])
def test_polynomials_in_the_count_hold_the_dense_chains_answer(
    threshold, fault, onset, monkeypatch
):
    monkeypatch.setattr(tails, "step_cost", lambda chain: 1e30)
    process, logic = bound(first_order(0.6), fdi.UpDownCounter(threshold, 30, 1, 0))
    steps, levels = np.array([300, 1000]), np.r_[np.zeros(onset - 1), np.full(1000, fault)]
    found = markov.hazard(process, logic, steps, shift=np.array([[fault]]), onset=onset)
    expected = alarm_and_survival(logic, 0.6, 1.0, levels, onset)
    assert_matches(found, *(x[steps - 1] for x in expected))


def test_each_further_count_takes_the_inverse_chance_of_an_exceedance():
    """Exceedances of a stationary residual come at their marginal rate (Kac)."""
    fewer, more = (
        markov.mean_run_length(*bound(first_order(0.9), fdi.UpDownCounter(6.0, count, 1, 0)))
        for count in (60, 70)
    )
    assert more.value - fewer.value == pytest.approx(10 / (2 * norm.sf(6.0)), rel=1e-6)


def test_counter_on_a_slowly_alternating_state_with_unequal_limits(monkeypatch):
    detector = bound(first_order(-0.992), fdi.Consecutive(fdi.Limits(-2.0, 2.5), 2))
    steps = np.array([2001, 10**5])
    reduced = markov.hazard(*detector, steps)
    monkeypatch.setattr(tails, "SMALL", 10**4)
    assert reduced.log_value == pytest.approx(markov.hazard(*detector, steps).log_value, abs=1e-7)
    assert markov.obstacle(*detector) is None
