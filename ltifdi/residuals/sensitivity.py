"""How much of a sampled residual is round-off, as it can be for a stiff or ill-conditioned one."""

import numpy as np

from .._checks import inaccuracy_tolerated, warn_inaccurate
from ..numerics.arrays import Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.gaussian.realisation import EPS
from ..numerics.linear import Linear
from .sampling import sample_noise

_TOLERANCE = 1e-7
_TRIALS = 2
_SAMPLES = 64


def warn_if_sensitive(
    noise: Linear, dt: float, process: GaussianProcess, start_factor: Floats | None
) -> float:
    """Warn if `process`, sampled from the continuous `noise`, changes with the last bits of `A`.

    Return the relative error of the deviation that was warned of, or 0.
    Those bits also change every later rounding, so the spread gauges the error of the whole
    computation (Vignes, "A stochastic arithmetic for reliable scientific computation").
    """
    # A slow pole is stored as a number near 1, which keeps few digits of its distance from 1.
    error = EPS / (1 - process.radius) / 8 if process.stable else 0.0
    deviations = _deviations(process)
    generator = np.random.default_rng(0)
    for _ in range(_TRIALS if len(noise.A) > 1 and deviations.any() else 0):
        nudged = noise._replace(A=noise.A * (1 + EPS * generator.integers(-2, 3, noise.A.shape)))
        try:
            with inaccuracy_tolerated():
                twin = GaussianProcess.build(
                    sample_noise(nudged, dt), process.offset, np.zeros(len(noise.A)), start_factor
                )
        except ValueError:  # It has turned unstable.
            error = 1.0
            break
        changes = np.abs(_deviations(twin) - deviations)[deviations > 0]
        error = max(error, 4 * np.max(changes / deviations[deviations > 0]))
    if error <= _TOLERANCE:
        return 0.0
    warn_inaccurate(
        f"This residual is so stiff or ill-conditioned that its sampled deviation is only good to "
        f"about {error:.0e} (relative). `guaranteed` allows for that, but no interval does. Remove "
        "its fastest or slowest modes, or build it as a series of low-order systems."
    )
    return float(np.nan_to_num(error, nan=1.0))


def _deviations(process: GaussianProcess) -> Floats:
    """Return each output's deviation: the steady one, or the largest soon after its start."""
    with np.errstate(over="ignore", invalid="ignore"):
        variances = process.variances(1 if process.steady_covariance else _SAMPLES)
    return np.sqrt(np.where(np.isfinite(variances), variances, 0.0).max(axis=0))
