import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from tests.oracles import scrambled
from tests.synthesis.plants import RIG, ROLES, changed

TRUE = changed(RIG, A=RIG.A * 1.03, B=RIG.B * 0.85)
LEAD = ct.ss(0.2, 1, 0.1, 0.7, dt=0.1, inputs="level", outputs="valve")
DESIGNS = {
    "optimal": lambda: fdi.design_residual(fdi.Plant(RIG, **ROLES)),
    "least order": lambda: fdi.design_residual(fdi.Plant(RIG, **ROLES), poles=0.4),
    "kalman": lambda: fdi.kalman_residual(
        RIG, process_cov=1.0, sensor_cov=0.2, disturbances=["load", "ripple"]
    ),
}


def simulated(sys, generator, controller, signal):
    """Join plant, controller and filter by their labels in python-control."""
    ys = sys.output_labels
    named = {"inputs": ["applied", "load", "ripple"], "outputs": [f"true_{y}" for y in ys]}
    sums = [ct.summing_junction([f"true_{y}", f"error_{y}"], y) for y in ys]
    sums += [ct.summing_junction(["valve", "actuator_valve"], "applied")]
    sums += [ct.summing_junction(["command", "-feedback"], "valve")]
    blocks = [ct.ss(sys, **named), ct.ss(controller, outputs="feedback"), generator.filter, *sums]
    inputs = {"command": signal["valve"], "actuator_valve": signal["actuator_valve"]}
    inputs |= {u: signal.get(u, signal.get(f"process_noise_{u}")) for u in ("load", "ripple")}
    inputs |= {f"error_{y}": signal[f"noise_{y}"] + signal.get(f"sensor_{y}", 0) for y in ys}
    outputs = generator.filter.output_labels
    whole = ct.interconnect(blocks, inputs=list(inputs), outputs=outputs, check_unused=False)
    return ct.forced_response(whole, inputs=list(inputs.values())).outputs


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("closed", [False, True])
def test_on_agrees_with_simulating_plant_and_filter(design, closed):
    generator = DESIGNS[design]()
    sys = changed(TRUE, D=TRUE.D * [0, 1, 1], A=TRUE.A * (1 if closed else 0.7))
    residual = generator.on(sys, controller=LEAD if closed else None)
    assert residual.known[0] == "valve"
    rng = np.random.default_rng(1)
    signal = {label: rng.standard_normal(30) for label in residual.input_labels}
    ours = ct.forced_response(residual.sys, inputs=list(signal.values())).outputs
    controller = changed(LEAD, C=LEAD.C * closed, D=LEAD.D * closed)
    np.testing.assert_allclose(ours, simulated(sys, generator, controller, signal), atol=1e-9)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("controller", [None, LEAD, [[0.7, 0, 0, 0]]])
def test_on_the_unstable_design_plant_nothing_changes(design, controller):
    generator = DESIGNS[design]()
    nominal = getattr(generator, "residual", generator)
    twin = scrambled(RIG, decades=4)
    residual = generator.on(changed(RIG, A=twin.A, B=twin.B, C=twin.C), controller=controller)
    np.testing.assert_allclose(residual.autocovariance(3), nominal.autocovariance(3), atol=1e-9)
    for label in nominal.faults:
        ours, theirs = (r.sys[:, label](1j) for r in (residual, nominal))
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert not residual.sys[:, "valve"](1j).any()


def test_an_unstable_loop_is_an_error_that_says_so():
    generator = DESIGNS["optimal"]()
    with pytest.raises(ValueError, match=r"plant is unstable \(discrete-time pole at 1\.1"):
        generator.on(TRUE)
    with pytest.raises(ValueError, match=r"closed loop is unstable.*negative"):
        generator.on(RIG, controller=[[-0.7, 0, 0, 0]])


def test_an_integrator_may_ramp_a_command_but_not_noise():
    def pair(gain):
        return ct.ss(1, [[1, 1]], [[1], [gain]], 0, dt=1)

    generator = fdi.design_residual(fdi.Plant(pair(1), known=0, unknown=1, sensor_cov=0.5))
    ramp = ct.step_response(generator.on(pair(1.1)).sys[0, "u[0]"], np.arange(4)).outputs
    np.testing.assert_allclose(np.abs(ramp), [0, 0.1, 0.2, 0.3], atol=1e-12)
    with pytest.raises(ValueError, match=r"unstable \(discrete-time pole at 1\)"):
        generator.on(fdi.Plant(pair(1.1), known=0, sensor_cov=0.5))


def test_an_analogue_loop_is_closed_before_it_is_sampled():
    sys = ct.ss(1, [[1, 1]], 1, 0, inputs=["u", "w"], outputs="y")
    roles = {"known": "u", "dt": 0.1}
    generator = fdi.design_residual(fdi.Plant(sys, **roles), poles=-5)
    loop = ct.ss([[1, -12], [1, -6]], [[1], [0]], [[1, 0], [0, -12]], 0)
    moved = loop.sample(0.1).A
    steady = ct.lyap(loop.A, loop.B @ loop.B.T)
    step = np.linalg.cholesky(steady - moved @ steady @ moved.T)
    expected = fdi.Residual(generator.filter * ct.ss(moved, step, loop.C, 0, dt=0.1)).variance
    assert generator.on(sys, controller=ct.tf(12, [1, 6])).variance == pytest.approx(expected, 1e-9)


def test_only_a_chi_square_with_the_design_covariance_sees_noisier_sensors():
    generator = fdi.design_residual(fdi.Plant(RIG, **ROLES))
    louder = {"noise_cov": 1.0, "sensor_cov": 2 * np.array(ROLES["sensor_cov"])}
    residual = generator.on(fdi.Plant(RIG, **ROLES | louder))
    kept = fdi.ChiSquare(40.0, covariance=generator.residual.variance)
    for rule, level in ((kept, 20.0), (fdi.ChiSquare(40.0), 40.0)):
        expected = fdi.false_alarm(generator.residual, fdi.ChiSquare(level), steps=1).probability
        assert fdi.false_alarm(residual, rule, steps=1).probability == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize(
    ("plant", "controller", "cause"),
    [
        (ct.ss(RIG, outputs=list("abcd")), None, "signals differ.*outputs"),
        (fdi.Plant(RIG, known=["valve", "load"]), None, "signals differ.*known inputs"),
        (fdi.Plant(RIG[:, :2], known="valve"), None, "signals differ.*ripple"),
        (fdi.Plant(ct.ss(RIG, dt=0.2), known="valve"), None, "every 0.2 s, but the filter is"),
        (RIG, ct.ss(LEAD, dt=0.2), "controller is sampled every 0.2 s"),
        (RIG, ct.ss(LEAD, dt=0), "controller is continuous"),
        (RIG, [[1, 2]], "must read the outputs"),
    ],
)
def test_mismatches_are_refused_by_cause(plant, controller, cause):
    with pytest.raises(ValueError, match=cause):
        DESIGNS["optimal"]().on(plant, controller=controller)
