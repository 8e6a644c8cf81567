import control as ct
import mpmath
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi.detection.faults import signature
from ltifdi.detection.onsets import onset_masses

SYS = ct.ss(0.5, [[1, 2]], [[1], [3]], [[0, 1], [0, 0]], dt=0.1, inputs=["noise", "leak"])
RESIDUAL = fdi.Residual(SYS, faults="leak")
TIMES = 0.1 * np.arange(1, 301)


@pytest.mark.parametrize(
    ("fault", "values"),
    [
        (fdi.Fault("leak", 2), np.full(300, 2.0)),
        (fdi.Fault.stuck("leak", 3.0), 7.0 - (7.0 + 3.0 * TIMES)),
        (fdi.Fault.stuck("leak", history=np.cos(np.append(0, TIMES))), 1 - np.cos(TIMES)),
        (fdi.Fault(1, [1, -2, 3]), np.append([1, -2], np.full(298, 3.0))),
        (fdi.Fault.ramp("leak", 4), 4 * TIMES),
        (fdi.Fault.sinusoid("leak", 2, 0.3, phase=1), 2 * np.sin(0.6 * np.pi * TIMES + 1)),
    ],
)
def test_signature_is_the_forced_response_and_scales(fault, values):
    expected = ct.forced_response(SYS, inputs=[0 * values, values]).outputs.T
    np.testing.assert_allclose(signature(RESIDUAL, fault, 300), expected, atol=1e-11)
    np.testing.assert_allclose(
        signature(RESIDUAL, fault.scaled(-3), 300), -3 * expected, atol=1e-10
    )


def test_a_deadline_skips_leading_zeros_but_an_onset_does_not():
    residual, fault = fdi.ar1(0.5), fdi.Fault(None, [0, 0, 1, 2])
    assert signature(residual, fault, 3).ravel().tolist() == [1, 2, 2]
    assert signature(residual, fault, 3, from_onset=True).ravel().tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdi.Fault(1.5, 1), "input must be"),
        (lambda: fdi.Fault(0, []), "size must be"),
        (lambda: fdi.Fault(0, np.nan), "NaN"),
        (lambda: fdi.Fault(0, 1, 1000), "lifetime must be"),
        (lambda: fdi.Fault(0, 1, stats.expon), "frozen"),
        (lambda: fdi.Fault(0, 1, stats.norm(10, 5)), "negative times"),
        (lambda: fdi.Fault(0, 1, stats.expon(scale=-1)), "invalid parameters"),
        (lambda: fdi.Fault.sinusoid(0, 1, 0), "hertz"),
        (lambda: fdi.Fault.ramp(0, 1).scaled(np.nan), "factor"),
        (lambda: fdi.Fault(0, 1).samples(2.5), "steps"),
        (lambda: fdi.Fault.ramp(0, 1).samples(3), "needs a sample time"),
        (lambda: signature(RESIDUAL, fdi.Fault("lek", 1), 3), "no input 'lek'"),
        (lambda: signature(RESIDUAL, fdi.Fault(None, 1), 3), "2 outputs"),
    ],
)
def test_bad_faults_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("lifetime", "survival"),
    [
        (fdi.Exponential(1e12), lambda hours: mpmath.exp(-hours / 1e12)),
        (fdi.Exponential(0.002), lambda hours: mpmath.exp(-hours / 0.002)),
        (fdi.Weibull(1e4, 3), lambda hours: mpmath.exp(-((hours / 1e4) ** 3))),
        (stats.gamma(2, scale=0.01), lambda hours: mpmath.gammainc(2, hours / 0.01)),
        (stats.Uniform(a=0, b=2), lambda hours: 1 - hours / 2),
    ],
)
def test_onset_masses_keep_their_accuracy_in_both_tails(lifetime, survival):
    masses = onset_masses(lifetime, 0.05 * np.arange(72_001))
    with mpmath.workdps(60):
        step = mpmath.mpf(1) / 72_000
        for sample in (1, 2, 1000, 72_000):
            truth = float(survival((sample - 1) * step) - survival(sample * step))
            assert masses[sample - 1] == pytest.approx(truth, rel=1e-9, abs=0)


def test_bounded_and_discrete_lifetimes_have_exact_masses():
    edges = 1800.0 * np.arange(5)
    np.testing.assert_allclose(onset_masses(stats.uniform(0.5, 1), edges), [0, 0.5, 0.5, 0])
    np.testing.assert_allclose(onset_masses(stats.bernoulli(0.7), edges), [0.3, 0.7, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "rate or the history"),
        ({"rate": 1.0, "history": [0, 1]}, "rate or the history"),
        ({"rate": np.nan}, "rate"),
        ({"history": [1.0]}, "history.*two or more"),
        ({"history": [1.0, np.inf]}, "history"),
    ],
)
def test_bad_stuck_sensor_is_refused_by_argument(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.Fault.stuck("leak", **arguments)
