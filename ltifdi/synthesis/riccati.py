"""The steady Kalman filter, and the innovations that it leaves."""

import numpy as np
from scipy.linalg import (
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
from ..numerics.linear import Linear, spectral_radius, triangular
from .subspaces import ROUND_OFF, Balanced

MARGIN = 1e-7
MAX_REFINEMENTS = 50


def innovations(balanced: Balanced, factor: Floats) -> Linear:
    """Return the map from a balanced system's inputs to the white, unit innovations of its outputs.

    The inputs carry the noise ``factor @ n``, with ``n`` white and of unit covariance.
    """
    A, B, C, D = balanced.system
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
    level = np.linalg.norm(C) or 1.0  # So that the size of the noise as a whole cannot matter.
    noise = Linear(A, B @ factor * level, C / level, D @ factor)
    if balanced.discrete:
        gain, root = _kalman(balanced.restored(noise))
        gain = gain / balanced.rate
    else:
        gain, root = _kalman_bucy(noise), np.eye(len(C))
    gain = gain / level
    return Linear(A - gain @ C, B - gain @ D, *(np.linalg.solve(root, part) for part in (C, D)))


def _kalman(noise: Linear) -> tuple[Floats, Floats]:
    """Return the gain, and a factor of the covariance of the innovations.

    A mode on the stability boundary that noise hardly reaches would stay there. Designing for a
    plant that grows by `MARGIN` moves it just inside, and correlates the outputs by as little.
    """
    A, B, C, D = noise
    faster = noise._replace(A=A * (1 + MARGIN), B=B * (1 + MARGIN))
    gain = _stabilising_gain(faster) / (1 + MARGIN)
    if spectral_radius(A - gain @ C) < 1 - 10 * MARGIN:
        exact = _refined(noise, gain)
        gain = gain if exact is None else exact
    error = state_covariance(A - gain @ C, B - gain @ D)
    return gain, np.linalg.cholesky(C @ error @ C.T + D @ D.T)


def _kalman_bucy(noise: Linear) -> Floats:
    """Return the continuous gain, by Cayley's transform, which keeps innovations white."""
    A, B, C, D = noise
    shift = 2 * float(np.linalg.svdvals(A).max(initial=1.0))
    inverse, root = np.linalg.inv(shift * np.eye(len(A)) - A), np.sqrt(2 * shift)
    moved = 2 * shift * inverse - np.eye(len(A))
    gain, _ = _kalman(Linear(moved, root * inverse @ B, root * C @ inverse, D + C @ inverse @ B))
    # This gain gives the transform of A - gain C the same closed loop.
    return np.linalg.solve((root * np.eye(len(A)) - gain @ C) @ inverse, gain)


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

    # Any stabilising gain will do for a start, so a more benign problem may stand in.
    for Q, R, S in ((B @ B.T, D @ D.T, B @ D.T), (np.eye(len(A)), np.eye(len(C)), None)):
        try:
            P = solve_discrete_are(A.T, C.T, Q, R, s=S)
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = np.linalg.solve(C @ P @ C.T + R, C @ P @ A.T + (0 if S is None else S.T)).T
        if (refined := _refined(system, gain)) is not None:
            return refined
    raise ValueError(_why_no_filter(A, C))


def _refined(system: Linear, gain: Floats) -> Floats | None:
    """Restore the digits that the Riccati solver loses on a stiff plant, by Newton's steps."""
    A, B, C, D = system
    for _ in range(MAX_REFINEMENTS):
        if not is_stable(A - gain @ C):
            break
        previous, P = gain, state_covariance(A - gain @ C, B - gain @ D)
        gain = np.linalg.solve(C @ P @ C.T + D @ D.T, C @ P @ A.T + D @ B.T).T
        # The second term settles a gain that is zero but for round-off.
        settled = 1e-8 * np.linalg.norm(gain) + 1e-15 * np.linalg.norm(B) / np.linalg.norm(D)
        if np.linalg.norm(gain - previous) <= settled:
            return gain
    return None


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
