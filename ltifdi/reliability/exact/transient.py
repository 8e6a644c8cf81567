"""Where a residual's start-up transient can make a fault's outcome depend on its onset."""

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.gaussian.process import GaussianProcess

_SETTLED = 1e-9
_POINTS_PER_PERIOD = 12


class Transient:
    """The decay and the oscillation of a process that does not start stationary."""

    def __init__(self, process: GaussianProcess) -> None:
        self._states, self._has_mean = process.states, bool(process.start_mean.any())
        self._decay = np.clip(process.radius, _SETTLED, 1.0)
        poles = np.linalg.eigvals(process.A)
        # Rounding scatters the poles of a finite filter around zero. They do not ring.
        ringing = poles[np.minimum(np.abs(poles), 1.0) ** (process.states + 10) > 1e-3]
        angles = np.abs(np.angle(ringing))
        self._periods = 2 * np.pi / angles[angles > 0]
        deviation = np.sqrt(process.variances(process.states + 1)).max()
        mean = np.linalg.norm(process.C) * np.linalg.norm(process.start_mean)
        self._size = max(mean / deviation, 1.0) if deviation else 1 / _SETTLED

    def onsets(self, last: int) -> Floats:
        """Return a geometric ladder until it has settled, and the first turn of any oscillation."""
        settled = self._states + 1 + np.log(_SETTLED) / min(np.log(self._decay), -1e-300)
        end = min(settled, last)
        # A mean that is still settling can mask the fault at some onsets only.
        rungs = int(np.log(end) / np.log(2 if self._has_mean else 30)) + 2
        extremes = [self._periods.min(), self._periods.max()] if len(self._periods) else []
        turns = (np.linspace(1, min(1 + period, end), 9) for period in extremes)
        return np.concatenate([np.geomspace(1, end, rungs), *turns])

    def ripple(self, onsets: Floats) -> Floats:
        """Return the fraction of the outcome's whole range that each gap of onsets may hide."""
        if not len(self._periods):
            return np.zeros(len(onsets) - 1)
        unresolved = np.diff(onsets) > max(self._periods.min() / _POINTS_PER_PERIOD, 1)
        envelope = 2 * self._size * self._decay ** np.maximum(onsets[:-1] - self._states, 0)
        return unresolved * np.minimum(envelope, 1.5)
