"""Exact false alarms of an up/down counter on several independent AR(1) outputs of unit variance.

The magnitude of each output is a Markov chain, and so is the length of a vector of like outputs.
They are put on Gauss-Legendre nodes here, with none of the package's code.
"""

import numpy as np
from scipy.special import gammaln, ive, roots_legendre


def _magnitude(pole, limit, dimensions, density):
    """Return which nodes exceed, their stationary law, and the matrix that moves a law."""
    spread, order, panels = np.sqrt(1 - pole**2), dimensions / 2 - 1, []
    for low, high in ((0.0, limit), (limit, np.hypot(limit, 7.0) + 2)):
        points, weights = roots_legendre(int(density * (high - low) / spread) + 8)
        panels.append((low + (points + 1) * (high - low) / 2, weights * (high - low) / 2))
    nodes, weights = np.hstack(panels)
    after, before = nodes[:, None] / spread, abs(pole) * nodes / spread
    kernel = after * (after / before) ** order * ive(order, after * before) / spread
    kernel *= np.exp(-((after - before) ** 2) / 2)
    logs = (dimensions - 1) * np.log(nodes) - nodes**2 / 2 - order * np.log(2) - gammaln(order + 1)
    return nodes > limit, weights * np.exp(logs), weights[:, None] * kernel


def _alarm(law, move, exceeds, count, down, steps):
    """Step the joint law, count first, until alarms come at a steady rate. They must be rare."""
    laws, total, fluxes = np.zeros((count, *law.shape)), 0.0, [0.0] * 50
    laws[0] = law
    for step in range(1, steps + 1):
        rising, falling = laws * exceeds, laws * ~exceeds
        fluxes.append(rising[-1].sum() / laws.sum() + 1e-300)
        total += fluxes[-1]
        if step > count + 50 and abs(fluxes[-1] - fluxes[-50]) < 1e-7 * fluxes[-1]:
            return -np.expm1(-total - (steps - step) * fluxes[-1])
        laws[0], laws[1:] = falling[: down + 1].sum(axis=0), rising[:-1]
        laws[1 : max(count - down, 1)] += falling[down + 1 :]
        laws = move(laws)
    return -np.expm1(-total)


def either_of_two(poles, limits, count, down, steps, density=2.0):
    """Two outputs with a limit each."""
    (first, law, rows), (second, other, columns) = (
        _magnitude(pole, limit, 1, density) for pole, limit in zip(poles, limits, strict=True)
    )
    exceeds = first[:, None] | second
    return _alarm(np.outer(law, other), lambda x: rows @ x @ columns.T, exceeds, count, down, steps)


def chi_square(pole, outputs, threshold, count, down, steps, density=2.0):
    """Outputs of one pole under the chi-square test."""
    exceeds, law, matrix = _magnitude(pole, np.sqrt(threshold), outputs, density)
    return _alarm(law, lambda x: x @ matrix.T, exceeds, count, down, steps)
