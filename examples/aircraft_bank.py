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
    "actuator_rudder": np.radians(3.0),
    "sensor_yaw_rate": np.radians(1.5),
    "sensor_roll_rate": np.radians(1.5),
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
assert len(bank) == 3

# The true aircraft has other derivatives, flies in turbulence, and has a yaw damper.
damper = ct.ss([], [], [], -1.5, dt=DT, inputs="yaw_rate", outputs="rudder")
low, high = (
    bank.on(fdi.Plant(aircraft(scale), noise_cov=1e-4, **roles), controller=damper)
    for scale in (0.85, 1.15)
)

# Flight software keeps the design's covariance, the identity, so the rule must too.
test = fdi.ChiSquare(1.0, covariance=np.eye(2))
naive = test.at_level(fdi.threshold_for(bank.residuals, BUDGET, rule=test))
worst = fdi.false_alarm(high.residuals[0], naive, rtol=0.1).probability
print(f"The design's threshold, {naive.level:.1f}, gives {worst:.1e} an hour at +15 %.")
spread = [*bank.residuals, *low.residuals, *high.residuals]
rule = test.at_level(fdi.threshold_for(spread, BUDGET, rule=test, rtol=0.1))
print(f"The spread needs {rule.level:.1f} for {BUDGET:g} an hour.")
assert worst > 10 * BUDGET
assert 55 < rule.level < 62

sizes = bank.smallest_faults(1e-4, deadline=DEADLINE, rules=rule).drop(columns="visibility")
print("Smallest steps, in degrees or degrees a second:", np.degrees(sizes).round(2), sep="\n")
assert (sizes.limit < sizes.reached).all()
matrix = high.confusion(rule, STEPS, deadline=DEADLINE, rtol=0.2)
print(matrix)
matrix.plot().figure.savefig("aircraft_confusion.png")

parts = high.components(rule, STEPS, fdi.Exponential(10_000), deadline=DEADLINE, rtol=0.2)
system = fdi.ftc_reliability(parts)
print(system)
# Isolation adds little to the probability that two of the three parts fail.
assert 2.99e-8 < system.probability < 3.1e-8
