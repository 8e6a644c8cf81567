"""Power series cut after some coefficients, which are held in rows."""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from ..arrays import Floats, Ints


def quotient(numerator: Floats, denominator: Floats) -> Floats:
    return solve_triangular(_times(denominator), numerator, trans="T", check_finite=False)


def _times(series: Floats) -> Floats:
    """Return the matrix that multiplies a row of coefficients by a series."""
    return np.triu(toeplitz(series))


def sum_of_powers(start: Floats, ratio: Floats, counts: Ints) -> Floats:
    """Return ``start * (ratio + ... + ratio**n)`` for each n of `counts`, by doubling."""
    terms, totals = np.tile(start, (len(counts), 1)), np.zeros((len(counts), len(start)))
    power = partial = ratio
    for bit in range(int(counts.max()).bit_length()):
        by_power, odd = _times(power), (counts >> bit & 1) == 1
        totals[odd] += terms[odd] @ _times(partial)
        terms[odd] = terms[odd] @ by_power
        power, partial = power @ by_power, partial + partial @ by_power
    return totals


def product(rows: Floats, series: Floats) -> Floats:
    return rows @ _times(series)
