"""Counters that never count down, against the binomial law, chains and plain simulation."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom, chi2

import ltifdi as fdi
from ltifdi.numerics.runs import tallies
from ltifdi.numerics.runs.curves import Effort
from ltifdi.numerics.runs.paths import Simulator
from tests.numerics.runs.problems import (
    HOUR,
    assert_holds,
    chained,
    double_pole,
    parts,
    sampled,
    side_by_side,
)
from tests.oracles import hidden, unit_ar1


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
    estimate = sampled(sys, fdi.UpDownCounter(test, limit, down=0), rtol=0.1)
    assert_holds(estimate, binom.sf(limit - 1, HOUR, chance), 0.1)


@pytest.mark.parametrize(
    ("pole", "rule", "steps"),
    [
        (0.9, fdi.UpDownCounter(5.5, 40, up=2, down=0), [19, 20, 50, 3000, HOUR]),
        (-0.5, fdi.UpDownCounter(5.0, 10, down=0), [100, 10**4, 10**6]),
        (0.5, fdi.UpDownCounter(5.0, 5, down=0), [5, 12]),
    ],
    ids=["one burst", "many bursts", "short window"],
)
def test_whole_curve_holds_the_chain(pole, rule, steps):
    assert_holds(
        sampled(hidden(unit_ar1(pole), 3), rule, steps), chained(unit_ar1(pole), rule, steps)
    )


def test_smooth_residual_agrees_with_plain_simulation():
    problem = parts(double_pole(0.7), fdi.UpDownCounter(3.3, 8, down=0))
    alarms = Simulator(*problem).first_alarms(40_000, 1000, np.random.default_rng(0)) > 0
    logs = tallies.log_hazards(
        *problem, np.array([1000]), Effort(0.05, 1e10, np.random.SeedSequence(0))
    )
    _, lower, upper = -np.expm1(-np.exp(logs))
    margin = 3.9 * alarms.std() / np.sqrt(len(alarms))
    assert lower - margin < alarms.mean() < upper + margin < 1.3 * alarms.mean()
