import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ltifdi as fdi
from ltifdi import airdata


def static(function, inputs=1):
    return ct.nlsys(None, lambda t, x, u, params: function(*u), inputs=inputs, outputs=1, dt=0.1)


def tank(dt=0):
    def update(t, x, u, params):
        rate = u[0] + u[1] - params["outflow"] * np.sqrt(x)
        return x + dt * rate if dt else rate

    def output(t, x, u, params):
        return x**2 - 15 + u[2]

    names = {"inputs": ["inflow", "noise", "fault"], "outputs": "r", "states": "level"}
    return ct.nlsys(update, output, params={"outflow": 0.5}, dt=dt, **names)


@pytest.mark.parametrize("altitude", [0.0, 200.0, 10990.0])
@pytest.mark.parametrize("speed", [5.0, 45.0, 150.0])
def test_pascals_and_radians_side_by_side_match_the_exact_jacobians(speed, altitude):
    monitor = airdata.analytical_monitor(
        airdata.Trim(speed, 0.5, altitude),
        dt=0.05,
        static_std_per_sample=34.5,
        total_std_per_sample=34.5,
        path_angle_std_per_sample_deg=0.01,
        washout_pole=0.001,
    )
    numerical, exact = monitor.nonlinear.linearized.sys, monitor.residual.sys
    for name in "ABCD":
        np.testing.assert_allclose(getattr(numerical, name), getattr(exact, name), rtol=1e-8)
    assert numerical.input_labels == exact.input_labels


@given(st.floats(-6, 8), st.floats(-10, 10), st.sampled_from([0.0, 0.3, -1.0]))
def test_slope_does_not_depend_on_units(decades_in, decades_out, point):
    unit_in, unit_out = 10**decades_in, 10**decades_out
    sys = static(lambda u: unit_out * (np.exp(np.sin(u / unit_in)) - 1))
    slope = fdi.linearize(sys, inputs=point * unit_in).sys.D[0, 0]
    exact = unit_out / unit_in * np.cos(point) * np.exp(np.sin(point))
    assert slope == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("function", "point", "slope"),
    [
        (lambda u: np.clip(3 * u, -0.01, 0.01), 0.0, 3.0),
        (lambda u: np.clip(u, -1, 1), 2.0, 0.0),
        (lambda u: u - np.clip(u, -0.001, 0.001), 0.0, 0.0),
        (lambda u: u - np.sin(u), 0.0, 0.0),
        (lambda u: u * abs(u), 0.0, 0.0),
        (np.cos, 0.0, 0.0),
        (lambda u: np.cos(u) ** 2 + np.sin(u) ** 2 - 1, 0.7, 0.0),
        (lambda u: np.interp(u, [0, 1, 2], [0, 2, 10]), 0.999, 2.0),
        (lambda u: np.sqrt(1e5 + u) - np.sqrt(1e5), 1e-17, 0.5 / np.sqrt(1e5)),
        (lambda u: np.sqrt(1e5 + u) - np.sqrt(1e5), 1e-11, 0.5 / np.sqrt(1e5)),
        (lambda u: np.sqrt(u - 1e5), 1e5 + 4, 0.25),
        (np.log, 1e-9, 1e9),
    ],
)
def test_slope_is_local(function, point, slope):
    found = fdi.linearize(static(function), inputs=point).sys.D[0, 0]
    assert found == pytest.approx(slope, rel=1e-8, abs=0 if slope else 1e-8)


@pytest.mark.parametrize("function", [abs, np.sign, np.sqrt, np.cbrt, lambda u: max(u, 0.0) + u])
def test_kinks_jumps_and_edges_are_refused(function):
    with pytest.raises(ValueError, match=r"no derivative by 'u\[0\]'"):
        fdi.linearize(static(function))


def test_noisy_model_warns():
    with pytest.warns(fdi.AccuracyWarning, match="only good to"):
        fdi.linearize(static(lambda u: float(np.float32(np.exp(u)))), inputs=1.0)


def test_operating_point_gives_labelled_deviations_and_a_bias():
    sys = tank()
    point = ct.find_operating_point(sys, [3.0], [1.0, 0, 0])
    residual = fdi.linearize(sys, point, known="inflow", faults="fault", dt=0.1, bias=0.5)
    np.testing.assert_allclose(residual.sys.A, [[-0.125]], rtol=1e-8)
    np.testing.assert_allclose(residual.sys.C, [[8.0]], rtol=1e-8)
    assert residual.bias == pytest.approx(1.5)
    assert residual.variance == pytest.approx(64 / 0.25)
    assert (residual.noise, residual.sys.state_labels) == (("noise",), ["level"])


def test_params_replace_those_of_the_system():
    residual = fdi.linearize(tank(0.1), [1.0], [1.0, 0, 0], params={"outflow": 1.0})
    np.testing.assert_allclose(residual.sys.A, [[0.95]], rtol=1e-10)


def test_undeclared_sizes_come_from_the_trim():
    sys = ct.nlsys(lambda t, x, u, params: u[0] * u[1] - x, lambda t, x, u, params: x[0] * x[1])
    residual = fdi.linearize(sys, [6, 6], [2, 3], dt=0.1)
    np.testing.assert_allclose(residual.sys.B, [[3, 2], [3, 2]], rtol=1e-10)
    np.testing.assert_allclose(residual.sys.C, [[6, 6]], rtol=1e-10)


def test_interconnected_and_linear_systems_linearise():
    lag = ct.ss(0.5, 1, 1, 0, dt=0.1)
    assert fdi.linearize(lag).variance == pytest.approx(4 / 3, rel=1e-10)
    assert fdi.linearize(static(np.sin) * lag).variance == pytest.approx(4 / 3, rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_infeasible_trims_are_errors(dt):
    with pytest.raises(ValueError, match=r"not an equilibrium.*'level'"):
        fdi.linearize(tank(dt), [4.001], [1.0, 0, 0], dt=0.1)
    with np.errstate(invalid="ignore"):
        failed = ct.find_operating_point(tank(dt), [3.0], [-1.0, 0, 0])
        with pytest.raises(ValueError, match="infeasible"):
            fdi.linearize(tank(dt), failed, dt=0.1)
        with pytest.raises(ValueError, match="infeasible"):
            fdi.linearize(tank(dt), [-1.0], dt=0.1)


def test_a_named_state_may_drift():
    residual = fdi.linearize(tank(0.1), [1.0], [1.0, 0, 0], drifting="level")
    np.testing.assert_allclose(residual.sys.A, [[0.975]], rtol=1e-10)


def test_false_claim_of_vectorisation_is_caught():
    sys = ct.nlsys(None, lambda t, x, u, params: u - u.mean(), inputs=2, outputs=2, dt=0.1)
    with pytest.raises(ValueError, match="drop vectorized"):
        fdi.NonlinearResidual(sys, vectorized=True)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="nlsys"):
        fdi.linearize(np.sin)
    with pytest.raises(ValueError, match="one entry per input"):
        fdi.linearize(tank(), [4.0], [1.0, 0])
    with pytest.raises(ValueError, match="no input 'leak'"):
        fdi.linearize(tank(0.1), [4.0], [1.0, 0, 0], faults="leak")


def test_misspelt_parameter_is_reported():
    sys = ct.nlsys(None, lambda t, x, u, p: p["gain"] * u, inputs=1, params={"gain": 1}, dt=1)
    with pytest.warns(UserWarning, match="'gian', which sys may never read"):
        assert fdi.linearize(sys, params={"gian": 2}).std == pytest.approx(1)
