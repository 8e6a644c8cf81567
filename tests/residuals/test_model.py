import pickle

import control as ct
import mpmath
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import ltifdi as fdi
from tests.oracles import hidden, scrambled, unit_ar1


def impulse_autocovariance(sys, lags, factor=None, terms=3000):
    rows, state = [sys.D], sys.B
    for _ in range(terms):
        rows.append(sys.C @ state)
        state = sys.A @ state
    rows = np.array(rows) if factor is None else np.array(rows) @ factor
    return np.array(
        [np.einsum("kim,kjm->ij", rows[lag:], rows[: len(rows) - lag]) for lag in range(lags + 1)]
    ).squeeze()


def random_system(states, inputs, outputs=1, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((states, states))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    shapes = (states, inputs), (outputs, states), (outputs, inputs)
    return ct.ss(A, *map(rng.standard_normal, shapes), dt=0.01)


def test_static_gain_is_white():
    residual = fdi.Residual(ct.ss([], [], [], [[1, -1]], dt=0.01))
    assert residual.autocovariance(2) == pytest.approx([2, 0, 0])


def test_static_gain_takes_its_sample_time_from_the_residual_unscaled():
    residual = fdi.Residual(ct.ss([], [], [], [[3.0]]), dt=0.05)
    assert (residual.dt, residual.std) == pytest.approx((0.05, 3.0))


def test_autocovariance_with_feedthrough_equals_the_impulse_response_sum():
    sys, variances = random_system(4, 3), [6.25, 3.1, 0.7]
    expected = impulse_autocovariance(sys, 5, np.diag(np.sqrt(variances)))
    residual = fdi.Residual(sys, noise_cov=np.diag(variances))
    assert residual.autocovariance(5) == pytest.approx(expected, rel=1e-12)


def test_lyapunov_equation_is_not_transposed():
    sys = ct.ss([[0.5, 1], [0, 0.2]], [[0], [1]], [[1, 0]], 0, dt=1)
    residual = fdi.Residual(sys)
    P = residual.state_covariance()
    assert residual.variance == pytest.approx(impulse_autocovariance(sys, 0), rel=1e-13)
    assert pytest.approx(P, rel=1e-13) == sys.A @ P @ sys.A.T + sys.B @ sys.B.T


def test_covariance_of_several_outputs_is_block_toeplitz():
    sys = random_system(3, 2, outputs=2)
    zero, one = impulse_autocovariance(sys, 1)
    assert fdi.Residual(sys).covariance(2) == pytest.approx(np.block([[zero, one.T], [one, zero]]))


@pytest.mark.parametrize("seed", range(5))
def test_states_scaled_by_a_million_leave_the_autocovariance_unchanged(seed):
    sys = random_system(6, 2, seed=seed)
    scaled = fdi.Residual(scrambled(sys, seed, decades=6))
    assert scaled.autocovariance(4) == pytest.approx(impulse_autocovariance(sys, 4), rel=1e-10)


def test_outputs_in_very_different_units_both_keep_their_dynamics():
    sys = ct.ss(np.diag([0.6, 0.8]), np.eye(2), np.diag([1e9, 1e-9]), 0, dt=1)
    assert fdi.Residual(sys).std == pytest.approx([1e9 / 0.8, 1e-9 / 0.6], rel=1e-12, abs=0)


@pytest.mark.parametrize("states", [30, 200])
def test_all_pass_filter_leaves_the_autocovariance_unchanged(states):
    residual = fdi.Residual(hidden(unit_ar1(0.999), states, decades=3))
    assert residual.autocovariance(50) == pytest.approx(0.999 ** np.arange(51), rel=1e-9)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("repeats", "zeros"), [(4, 0), (6, 0), (6, 5)])
