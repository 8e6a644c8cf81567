"""The equations of a plant that are left once its unknown inputs are eliminated."""

import numpy as np

from ..numerics.linear import Linear
from .subspaces import Ranks, from_inputs, input_sizes


def decoupled(system: Linear, unknown: list[int], ranks: Ranks) -> Linear:
    """Eliminate some inputs ``d`` from ``x+ = A x + B v + E d``, ``y = C x + D v + F d``.

    What is left, ``x+ = A x + B v`` and ``0 = C x + D v``, holds whatever ``d`` does. Its ``v`` is
    all the inputs, with zero columns for ``d``, followed by ``y``.
    """
    A, B, C, D = system
    _, E, _, F = gone = from_inputs(system, unknown)
    E, F = E / input_sizes(gone), F / input_sizes(gone)
    B, D = np.pad(B, ((0, 0), (0, len(D)))), np.hstack([D, -np.eye(len(D))])
    B[:, unknown], D[:, unknown] = 0.0, 0.0
    while E.shape[1]:
        # The equations that d reaches fix part of d: substitute that, and drop them.
        fixed, free = ranks.split(F.T)
        rows = np.linalg.qr(F @ fixed.T, mode="complete")[0].T
        used, left = rows[: len(fixed)], rows[len(fixed) :]
        feedback = E @ fixed.T @ np.linalg.solve(used @ F @ fixed.T, used)
        A, B, C, D = A - feedback @ C, B - feedback @ D, left @ C, left @ D
        # The states that the rest of d drives are unknown in their turn.
        driven, kept = ranks.split(E @ free.T)
        E, F = kept @ A @ driven.T, C @ driven.T
        A, B, C = kept @ A @ kept.T, kept @ B, C @ kept.T
    return Linear(A, B, C, D)
