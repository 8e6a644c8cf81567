"""Plants that the tests of synthesis share."""

import json

import control as ct
import numpy as np

# It is unstable, and every input has a feedthrough to some sensor but the load.
RIG = ct.ss(
    [[1.05, 0.2, 0], [0, 0.7, 0.3], [0.1, 0, 0.4]],
    [[0.1, 0.3, 0.2], [1, 0, -0.4], [0, 0.5, 1]],
    [[1, 0, 0], [0.5, 1, 0], [0, 0, 1], [1, -1, 0.5]],
    [[0.2, 0, 0], [0, 0, 0.4], [0, 0, 0], [0, 0, 0]],
    dt=0.1,
    inputs=["valve", "load", "ripple"],
    outputs=["level", "flow", "heat", "mix"],
)
ROLES = {
    "known": "valve",
    "unknown": "load",
    "faults": ["actuator_valve", "sensor_level", "sensor_flow"],
    "noise_cov": 0.5,
    "sensor_cov": [0.1, 0.2, 0.3, 0.4],
}


def changed(sys, **matrices):
    """The same signals with other matrices."""
    parts = (matrices.get(name, getattr(sys, name)) for name in "ABCD")
    return ct.ss(*parts, dt=sys.dt, inputs=sys.input_labels, outputs=sys.output_labels)


def model(shared_data, name):
    stored = json.loads((shared_data / "models" / f"{name}.json").read_text())
    return ct.ss(*(stored[matrix] for matrix in "ABCD"))


def whiteness_error(residual):
    """From the residual's matrices, by SciPy's Lyapunov solver."""
    sys, noise = residual.sys, slice(len(residual.noise))
    A, B, C, D, Q = sys.A, sys.B[:, noise], sys.C, sys.D[:, noise], residual.noise_cov
    state = B @ Q @ B.T
    state = ct.dlyap(A, (state + state.T) / 2, method="scipy") if len(A) else state
    lags = [C @ state @ C.T + D @ Q @ D.T - np.eye(len(C))]
    onward = A @ state @ C.T + B @ Q @ D.T
    lags += [C @ np.linalg.matrix_power(A, lag) @ onward for lag in range(10)]
    return np.abs(lags).max()
