"""Small dense matrices and normal tails, for compiled code. LAPACK is slow at these sizes."""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from ..arrays import Floats
from ..compiled import kernel

# Beyond this many deviations a tail is kept as a mantissa and an exponent.
FAR = 30.0

# By name rather than by address, so that the compiled code can be kept on disk.
add_symbol("ltifdi_ndtri", get_cython_function_address("scipy.special.cython_special", "ndtri"))
ndtri: Any = types.ExternalFunction("ltifdi_ndtri", types.float64(types.float64))


@kernel
def upper_tail(x: float) -> float:
    return 0.0 if x > 38 else 1.0 if x < -8.3 else 0.5 * math.erfc(x * math.sqrt(0.5))


@kernel
def interval_mass(low: float, high: float) -> tuple[float, float, float]:
    """Return ``P[low < Z < high]`` as a mantissa and an exponent, and the mass further out."""
    near, far = (low, high) if low + high > 0 else (-high, -low)
    if not near < far:
        return 0.0, 0.0, 0.0
    if near > FAR:
        return (1 - 1 / near**2) / (near * math.sqrt(2 * math.pi)), -near * near / 2, 0.0
    if far - near < 1e-6:  # The two tails would cancel.
        density = math.exp(-((near + far) ** 2) / 8) / math.sqrt(2 * math.pi)
        return (far - near) * density, 0.0, upper_tail(far)
    beyond = upper_tail(far) if far < max(near, 0.0) + 8.3 else 0.0
    return upper_tail(near) - beyond, 0.0, beyond


@kernel
def interval_quantile(low: float, high: float, mass: float, beyond: float, level: float) -> float:
    """Return the quantile at `level` of ``Z`` in an interval, from what `interval_mass` gave."""
    sign = 1.0 if low + high > 0 else -1.0
    near, far = (low, high) if sign > 0 else (-high, -low)
    level = min(max(1 - level if sign > 0 else level, 1e-15), 1 - 1e-15)
    if near > FAR:
        return sign * min(math.sqrt(near * near - 2 * math.log(level)), far)
    return sign * min(max(-ndtri(min(beyond + level * mass, 1 - 1e-16)), near), far)


@kernel
def interval_moments(low: float, high: float) -> tuple[float, float, float]:
    """Return the log-probability of an interval, and the mean and variance of ``Z`` within it."""
    mass, exponent, _ = interval_mass(low, high)
    if not mass > 0:
        return -np.inf, 0.0, 1.0
    if exponent:
        near = low if low > 0 else high
        return math.log(mass) + exponent, near + 1 / near, 1 / near**2
    low, high = max(low, -1e3), min(high, 1e3)
    scale = 1 / (mass * math.sqrt(2 * math.pi))
    left, right = scale * math.exp(-low * low / 2), scale * math.exp(-high * high / 2)
    mean = left - right
    return math.log(mass), mean, min(max(1 + low * left - high * right - mean * mean, 1e-9), 1.0)


@kernel
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def times(matrix: Floats, vector: Floats) -> Floats:
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            result[i] += matrix[i, j] * vector[j]
    return result


@kernel
def combined(first: Floats, factor: float, second: Floats) -> Floats:
    """Return ``first + factor * second``, of two vectors."""
    result = np.empty(len(first))
    for i in range(len(first)):
        result[i] = first[i] + factor * second[i]
    return result


@kernel
def add_outer(matrix: Floats, factor: float, vector: Floats) -> None:
    for i in range(len(vector)):
        for j in range(len(vector)):
            matrix[i, j] += factor * vector[i] * vector[j]


@kernel
def blend(matrix: Floats, share: float, other: Floats) -> None:
    """Move `matrix` by a `share` of the way to `other`."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] += share * (other[i, j] - matrix[i, j])


@kernel
def congruent(outer: Floats, inner: Floats) -> Floats:
    """Return ``outer inner outer'``."""
    size = len(inner)
    half, result = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            for k in range(size):
                half[i, j] += outer[i, k] * inner[j, k]
    for i in range(size):
        for j in range(size):
            for k in range(size):
                result[i, j] += half[i, k] * outer[j, k]
    return result


@kernel
def shrunk(Q: Floats, P: Floats, sign: float, vector: Floats) -> tuple[Floats, Floats, float]:
    """Return ``G Q``, ``G vector`` and ``log |det G|`` for ``G = inv(I + sign Q P)``."""
    size = len(Q)
    rows = np.zeros((size, 2 * size + 1))
    for i in range(size):
        rows[i, i], rows[i, -1] = 1.0, vector[i]
        for j in range(size):
            rows[i, size + j] = Q[i, j]
            for k in range(size):
                rows[i, j] += sign * Q[i, k] * P[k, j]
    determinant = 1.0
    for i in range(size):  # Gauss and Jordan's elimination, with partial pivoting.
        best = i
        for k in range(i + 1, size):
            best = k if abs(rows[k, i]) > abs(rows[best, i]) else best
        pivot = rows[best, i]
        determinant *= abs(pivot)
        for j in range(i, 2 * size + 1):
            rows[best, j], rows[i, j] = rows[i, j], rows[best, j] / pivot
        for k in range(size):
            factor = 0.0 if k == i else rows[k, i]
            for j in range(i, 2 * size + 1):
                rows[k, j] -= factor * rows[i, j]
    matrix, solved = np.empty((size, size)), np.empty(size)
    for i in range(size):
        solved[i] = rows[i, -1]
        for j in range(size):
            matrix[i, j] = (rows[i, size + j] + rows[j, size + i]) / 2
    return matrix, solved, -math.log(determinant)


@kernel
def positive_part(matrix: Floats) -> Floats:
    """Drop the negative eigenvalues of a symmetric matrix, found by Jacobi's rotations."""
    size = len(matrix)
    values, axes = matrix.copy(), np.zeros((size, size))
    for i in range(size):
        axes[i, i] = 1.0
    for _ in range(min(size, 5)):
        for i in range(size):
            for j in range(i):
                gap = (values[j, j] - values[i, i]) / (2 * values[i, j])
                if not abs(gap) < 1e9:
                    continue
                tangent = math.copysign(1.0, gap) / (abs(gap) + math.sqrt(1 + gap * gap))
                cos = 1 / math.sqrt(1 + tangent * tangent)
                sin = tangent * cos
                for k in range(size):
                    a, b = values[k, i], values[k, j]
                    values[k, i], values[k, j] = cos * a - sin * b, sin * a + cos * b
                for k in range(size):
                    a, b = values[i, k], values[j, k]
                    values[i, k], values[j, k] = cos * a - sin * b, sin * a + cos * b
                    a, b = axes[i, k], axes[j, k]
                    axes[i, k], axes[j, k] = cos * a - sin * b, sin * a + cos * b
    result = np.zeros((size, size))
    for i in range(size):
        add_outer(result, max(values[i, i], 0.0), axes[i])
    return result
