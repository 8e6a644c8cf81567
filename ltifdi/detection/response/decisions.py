"""The probabilities of silence and of an alarm at single samples, given what the faults add."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ive, ndtr
from scipy.stats import ncx2

from ...numerics.arrays import Floats, Ints
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.gaussian.tails import log_between
from ...numerics.linear import free_response
from ...numerics.logic import Ball, Quorum, Region
from ...numerics.markov.regions import correlated_outputs, log_chances, region_obstacle

# A normal tail beyond this many deviations underflows.
REACH = 39.0
UNCORRELATED = 1e-8


@dataclass(frozen=True, eq=False)
class SampleLaws:
    """The fault-free statistic and its limits at several samples, each as ``(samples, outputs)``.

    For a ball, `upper` is the radius. `factors` holds a factor of each covariance, or is None if
    the outputs are independent (and, for a ball, alike), so that closed forms apply.
    """

    mean: Floats
    std: Floats
    lower: Floats
    upper: Floats
    factors: Floats | None
    region: Region

    @staticmethod
    def of(
        process: GaussianProcess, region: Region, samples: Ints, added: Floats, scale: Floats
    ) -> "SampleLaws":
        """Follow Eqs. 8 and 9, with `added` on the mean and the limits multiplied by `scale`."""
        with np.errstate(over="ignore", invalid="ignore"):
            mean = process.mean(int(samples[-1]) + 1)[samples] + added
            covariance = _covariances(process, samples)
        if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
            raise ValueError("The residual is unstable and overflows. Shorten timepts.")
        std = np.sqrt(np.einsum("kii->ki", covariance))
        independent = _are_independent(covariance, std, alike=isinstance(region, Ball))
        factors = None if independent else _factors(covariance, std, region)
        limits = (0.0, region.radius) if isinstance(region, Ball) else (region.lower, region.upper)
        lower, upper = (np.broadcast_to(scale[:, None] * limit, mean.shape) for limit in limits)
        return SampleLaws(mean, std, lower, upper, factors, region)

    def __getitem__(self, rows: Any) -> "SampleLaws":
        mean, std, lower, upper = (array[rows] for array in self._arrays)
        factors = None if self.factors is None else self.factors[rows]
        return SampleLaws(mean, std, lower, upper, factors, self.region)

    @property
    def _arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.mean, self.std, self.lower, self.upper

    @cached_property
    def constant(self) -> bool:
        """Whether all the samples have one law."""
        arrays = [*self._arrays, *([] if self.factors is None else [self.factors])]
        return all(bool((array == array[0]).all()) for array in arrays)

    @property
    def work(self) -> float:
        """The work of treating one shift at all the samples, in multiplications."""
        evaluation = 10.0
        if self.factors is not None:
            evaluation = 2e5 if correlated_outputs(self.region, self.factors[-1]) > 2 else 1e3
            evaluation *= 4 if isinstance(self.region, Quorum) else 1
        return len(self.mean) + evaluation * (1 if self.constant else len(self.mean))

    def smooth_lengths(self) -> Floats:
        """Return, for each output, a distance over which the outcomes change little."""
        if self.factors is None or not self.std.all():
            return self.std.min(axis=0)
        thinnest = np.linalg.svd(self.factors / self.std[..., None], compute_uv=False).min()
        return self.std.min(axis=0) * max(thinnest, 0.1)

    def window(self) -> tuple[float, float]:
        """Return shifts of a single output, around 0, beyond which the outcome is certain."""
        edges = np.hstack([self.lower - self.mean, self.upper - self.mean])
        edges, margin = edges[np.isfinite(edges)], REACH * self.std.max()
        return edges.min(initial=0.0) - margin, edges.max(initial=0.0) + margin

    def outcomes(self, shifts: Floats) -> Floats:
        """Return P[silent] and P[alarm] as ``(samples, shifts, 2)``, each computed directly."""
        if self.factors is not None:
            laws = zip(self.mean, self.factors, strict=True)
            return np.array([_integrated(self.region, m + shifts, factor) for m, factor in laws])
        mean, std, lower, upper = (array[:, None] for array in self._arrays)
        if isinstance(self.region, Ball):
            length = np.linalg.norm(mean + shifts, axis=-1)
            return _ball(length, std[..., 0], upper[..., 0], shifts.shape[1])
        silent, alarm = _interval(lower - mean - shifts, upper - mean - shifts, std)
        if isinstance(self.region, Quorum):
            return _voted(silent, alarm, self.region.votes)
        # Each output takes its share of what the earlier ones left silent.
        left = np.cumprod(silent, axis=-1)
        alarms = alarm[..., 0] + np.sum(alarm[..., 1:] * left[..., :-1], axis=-1)
        return np.stack([left[..., -1], alarms], axis=-1)


class Outcomes:
    """Weighs the outcomes at fixed shifts, evaluating them once if the law is constant."""

    def __init__(self, laws: SampleLaws, shifts: Floats) -> None:
        self._laws, self._shifts = laws, shifts
        self._fixed = laws[:1].outcomes(shifts) if laws.constant else None

    def weighed(self, weights: Floats, rows: slice, columns: slice = slice(None)) -> Floats:
        """Reduce ``(samples, classes, shifts)`` to ``(samples, classes, 2)``."""
        if self._fixed is not None:
            return weights @ self._fixed[0, columns]
        return weights @ self._laws[rows].outcomes(self._shifts[columns])


def _integrated(region: Region, means: Floats, factor: Floats) -> Floats:
    batches = np.array_split(means, len(means) // 1000 + 1)
    return np.exp(np.hstack([log_chances(region, batch, factor) for batch in batches])).T


def _voted(silent: Floats, alarm: Floats, votes: int) -> Floats:
    """Combine independent outputs, on the last axis, through the law of how many exceed."""
    counts = np.zeros((*silent.shape[:-1], silent.shape[-1] + 1))
    counts[..., 0] = 1.0
    for output in range(silent.shape[-1]):
        counts = counts * silent[..., [output]] + np.roll(counts, 1, -1) * alarm[..., [output]]
    return np.stack([counts[..., :votes].sum(axis=-1), counts[..., votes:].sum(axis=-1)], axis=-1)


def _interval(below: Floats, above: Floats, std: Floats) -> tuple[Floats, Floats]:
    if not std.all():
        noisy = _interval(below, above, np.where(std > 0, std, 1.0))
        inside = (below <= 0) & (above >= 0)
        return np.where(std > 0, noisy[0], inside), np.where(std > 0, noisy[1], ~inside)
    # Mirror the interval to the left, where the distribution function is small.
    with np.errstate(over="ignore"):
        low, high = np.minimum(below, -above) / std, np.minimum(above, -below) / std
    far, near = ndtr(low), ndtr(-np.abs(high))
    silent = np.where(high < 0, near, 1 - near) - far
    if (narrow := high < low + 1e-3).any():
        silent[narrow] = np.exp(log_between(low[narrow], high[narrow]))
    return silent, far + np.where(high < 0, 1 - near, near)


def _ball(length: Floats, std: Floats, radius: Floats, outputs: int) -> Floats:
    length, std, radius = np.broadcast_arrays(length, std, radius)
    result = np.stack([length <= radius, length > radius], axis=-1).astype(float)
    open_ = np.abs(length - radius) < (REACH + np.sqrt(outputs)) * std
    limit, centre = (radius[open_] / std[open_]) ** 2, (length[open_] / std[open_]) ** 2
    # The smaller probability is computed, and the larger follows from it.
    rare_alarm = limit > centre + outputs
    small = np.empty_like(limit)
    small[rare_alarm] = ncx2.sf(limit[rare_alarm], outputs, centre[rare_alarm])
    small[~rare_alarm] = ncx2.cdf(limit[~rare_alarm], outputs, centre[~rare_alarm])
    far = (small < 1e-30) & (centre > 2 * outputs + limit)
    small[far] = _far_inside(np.sqrt(centre[far]), np.sqrt(limit[far]), outputs)
    pairs = np.column_stack([small, 1 - small])
    result[open_] = np.where(rare_alarm[:, None], pairs[:, ::-1], pairs)
    return result


def _far_inside(length: Floats, radius: Floats, outputs: int) -> Floats:
    """Sum the Bessel series for a ball far from the mean, where SciPy's function gives zero."""
    total, order, rows = np.zeros_like(length), outputs / 2, np.arange(len(length))
    while len(rows):
        term = (radius[rows] / length[rows]) ** order * ive(order, radius[rows] * length[rows])
        total[rows] += term
        order, rows = order + 1, rows[term > 1e-13 * total[rows]]
    return np.exp(-((length - radius) ** 2) / 2) * total


