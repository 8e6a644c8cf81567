import control as ct
import numpy as np
import pytest
from scipy.linalg import null_space, toeplitz

import ltifdi as fdi
from tests.oracles import scrambled
from tests.synthesis.plants import RIG, ROLES, changed, model, whiteness_error

STABLE = changed(RIG, A=0.6 * RIG.A)


@pytest.mark.parametrize("poles", [None, 0.5, [0.3 + 0.4j, 0.3 - 0.4j, 0.0]])
def test_filter_beside_the_unstable_plant_gives_the_residual(poles):
    generator = fdi.design_residual(fdi.Plant(RIG, **ROLES), ignore="sensor_flow", poles=poles)
    assert generator.filter.input_labels == ["level", "flow", "heat", "mix", "valve"]
    residual, rng = generator.residual, np.random.default_rng(0)
    assert residual.faults == tuple(ROLES["faults"])
    signal = {label: rng.standard_normal(40) for label in residual.input_labels}
    applied = [signal["valve"] + signal["actuator_valve"], signal["load"], signal["ripple"]]
    errors = [signal[f"noise_{y}"] + signal.get(f"sensor_{y}", 0) for y in RIG.output_labels]
    measured = ct.forced_response(RIG, inputs=applied).outputs + errors
    run = ct.forced_response(generator.filter, inputs=[*measured, signal["valve"]]).outputs
    ours = ct.forced_response(residual.sys, inputs=list(signal.values())).outputs
    np.testing.assert_allclose(ours, run, atol=1e-9)
    blind = [residual.input_labels.index(label) for label in ("valve", "load", "sensor_flow")]
    assert not residual.sys.B[:, blind].any()
    assert generator.leak < 1e-12
    np.testing.assert_allclose(
        np.atleast_2d(residual.variance), np.eye(len(run.reshape(-1, 40))), atol=1e-9
    )


def test_default_generator_is_white_and_solved_by_a_chain():
    residual = fdi.design_residual(fdi.Plant(RIG, **ROLES)).residual
    assert whiteness_error(residual) < 1e-10
    assert fdi.false_alarm(residual, fdi.Consecutive(fdi.ChiSquare(12.0), 3)).method == "markov"


def test_visibility_is_that_of_least_squares_over_a_long_record():
    steps, deadline = 70, 8
    responses = ct.impulse_response(STABLE, 0.1 * np.arange(steps)).outputs * 0.1
    valve, load, ripple = (
        np.vstack([np.tril(toeplitz(response)) for response in responses[:, index]])
        for index in range(3)
    )
    # What is left of the record when the load and the first state are free.
    free = np.stack([STABLE.C @ np.linalg.matrix_power(STABLE.A, k) for k in range(steps)], 1)
    parity = null_space(np.hstack([load, free.reshape(-1, 3)]).T).T
    noise = 0.5 * ripple @ ripple.T + np.diag(np.repeat(ROLES["sensor_cov"], steps))
    mean = parity @ valve @ (np.arange(steps) >= steps - deadline)
    best = np.sqrt(mean @ np.linalg.solve(parity @ noise @ parity.T, mean))
    plant = fdi.Plant(STABLE, **ROLES)
    assert fdi.design_residual(plant).visibility(deadline=0.8).iloc[0] == pytest.approx(best, 1e-8)
    assert 0 < fdi.design_residual(plant, poles=0.5).visibility(deadline).iloc[0] < best


@pytest.mark.parametrize("decades", [None, 5])
@pytest.mark.parametrize(
    ("name", "unknown", "outputs", "expected"),
    [("l1011_4", 1, 3, 2.99451761), ("j100_engine_30", 2, 4, 2.75252079)],
)
def test_reference_visibilities(shared_data, name, unknown, outputs, expected, decades):
    sys = model(shared_data, name).sample(0.1)
    sys = scrambled(sys, decades=decades) if decades else sys
    plant = fdi.Plant(sys, unknown=unknown, faults="actuator_u[0]", sensor_cov=1e-4)
    generator = fdi.design_residual(plant)
    assert generator.filter.noutputs == outputs
    assert generator.visibility(10).item() == pytest.approx(expected, rel=1e-7)


def test_continuous_generator_has_a_flat_unit_spectrum():
    sys = ct.ss(
        RIG.A - np.eye(3), RIG.B, RIG.C, RIG.D, inputs=RIG.input_labels, outputs=RIG.output_labels
    )
    generator = fdi.design_residual(fdi.Plant(sys, **ROLES))
    assert generator.filter.poles().real.max() < 0
    for s in (0.01j, 1j, 100j):
        sensed, ripple = generator.filter(s)[:, :4], sys(s)[:, 2:]
        noise = 0.5 * ripple @ ripple.conj().T + np.diag(ROLES["sensor_cov"])
        np.testing.assert_allclose(sensed @ noise @ sensed.conj().T, np.eye(3), atol=1e-9)
    with pytest.raises(ValueError, match=r"Pass Plant\(sys, dt=...\)"):
        _ = generator.residual


