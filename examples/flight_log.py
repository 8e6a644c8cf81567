"""From flight logs to a threshold, and what to do when the noise is not Gaussian.

Both logs are simulated: the difference of two barometers in calm air, and in patchy turbulence.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ltifdi as fdi

rng = np.random.default_rng(0)
samples = 3000
calm = 21 + lfilter([1.8], [1, 0.35], rng.normal(size=samples))
level = np.repeat(rng.lognormal(sigma=0.5, size=samples // 30), 30)
gusty = 21 + lfilter([1.8], [1, 0.35], level * rng.normal(size=samples))
table = pd.DataFrame({"Time [ms]": 100 * np.arange(samples), "Calm": calm, "Gusty": gusty})
table.to_csv("flight.csv", sep=";", decimal=",", index=False)

# In calm air a Gaussian model holds. Five minutes of log leave it uncertain, which costs a margin.
fit = fdi.fit_residual(fdi.read_log("flight.csv", "calm"))
nominal = fdi.threshold_for(fit, 1e-6)
threshold = fdi.threshold_for(fit, 1e-6, confidence=0.95)
print(fit)
print(f"Threshold for 1e-6 per hour: {nominal:.2f} Pa, or {threshold:.2f} Pa at 95 % confidence\n")
assert fit.order == (1, 0)
assert abs(fit.ar[0] + 0.35) < 0.05
assert abs(fit.bias - 21) < 0.1
assert fit.check.consistent
assert nominal < threshold < nominal + 0.5

# In turbulence that threshold alarms, unless it must be exceeded several times in a row.
log = fdi.read_log("flight.csv", "gusty")
replayed = fdi.replay(threshold, log)
print(replayed)
replayed.plot().figure.savefig("flight_replay.png")
assert len(replayed.alarms) > 0
assert replayed.persistence([3])[3] < threshold

# A noise level that varies explains those alarms, and the calm model does not.
varying = fdi.fit_residual(log, tails="varying")
print(varying)
check = fdi.check_fit(varying, log, rule=threshold)
check.plot().figure.savefig("flight_log.png")
assert check.consistent
assert not fdi.check_fit(fit, log, rule=threshold).tests.loc["episodes", "passed"]
