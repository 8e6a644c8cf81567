"""Discrete-time linear systems as arrays: responses by blocks, and covariance factors."""

from typing import NamedTuple

import numpy as np
import slycot
from scipy.linalg import matrix_balance

from .arrays import Floats


class Linear(NamedTuple):
    """The system ``x+ = A x + B u``, ``y = C x + D u``."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    @staticmethod
    def gain(D: Floats) -> "Linear":
        """Return the system without states."""
        return Linear(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    def then(self, other: "Linear") -> "Linear":
        """Feed the output into `other`, whose states come last."""
        corner = np.zeros((len(self.A), len(other.A)))
        return Linear(
            np.block([[self.A, corner], [other.B @ self.C, other.A]]),
            np.vstack([self.B, other.B @ self.D]),
            np.hstack([other.D @ self.C, other.C]),
            other.D @ self.D,
        )

    def impulse_response(self, steps: int) -> Floats:
        """Return ``D, CB, CAB, ...`` with shape ``(steps, outputs, inputs)``."""
        return np.concatenate([self.D[None], power_rows(self.A, self.C, steps - 1) @ self.B])

    def toeplitz(self, steps: int) -> Floats:
        """Return the matrix from `steps` stacked inputs to the stacked outputs, from rest."""
        outputs, inputs = self.D.shape
        lag = np.subtract.outer(np.arange(steps), np.arange(steps))
        blocks = self.impulse_response(steps)[np.abs(lag)] * (lag >= 0)[..., None, None]
        return blocks.transpose(0, 2, 1, 3).reshape(steps * outputs, steps * inputs)

    def reach(self, steps: int) -> Floats:
        """Return the matrix from `steps` stacked inputs to the state after them, from rest."""
        columns = power_rows(self.A.T, self.B.T, steps)[::-1]
        return columns.reshape(steps * self.B.shape[1], len(self.A)).T

    def response(self, inputs: Floats) -> Floats:
        """Return the output from rest, ``(steps, outputs)``, to `inputs` ``(steps, inputs)``."""
        steps, outputs = len(inputs), len(self.D)
        if not len(self.A) or not inputs.size:
            return inputs @ self.D.T
        size = min(steps, 128)
        blocks = np.pad(inputs, ((0, -steps % size), (0, 0))).reshape(-1, size * inputs.shape[1])
        leap, pushes = np.linalg.matrix_power(self.A, size), blocks @ self.reach(size).T
        states = np.zeros_like(pushes)
        for block in range(1, len(blocks)):
            states[block] = leap @ states[block - 1] + pushes[block - 1]
        observe = power_rows(self.A, self.C, size).reshape(size * outputs, -1)
        return (blocks @ self.toeplitz(size).T + states @ observe.T).reshape(-1, outputs)[:steps]


def power_rows(A: Floats, C: Floats, steps: int) -> Floats:
    """Return ``C, CA, CA^2, ...`` with shape ``(steps, len(C), len(A))``."""
    rows, power = C, A
    while len(rows) < steps * len(C):
        if len(rows) > len(C):
            power = power @ power
        rows = np.vstack([rows, rows[: steps * len(C) - len(rows)] @ power])
    return rows[: steps * len(C)].reshape(steps, len(C), len(A))


def free_response(A: Floats, C: Floats, state: Floats, steps: int) -> Floats:
    """Return ``C A^k state`` for ``k < steps``, with shape ``(steps, len(C))``."""
    if not state.any() or not steps:
        return np.zeros((steps, len(C)))
    size = int(np.sqrt(steps)) + 1
    starts = power_rows(np.linalg.matrix_power(A, size).T, state[None], -(-steps // size))[:, 0]
    observe = power_rows(A, C, size).reshape(-1, len(A))
    return (starts @ observe.T).reshape(-1, len(C))[:steps]


def spectral_radius(A: Floats) -> float:
    """Return the largest modulus of an eigenvalue, or 0 without states."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def balancing_scale(A: Floats) -> Floats:
    """Return the powers of two ``s`` that give ``A * s / s[:, None]`` like rows and columns."""
    if not len(A):
        return np.ones(0)
    with np.errstate(invalid="ignore"):  # SciPy casts them to integers, for no use here.
        return matrix_balance(A, permute=False, separate=True)[1][0]


def triangular(factor: Floats) -> Floats:
    """Return the square lower-triangular ``L``, diagonal >= 0, with ``L L' = factor factor'``."""
    rows, columns = factor.shape
    wide = np.pad(factor, ((0, 0), (0, max(rows - columns, 0))))
    lower = np.asarray(np.linalg.qr(wide.T, mode="r")).T
    return lower * np.where(np.diag(lower) < 0, -1.0, 1.0)


def compressed(factor: Floats) -> Floats:
    """Return a factor of the same covariance with no zero column and no more columns than rows."""
    factor = factor[:, factor.any(axis=0)]
    return triangular(factor) if factor.shape[1] > factor.shape[0] else factor


def lyapunov_factor(A: Floats, B: Floats) -> Floats:
    """Return a square ``L`` whose ``P = L L'`` solves ``P = A P A' + B B'``, for a stable `A`."""
    n = len(A)
    if not B.any():
        return np.zeros((n, n))
    if np.abs(A).max() < 1e-100:  # sb03od gives a wrong factor for an A below about 1e-138.
        return triangular(B)
    upper, scale, _ = slycot.sb03od(
        n, n, np.array(A.T, order="F"), np.zeros((n, n)), np.array(triangular(B).T, order="F"), "D"
    )
    factor = np.triu(upper).T / scale
    # If its own eigenvalues are not stable, sb03od only warns, and hands back its input.
    size = np.abs(factor).max()
    now, pushed = factor / size, B / size
    moved = A @ now
    misfit = np.linalg.norm(moved @ moved.T + pushed @ pushed.T - now @ now.T)
    if not misfit <= 1e-9 * (1 + np.sum(A**2)) * np.sum(now**2):
        raise np.linalg.LinAlgError("The Lyapunov equation has no solution: A is not stable.")
    return factor
