"""Design a monitor for an oscillating servo, from its band-pass filter to its amplitude curve.

The residual is the measured position of a control surface less that of the servo's model, at 50 Hz.
Gust loads deflect the surface slowly, and the sensor is noisy. A fault in the servo's electronics
makes the surface oscillate somewhere from 2 to 8 Hz. It must be caught within three periods, 999
times in 1000, with false alarms below 1e-4 an hour. The numbers and the logic are illustrative.
"""

from dataclasses import dataclass

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import ltifdi as fdi

DT, BAND, PERIODS = 0.02, (2.0, 8.0), 3
HOURLY_LIMIT, MISS_LIMIT = 1e-4, 1e-3

# In degrees: 0.2 of load deflection that lasts about 2 s, and 0.02 of sensor noise.
pole = np.exp(-DT / 2.0)
loaded = ct.ss(
    pole,
    [[0.2 * np.sqrt(1 - pole**2), 0, 0]],
    1,
    [[0, 0.02, 1]],
    dt=DT,
    inputs=["load", "sensor", "oscillation"],
)
residual = fdi.Residual(loaded, faults="oscillation")


@dataclass(frozen=True)
class BandPass(fdi.FilterRule):
    def filter(self):
        return ct.tf(*signal.butter(1, BAND, "bandpass", fs=1 / DT), dt=DT)


# Four alternations fit in three periods, and the gap covers half the slowest one.
# `threshold_for` can solve for the threshold, at the cost of several such evaluations.
rule = BandPass(fdi.OscillationCounter(0.12, 4, gap=0.3), start="stationary")
alarm = fdi.false_alarm(residual, rule, rtol=0.3)
print(f"With a threshold of {rule.level:.3f} degrees on the filtered residual:\n{alarm}\n")

curve = fdi.oscillation_response(
    residual, rule, "oscillation", [2, 4, 8], periods=PERIODS, probability=MISS_LIMIT, rtol=0.3
)
curve.plot()
plt.savefig("servo-oscillation.png")
print(curve, curve.to_pandas().to_string(index=False, float_format="{:.3g}".format), sep="\n\n")

plain = fdi.threshold_for(residual, alarm.probability)
print(f"\nA plain limit with the same false alarms would be {plain:.2f} degrees.")

assert alarm.upper <= HOURLY_LIMIT
assert (curve.missed_upper <= MISS_LIMIT).all()
assert curve.amplitude.max() < plain / 2
