"""The two scalar forms of a process with one state and one output."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...gaussian.process import GaussianProcess

# Variances that differ by less than this fraction are equal but for rounding.
_ROUNDING = 1e-11


class Hidden(NamedTuple):
    """``x+ = pole x + noise n`` and ``r = x + white w``, with independent unit ``n`` and ``w``."""

    pole: float
    noise: float
    white: float
    start_mean: float
    start_std: float

    @property
    def steady_std(self) -> float:
        return self.noise / np.sqrt(1 - self.pole**2) if abs(self.pole) < 1 else np.inf


class Coupled(NamedTuple):
    """``x+ = pole x + gain w + noise n`` and ``r = x + white w``: one noise enters both."""

    pole: float
    gain: float
    noise: float
    white: float
    start_mean: float
    start_std: float

    @property
    def steady_std(self) -> float:
        return float(np.hypot(self.gain, self.noise) / np.sqrt(1 - self.pole**2))


class FirstSample(NamedTuple):
    """A first sample ``mean + std e`` that leaves the state ``state_mean + gain e + noise n``."""

    mean: float
    std: float
    state_mean: float
    gain: float
    noise: float


def split(drive: Floats, direct: Floats) -> tuple[float, float, float]:
    """Return the part of a `drive` that follows a `direct` noise, the rest, and that noise."""
    white = float(np.linalg.norm(direct))
    gain = float(drive @ direct / white) if white else 0.0
    return gain, float(np.linalg.norm(drive - gain * direct / (white or 1.0))), white


def as_coupled(process: GaussianProcess) -> Coupled:
    """Return the process as it stands, with the state in the output's units."""
    seen = process.C.item()
    start = seen * process.start_mean.item(), abs(seen * process.start_factor.item())
    return Coupled(process.A.item(), *split(seen * process.B[0], process.D[0]), *start)


def as_hidden(form: Coupled) -> Hidden | None:
    """Return the form with the same law whose noises are independent, if there is one."""
    pole, gain, noise, white, mean, std = form
    drive = gain**2 + noise**2
    # This much of the direct noise's variance counts as part of the state.
    if abs(gain) <= 1e-14 * noise:
        moved = 0.0
    elif pole:
        moved = gain * white / pole
    else:
        return None
    rest, drive, first = white**2 - moved, drive + moved * (1 - pole**2), std**2 + moved
    if rest < -_ROUNDING * white**2 or drive <= _ROUNDING * gain**2 or first < 0:
        return None
    rest *= rest > _ROUNDING * white**2
    first *= first > 1e-16 * drive
    return Hidden(pole, drive**0.5, rest**0.5, mean, first**0.5)


def smoothest(form: Coupled) -> Coupled:
    """Return the innovations form if the start allows it: no other has so much direct noise."""
    pole, gain, noise, white, mean, std = form
    # The variance of the state given all past outputs solves P^2 + slope P = (noise white)^2.
    slope = white**2 - (pole * white - gain) ** 2 - noise**2
    root = np.hypot(slope, 2 * noise * white)
    unknown = 2 * (noise * white) ** 2 / (root + slope) if slope > 0 else (root - slope) / 2
    if std**2 < unknown * (1 - _ROUNDING):
        return form
    innovation = float(np.sqrt(white**2 + unknown))
    gain = (pole * unknown + gain * white) / innovation
    return Coupled(pole, gain, 0.0, innovation, mean, max(std**2 - unknown, 0.0) ** 0.5)
