"""Sums on residuals whose running total is rough, and the weights that serve them."""

import control as ct
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.numerics.runs import engine, stretches
from ltifdi.numerics.runs.walks import soft_count
from tests.numerics.runs.problems import HOUR, assert_holds, chained, resonance, sampled
from tests.oracles import hidden, unit_ar1


@pytest.mark.parametrize("scale", [0.3, 5.0, 400.0])
def test_soft_count_is_the_sum_over_all_pairs(scale):
    rng = np.random.default_rng(0)
    walks, prior = scale * rng.normal(-0.1, 1, (30, 80)).cumsum(axis=1), rng.uniform(1, 3, 80)
    terms = np.exp(np.minimum(walks[:, None] - walks[:, :, None] - 6 * scale, 0))
    expected = np.triu(terms, 1).sum(axis=1) @ prior
    assert np.count_nonzero(expected > 1) > 10
    np.testing.assert_allclose(soft_count(walks, 6 * scale, prior), expected, 1e-9, 1e-9)


@pytest.mark.parametrize(
    ("pole", "rule"), [(-1 / 3, fdi.Cusum(11.1, 0.6)), (-0.8, fdi.Cusum(6.5, 0.3, "upper"))]
)
def test_sums_on_a_negative_pole_hold_the_chain(pole, rule):
    assert_holds(sampled(hidden(unit_ar1(pole), 4), rule), chained(unit_ar1(pole), rule))


def test_sum_of_differences_alarms_on_the_range_of_the_noise():
    # With no drift the total is e[k] - e[0], so any two of the 301 draws may make the alarm.
    sys, limit, steps = ct.ss(0, 1, -1, 1, 0.01), 11.0, 300
    lowest = np.linspace(-12, 1, 2001)
    above, beyond = norm.sf(lowest), norm.sf(lowest + limit)
    some_beyond = -np.expm1(steps * np.log1p(-beyond / above)) * above**steps
    truth = (steps + 1) * np.trapezoid(norm.pdf(lowest) * some_beyond, lowest)
    assert_holds(sampled(sys, fdi.Cusum(limit, 0.0), steps, rtol=0.01), truth, 0.01)


def test_transient_beyond_the_table_of_stretches_holds_the_chain(monkeypatch):
    monkeypatch.setattr(stretches, "_LARGEST_TABLE", 1000)
    residual = fdi.Residual(unit_ar1(-0.5), initial_mean=2.0, initial_cov=0.0)
    rule = fdi.Cusum(9, 0.4, "upper", head_start=1)
    assert_holds(sampled(residual, rule, HOUR), chained(residual, rule, HOUR))


def test_table_that_cannot_follow_a_ringing_start_withholds_the_upper_limit(monkeypatch):
    residual = fdi.Residual(resonance(0.995, 50), initial_mean=[3.0, 0.0])
    whole = sampled(residual, fdi.Cusum(16, 0.5), 400)
    monkeypatch.setattr(stretches, "_LARGEST_TABLE", 1000)
    monkeypatch.setattr(engine, "WORK_LIMIT", 1e8)
    coarse = sampled(residual, fdi.Cusum(16, 0.5), 400)
    assert coarse.lower < 0.01 * whole.lower
    assert coarse.upper > whole.upper
