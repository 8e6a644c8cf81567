import re

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.solver import bind, uses_chain
from ltifdi.numerics import markov
from tests.numerics.markov.brute_force import assert_tight, bound, first_order, white


def static(gain):
    return fdi.Residual(ct.ss([], [], [], gain, dt=1))


@pytest.mark.parametrize(
    ("residual", "rule", "reason"),
    [
        (fdi.ar2(1.94, -0.96), fdi.UpDownCounter(100.0, 50), "too large"),
        (white(), fdi.ExcessIntegral(3.0, 5.0), "real-valued"),
        (fdi.Residual(ct.ss(0.9, 0.1, -1, 1, dt=1)), fdi.Cusum(5, 0.5), "cumulative sum"),
        (first_order(0.999), fdi.Cusum(500, 0.5), "too large"),
        (first_order(0.999), fdi.MOutOfN(4.0, 8, 20), "too large"),
        (first_order(0.999), fdi.UpDownCounter(4.0, 50, 1, 0), "never forgets"),
        (first_order(1 - 1e-9), 5.0, "too large"),
        (first_order(0.9), 1e6, "too large"),
        (first_order(0.5), fdi.MOutOfN(3.0, 30, 100), "30 of the last 100"),
        (first_order(0.9), fdi.MovingAverage(2.0, 5), "more than two states"),
        (first_order(0.9, 0.5), fdi.Ewma(2.0, 0.1), "neither an AR(2)"),
        (first_order(0.9999), fdi.Ewma(6.0, 0.1), "too large"),
        (first_order(0.5), fdi.Ewma(30.0, 0.5), "too rare"),
        (first_order(0.5), fdi.Ewma(fdi.UpDownCounter(2.0, 5, 1, 0), 0.5), "never forgets"),
        (fdi.Residual(ct.ss(1, 0, 1, 1, dt=1), initial_cov=[[1]]), 5.0, "does not decay"),
        (static(np.eye(4) + 0.1), [5.0] * 4, "correlated"),
        (static([[1.0], [2.0]]), [5.0] * 2, "repeat"),
        (white(), fdi.Cusum(5, 0.0, head_start=4), "head start"),
        (
            fdi.Residual(ct.ss(1, 1, 1, 0, dt=1), initial_cov=[[0]]),
            fdi.Limits(upper=5),
            "not stable",
        ),
    ],
)
def test_obstacle_names_its_reason(residual, rule, reason):
    assert reason in markov.obstacle(*bound(residual, rule))


@pytest.mark.parametrize(
    ("residual", "rule"),
    [
        (first_order(0.9), fdi.Ewma(fdi.Consecutive(3.5, 3), 0.2)),
        (first_order(0.5), fdi.MovingAverage(5.0, 2)),
        (white(), fdi.MovingAverage(3.0, 3)),
        (first_order(0.8), fdi.Cusum(25.0, 2.0)),
        (first_order(0.6, 0.5), fdi.Cusum(20.0, 1.0, "upper")),
        (fdi.ar2(0.5, 0.2, std=1.0), fdi.UpDownCounter(4.0, 3)),
    ],
)
def test_chain_agrees_with_sampling_and_is_chosen(residual, rule):
    chained, sampled = (
        fdi.false_alarm(residual, rule, steps=1000, method=method, rtol=0.08)
        for method in ("markov", "sampling")
    )
    assert sampled.lower <= chained.probability <= sampled.upper
    assert uses_chain(bind(residual, rule), "auto")


def test_long_moving_profile_is_an_obstacle_and_a_long_step_is_not():
    detector = bound(first_order(0.999), 5.0)
    assert "profile" in markov.obstacle(*detector, shift=np.sin(np.arange(10**5))[:, None])
    assert markov.obstacle(*detector, shift=np.ones((10**5, 1))) is None


@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize("feedthrough", [0.0, 0.7, -3.0])
def test_units_do_not_matter(scale, feedthrough):
    sys, steps = ct.ss(0.8, 1, 1, feedthrough, dt=1), np.array([2, 1000])
    plain = markov.hazard(*bound(fdi.Residual(sys), fdi.Consecutive(9.0, 2)), steps)
    scaled = markov.hazard(*bound(fdi.Residual(sys * scale), fdi.Consecutive(9 * scale, 2)), steps)
    assert scaled.log_value == pytest.approx(plain.log_value, abs=1e-7)


@pytest.mark.parametrize("rule", [1e300, fdi.Consecutive(1e300, 3), fdi.Cusum(5, 1e300)])
def test_limits_past_the_range_of_logarithms_never_alarm(rule):
    assert markov.hazard(*bound(white(), rule), np.array([18_000])).alarm().upper == 0
    assert re.search("too (large|rare)", markov.obstacle(*bound(first_order(0.8), rule)))


def test_short_counter_on_a_slow_state_under_white_noise_has_sparse_factors():
    detector = bound(first_order(0.9999, 0.01), fdi.UpDownCounter(3.0, 3))
    assert markov.obstacle(*detector) is None
    assert_tight(markov.hazard(*detector, np.array([72_000])))
