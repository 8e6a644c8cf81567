"""From an aircraft's matrices to an isolating bank, its thresholds and a system failure rate.

The matrices are the textbook lateral model of a jet transport in cruise, in radians and seconds.
The noise levels, fault sizes and lifetimes are illustrative.
"""

import control as ct
import numpy as np

import ltifdi as fdi

DT, DEADLINE, BUDGET = 0.05, 2.0, 1e-6
SENSORS = ["sideslip", "yaw_rate", "roll_rate", "bank"]
SENSOR_COV = np.radians([0.1, 0.02, 0.02, 0.1]) ** 2 * DT  # Deviations per sample, as intensities.
STEPS = {
    "actuator_rudder": np.radians(5.0),
    "actuator_aileron": np.radians(10.0),
    "sensor_yaw_rate": np.radians(1.0),
    "sensor_roll_rate": np.radians(1.0),
}


def aircraft(scale=1.0):
    """The lateral dynamics, with every aerodynamic derivative multiplied by `scale`."""
    kinematics = [[0, -0.9968, 0.0802, 0.0415], [0] * 4, [0] * 4, [0, 0.0805, 1, 0]]
    aerodynamics = scale * np.array(
        [[-0.0558, 0, 0, 0], [0.598, -0.115, -0.0318, 0], [-3.05, 0.388, -0.465, 0], [0] * 4]
    )
    surfaces = scale * np.array([[0.00729, 0], [-0.475, 0.00775], [0.153, 0.143], [0, 0]])
    B = np.column_stack([surfaces, aerodynamics[:, 0]])  # A side gust acts as a sideslip.
    names = {"inputs": ["rudder", "aileron", "gust"], "outputs": SENSORS}
    return ct.ss(kinematics + aerodynamics, B, np.eye(4), 0, **names)


roles = {"known": ["rudder", "aileron"], "faults": list(STEPS), "sensor_cov": SENSOR_COV, "dt": DT}
plant = fdi.Plant(aircraft(), unknown="gust", **roles)
print(fdi.fault_signatures(plant).attrs["summary"])
bank = fdi.design_bank(plant)
print(bank)
bank.plot(deadline=DEADLINE).figure.savefig("aircraft_bank.png")
assert len(bank) == 4

# The true aircraft has other derivatives, flies in turbulence, and has a yaw damper.
damper = ct.ss([], [], [], -1.5, dt=DT, inputs="yaw_rate", outputs="rudder")
fleet = {
    scale: bank.on(fdi.Plant(aircraft(scale), noise_cov=1e-4, **roles), controller=damper)
    for scale in (0.85, 1.0, 1.15)
}

# Flight software keeps the design's covariance, so the rule must too.
nominal, rules = [], []
for index, generator in enumerate(bank):
    test = fdi.ChiSquare(1.0, covariance=generator.residual.variance)
    spread = [flown.residuals[index] for flown in fleet.values()]
    nominal.append(test.at_level(fdi.threshold_for(generator.residual, BUDGET, rule=test)))
    rules.append(test.at_level(fdi.threshold_for(spread, BUDGET, rule=test, rtol=0.1)))
    naive = fdi.false_alarm(spread[-1], nominal[-1], rtol=0.1).probability
    print(
        f"Residual {index}: the design's threshold {nominal[-1].level:.1f} gives {naive:.1e} an "
        f"hour at +15 %. The spread needs {rules[-1].level:.1f}."
    )
    assert rules[-1].level > nominal[-1].level

print(np.degrees(bank.smallest_faults(1e-4, deadline=DEADLINE, rules=rules).iloc[:, 1:]).round(2))
matrix = fleet[1.15].confusion(rules, STEPS, deadline=DEADLINE, rtol=0.1)
print(matrix)
matrix.plot().figure.savefig("aircraft_confusion.png")

life = fdi.Exponential(10_000)
for name, flown in {"design": bank, "-15 %": fleet[0.85], "+15 %": fleet[1.15]}.items():
    parts = flown.components(rules, STEPS, life, deadline=DEADLINE, rtol=0.1)
    system = fdi.ftc_reliability(parts)
    print(f"System failure an hour, {name}: at most {system.upper:.2e}")