def test_companion_form_with_repeated_poles_keeps_its_digits(repeats, zeros, transposed):
    A = np.eye(repeats, k=-1)
    A[0] = -np.poly([0.99] * repeats)[1:]
    B, C = (
        np.eye(repeats, 1),
        np.pad(np.atleast_1d(np.poly([1.0] * zeros)), (0, repeats - zeros - 1)),
    )
    with mpmath.workdps(60):
        power, gramian = mpmath.matrix(A.tolist()), mpmath.matrix((B @ B.T).tolist())
        for _ in range(16):
            gramian, power = gramian + power * gramian * power.T, power * power
        expected = float((mpmath.matrix(C).T * gramian * mpmath.matrix(C))[0])
    sys = ct.ss(A.T, C[:, None], B.T, 0, dt=1) if transposed else ct.ss(A, B, C, 0, dt=1)
    assert fdi.Residual(sys).variance == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("washout_first", [False, True])
@pytest.mark.parametrize("convert", [ct.ss, ct.tf, lambda sys: scrambled(ct.ss(sys), 1)])
def test_integrator_cancelled_by_a_washout_is_the_minimal_system(washout_first, convert):
    parts = [ct.ss(1, 1, 1, 0, dt=0.05), ct.ss(0.999, 1, -0.001, 1, dt=0.05)]
    residual = fdi.Residual(convert(ct.series(*parts[:: -1 if washout_first else 1])))
    assert residual.variance == pytest.approx(1 / (1 - 0.999**2), rel=1e-8)


def test_continuous_integrator_cancelled_by_a_washout():
    residual = fdi.Residual(ct.tf(1, [1, 0]) * ct.tf([1, 0], [1, 0.001]), dt=0.05)
    assert residual.variance == pytest.approx(500, rel=1e-8)


def test_a_real_pole_beside_a_zero_is_kept():
    pole = 0.999999
    residual = fdi.Residual(ct.tf([1, -1], [1, -pole], dt=1))
    assert residual.autocovariance(1)[1] == pytest.approx(-(1 - pole) / (1 + pole), rel=1e-6)


@pytest.mark.parametrize("rate", [0.01, 30.0, 1e4])
def test_continuous_noise_is_sampled_exactly(rate):
    residual = fdi.Residual(ct.ss(-rate, 1, 1, 0), noise_cov=3.0, dt=0.02)
    expected = 3 / (2 * rate) * np.exp(-rate * 0.02 * np.arange(3))
    assert residual.autocovariance(2) == pytest.approx(expected, rel=1e-11, abs=1e-20)


def test_continuous_state_covariance_solves_the_continuous_lyapunov_equation():
    A, B = np.array([[0, 1, 0], [-400, -2, 5], [0, 0, -900.0]]), np.array([[0], [1], [30.0]])
    residual = fdi.Residual(ct.ss(A, B, [[1, 0, 0]], 0), dt=0.05)
    expected = solve_continuous_lyapunov(A, -B @ B.T)
    assert residual.state_covariance() == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_continuous_feedthrough_is_averaged_with_its_cross_covariance():
    rate, dt = 4.0, 0.1
    decay = np.exp(-rate * dt)
    expected = [1 / (2 * rate) + 4 / dt, decay / (2 * rate) + 2 * (1 - decay) / (rate * dt)]
    residual = fdi.Residual(ct.ss(-rate, 1, 1, 2), dt=dt)
    assert residual.autocovariance(1) == pytest.approx(expected, rel=1e-12)


def test_fault_and_known_inputs_carry_no_noise():
    sys = ct.ss([], [], [], [[1, 2, 3]], dt=1, inputs=["u", "n", "f"])
    residual = fdi.Residual(sys, faults="f", known=[0])
    assert (residual.noise, residual.variance) == (("n",), pytest.approx(4))


def test_arma_builders_match_closed_forms():
    assert fdi.arma([0.5], [0.3]).variance == pytest.approx((1 + 0.3 + 0.09) / 0.75)
    assert fdi.ar1(0.9, std=2.0).autocovariance(1) == pytest.approx([4, 3.6])
    yule_walker = 0.8 / 1.07
    variance, lag_one = fdi.ar2(poles=[0.7, 0.1]).autocovariance(1)
    assert lag_one / variance == pytest.approx(yule_walker)


def test_residual_survives_pickling_and_refuses_assignment():
    residual = pickle.loads(pickle.dumps(fdi.ar1(0.6, bias=2.0)))
    assert (residual.std, residual.bias) == pytest.approx((1.25, 2.0))
    with pytest.raises(AttributeError):
        residual.bias = 0.0


