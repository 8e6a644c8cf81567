"""What becomes of a fault's effect in the long run: it settles, repeats itself, fades or grows."""

import numpy as np
from scipy.signal import correlate

from ...numerics.arrays import Floats
from ...rules.base import Detector

# The most samples of a fault that are followed one by one.
LONGEST_HEAD = 2**14
# Some lag within half a head brings any sinusoid back to 8e-4 of its amplitude (Dirichlet).
_ALIKE = 1e-3
_ROUND_OFF = 1e-11


def settling_steps(detector: Detector, shift: Floats, onset: int, tolerance: float) -> int | None:
    """Return after how many samples the mean and deviation stay within `tolerance` deviations.

    It is None if they still move in the second half of `shift`.
    """
    process = detector.process
    if not process.stable:
        return None
    deviation, later = np.sqrt(process.steady.variances(1)[0]), process.from_sample(onset)
    gaps = np.abs(shift - shift[-1]) + np.abs(later.mean(len(shift)) - process.offset)
    if not process.steady_covariance:
        gaps += np.abs(np.sqrt(later.variances(len(shift))) - deviation)
    allowed = np.maximum(tolerance * deviation, 1e-13 * np.abs(shift).max(axis=0))
    moving = np.flatnonzero((gaps > allowed).any(axis=1))
    steps = int(moving[-1]) + 1 if len(moving) else 0
    return steps if steps <= len(shift) // 2 else None


def repeating_steps(shift: Floats, rtol: float) -> int | None:
    """Return a head that holds many swings of a fault that repeats itself to the end, or None."""
    if len(shift) <= LONGEST_HEAD:
        return None
    size = np.linalg.norm(shift - shift[len(shift) // 2 :].mean(axis=0), axis=1)
    early, late = size[LONGEST_HEAD // 2 : LONGEST_HEAD], size[len(size) // 2 :]
    crests = np.flatnonzero(np.diff(size > 0.9 * late.max()))
    if len(crests) < 8 or abs(early.max() - late.max()) > _ALIKE * late.max():
        return None
    swing = np.diff(crests).max()
    if swing >= LONGEST_HEAD / 8 or _change_over_a_period(shift) > 2 * _ALIKE * late.max():
        return None
    # Part of a swing is left over in the head's second half, which gives the rate.
    return int(crests[0] + 8 * swing / rtol)


def fades(shift: Floats) -> bool:
    """Tell whether a fault's effect ends up smaller than it has been."""
    size = np.linalg.norm(shift, axis=1)
    return bool(size[len(size) // 2 :].max() < (1 - _ALIKE) * size.max())


def creeps(shift: Floats) -> bool:
    """Tell whether a fault's effect, however slowly, moves as fast at its end as halfway."""
    start, middle, end = shift[np.linspace(len(shift) // 2, len(shift) - 1, 3).astype(int)]
    earlier, later = np.abs(middle - start), np.abs(end - middle)
    return bool(np.any((later > earlier / 2) & (later > _ROUND_OFF * np.abs(shift).max(axis=0))))


def _change_over_a_period(shift: Floats) -> float:
    """Find the lag at which the head's end recurs best, and the most that it changes later on."""
    quarter = LONGEST_HEAD // 4
    head = shift[quarter:LONGEST_HEAD] - shift[quarter:LONGEST_HEAD].mean(axis=0)
    earlier, end = head[:-1], head[-quarter:]
    # The squared distance from `end` to each earlier stretch, less a constant.
    energies = correlate(np.sum(earlier**2, axis=1), np.ones(quarter), mode="valid")
    distances = energies - 2 * correlate(earlier, end, mode="valid")[:, 0]
    period = len(distances) - int(np.argmin(distances))
    changes = shift[LONGEST_HEAD:] - shift[LONGEST_HEAD - period : -period]
    return float(np.linalg.norm(changes, axis=1).max())
