"""Monitors that fly, against values computed apart from the package."""

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from tests.numerics.problems import RESIDUALS
from tests.rules.monitors import Health, NormSum

BAND, AXES = RESIDUALS["band"], RESIDUALS["axes"]
WHITE = fdi.ar1(0.0, dt=0.01)
THREE = ct.ss([], [], [], np.eye(3), dt=0.01)


def assert_holds(result, expected, standard_error):
    assert result.lower - 3 * standard_error < expected < result.upper + 3 * standard_error


@pytest.mark.parametrize(
    ("residual", "rule", "expected"),
    [
        (WHITE, fdi.OscillationCounter(3.2, 6, 20), 2.28381232e-7),
        (THREE, fdi.UpDownCounter(fdi.Vote(1.7, 2), 10), 1.35049718e-11),
    ],
)
def test_hour_of_white_noise_is_exact_and_gives_back_its_threshold(residual, rule, expected):
    result = fdi.false_alarm(residual, rule)
    assert result.probability == pytest.approx(expected, rel=1e-8, abs=0)
    assert result.independent == pytest.approx(expected, rel=1e-6, abs=0)
    assert result.guaranteed >= expected
    level = fdi.threshold_for(residual, expected, rule=rule.at_level(1.0))
    assert level == pytest.approx(rule.level, rel=1e-6)
    assert fdi.run_length(residual, rule).mean == pytest.approx(360_000 / expected, rel=1e-3)


@pytest.mark.parametrize(
    ("residual", "rule", "expected", "standard_error"),
    [
        (BAND, fdi.OscillationCounter(2.0, 4, 50), 0.0673, 4e-4),
        (fdi.ar1(0.9, std=4.0), fdi.ExcessIntegral(5, 100, 11), 0.01849, 1.7e-4),
        (AXES, fdi.UpDownCounter(fdi.Vote(2.2, 2), 10), 0.0371, 4e-4),
        (fdi.ar1(0.9, std=1.0), Health(2.0), 0.02278, 1.9e-4),
        (AXES, NormSum(2.5, 25.0), 0.1412, 8e-4),
    ],
    ids=["oscillation", "PX4 airspeed", "EKF check", "airspeed health", "PX4 gyro"],
)
def test_coloured_residual_agrees_with_plain_simulation(residual, rule, expected, standard_error):
    assert_holds(fdi.false_alarm(residual, rule, steps=600, rtol=0.08), expected, standard_error)


def test_oscillation_in_the_band_is_detected_as_in_plain_simulation():
    rule, fault = fdi.OscillationCounter(2.0, 4, 50), fdi.Fault.sinusoid(None, 3.5, 2.0)
    assert_holds(fdi.missed_detection(BAND, rule, fault, steps=150, rtol=0.03), 1 - 0.9437, 4e-4)


def test_sampled_amplitude_curve_agrees_with_the_chain():
    case = fdi.ar1(0.5, std=1.0, dt=0.01), fdi.OscillationCounter(3.0, 4, 10), None, 10.0
    exact, sampled = (
        fdi.oscillation_response(*case, periods=3, probability=1e-3, method=method)
        for method in ("markov", "sampling")
    )
    assert sampled.missed_upper[0] <= 1e-3
    assert sampled.amplitude == pytest.approx(exact.amplitude, rel=0.02)


def test_excess_integral_without_a_limit_is_a_run_in_the_tail():
    residual = fdi.ar1(0.9, std=1.0, dt=0.01)
    exact = fdi.false_alarm(residual, fdi.Consecutive(4.5, 8)).probability
    assert_holds(fdi.false_alarm(residual, fdi.ExcessIntegral(4.5, 0, 8), rtol=0.2), exact, 0)
