"""How long a process remembers an exceedance, and how coarsely it can be sampled."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, softmax

from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...linear import free_response
from ...margins import MAX_POINTS, Margins

# Odd, so that a coarse grid keeps both signs of an alternating process.
REFINEMENT = 3
# Lags are judged in bands of this ratio. Coarse bands also keep the plan, and so the random
# numbers, the same for neighbouring thresholds.
_BAND = 1.12


def memory(process: GaussianProcess, margins: Margins, tolerance: float) -> tuple[int, float]:
    """Return the lag past which a stationary process has forgotten an exceedance, and the error.

    The error is the expected number of later crossings that the exceedance adds or removes. It
    is what a path stopped at that lag could still have done to the rate of alarms.
    """
    if not process.states:
        return 1, 0.0
    edges = np.unique(np.round(_BAND ** np.arange(300)).astype(np.int64))
    low, high = _correlation_bands(process, margins, edges, tolerance)
    widths = np.diff(edges)[: len(low)]

    levels = margins.levels[:, 0].clip(-40, 1e4)
    weights = softmax(log_ndtr(-levels))
    # The mean of a sample that exceeds. Axes: band, its side and output, the other's likewise.
    given = np.exp(-(levels**2) / 2 - log_ndtr(-levels))[:, :, None, None] / np.sqrt(2 * np.pi)
    signs = np.array([[1, -1], [-1, 1]])[:, None, :, None]
    effects = []
    for correlation in (low, high):
        rho = (signs * correlation[:, None, :, None, :]).clip(-1 + 1e-12, 1 - 1e-12)
        change = ndtr((rho * given - levels) / np.sqrt(1 - rho**2)) - ndtr(-levels)
        effects.append(np.einsum("so,bso->b", weights, np.abs(change.sum(axis=3)).sum(axis=3)))
    # The factor 2 allows for the spread of the overshoot.
    per_band = 2 * _starts_per_exceedance(levels, low[0]) * np.maximum(*effects) * widths
    remaining = np.append(np.cumsum(per_band[::-1])[::-1], 0.0)
    reachable = edges[: len(remaining)] <= MAX_POINTS // (2 * process.outputs)
    index = min(int(np.argmax(remaining <= tolerance)), int(reachable.sum()) - 1)
    return int(edges[index]), float(remaining[index])


def _starts_per_exceedance(levels: Floats, lag_one: Floats) -> float:
    """Bound the part of the exceedances that start a run, by Rice's rate of crossings."""
    turn = np.arccos(np.diag(lag_one).clip(-1.0, 1.0)) / (2 * np.pi)
    log_ratio = -(levels**2) / 2 - log_ndtr(-levels)
    likely = log_ndtr(-levels) > log_ndtr(-levels).max() - 10
    return min(float((turn * np.exp(log_ratio))[likely].max()), 1.0)


def _correlation_bands(
    process: GaussianProcess, margins: Margins, edges: np.ndarray, tolerance: float
) -> tuple[Floats, Floats]:
    """Bound the correlation of each output with each other, before or after, in each band."""
    A, B, C, D = process.noise
    deviation = np.where(margins.deviation[0] > 0, margins.deviation[0], np.inf)
    factor = process.start_factor
    onward = (A @ factor @ (C @ factor).T + B @ D.T) / deviation
    C = C / deviation[:, None]

    # The norm of A is at most 1, so this bound on all later correlations only falls.
    doublings, power = 0, A
    ceilings: list[np.floating] = []
    while not ceilings or (ceilings[-1] * 2**doublings > 1e-3 * tolerance and doublings < 48):
        ceilings.append(np.linalg.norm(C @ power) * np.linalg.norm(power @ onward))
        doublings, power = doublings + 1, power @ power
    edges = edges[: np.searchsorted(edges, 2**doublings + 1) + 1]
    exact = edges[edges <= MAX_POINTS // process.outputs**2]
    lagged = np.stack([free_response(A, C, column, exact[-1] - 1) for column in onward.T], axis=1)
    low = np.minimum.reduceat(lagged, exact[:-1] - 1)
    high = np.maximum.reduceat(lagged, exact[:-1] - 1)
    low, high = np.minimum(low, low.mT), np.maximum(high, high.mT)
    later = np.log2(edges[len(exact) - 1 : -1] - 1).astype(int) - 1
    rest = np.array(ceilings)[later.clip(0, len(ceilings) - 1), None, None] + 0 * low[:1]
    return np.concatenate([low, -rest]), np.concatenate([high, rest])


class Coarseness(NamedTuple):
    """The samples from one anchor to the next, and between those of the coarsest level."""

    spacing: int
    stride: int


def coarseness(process: GaussianProcess, margins: Margins, samples: int) -> Coarseness:
    """Spread the anchors as far as every likely alarm still has one that moves with it."""
    log_p = margins.log_exceedance
    level = margins.levels.min(axis=0).clip(2.0, 1e4)
    likely = log_p >= log_p.max() - np.log(1e4 * samples)

    weights = softmax(log_p[likely])

    def wander(lag: int) -> Floats:
        """Return the variance, over `lag` samples, of the logarithm of each likely share."""
        signs = (-1, 1) if margins.symmetric else (-1,)
        change = np.min([_change(process, lag, sign, len(log_p)) for sign in signs], axis=0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return (level**2 * change / margins.deviation**2)[likely]

    spacing, typical = 1, []
    while process.states and spacing * 8 <= samples:
        anchors = np.arange(len(log_p)) // spacing * spacing
        drifts = np.any(log_p[likely] > log_p[anchors][likely] + 2.0)
        if drifts or not (wanders := wander(spacing)).max() <= 4.5 or weights @ wanders > 1.5:
            break
        typical.append(weights @ wanders)
        spacing *= REFINEMENT
    spacing = max(spacing // REFINEMENT, 1)
    # A smooth path is known from its anchors. The peaks of a rough one lie between them.
    if spacing > 1 and typical[-1] > 2 * REFINEMENT * typical[-2]:
        return Coarseness(spacing, spacing)
    return Coarseness(spacing, REFINEMENT ** max(int(np.searchsorted(typical, 0.17)) - 1, 0))


def _change(process: GaussianProcess, lag: int, sign: int, steps: int) -> Floats:
    """Return the variance of ``r[k + lag] + sign r[k]`` for the first `steps` samples."""
    A, B, C, D = process.noise
    before_last = C @ np.linalg.matrix_power(A, lag - 1)
    earlier = replace(process, C=before_last @ A + sign * C, D=before_last @ B + sign * D)
    at_rest = replace(process, start_factor=0 * A, steady_covariance=False)
    fresh = np.sum((C @ at_rest.state_factor(lag)) ** 2, axis=1) + np.sum(D**2, axis=1)
    return earlier.variances(steps) + fresh
