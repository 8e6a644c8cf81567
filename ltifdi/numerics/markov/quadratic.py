"""Both tails of the squared length of a Gaussian vector."""

import numpy as np

from ..arrays import Floats
from ..gaussian.tails import log_complement


def ball_chances(radius: float, means: Floats, factor: Floats, resolution: int) -> Floats:
    """Return the log probabilities of being inside and outside a ball, for each row of `means`.

    The smaller tail is a contour integral of the moment generating function. Along a path
    through the saddle point the integrand does not oscillate, so the relative accuracy holds.
    """
    directions, spreads, _ = np.linalg.svd(factor / radius, full_matrices=False)
    variances, squares = spreads**2, (means @ directions / radius) ** 2
    above = variances.sum() + squares.sum(axis=1) < 1
    saddle = _saddle(variances, squares, above)
    room = 1 - 2 * saddle[:, None] * variances
    curvature = np.sum(2 * variances**2 / room**2 + 4 * variances * squares / room**3, axis=1)
    width = 1 / np.sqrt(curvature + 1 / saddle**2)

    def exponent(points: Floats) -> Floats:
        left = 1 - 2 * points[..., None] * variances
        return np.sum(points[..., None] * squares / left - np.log(left) / 2, axis=-1) - points

    top, total, spacing = exponent(saddle), 0.5 * width / saddle, 0.09 / (1 + 0.4 * resolution)
    angles = spacing * np.arange(1, int(12 / spacing))[:, None]
    for angle in np.array_split(angles, len(angles) // (32 if squares.size < 5000 else 2)):
        # A hyperbola that bends to the right, where the integrand dies away.
        points = saddle + width * (1j * np.sinh(angle) + 0.5 * (np.cosh(angle) - 1))
        tangent = width * (np.cosh(angle) - 0.5j * np.sinh(angle))
        terms = np.exp(exponent(points) - top) * tangent / points
        total = total + terms.real.sum(axis=0)
        if np.all(np.abs(terms[-1]) < 1e-17 * np.abs(total)):
            break
    small = top + np.log(np.abs(total) * spacing / np.pi)
    return np.where(above, [log_complement(small), small], [small, log_complement(small)])


def _saddle(variances: Floats, squares: Floats, above: Floats) -> Floats:
    """Return where ``K(s) - s - log|s|`` is least: at positive ``s`` for the upper tail."""
    # The bracket stops where the distance to the first singularity would round to zero.
    low, high = np.full(len(squares), -80.0), np.full(len(squares), 32.0)
    for _ in range(26):
        middle = (low + high) / 2
        point = np.where(above, 0.5 / variances[0] / (1 + np.exp(-middle)), -np.exp(-middle))
        room = 1 - 2 * point[:, None] * variances
        rising = np.sum(variances / room + squares / room**2, axis=1) > 1 + 1 / point
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    return point
