import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from tests.oracles import scrambled
from tests.synthesis.plants import model

PLANT = ct.ss(
    [[1.05, 0.2], [0, 0.7]],
    [[0.1, 0.3], [1, 0]],
    [[1, 0], [0.5, 1]],
    [[0.2, 0], [0, 0.4]],
    dt=0.1,
    inputs=["valve", "gust"],
    outputs=["level", "flow"],
)
DISTURBANCES = {"varga_aircraft_10": [22, 23, 24], "varga_airdata_4": [3, 4]}
MODELS = ["b767_55", "j100_engine_30", "l1011_4", "varga_aircraft_10", "varga_airdata_4"]


def largest_correlation(residual):
    lagged = residual.autocovariance(50)[1:]
    return np.abs(lagged / np.outer(residual.std, residual.std).squeeze()).max()


def test_residual_is_the_innovation_of_a_filter_run_beside_the_unstable_plant():
    residual = fdi.kalman_residual(
        PLANT, process_cov=2.0, sensor_cov=[0.1, 0.3], disturbances="gust"
    )
    assert residual.faults == ("actuator_valve", "sensor_level", "sensor_flow")
    assert residual.output_labels == ["innovation_level", "innovation_flow"]
    A, B, C, D = PLANT.A, PLANT.B, PLANT.C, PLANT.D
    G, H, P = B[:, 1:], D[:, 1:], np.eye(2)
    for _ in range(500):
        S = C @ P @ C.T + 2 * H @ H.T + np.diag([0.1, 0.3])
        gain = (A @ P @ C.T + 2 * G @ H.T) @ np.linalg.inv(S)
        P = A @ P @ A.T + 2 * G @ G.T - gain @ S @ gain.T
        P = (P + P.T) / 2
    np.testing.assert_allclose(residual.variance, S, rtol=1e-9)

    signals = np.random.default_rng(0).standard_normal((40, 7))
    state, estimate, innovations = np.zeros(2), np.zeros(2), []
    for gust, v1, v2, actuator, f1, f2, command in signals:
        applied = [command + actuator, gust]
        measured = C @ state + D @ applied + [v1 + f1, v2 + f2]
        innovations.append(measured - C @ estimate - D[:, 0] * command)
        state = A @ state + B @ applied
        estimate = A @ estimate + B[:, 0] * command + gain @ innovations[-1]
    ours = ct.forced_response(residual.sys, inputs=signals[:, :6].T).outputs
    np.testing.assert_allclose(ours.T, innovations, atol=1e-9)


def test_continuous_integrator_has_the_closed_form_variance():
    residual = fdi.kalman_residual(ct.tf(1, [1, 0]), process_cov=3.0, sensor_cov=0.2, dt=0.1)
    q, r = 3.0 * 0.1, 0.2 / 0.1
    assert residual.variance == pytest.approx(r + (q + np.sqrt(q**2 + 4 * q * r)) / 2, rel=1e-9)


def test_noise_of_a_continuous_plant_keeps_its_labels_and_the_faults_their_indices():
    plant = ct.ss(-1, [[1, 2]], 1, 0, inputs=["valve", "gust"], outputs="y")
    residual = fdi.kalman_residual(plant, process_cov=1, sensor_cov=1, disturbances="gust", dt=0.1)
    assert residual.noise == ("process_noise_gust", "noise_y", "process_noise[0]")
    assert residual.sys.input_labels[3:] == ["actuator_valve", "sensor_y"]
    gust, valve = (residual.sys[0, label](1j) for label in ("process_noise_gust", "actuator_valve"))
    assert gust == pytest.approx(2 * valve)
    assert residual.on(plant).variance == pytest.approx(residual.variance, rel=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_coordinates_do_not_matter(seed):
    options = {"process_cov": 1.0, "sensor_cov": [1e-4, 1.0]}
    np.testing.assert_allclose(
        fdi.kalman_residual(scrambled(PLANT, seed, decades=6), **options).variance,
        fdi.kalman_residual(PLANT, **options).variance,
        rtol=1e-8,
    )


@pytest.mark.parametrize("lasting", [[[1.0]], [[1, 0.1], [0, 1]], [[0.6, 0.8], [-0.8, 0.6]]])
def test_undriven_modes_on_the_boundary_count_as_known(lasting):
    lag, n = ct.ss(0.5, 1, 1, 0, dt=0.1), len(lasting)
    plant = scrambled(lag + ct.ss(lasting, np.zeros((n, 1)), np.ones((1, n)), 0, dt=0.1))
    residual = fdi.kalman_residual(plant, process_cov=1, sensor_cov=1)
    assert residual.variance == pytest.approx(1 + (0.25 + np.sqrt(0.25**2 + 4)) / 2, rel=1e-9)


def test_plants_without_a_stable_filter_are_refused_by_cause():
    unseen = ct.ss(np.diag([1.2, 0.5]), np.ones((2, 1)), [[0, 1]], 0, dt=0.1)
    with pytest.raises(ValueError, match=r"not detectable: its mode at 1\.2"):
        fdi.kalman_residual(unseen, process_cov=1, sensor_cov=1)
    with pytest.raises(ValueError, match="sensor_cov is singular"):
        fdi.kalman_residual(PLANT, process_cov=1, sensor_cov=[1, 0])
    with pytest.raises(ValueError, match="needs a sample time"):
        fdi.kalman_residual(ct.tf(1, [1, 1]), process_cov=1, sensor_cov=1)


def benchmark_residual(shared_data, name):
    return fdi.kalman_residual(
        model(shared_data, name),
        process_cov=1e-2,
        sensor_cov=1e-4,
        disturbances=DISTURBANCES.get(name, ()),
        dt=0.02,
    )


@pytest.mark.parametrize("name", MODELS)
def test_innovations_of_benchmark_plants_are_white(shared_data, name):
    assert largest_correlation(benchmark_residual(shared_data, name)) < 1e-8


@pytest.mark.parametrize("name", MODELS)
def test_benchmark_plants_run_end_to_end(shared_data, name):
    residual = benchmark_residual(shared_data, name)
    outputs, lifetime = len(residual.std), fdi.Exponential(2e-4)
    rule = fdi.ChiSquare(stats.chi2.isf(1e-9, outputs))
    # White innovations make the samples independent.
    result = fdi.false_alarm(residual, rule, rtol=0.05)
    assert result.lower * (1 - 1e-6) <= -np.expm1(-180_000 * 1e-9) <= result.upper * (1 + 1e-6)

    sensor = fdi.Fault(residual.faults[-1], 6 * residual.std[-1], lifetime)
    missed = fdi.missed_detection(residual, rule, sensor, steps=5, rtol=0.05)
    moved = ct.step_response(residual.sys, 0.02 * np.arange(5), input=residual.sys.ninputs - 1)
    shifts = sensor.size * moved.outputs[:, 0]
    centres = np.sum(shifts * np.linalg.solve(residual.variance, shifts), axis=0)
    truth = stats.ncx2.cdf(rule.threshold, outputs, centres).prod()
    assert missed.lower * (1 - 1e-6) <= truth <= missed.upper * (1 + 1e-6)

    arguments = residual, rule, [sensor, fdi.Fault(residual.faults[0], 1.0, lifetime)], [0.4]
    response, simulation = fdi.detection_response(*arguments), fdi.simulate(*arguments, paths=4000)
    lower, upper = simulation.interval("p_detection")
    assert 0 < lower[0] < response.p_detection[0] < upper[0] < 1