TWO_INPUTS = ct.ss(0.5, [[1, 1]], 1, 0, dt=0.1)


@pytest.mark.parametrize(
    ("sys", "options", "cause"),
    [
        (ct.ss(1.01, 1, 1, 0, dt=1), {}, r"unstable.*1\.01.*initial_cov"),
        (ct.ss(1.0, 1, 1, 0, dt=1), {}, "unstable"),
        (ct.ss(np.diag([0.5, 1.01]), [[1], [1e-9]], [[1, 1]], 0, dt=1), {}, "unstable"),
        (ct.ss(np.nan, 1, 1, 0, dt=1), {}, "A has NaN"),
        (ct.ss(-1, 1, 1, 0), {}, "sample time"),
        (ct.ss(0.5, 1, 1, 0, dt=None), {"dt": 1}, "continuous or discrete"),
        (ct.tf([1, 0, 0], [1, 0.5], dt=1), {}, "improper"),
        (TWO_INPUTS, {"noise_cov": np.diag([1, -1])}, "noise_cov is indefinite"),
        (TWO_INPUTS, {"noise_cov": [[1, 0.5], [0, 1]]}, "not symmetric"),
        (TWO_INPUTS, {"noise_cov": np.eye(3)}, r"\(3, 3\).*\(2, 2\)"),
        (TWO_INPUTS, {"noise_cov": [1, 1j]}, "complex"),
        (TWO_INPUTS, {"faults": ["typo"]}, "no input 'typo'"),
        (TWO_INPUTS, {"faults": 0, "known": 0}, "both"),
        (TWO_INPUTS, {"dt": 0.2}, "differs"),
        (TWO_INPUTS, {"initial_mean": [1, 2]}, "initial_mean"),
        (ct.ss(np.eye(1001) / 2, np.ones((1001, 1)), np.ones(1001), 0, dt=1), {}, "limit of 1000"),
    ],
)
def test_bad_model_is_refused_by_cause(sys, options, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.Residual(sys, **options)


@pytest.mark.parametrize("key", [1, -1, "b", ["b"], slice(1, None)])
def test_selecting_an_output_keeps_the_noise_the_roles_the_bias_and_the_start(key):
    inputs, outputs = ["noise", "leak"], ["a", "b"]
    sys = ct.ss(0.6, [[1, 1]], [[1], [3]], 0, dt=True, inputs=inputs, outputs=outputs)
    whole = fdi.Residual(sys, faults="leak", noise_cov=4, bias=[1, 2], dt=0.1, initial_mean=5)
    part = whole[key, :]
    assert (part.output_labels, part.faults, part.bias, part.dt) == (["b"], ("leak",), 2, 0.1)
    assert part.std == pytest.approx(7.5)
    assert part.initial_mean.tolist() == [5]


def test_an_output_of_a_transfer_function_keeps_the_meaning_of_its_state():
    sys = ct.tf([[[1]], [[2]]], [[[1, -0.5]], [[1, -0.8]]], dt=0.1)
    whole = fdi.Residual(sys, initial_mean=[1.0, -2.0])
    expected = ct.initial_response(ct.ss(sys), [0, 0.1], [1.0, -2.0]).outputs[1]
    np.testing.assert_allclose(whole[1, :]._process.mean(2).ravel(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdi.ar1(0.5)[0], r"residual\[outputs, :\]"),
        (lambda: fdi.ar1(0.5)[0, 0], r"residual\[outputs, :\]"),
        (lambda: fdi.ar1(0.5)["speed", :], "no output 'speed'"),
        (lambda: fdi.Residual(fdi.ar1(0.5)), r"in \.sys"),
        (lambda: fdi.false_alarm(fdi.airdata.paper_monitors()[0], 9.0), r"in \.residual"),
        (lambda: fdi.arma([[0.5, 0.1], [0.1, 0.0]]), "ar must be a list"),
        (lambda: fdi.arma(np.ma.array([0.5, 0.1], mask=[0, 1])), "masked"),
    ],
)
def test_near_misses_are_told_the_way_out(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
