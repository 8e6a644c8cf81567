"""The covariance of a single output's running totals ``C[k] = r[1] + ... + r[k]``."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Ints
from ..linear import lyapunov_factor, power_rows
from .process import GaussianProcess

_LARGEST_TABLE = 12_000_000


class Stretches(NamedTuple):
    """The totals ``C[end] - C[first]``."""

    first: Ints
    end: Ints

    def take(self, chosen: np.ndarray) -> "Stretches":
        return Stretches(self.first[chosen], self.end[chosen])


def stretch_variances(process: GaussianProcess, longest: int) -> Floats:
    """Return the steady variance of the total of 1 to `longest` samples."""
    covariance = process.autocovariance(longest)[:, 0, 0]
    return np.maximum(np.cumsum(2 * np.cumsum(covariance) - covariance[0]), 0.0)


class SteadyTotals:
    """The steady covariance, corrected for the first state's. Serves every stretch."""

    stride = 1

    def __init__(self, process: GaussianProcess, length: int) -> None:
        self._steady = np.append(0.0, stretch_variances(process, length))
        mirrored = np.concatenate([self._steady[:0:-1], self._steady]) / 2
        self._about = sliding_window_view(mirrored, length + 1)[::-1]
        self._seen: Floats = np.zeros((length + 1, 0))
        self._excess: Floats = np.zeros((0, 0))
        if not process.steady_covariance:
            settled, start = lyapunov_factor(process.A, process.B), process.start_factor
            self._seen = running_totals(power_rows(process.A, process.C, length)[:, 0])
            self._excess = start @ start.T - settled @ settled.T

    def variances(self, stretches: Stretches) -> Floats:
        first, end = stretches
        seen = self._seen[end] - self._seen[first]
        return self._steady[end - first] + np.sum(seen @ self._excess * seen, axis=1)

    def covariances(self, stretches: Stretches) -> Floats:
        """Return the covariance of each stretch with every running total."""
        first, end = stretches
        rows = self._about[first]
        rows -= self._about[end]
        rows += (self._steady[end] - self._steady[first])[:, None] / 2
        if self._excess.size:
            rows += (self._seen[end] - self._seen[first]) @ self._excess @ self._seen.T
        return rows


class TabulatedTotals:
    """For a process that does not settle. Stretches end at multiples of `stride`, or `length`."""

    def __init__(self, process: GaussianProcess, length: int) -> None:
        nodes = min(_LARGEST_TABLE // length, 512)
        self.stride = 1 << ((length - 1) // nodes).bit_length()
        steps = np.cumsum(process.noise.impulse_response(length)[:, 0], axis=0)
        seen = running_totals(power_rows(process.A, process.C, length)[:, 0]) @ process.start_factor
        self._rows = np.zeros((-(-length // self.stride) + 1, length + 1))
        for index, row in enumerate(self._rows[1:], 1):
            node = min(index * self.stride, length)
            sensitivity = np.pad(steps[node - 1 :: -1], ((0, length - node), (0, 0)))
            row[:] = running_totals(process.noise.response(sensitivity)[:, 0]) + seen @ seen[node]

    def variances(self, stretches: Stretches) -> Floats:
        first, end = stretches
        low, high = -(-first // self.stride), -(-end // self.stride)
        return self._rows[high, end] - 2 * self._rows[low, end] + self._rows[low, first]

    def covariances(self, stretches: Stretches) -> Floats:
        """Return the covariance of each stretch with every running total."""
        low, high = (-(-node // self.stride) for node in stretches)
        return self._rows[high] - self._rows[low]


Totals = SteadyTotals | TabulatedTotals


def totals_of(process: GaussianProcess, length: int) -> Totals:
    # Far from its steady state, the correction would cancel most digits of the steady covariance.
    settles = process.steady_covariance or (1 - process.radius) * length > 1
    return (SteadyTotals if settles else TabulatedTotals)(process, length)


def running_totals(samples: Floats) -> Floats:
    """Return the totals of the first 0, 1, 2, ... rows."""
    totals = np.zeros((len(samples) + 1, *samples.shape[1:]))
    np.cumsum(samples, axis=0, out=totals[1:])
    return totals
