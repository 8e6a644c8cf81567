"""One threshold for a whole flight, and where its false alarms and its misses arise."""

import control as ct
import numpy as np
from scipy import stats

import ltifdi as fdi

# A servo's position error at 100 Hz. A model error lets a little of the command through.
servo = ct.ss(0.9, [[0.4, 0.1, 0.02]], 1, 0, dt=0.01, inputs=["sensor", "gust", "command"])
residual = fdi.Residual(servo, known="command")
turbulent = fdi.VaryingNoise(residual, stats.lognorm(0.4), dwell=5.0, noise="gust")
pull_up = 12 * np.sin(np.linspace(0, np.pi, 100))

flight = fdi.Mission(
    [
        fdi.Phase(turbulent, 300, name="climb"),
        fdi.Phase(residual, 2400, name="cruise"),
        fdi.Phase(residual, 1, name="pull-ups", inputs=pull_up, repeats=20),
        fdi.Phase(turbulent, 400, name="approach"),
    ]
)
counter = fdi.Consecutive(1.0, 3)
steady = counter.at_level(fdi.threshold_for(residual, 1e-6, duration=flight.duration, rule=counter))
optimism = fdi.false_alarm(flight, steady).probability / 1e-6
print(f"Set for steady flight, {steady.level:.2f} alarms {optimism:.0f} times too often.")

rule = counter.at_level(fdi.threshold_for(flight, 1e-6, rule=counter))
result = fdi.false_alarm(flight, rule)
print(f"A threshold of {rule.level:.2f} meets the budget for the flight:\n{result}")
result.plot().figure.savefig("flight.png")

missed = fdi.missed_detection(flight, rule, fdi.Fault(None, -12.0), duration=0.2, onset=50)
print(missed)

assert optimism > 100
assert 0.99e-6 < result.upper <= 1e-6
assert max(missed.shares, key=missed.shares.get) == "pull-ups"
