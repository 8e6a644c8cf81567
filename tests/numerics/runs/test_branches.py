"""Draws within branches: with their weights, they must make up a standard normal again."""

import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics.runs.branches import EXCEEDS, split
from ltifdi.numerics.runs.forecasts import Forecasts, Lookahead
from ltifdi.numerics.runs.weights import one_each
from tests.numerics.runs.problems import parts, side_by_side

DRAWS = 200_000
MIXED = ct.ss([], [], [], [[1, 0.5, 0], [-0.3, 1, 0.2], [0.4, 0, 1]], dt=0.01) * side_by_side(
    0.8, -0.5, 0.3
)


def forecast_of(sys, rule):
    process, logic = parts(sys, rule)
    return Forecasts(Lookahead(process, logic.region, 2), process.start_factor[None])[0]


def exceeds(rule, samples):
    if isinstance(rule, fdi.ChiSquare):
        return np.sum(samples**2, axis=0) > rule.threshold
    return (np.abs(samples) > np.array(rule)[:, None]).any(axis=0)


@pytest.mark.parametrize("shifted", [False, True], ids=["centred", "shifted"])
@pytest.mark.parametrize("age", [0, 1, 5])
@pytest.mark.parametrize(
    "rule", [[1.2, 0.9, 1.5], fdi.ChiSquare(4.0, covariance=np.eye(3))], ids=["box", "ball"]
)
def test_branches_of_several_outputs_add_up_to_plain_draws(rule, age, shifted):
    forecast, rng = forecast_of(MIXED, rule), np.random.default_rng(0)
    z, paths = np.array([[0.6], [-0.4], [0.2]]), np.zeros(DRAWS, dtype=int)
    branches = split(forecast, z, paths[:1], age)
    if shifted:
        branches.shifts = np.array([[0.5, -0.3, 0.2], [-0.2, 0.4, 0.5]])[..., None]

    def moments(innovations, weights):
        samples = forecast.mean(z) + forecast.spread[..., 0] @ innovations
        outside, powers = exceeds(rule, samples), np.vstack([samples**0, samples, samples**2])
        return np.array([powers @ (weights * (outside == side)) for side in (0, 1)]) / DRAWS

    total = np.zeros((2, 9))
    for branch in np.flatnonzero(branches.log_probability[:, 0] > -700):
        innovations, log_weight = branches.draw(branch, paths, rng.random(DRAWS), rng)
        weights = np.exp(branches.log_probability[branch, 0] + log_weight)
        total[EXCEEDS[branch]] += moments(innovations, weights)[EXCEEDS[branch]]
    plain = np.mean([moments(rng.standard_normal((3, DRAWS)), 1.0) for _ in range(4)], axis=0)
    assert total == pytest.approx(plain, abs=0.02)


def test_tiny_level_stays_clear_of_a_far_limit():
    forecast = forecast_of(side_by_side(0.01, 0.02), [12.0, 13.0])
    first = np.zeros(1, dtype=int)
    branches = split(forecast, np.zeros((2, 1)), first)
    drawn, _ = branches.draw(0, first, np.array([1e-20]), np.random.default_rng(0))
    assert drawn[0, 0] == pytest.approx(norm.isf(1e-20))


def test_keeping_one_child_of_each_brood_leaves_every_mean_weight_unchanged():
    expected = np.array([0.3, 0.9, 0.05, 0.2, 2.4, 0.7, 0.6])
    parent, rng, totals = np.array([0, 0, 2, 2, 3, 3, 4]), np.random.default_rng(0), np.zeros(7)
    for _ in range(6000):
        kept, copies, wanted = one_each(expected, parent, rng)
        assert copies[parent[kept] == 0].sum() == 1
        totals[kept] += copies / wanted
    assert totals / 6000 == pytest.approx(1, abs=0.12)
