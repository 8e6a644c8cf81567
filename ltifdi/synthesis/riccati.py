"""The steady Kalman filter, and the innovations that it leaves."""

import numpy as np
from scipy.linalg import (
    expm,
    null_space,
    solve_discrete_are,
    solve_triangular,
)

from ..numerics.arrays import Floats
from ..numerics.gaussian.realisation import (
    STABILITY_MARGIN,
    is_stable,
    state_covariance,
    state_units,
)
from ..numerics.linear import Linear, triangular
from .subspaces import ROUND_OFF, Balanced

MAX_REFINEMENTS = 50


def innovations(balanced: Balanced, factor: Floats) -> Linear:
    """Return the map from a balanced system's inputs to the white, unit innovations of its outputs.

    The inputs carry the noise ``factor @ n``, with ``n`` white and of unit covariance.
    """
    A, B, C, D = balanced.system
    round_off = 1e-14 * np.linalg.norm(np.vstack([B, D]) @ factor)
    direct, terms = D @ factor, np.linalg.norm(np.abs(D) @ np.abs(factor), axis=1, keepdims=True)
    if not terms.all() or np.linalg.matrix_rank(direct / terms, ROUND_OFF) < len(D):
        raise ValueError(
            "The noise-optimal residual needs noise on every sensor that it uses: an exact one "
            "would get an infinite gain. Give the Plant a positive definite sensor_cov, or pass "
            "poles."
        )
    C, D = (solve_triangular(triangular(direct), matrix, lower=True) for matrix in (C, D))
    if not len(A):
        return Linear(A, B, C, D)
    # Feed back the part of the states' noise that the outputs show. The rest is independent.
    driving, shown = B @ factor, D @ factor
    A, B = A - driving @ shown.T @ C, B - driving @ shown.T @ D
    left, sizes, _ = np.linalg.svd(driving @ null_space(shown), full_matrices=False)
    rest = (left * sizes)[:, sizes > round_off]

    level = np.linalg.norm(C) or 1.0  # So that the size of the noise as a whole cannot matter.
    moved, pushed, seen, _ = balanced.restored(Linear(A, rest * level, C / level, D))
    basis = _uncertain_states(
        moved if balanced.discrete else expm(A / max(np.linalg.norm(A), 1)), rest
    )
    uncertain = Linear(
        basis.T @ moved @ basis,
        np.pad(basis.T @ pushed, ((0, 0), (0, len(C)))),
        seen @ basis,
        np.eye(len(C), rest.shape[1] + len(C), rest.shape[1]),
    )
    gain, root = (_kalman if balanced.discrete else _kalman_bucy)(uncertain)
    gain = basis @ gain / (level * balanced.rate)
    return Linear(A - gain @ C, B - gain @ D, *(np.linalg.solve(root, part) for part in (C, D)))


def _kalman(system: Linear) -> tuple[Floats, Floats]:
    """Return the gain, and a factor of the covariance of the innovations."""
    A, B, C, D = system
    gain = _stabilising_gain(system)
    error = state_covariance(A - gain @ C, B - gain @ D)
    return gain, np.linalg.cholesky(C @ error @ C.T + D @ D.T)


def _kalman_bucy(system: Linear) -> tuple[Floats, Floats]:
    """Do so in continuous time, by the discrete problem that has the same error covariance."""
    A, B, C, D = system
    shift = 2 * np.linalg.norm(A) or np.linalg.norm(B) or 1.0
    inverse, root = np.linalg.inv(shift * np.eye(len(A)) - A), np.sqrt(2 * shift)
    A, B, C, D = twin = Linear(
        2 * shift * inverse - np.eye(len(A)),
        root * inverse @ B,
        root * C @ inverse,
        D + C @ inverse @ B,
    )
    gain = _stabilising_gain(twin)
    return state_covariance(A - gain @ C, B - gain @ D) @ system.C.T, np.eye(len(C))


def predictor_gain(noise: Linear, sensors: Floats) -> Floats:
    """Return the gain for a plant under unit `noise`, whose sensor noise has this factor."""
    if not len(noise.A):
        return np.zeros((0, len(sensors)))
    # Work in whitened outputs and in states to match, so that units cannot matter. Balancing A
    # alone would leave the units of states that are not coupled both ways.
    whiten = np.linalg.inv(sensors)
    scale = state_units(noise._replace(C=whiten @ noise.C))
    A, B = noise.A * scale / scale[:, None], noise.B / scale[:, None]
    basis = _uncertain_states(A, B)
    uncertain = Linear(
        basis.T @ A @ basis,
        np.pad(basis.T @ B, ((0, 0), (0, len(sensors)))),
        whiten @ noise.C * scale @ basis,
        np.hstack([whiten @ noise.D, np.eye(len(sensors))]),
    )
    return scale[:, None] * basis @ _stabilising_gain(uncertain) @ whiten


def _uncertain_states(A: Floats, B: Floats) -> Floats:
    """Return a basis without the undriven modes on the unit circle, which no gain can move."""
    basis, B = np.eye(len(A)), B / (np.linalg.norm(B) or 1.0)
    while len(part := basis.T @ A @ basis):
        poles = np.linalg.eigvals(part)
        # Round-off splits a repeated pole at 1, so try the exact value first.
        for pole in [1.0, *poles[np.abs(np.abs(poles) - 1) < STABILITY_MARGIN]]:
            left, sizes, _ = np.linalg.svd(
                np.hstack([part - pole * np.eye(len(part)), basis.T @ B])
            )
            if sizes[-1] < 1e-13 * max(sizes[0], 1.0):
                undriven = np.array([left[:, -1].real, left[:, -1].imag])
                basis = basis @ null_space(undriven, rcond=1e-8)
                break
        else:
            break
    return basis


def _stabilising_gain(system: Linear) -> Floats:
    A, B, C, D = system
    if not len(A):
        return C.T

    def best_gain(P: Floats) -> Floats:
        return np.linalg.solve(C @ P @ C.T + D @ D.T, C @ P @ A.T + D @ B.T).T

    # Any stabilising gain will do for a start, so a more benign problem may stand in.
    for Q, R, S in ((B @ B.T, D @ D.T, B @ D.T), (np.eye(len(A)), np.eye(len(C)), None)):
        try:
            P = solve_discrete_are(A.T, C.T, Q, R, s=S)
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T + (0 if S is None else S.T)).T
        # Newton's steps restore the digits that the Riccati solver loses on a stiff plant.
        for _ in range(MAX_REFINEMENTS):
            if not is_stable(A - gain @ C):
                break
            previous, gain = gain, best_gain(state_covariance(A - gain @ C, B - gain @ D))
            if np.linalg.norm(gain - previous) <= 1e-8 * np.linalg.norm(gain):
                return gain
    raise ValueError(_why_no_filter(A, C))


def _why_no_filter(A: Floats, C: Floats) -> str:
    """Name the mode that prevents a stable filter, by the Popov-Belevitch-Hautus test."""
    for pole in np.linalg.eigvals(A):
        pencil = np.vstack([A - pole * np.eye(len(A)), C / (np.linalg.norm(C) or 1.0)])
        if abs(pole) > 1 - STABILITY_MARGIN and np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-9:
            return (
                f"The plant is not detectable: its mode at {np.real_if_close(pole):.6g} (discrete "
                "time) does not decay, and no sensor sees it. Add a sensor, or remove that state."
            )
    return (
        "The filter would have a pole too close to the stability boundary for double precision: "
        "a mode that does not decay is almost hidden from the sensors or from the process noise. "
        "Raise the process noise, or reduce the plant."
    )