def test_an_integrator_that_no_noise_reaches_stays_just_stable():
    plant = fdi.Plant(ct.tf(1, [1, 0]), known=0, faults="actuator_u[0]", sensor_cov=0.1, dt=0.1)
    generator = fdi.design_residual(plant)
    assert 1 - 1e-6 < generator.filter.poles().real.item() < 1
    assert generator.visibility(5).item() == pytest.approx(0.1 * np.sqrt(30), rel=1e-5)
    assert "may drift" in repr(generator)


def test_poles_are_placed_in_the_plane_of_the_plant():
    chain = ct.tf(1, [1, 1, 3, 1])
    poles = np.array([-1 + 2j, -1 - 2j, -3])
    for dt, expected in ((None, poles), (0.1, np.exp(0.1 * poles))):
        plant = fdi.Plant(chain, known=0, faults="actuator_u[0]", dt=dt)
        placed = fdi.design_residual(plant, poles=[*poles, -9]).filter.poles()
        np.testing.assert_allclose(np.sort_complex(placed), np.sort_complex(expected))
    with pytest.raises(ValueError, match="order is 3, which is odd"):
        fdi.design_residual(plant, poles=poles[:2])


def test_the_colour_of_a_noise_does_not_raise_the_least_order():
    sys = ct.ss(np.diag([0.5, 0.9]), np.eye(2), [[1, 1]], 0, dt=1)
    generator = fdi.design_residual(fdi.Plant(sys, known=0, faults="sensor_y[0]"), poles=0.2)
    assert generator.filter.nstates == 1
    coloured = fdi.Residual(generator.filter[0, 0] * sys[0, 1])
    np.testing.assert_allclose(generator.residual.autocovariance(3), coloured.autocovariance(3))


def test_leak_of_a_disturbance_that_is_not_held_matches_a_fine_simulation():
    sys = ct.ss([[-1, 2], [-3, -2]], [[1], [0.5]], np.eye(2), 0)
    plant = fdi.Plant(sys, unknown=0, sensor_cov=1e-4, dt=0.2)
    generator, time = fdi.design_residual(plant), np.arange(6000) / 200
    sampled = ct.forced_response(sys, time, np.sin(3 * time)).outputs[:, ::40]
    late = ct.forced_response(generator.filter, inputs=sampled, squeeze=False).outputs[0, -60:]
    waves = np.column_stack([f(3 * time[::40][-60:]) for f in (np.sin, np.cos)])
    amplitude = np.linalg.norm(np.linalg.lstsq(waves, late)[0])
    assert generator.intersample_leak(3.0).iloc[0, 0] == pytest.approx(amplitude, rel=2e-3)
    assert "leak if not held" in repr(generator)


def test_an_impossible_request_names_the_fault_and_what_hides_it():
    roles = ROLES | {"faults": ["actuator_load", "sensor_heat"]}
    with pytest.raises(
        ValueError, match=r"'actuator_load' cannot .*: the unknown input 'load' can"
    ):
        fdi.design_residual(fdi.Plant(RIG, **roles), ignore="sensor_heat")
    two = fdi.Plant(RIG[:2, :], **ROLES | {"sensor_cov": 1.0})
    with pytest.raises(ValueError, match="input 'load' and the ignored fault 'sensor_flow'"):
        fdi.design_residual(two, ignore="sensor_flow")
    with pytest.raises(ValueError, match="No residual exists"):
        fdi.design_residual(two, ignore=two.faults)
    unseen = scrambled(ct.ss(np.diag([0.5, 0.2]), np.eye(2), [[1, 0]], 0, dt=1))
    with pytest.raises(ValueError, match="it moves no output"):
        fdi.design_residual(fdi.Plant(unseen, faults=1, sensor_cov=1.0))


@pytest.mark.parametrize(
    ("roles", "options", "cause"),
    [
        ({}, {"poles": 1.0}, "pole 1 is unstable"),
        ({}, {"poles": 0.1 + 0.2j}, "conjugate pairs"),
        ({}, {"ignore": "sensor_mix"}, "no fault 'sensor_mix'"),
        ({"sensor_cov": None}, {}, "needs noise on every sensor"),
        ({"sensor_cov": [1, 0, 0, 0]}, {}, "needs noise on every sensor"),
    ],
)
def test_bad_requests_are_refused_by_cause(roles, options, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.design_residual(fdi.Plant(RIG, **ROLES | roles), **options)
