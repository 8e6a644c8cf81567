"""Places where python-control, slycot or SciPy do something other than one might assume."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy import stats
from slycot.exceptions import SlycotResultWarning

import ltifdi as fdi
from ltifdi.detection.response.interpolation import skeleton
from ltifdi.numerics.gaussian import realisation
from ltifdi.numerics.linear import lyapunov_factor

NOISES = {"process_cov": 1.0, "sensor_cov": 1.0}


def test_a_repeated_label_is_refused_rather_than_losing_a_signal():
    gain = ct.ss([], [], [], [[1, 1, 5]], dt=0.1, inputs=["noise", "noise", "leak"])
    with pytest.raises(ValueError, match="3 inputs share the labels"):
        fdi.false_alarm(gain, 3.0)
    twice = ct.nlsys(None, lambda t, x, u, _: u[0] + u[1], inputs=["v", "v"], outputs=1, dt=0.1)
    with pytest.raises(ValueError, match="2 inputs share the labels"):
        fdi.linearize(twice)
    with pytest.raises(ValueError, match="2 outputs share the labels"):
        fdi.kalman_residual(ct.ss(0.5, 1, [[1], [2]], 0, dt=0.1, outputs=["y", "y"]), **NOISES)


def test_repeated_state_labels_do_no_harm():
    matrices = np.diag([0.5, 0.2]), [[1], [1]], [[1, 1]], 0
    plain, repeated = ct.ss(*matrices, dt=0.1), ct.ss(*matrices, dt=0.1, states=["x", "x"])
    assert fdi.kalman_residual(repeated, **NOISES).std == fdi.kalman_residual(plain, **NOISES).std
    assert fdi.linearize(repeated).std == pytest.approx(fdi.Residual(plain).std, rel=1e-8)
    assert pickle.loads(pickle.dumps(fdi.Residual(repeated))).sys.nstates == 2


def test_relabelling_the_system_later_does_not_move_a_fault():
    gain = ct.ss([], [], [], [[1, 5]], dt=0.1, inputs=["noise", "leak"])
    residual = fdi.Residual(gain, faults="leak")
    gain.update_names(inputs=["leak", "noise"])
    missed = fdi.missed_detection(residual, 5.0, fdi.Fault("leak", 1.0), steps=1)
    assert missed.probability == pytest.approx(0.5)


def test_a_transfer_function_started_at_its_state_covariance_is_stationary():
    sys = ct.tf([1, 0.3], [1, -1.2, 0.5], dt=0.1, inputs="gust")
    steady = fdi.Residual(sys, noise_cov=4.0)
    started = fdi.Residual(sys, noise_cov=4.0, initial_cov=steady.state_covariance())
    exceeds = fdi.detection_response(started, 2 * steady.std, [], [0, 0.1, 0.2]).fp
    np.testing.assert_allclose(exceeds, 2 * stats.norm.sf(2), rtol=1e-9)


@pytest.mark.parametrize(("B", "C"), [([[1, 2]], [[1]]), ([[1]], [[1], [2]])])
def test_an_unstable_pole_shared_by_transfer_functions_is_one_mode(B, C):
    plant = ct.ss(1, B, C, 0)
    gains = np.multiply(C, B)[..., None]
    entries = ct.tf(gains.tolist(), np.broadcast_to([1, -1], (*gains.shape[:2], 2)).tolist())
    expected, found = (fdi.kalman_residual(x, dt=0.1, **NOISES).std for x in (plant, entries))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_an_unstable_lyapunov_equation_is_an_error_although_slycot_only_warns():
    with pytest.warns(SlycotResultWarning), pytest.raises(np.linalg.LinAlgError, match="stable"):
        lyapunov_factor(np.array([[1.5]]), np.array([[1.0]]))


def test_a_schur_form_that_cannot_be_sorted_is_tried_with_a_wider_rim(monkeypatch):
    def fails_once(*arguments, **options):
        monkeypatch.undo()
        raise np.linalg.LinAlgError("Leading eigenvalues do not satisfy sort condition.")

    washed_out = ct.ss(0.6, -0.4, 1, 1, dt=0.1) * ct.ss(1, 1, 1, 0, dt=0.1)
    monkeypatch.setattr(realisation, "schur", fails_once)
    assert fdi.Residual(washed_out).std == pytest.approx(1.25)


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_merged_shifts_keep_their_probability_without_the_sparse_matrix_interface():
    points = np.linspace(0, 9, 200)[:, None]
    _, shares = skeleton(points, points[:, 0] > 0)
    assert shares.sum(axis=1).shape == (200,)  # A sparse matrix would give a column.
    np.testing.assert_allclose(shares.sum(axis=1), 1.0, rtol=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="New in SciPy 1.16.")
def test_a_newer_discrete_lifetime_is_not_interpolated_between_whole_hours():
    lifetime = stats.Binomial(n=10, p=0.5)
    assert fdi.series(lifetime).probability(duration=5400) == pytest.approx(11 / 1024)


def test_a_discrete_lifetime_fails_at_the_end_of_the_window_at_any_sample_rate():
    metrics, lifetime = fdi.SingleFrameMetrics(0.0, 1.0, 1, dt=1 / 49), stats.geom(1e-3)
    assert 3600 * 49 * metrics.dt < 3600
    assert fdi.duplex_reliability(metrics, lifetime, lifetime).hardware == pytest.approx(1e-6)


def test_a_static_nonlinear_system_is_not_taken_for_continuous_by_default():
    def square(**time_base):
        return ct.nlsys(None, lambda t, x, u, _: u**2, inputs=1, outputs=1, **time_base)

    with pytest.raises(ValueError, match="per sample or an intensity"):
        fdi.linearize(square(), inputs=3.0, dt=0.01)
    assert fdi.linearize(square(dt=None), inputs=3.0, dt=0.01).std == pytest.approx(6.0)


@pytest.mark.parametrize("unit", [1e-8, 1e-6, 1e6, 1e8])
@pytest.mark.parametrize("A", [[[1, 0], [0, 0.5]], [[1, 0.1], [0, 1]]])
def test_the_kalman_filter_ignores_units_that_matrix_balance_cannot_see(A, unit):
    plant = ct.ss(A, np.diag([0.01, 1]), [[1, 1]], 0, dt=0.1)
    units = np.array([unit, 1 / unit])
    scaled = ct.ss(
        plant.A / units * units[:, None], plant.B * units[:, None], plant.C / units, 0, 0.1
    )
    _, covariance, _ = ct.dlqe(plant, np.eye(2), 1.0)
    expected = (plant.C @ covariance @ plant.C.T).item() + 1
    assert fdi.kalman_residual(scaled, **NOISES).variance == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("pole", [1e-140, 1e-300])
def test_pole_too_small_for_sb03od_gives_the_white_variance(pole):
    assert fdi.Residual(ct.ss(pole, 2, 1, 0, dt=0.01)).variance == pytest.approx(4.0)
