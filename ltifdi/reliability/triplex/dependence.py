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
_LOG_LEVELS = np.log((_NODES + 1) / 2)
_SIGNS = np.array(list(product((1.0, -1.0), repeat=2)))
_MIDDLE = slice(1, 3)  # The quadrants in which the signs differ.
# From one channel's two differences to each channel's.
_VIEWS = np.array([np.eye(2), [[-1, 0], [-1, 1]], [[0, -1], [1, -1]]])
_OPPOSITE = np.array([1.0, -1.0])  # From the channel's two differences to the third.
_TINY = 1e-12
_MOST_LAGS = 64


def miscompare_probability(differences: GaussianProcess, threshold: float) -> float:
    """Return the probability that a channel miscompares at one sample."""
    own = _Quadrants(differences.autocovariance(1)[0], differences.offset[None], threshold)
    return float(np.exp(own.log_weights).sum())


def tie_share(differences: GaussianProcess, threshold: float, shifts: Floats) -> Floats:
    """Return the share of a channel's miscompares that all three have, for each row of `shifts`.

    The third difference is then beyond the threshold too. The channel may be the middle one or
    either end, and each of those regions is a quadrant for the channel in the middle.
    """
    covariance, means = differences.autocovariance(1)[0], differences.offset + shifts
    views = [_Quadrants(x @ covariance @ x.T, means @ x.T, threshold).log_weights for x in _VIEWS]
    log_ties = logsumexp(np.hstack([view[:, _MIDDLE] for view in views]), axis=(1, 2))
    return np.exp(np.minimum(log_ties - logsumexp(views[0], axis=(1, 2)), 0.0))


def excess_share(differences: GaussianProcess, threshold: float, memory: int) -> float:
    """Return how much a miscompare adds, at the worst lag, to the chance that the others differ."""
    covariances = differences.autocovariance(memory + 1 if differences.states else 1)
    mean, variance = differences.offset @ _OPPOSITE, _OPPOSITE @ covariances[0] @ _OPPOSITE
    usual = _outside(mean, variance, threshold)
    worst = tie_share(differences, threshold, np.zeros((1, 2)))[0]
    if len(covariances) > 1:
        own = _Quadrants(covariances[0], differences.offset[None], threshold)
        weights = np.exp(own.log_weights - logsumexp(own.log_weights)).ravel()
        lags = np.r_[np.geomspace(1, memory, _MOST_LAGS), np.linspace(1, memory, _MOST_LAGS)]
        later = covariances[np.unique(lags.round().astype(int))]
        links = np.vstack([_OPPOSITE @ later, later @ _OPPOSITE])
        gains = links @ np.linalg.pinv(covariances[0], hermitian=True)
        centred = own.points().reshape(len(weights), -1, 2)
        left = variance - np.sum(gains * links, axis=1)
        chances = _outside(mean + centred @ gains.T, left, threshold)
        worst = max(worst, np.einsum("i,j,ijk->k", weights, _WEIGHTS / 2, chances).max())
    return float(max(worst - usual, 0.0))


class _Quadrants:
    """A quadrature of the four quadrants, for each of some means.

    The outer variable is the difference that is less likely to exceed, and the inner one is
    integrated exactly. `log_weights` has the shape ``(means, 4, nodes)``.
    """

    def __init__(self, covariance: Floats, means: Floats, threshold: float) -> None:
        self._deviations = np.sqrt(np.maximum(np.diag(covariance), (_TINY * threshold) ** 2))
        correlation = np.clip(covariance[0, 1] / self._deviations.prod(), _TINY - 1, 1 - _TINY)
        self._slope = correlation * _SIGNS.prod(axis=1)[:, None]
        self._spread = np.sqrt(1 - correlation**2)
        self._limits = (threshold - means[:, None] * _SIGNS) / self._deviations
        log_outer = log_ndtr(-self._limits.max(axis=-1))[..., None]
        self._outer = -ndtri_exp(log_outer + _LOG_LEVELS)
        inner_limit = self._limits.min(axis=-1)[..., None] - self._slope * self._outer
        self._log_inner = log_ndtr(-inner_limit / self._spread)
        self.log_weights = log_outer + self._log_inner + np.log(_WEIGHTS / 2)

    def points(self) -> Floats:
        """Return the nodes less the mean, with a further axis of nodes for the inner variable."""
        outer = self._outer[..., None]
        beyond = -ndtri_exp(self._log_inner[..., None] + _LOG_LEVELS)
        inner = self._slope[..., None] * outer + self._spread * beyond
        points = np.stack(np.broadcast_arrays(outer, inner), axis=-1)
        swapped = (self._limits[..., 1] > self._limits[..., 0])[..., None, None, None]
        scale = (self._deviations * _SIGNS)[:, None, None]
        return np.where(swapped, points[..., ::-1], points) * scale


def _outside(mean: Floats, variance: Floats, threshold: float) -> Floats:
    deviation = np.sqrt(np.maximum(variance, (_TINY * threshold) ** 2))
    return np.exp(log_outside((-threshold - mean) / deviation, (threshold - mean) / deviation))
