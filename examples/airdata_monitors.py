"""The physical and the analytical air-data monitor, side by side.

Sample by sample both look sound. Over an hour both are certain to raise a false alarm.
"""

import numpy as np

import ltifdi as fdi
from ltifdi import airdata

NAMES = ["physical", "analytical"]
monitors = airdata.paper_monitors()
threshold = 9.144  # The paper's 30 ft.


def show(row, values):
    print(f"{row:36}", *(f"{value:12.6g}" for value in values))


print(f"{f'At one hour, threshold {threshold} m':36}", *(f"{name:>12}" for name in NAMES))
show("deviation (m)", [monitor.residual.std for monitor in monitors])
responses = [fdi.detection_response(each.residual, threshold, each.faults) for each in monitors]
for metric in ("tn", "fp", "fn", "tp", "p_detection", "p_false_alarm"):
    show(metric, [getattr(response, metric)[-1] for response in responses])
np.testing.assert_allclose([each.fn[-1] for each in responses], [9.7501e-7, 1.6485e-4], rtol=1e-4)

hourly = [fdi.false_alarm(each.residual, threshold).probability for each in monitors]
show("false alarm within the hour", hourly)
np.testing.assert_allclose(hourly, 1.0, rtol=1e-12)

print("\nFor a false alarm in one hour of a million")
settled = airdata.paper_monitors(start="stationary")
safe = [fdi.threshold_for(each.residual, 1e-6) for each in settled]
show("threshold (m)", safe)
np.testing.assert_allclose(safe, [27.98, 19.79], rtol=1e-3)
detection = [
    fdi.detection_response(each.residual, level, each.faults, [3600]).p_detection[0]
    for each, level in zip(settled, safe, strict=True)
]
show("p_detection", detection)
np.testing.assert_allclose(detection, [0.542, 0.803], atol=2e-3)

plot = fdi.detection_response_plot(responses, label=NAMES, title="Air-data monitors")
plot.figure.savefig("airdata_monitors.png")
fdi.pitot_static_plot().figure.savefig("pitot_static.png")
