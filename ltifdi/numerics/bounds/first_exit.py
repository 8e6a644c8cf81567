"""The probability that one sample exceeds while one or two others do not, by quadrature."""

import numpy as np
from scipy.special import ndtr, owens_t

from ..arrays import Floats
from ..gaussian.tails import LOG_ROOT_2PI
from ..quadrature import integrate

# Beyond this many deviations a conditional probability is 0 or 1 to double precision.
_FAR = 9.0


def log_first_exit(
    factors: Floats, below: float, above: float, rtol: float
) -> tuple[Floats, Floats]:
    """Return ``log P[y0 outside, the others inside]`` and its relative error, for each factor.

    Each of `factors` is the lower-triangular factor of two or three samples ``y`` of zero mean
    and unit variance. Inside is from ``-below`` to `above`.
    """
    sides = [(above, below)] if above == below else [(above, below), (below, above)]
    nearest = max(min(above, below), 0.0)
    total, error = np.zeros(len(factors)), np.zeros(len(factors))
    for near, far in sides:
        if near - nearest < 40:
            value, change = _beyond(factors, near, far, nearest, rtol)
            total, error = total + value, error + change
    # The integrand is a probability, good to eps absolutely, over the tail's whole mass.
    error += 1e-15 / max(nearest, 1.0)
    total = np.maximum(total, 1e-300)
    log_scale = np.log(2 / len(sides)) - nearest**2 / 2 - LOG_ROOT_2PI
    return np.log(total) + log_scale, error / total


def _beyond(
    factors: Floats, near: float, far: float, nearest: float, rtol: float
) -> tuple[Floats, Floats]:
    """Integrate over the overshoot of ``y0`` past `near`, relative to the density at `nearest`."""
    pull, own = factors[:, 1:, :1], factors[:, 1:, 1:]
    spread = np.maximum(np.linalg.norm(own, axis=2, keepdims=True), 1e-100)

    def integrand(overshoot: Floats) -> Floats:
        sample = near + overshoot
        low, high = (-far - pull * sample) / spread, (near - pull * sample) / spread
        if own.shape[1] == 1:
            inside = ndtr(high[:, 0]) - ndtr(low[:, 0])
        else:
            cosine, sine = (own[:, 1] / spread[:, 1]).T[..., None]
            inside = _rectangle(low, high, cosine, np.maximum(sine, 1e-100))
        return inside * np.exp((nearest - sample) * (nearest + sample) / 2)

    # Strong correlation confines the integrand to a thin layer at the limit.
    end = np.hypot(max(near, 0.0), _FAR) - near
    layer = max(min(float(spread.min()), end / 16) / 4, 1e-12)
    graded = np.geomspace(layer, end, int(np.log(end / layer) / np.log(3)) + 2)
    bulk = np.linspace(-_FAR, _FAR, 7) - near if near < 0 else graded
    return integrate(integrand, np.unique(np.r_[0.0, graded, bulk[bulk > 0]]), rtol)


def _rectangle(low: Floats, high: Floats, cosine: Floats, sine: Floats) -> Floats:
    """Return the probability of a rectangle for two unit normals of correlation `cosine`."""
    first = np.stack([high[:, 0], low[:, 0], high[:, 0], low[:, 0]])
    second = np.stack([high[:, 1], low[:, 1], low[:, 1], high[:, 1]])
    corners = ndtr(np.minimum(first, second))
    near = (np.abs(first) < _FAR) & (np.abs(second) < _FAR)
    h, k, c, s = (np.broadcast_to(x, near.shape)[near] for x in (first, second, cosine, sine))
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    # Owen, "Tables for computing bivariate normal probabilities".
    corners[near] = (
        (ndtr(h) + ndtr(k) - (h * k < 0)) / 2
        - owens_t(h, (k - c * h) / (h * s))
        - owens_t(k, (h - c * k) / (k * s))
    )
    return np.maximum(corners[0] + corners[1] - corners[2] - corners[3], 0.0)
