"""The innovations form ``z+ = A z + K e``, ``r = C z + S e``, whose state past samples reveal."""

import numpy as np

from ..arrays import Floats
from ..linear import triangular
from .process import GaussianProcess


def gains(process: GaussianProcess, steps: int) -> tuple[Floats, Floats]:
    """Return ``(K, S)`` for each sample, up to that from which they no longer change.

    A sample that holds no news gets a zero column. Otherwise the noise would be drawn before
    the sample that it moves, which could then not be integrated over.
    """
    outputs, factor = process.outputs, process.start_factor
    observe, noise = np.vstack([process.C, process.A]), np.vstack([process.D, process.B])
    gain, direct = np.linalg.norm(process.C, axis=1), np.linalg.norm(process.D, axis=1)
    found = [np.zeros((len(observe), outputs))]
    unchanged = 0
    while len(found) <= steps and unchanged <= process.states + 1:
        rest, columns = np.hstack([observe @ factor, noise]), np.zeros_like(found[0])
        rounding = 1e-13 * (gain * np.linalg.norm(rest[outputs:]) + direct)
        for output in range(outputs):
            if (news := np.linalg.norm(rest[output])) > rounding[output]:
                columns[:, output] = rest @ rest[output] / news
                rest -= np.outer(columns[:, output], rest[output] / news)
        factor = triangular(rest[outputs:])
        change = np.abs(columns - found[-1]).max(axis=0)
        unchanged = unchanged + 1 if np.all(change <= 1e-13 * np.abs(columns).max(axis=0)) else 0
        found.append(columns)
    stacked = np.array(found[1:])
    return stacked[:, outputs:], stacked[:, :outputs]
