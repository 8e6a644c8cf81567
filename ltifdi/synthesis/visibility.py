"""How strongly a residual shows a fault within a deadline."""

import numpy as np
from scipy.linalg import solve_triangular

from .._checks import positive_number, whole_number
from ..residuals.model import Residual

MAX_DEADLINE = 10**5
MAX_CORRELATED = 3000


def deadline_samples(steps: int | None, seconds: float | None, dt: float | None) -> int:
    """Return a deadline that was given in samples or in seconds."""
    if (steps is None) == (seconds is None):
        raise ValueError("Give the deadline once: as deadline_steps, or as deadline in seconds.")
    if seconds is not None:
        if dt is None:
            raise ValueError("The plant has no sample time. Give it a dt, or use deadline_steps.")
        steps = round(min(positive_number("deadline", seconds) / dt, 2 * MAX_DEADLINE))
    if (count := whole_number("The deadline in samples", steps)) > MAX_DEADLINE:
        raise ValueError(f"The deadline is above the limit of {MAX_DEADLINE} samples.")
    return count


def visibilities(residual: Residual, steps: int) -> list[float]:
    """Return the norm of each fault's step response, whitened by the residual's covariance."""
    process, step = residual._process.without_idle_states(), np.ones((steps, 1))
    block = steps if process.states else 1
    if block * process.outputs > MAX_CORRELATED:
        raise ValueError(
            f"This residual is not white, which limits the deadline times its outputs to "
            f"{MAX_CORRELATED}. Shorten the deadline."
        )
    factor = process.path_factor(block)
    if not np.diag(factor).all():
        raise ValueError("Visibility needs noise in the residual. Give the Plant a sensor_cov.")
    means = (residual._channel(f).response(step).reshape(-1, len(factor)) for f in residual.faults)
    return [float(np.linalg.norm(solve_triangular(factor, mean.T, lower=True))) for mean in means]
