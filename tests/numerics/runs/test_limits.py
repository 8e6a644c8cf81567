"""What the sampler returns at the edges: certain, impossible, and too costly."""

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics.montecarlo import replicates
from ltifdi.numerics.runs import curves, engine
from tests.numerics.runs.problems import HOUR, assert_holds, chained, resonance, sampled
from tests.oracles import hidden, unit_ar1


def test_digits_depend_on_the_seed_alone(monkeypatch):
    problem = resonance(0.7, 30), fdi.Consecutive(5, 3)
    first = sampled(*problem, rtol=0.1)
    monkeypatch.setattr(replicates, "_cores", lambda: 1)
    np.testing.assert_array_equal(sampled(*problem, rtol=0.1), first)
    assert sampled(*problem, rtol=0.1, rng=1).value != first.value


@pytest.mark.parametrize(
    ("rule", "steps"),
    [(fdi.Consecutive(1, 5), 4), (fdi.Consecutive(np.inf, 2), HOUR), (fdi.Cusum(np.inf, 1), HOUR)],
)
def test_impossible_alarm_has_probability_zero(rule, steps):
    np.testing.assert_array_equal(sampled(resonance(0.9, 30), rule, steps), 0.0)


def test_frequent_alarms_hold_the_chain_up_to_certainty():
    rule, steps = fdi.UpDownCounter(1.5, 4), np.array([3, 4, 50, 300, 2000, 10**10])
    estimate = sampled(hidden(unit_ar1(0.7), 3), rule, steps, rtol=0.01)
    assert_holds(estimate, chained(unit_ar1(0.7), rule, steps), 0.01)


def test_work_limit_widens_the_interval_without_losing_the_truth(monkeypatch):
    monkeypatch.setattr(engine, "WORK_LIMIT", 3e8)
    estimate = sampled(hidden(unit_ar1(0.9), 3), fdi.Consecutive(5, 5), rtol=1e-4)
    assert_holds(estimate, 0.001051833741, 0.2)
    assert estimate.upper > 1.001 * estimate.lower


@pytest.mark.parametrize("threshold", [4.0, 6.0])
def test_counter_that_never_forgets_gets_honest_limits_after_a_transient(threshold, monkeypatch):
    monkeypatch.setattr(engine, "WORK_LIMIT", 3e8)
    rule = fdi.UpDownCounter(threshold, 4, down=0)
    sys = fdi.Residual(unit_ar1(0.5), initial_mean=[1.0])
    value, lower, upper = sampled(sys, rule, 20_000)
    assert lower <= chained(sys, rule, 20_000) <= upper
    assert value > 0


def test_noiseless_transient_alarms_for_certain():
    sys = fdi.Residual(
        ct.ss(np.diag([0.9, 0.5]), [[0], [0]], [[1, 1]], 0, dt=0.01), initial_mean=[3, 3]
    )
    assert sampled(sys, fdi.Consecutive(2, 3), 10).value == 1


def test_batches_dominated_by_one_weight_get_no_upper_limit_of_their_own():
    weights = iter([1e3, *[1.0] * 100])

    def draw(grid, rng):
        return np.append(np.full(len(grid), next(weights)), 1e6)

    sampler = curves.Sampler(curves.Window(10), draw, log_scale=-30.0, work=1.0)
    effort = curves.Effort(0.01, 50.0, np.random.SeedSequence(0))
    curve = curves.estimate(sampler, np.array([10]), effort)
    assert curve.within.lower < -30
    assert np.exp(-np.exp(curve.within.upper)) == 0
