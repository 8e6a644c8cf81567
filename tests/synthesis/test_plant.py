import pickle

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from tests.synthesis.plants import RIG, ROLES


def test_inputs_without_a_role_are_noise():
    plant = fdi.Plant(RIG, known=0, faults=[1, "sensor_mix"], sensor_cov=1.0)
    assert (plant.known, plant.faults) == (("valve",), ("load", "sensor_mix"))
    assert plant.noise == ("ripple", "noise_level", "noise_flow", "noise_heat", "noise_mix")
    assert "sensor_mix" in repr(plant)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"known": "load", "unknown": 1}, "'load' is in both known and unknown"),
        ({"known": "valve", "faults": "valve"}, "both faults and known.*actuator_valve"),
        ({"known": "throttle"}, "no input 'throttle'"),
        ({"faults": "sensor_speed"}, "no input 'sensor_speed'.*sensor_level"),
        ({"faults": 3}, "no input 3"),
        ({"faults": ["load", 1]}, "faults names one input twice"),
        ({"known": [0, 1, 2], "noise_cov": 1.0}, "none is noise"),
        ({"sensor_cov": [1, 2]}, "one entry per output"),
        ({"dt": 0.2}, "differs from the system's own sample time"),
    ],
)
def test_bad_roles_are_refused_by_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.Plant(RIG, **arguments)


def test_bad_systems_are_refused_by_cause():
    with pytest.raises(ValueError, match="improper"):
        fdi.Plant(ct.tf([1, 0, 0], [1, 1]))
    with pytest.raises(ValueError, match="have the label 'noise_y'"):
        fdi.Plant(ct.ss(-1, 1, 1, 0, inputs="noise_y", outputs="y"), sensor_cov=1.0)
    with pytest.raises(TypeError, match="must be a Plant, not StateSpace"):
        fdi.design_residual(RIG)


def test_continuous_noise_is_an_intensity_and_keeps_its_label():
    lag = ct.ss(-2, 1, 1, 0, inputs="gust", outputs="y")
    plant = fdi.Plant(lag, faults="sensor_y", noise_cov=3.0, sensor_cov=0.2, dt=0.5)
    generator = fdi.design_residual(plant)
    assert generator.residual.noise == ("gust", "noise_y", "within_sample[0]")
    pole, q, r = np.exp(-1), 3 * -np.expm1(-2) / 4, 0.2 / 0.5
    error = np.roots([1, r * (1 - pole**2) - q, -q * r]).max()
    assert generator.filter.D.item() ** -2 == pytest.approx(error + r, rel=1e-10)


def test_a_transfer_function_with_cancelling_terms_gives_the_same_design():
    A, B = [[0, -0.75, 0], [0.25, 0, 0], [0, 0.25, 0.25]], np.diag([-3, -1, 3])
    sys = ct.ss(A, B, [[0, -1, -3], [-1, 0, 0], [2, 1, -2]], 0, dt=1)
    plants = (fdi.Plant(form, known=0, faults=1, sensor_cov=0.01) for form in (sys, ct.tf(sys)))
    first, second = (fdi.design_residual(plant).visibility(10).item() for plant in plants)
    assert second == pytest.approx(first, rel=1e-9)


def test_designs_survive_pickling():
    generator = fdi.design_residual(fdi.Plant(RIG, **ROLES))
    visibility = generator.visibility(5)
    assert pickle.loads(pickle.dumps(generator)).visibility(5).equals(visibility)
    kalman = fdi.kalman_residual(RIG, process_cov=1, sensor_cov=1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kalman)).filter.B, kalman.filter.B)