def _covariances(process: GaussianProcess, samples: Ints) -> Floats:
    """Return the covariance matrix of the outputs at each sample, as sums of squares."""
    A, B, C, D = process.noise
    if process.steady_covariance:
        seen = C @ process.start_factor
        return np.broadcast_to(seen @ seen.T + D @ D.T, (len(samples), len(C), len(C)))
    steps = int(samples[-1]) + 1
    total: Floats = np.tile(D @ D.T, (len(samples), 1, 1))
    for column in process.start_factor.T:
        fading = free_response(A, C, column, steps)[samples]
        total += fading[:, :, None] * fading[:, None, :]
    for column in B.T:
        delayed = np.pad(free_response(A, C, column, steps - 1), ((1, 0), (0, 0)))
        for row in range(len(C)):
            total[:, row] += np.cumsum(delayed[:, [row]] * delayed, axis=0)[samples]
    return total


def _are_independent(covariance: Floats, std: Floats, *, alike: bool) -> bool:
    between = np.abs(covariance * (1 - np.eye(std.shape[1])))
    if alike and (np.ptp(std, axis=1) > UNCORRELATED * std[:, 0]).any():
        return False
    return not (between > UNCORRELATED * std[:, :, None] * std[:, None, :]).any()


def _factors(covariance: Floats, std: Floats, region: Region) -> Floats:
    """Factor each covariance, refusing those over which the region cannot be integrated."""
    units = np.where(std > 0, std, 1.0)[..., None]
    values, directions = np.linalg.eigh(covariance / units / units.mT)
    factors = std[..., None] * directions * np.sqrt(values.clip(0))[:, None]
    for factor in factors[:1] if (factors == factors[0]).all() else factors:
        if obstacle := region_obstacle(region, factor):
            rule = "ChiSquare" if isinstance(region, Ball) else "limits on each output"
            raise ValueError(
                f"detection_response cannot treat {rule} here, because {obstacle}. "
                "Analyse fewer outputs, change the rule, or use simulate."
            )
    return factors
