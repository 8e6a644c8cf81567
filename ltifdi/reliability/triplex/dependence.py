"""How far one channel's miscompare goes together with a disagreement of the other two.

A channel miscompares in four quadrants of the plane of its two differences. In two of them it lies
between the other channels, and then all three miscompare.
"""

from itertools import product

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ...numerics.arrays import Floats
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.gaussian.tails import log_outside

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_SIGNS = np.array(list(product((1.0, -1.0), repeat=2)))
_OPPOSITE = np.array([1.0, -1.0])  # From the channel's two differences to the third.
_TINY = 1e-12
_MOST_LAGS = 64


def miscompare_probability(differences: GaussianProcess, threshold: float) -> float:
    """Return the probability that a channel miscompares at one sample."""
    covariance = differences.autocovariance(1)[0]
    return float(np.exp(logsumexp(_quadrants(covariance, differences.offset[None], threshold)[0])))


def tie_share(differences: GaussianProcess, threshold: float, shifts: Floats) -> Floats:
    """Return the share of a channel's miscompares that all three have, for each row of `shifts`.

    The third difference is then beyond the threshold too. The channel may be the middle one or
    either end, and each of those regions is a quadrant for the channel in the middle.
    """
    covariance, means = differences.autocovariance(1)[0], differences.offset + shifts
    own = _quadrants(covariance, means, threshold)[0]
    ties = [own[:, 1:3]]
    for turn in np.array([[[-1.0, 0], [-1, 1]], [[0, -1], [1, -1]]]):
        ties.append(_quadrants(turn @ covariance @ turn.T, means @ turn.T, threshold)[0][:, 1:3])
    return _ratio(logsumexp(np.hstack(ties), axis=(1, 2)), logsumexp(own, axis=(1, 2)))


def excess_share(differences: GaussianProcess, threshold: float, memory: int) -> float:
    """Return how much a miscompare adds, at the worst lag, to the chance that the others differ."""
    covariances = differences.autocovariance(memory + 1 if differences.states else 1)
    mean, variance = differences.offset @ _OPPOSITE, _OPPOSITE @ covariances[0] @ _OPPOSITE
    usual = _outside(mean, variance, threshold)
    worst = tie_share(differences, threshold, np.zeros((1, 2)))[0]
    log_weights, points = _quadrants(covariances[0], differences.offset[None], threshold)
    if len(covariances) > 1 and np.isfinite(log_weights.max()):
        weights = np.exp(log_weights - logsumexp(log_weights)).ravel()
        lags = np.r_[np.geomspace(1, memory, _MOST_LAGS), np.linspace(1, memory, _MOST_LAGS)]
        later = covariances[np.unique(lags.round().astype(int))]
        links = np.vstack([_OPPOSITE @ later, later @ _OPPOSITE])
        gains = links @ np.linalg.pinv(covariances[0], hermitian=True)
        centred = points.reshape(len(weights), -1, 2) - differences.offset
        left = variance - np.sum(gains * links, axis=1)
        chances = _outside(mean + centred @ gains.T, left, threshold)
        worst = max(worst, np.einsum("i,j,ijk->k", weights, _WEIGHTS / 2, chances).max())
    return float(max(worst - usual, 0.0))


def _quadrants(covariance: Floats, means: Floats, threshold: float) -> tuple[Floats, Floats]:
    """Return a quadrature of each quadrant: log weights ``(means, 4, nodes)``, and its points.

    The outer variable is the difference that is less likely to exceed. The points have a further
    axis for the inner one, whose weights are Gauss and Legendre's.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    deviations = np.maximum(deviations, _TINY * threshold)
    correlation = np.clip(covariance[0, 1] / deviations.prod(), _TINY - 1, 1 - _TINY)
    slope, spread = correlation * _SIGNS.prod(axis=1)[:, None], np.sqrt(1 - correlation**2)
    limits = (threshold - means[:, None] * _SIGNS) / deviations
    log_level = np.log((_NODES + 1) / 2)
    log_outer = log_ndtr(-limits.max(axis=-1))[..., None]
    outer = -ndtri_exp(log_outer + log_level)
    log_inner = log_ndtr((slope * outer - limits.min(axis=-1)[..., None]) / spread)
    inner = (slope * outer)[..., None] - spread * ndtri_exp(log_inner[..., None] + log_level)
    points = np.stack(np.broadcast_arrays(outer[..., None], inner), axis=-1)
    swapped = (limits[..., 1] > limits[..., 0])[..., None, None, None]
    points = np.where(swapped, points[..., ::-1], points) * (deviations * _SIGNS)[:, None, None]
    return log_outer + log_inner + np.log(_WEIGHTS / 2), points + means[:, None, None, None]


def _outside(mean: Floats, variance: Floats, threshold: float) -> Floats:
    deviation = np.sqrt(np.maximum(variance, (_TINY * threshold) ** 2))
    return np.exp(log_outside((-threshold - mean) / deviation, (threshold - mean) / deviation))


def _ratio(log_part: Floats, log_whole: Floats) -> Floats:
    return np.exp(np.minimum(log_part - log_whole, 0.0))
