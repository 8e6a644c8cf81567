"""Counters that never count down, against the binomial law, chains and plain simulation."""

import control as ct
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, chi2

import ltifdi as fdi
from ltifdi.numerics.runs import curves, engine, lineups, rehearsals, tallies
from ltifdi.numerics.runs.branching import Branching
from ltifdi.numerics.runs.curves import Effort
from ltifdi.numerics.runs.leaps import Timeline
from ltifdi.numerics.runs.paths import Simulator
from ltifdi.numerics.runs.strides import Striding
from tests.numerics.runs.problems import (
    HOUR,
    assert_holds,
    chained,
    double_pole,
    parts,
    resonance,
    sampled,
    side_by_side,
)
from tests.oracles import hidden, unit_ar1


@pytest.fixture(autouse=True)
def few_batches(monkeypatch):
    monkeypatch.setattr(curves, "_LEAST_BATCHES", 10)
    monkeypatch.setattr(lineups, "_PILOTS", 3)


def tally(test, limit):
    return fdi.UpDownCounter(test, limit, down=0)


def use_only(kind, monkeypatch):
    monkeypatch.setattr(rehearsals._Rehearsal, "_kinds", lambda *_: [kind])


@pytest.mark.parametrize(
    ("sys", "test", "chance", "limit"),
    [
        (unit_ar1(0.0), 3.85, 2 * ndtr(-3.85), 100),
        (side_by_side(0.0, 0.0), fdi.ChiSquare(30), chi2.sf(30, 2), 3),
        (side_by_side(0.0, 0.0), [5.0, 5.2], 2 * ndtr(-5) + 2 * ndtr(-5.2) * (1 - 2 * ndtr(-5)), 8),
    ],
    ids=["one output", "ball", "box"],
)
def test_white_noise_has_a_binomial_count(sys, test, chance, limit):
    estimate = sampled(sys, tally(test, limit), rtol=0.1)
    assert_holds(estimate, binom.sf(limit - 1, HOUR, chance), 0.1)


@pytest.mark.parametrize(
    ("kind", "pole", "rule", "steps"),
    [
        (Striding, 0.9, fdi.UpDownCounter(5.5, 40, up=2, down=0), [19, 20, 50, 3000, HOUR]),
        (Branching, -0.5, tally(5.0, 10), [100, 10**4, 10**6]),
        (Branching, 0.5, tally(5.0, 5), [5, 12]),
        (Branching, 0.3, tally(2.5, 30), [600]),
    ],
    ids=["one burst", "many bursts", "short window", "crowded"],
)
def test_whole_curve_holds_the_chain(kind, pole, rule, steps, monkeypatch):
    use_only(kind, monkeypatch)
    estimate = sampled(hidden(unit_ar1(pole), 3), rule, steps, rtol=0.15)
    assert_holds(estimate, chained(unit_ar1(pole), rule, steps), 0.15)


@pytest.mark.parametrize(
    ("mean", "variance", "threshold"),
    [(12.0, 1.0, 5.0), (0.0, 100.0, 13.0)],
    ids=["surely exceeding", "only the transient alarms"],
)
def test_hour_after_a_transient_holds_the_chain(mean, variance, threshold):
    sys = fdi.Residual(unit_ar1(0.5), initial_mean=[mean], initial_cov=[[variance]])
    rule, steps = tally(threshold, 3 if threshold > 10 else 7), [20, HOUR]
    assert_holds(sampled(sys, rule, steps, rtol=0.1), chained(sys, rule, steps), 0.1)


def correlated_pair():
    sys = ct.append(resonance(0.7, 50), unit_ar1(0.3))
    return ct.ss(sys.A, sys.B, [[0.8, 0.6], [0.0, 1.0]] @ sys.C, 0, dt=0.01)


@pytest.mark.parametrize(
    ("kind", "sys", "test"),
    [
        (Branching, fdi.Residual(double_pole(0.5), initial_cov=np.diag([9.0, 0.0])), 3.0),
        (Striding, correlated_pair(), fdi.ChiSquare(10.5)),
    ],
    ids=["smooth transient", "ball"],
)
def test_higher_orders_agree_with_plain_simulation(kind, sys, test, monkeypatch):
    use_only(kind, monkeypatch)
    problem = parts(sys, tally(test, 8))
    alarms = Simulator(*problem).first_alarms(20_000, 500, np.random.default_rng(0)) > 0
    effort = Effort(0.1, engine.WORK_LIMIT, np.random.SeedSequence(0))
    _, lower, upper = -np.expm1(-np.exp(tallies.log_hazards(*problem, np.array([500]), effort)))
    margin = 3.9 * alarms.std() / np.sqrt(len(alarms))
    assert lower - margin < alarms.mean() < upper + margin < 1.3 * alarms.mean()


@pytest.fixture
def timeline():
    sys = fdi.Residual(
        hidden(resonance(0.9, 40), 4), initial_mean=[1, -2, 3, 0], initial_cov=np.eye(4)
    )
    process, logic = parts(sys, tally(4.0, 5))
    return Timeline.of(process, logic.region, 150, 30)


def test_leap_has_the_law_of_a_sample_given_those_before_the_leap(timeline):
    process, targets = timeline.process, np.array([5, 6, 30, 149])
    z = np.tile(process.start_mean[:, None], 4)
    forecast, landed = timeline.leap(z, 0 * targets, targets)
    np.testing.assert_allclose(forecast.mean(landed), process.mean(150)[targets].T, atol=1e-10)
    forecast, _ = timeline.leap(z, np.full(4, 5), targets)
    unexplained = np.linalg.norm(process.path_factor(150)[targets, 5:], axis=1)
    np.testing.assert_allclose(forecast.spread.ravel(), unexplained, rtol=1e-8)


@pytest.mark.parametrize("time", [0, 100, 149])
def test_weighted_targets_cover_each_later_sample_once(timeline, time):
    count = 200_000
    targets, log_weights = timeline.targets(np.full(count, time), (np.arange(count) + 0.5) / count)
    covered = np.bincount(targets, np.exp(log_weights)) / count
    np.testing.assert_allclose(covered, np.arange(150) >= time, atol=0.02)
