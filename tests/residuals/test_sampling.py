import tracemalloc
import warnings

import control as ct
import mpmath
import numpy as np
import pytest
from scipy.signal import butter
from scipy.special import ndtr

import ltifdi as fdi


@pytest.mark.parametrize("lag", [1e-12, 1e-16, 1e-17, 1e-30])
def test_fast_lag_leaves_the_slow_mode_as_it_is(lag):
    residual = fdi.Residual(ct.tf(1, [lag, 1, 1]), dt=0.01)
    assert residual.autocovariance(2) == pytest.approx(np.exp([0, -0.01, -0.02]) / 2, rel=1e-10)


def test_stiff_model_has_the_false_alarm_of_its_slow_mode():
    result = fdi.false_alarm(fdi.Residual(ct.tf(1, [1e-16, 1, 1]), dt=0.01), 4)
    slow_mode = fdi.false_alarm(fdi.Residual(ct.tf(1, [1, 1]), dt=0.01), 4)
    assert result.probability == pytest.approx(slow_mode.probability, rel=1e-7)
    assert result.probability == pytest.approx(1.12357e-3, abs=2e-8)  # From a coarser computation.
    assert slow_mode.lower <= result.guaranteed


def test_fault_passes_through_a_stiff_model_as_through_its_slow_mode():
    lags = ct.tf([[[1], [1]]], [[[1e-16, 1, 1]] * 2])
    runs = fdi.simulate(
        fdi.Residual(lags, faults=1, noise_cov=0, dt=0.01), 9, fdi.Fault(1, 1.0), [1.01], onset=0.01
    )
    assert runs.residuals[0, 0, 0] == pytest.approx(-np.expm1(-1), rel=1e-12)


@pytest.mark.parametrize("corner", [1e-1, 1e-2, 1e-3, 1e-4])
def test_slow_filter_of_high_order_is_not_taken_for_unstable(corner):
    residual = fdi.Residual(ct.tf(*butter(6, corner, analog=True)), dt=0.01)
    assert residual.variance == pytest.approx(corner / 12 / np.sin(np.pi / 12), rel=1e-7, abs=0)


def exact_deviation(sys):
    with mpmath.workdps(80):
        poles, modes = mpmath.eig(mpmath.matrix(sys.A.tolist()))
        seen, driven = (
            mpmath.matrix(sys.C.tolist()) * modes,
            modes**-1 * mpmath.matrix(sys.B.tolist()),
        )
        terms = [(seen[i] * driven[i], pole) for i, pole in enumerate(poles)]
        return float(abs(sum(-a * b / (p + q) for a, p in terms for b, q in terms)) ** 0.5)


@pytest.mark.parametrize(
    ("fastest", "skew"), [(1e4, 1), (1e10, 1), (1e12, 1), (1e14, 1), (9, 1e3), (9, 1e5), (9, 1e6)]
)
def test_error_of_a_model_with_mixed_modes_is_negligible_or_reported(fastest, skew):
    left, right = np.linalg.qr(np.random.default_rng(1).normal(size=(2, 3, 3)))[0]
    mixing = left @ np.diag([1, skew**0.5, skew]) @ right
    back = np.linalg.inv(mixing)
    sys = ct.ss(
        mixing @ np.diag([-1, -3, -fastest]) @ back, mixing.sum(axis=1), back.sum(axis=0), 0
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = abs(fdi.Residual(sys, dt=0.01).std / exact_deviation(sys) - 1)
    stated = [float(str(w.message).split("about ")[1].split()[0]) for w in caught]
    assert error <= max(stated, default=1e-7) <= max(1e4 * error, 1e-7)


def test_guaranteed_bound_allows_for_the_accuracy_that_was_lost():
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    A = rotation @ np.diag([-1, -3, -1e14]) @ rotation.T
    sys = ct.ss(A, rotation.sum(axis=1), rotation.sum(axis=1), 0)
    with pytest.warns(fdi.AccuracyWarning, match="only good to"):
        residual = fdi.Residual(sys, dt=0.01)
    level = 6 * exact_deviation(sys)
    result = fdi.false_alarm(residual, level, steps=1, rtol=0.1)
    assert 2 * ndtr(-6) <= result.guaranteed
    assert result.guaranteed > 1.01 * result.upper


@pytest.mark.parametrize(("dt", "variance"), [(0, 2.0), (0.01, 1 / (1 - 0.25**2))])
def test_twenty_thousand_noise_inputs_need_little_memory(dt, variance):
    many = 20_000
    sys = ct.ss(-0.25 * np.eye(2), np.eye(2, 1) * np.ones(many), [[1, 0]], 0, dt)
    tracemalloc.start()
    try:
        residual = fdi.Residual(sys, noise_cov=4.0, dt=0.01)[0, :]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert residual.variance == pytest.approx(4 * many * variance)
    assert peak < 1e8


@pytest.mark.parametrize("options", [{"initial_mean": 2}, {"faults": 0, "noise_cov": 2}])
def test_argument_with_nothing_to_apply_to_is_reported(options):
    with pytest.warns(UserWarning, match="is not used: the system has no"):
        fdi.Residual(ct.ss([], [], [], 1, dt=0.1), **options)
