"""The gain of a steady Kalman predictor."""

import numpy as np
from scipy.linalg import null_space, solve_discrete_are

from ..numerics.arrays import Floats
from ..numerics.gaussian.realisation import (
    STABILITY_MARGIN,
    is_stable,
    state_covariance,
    state_units,
)
from ..numerics.linear import Linear

MAX_REFINEMENTS = 50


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
        "Raise process_cov, or reduce the plant."
    )
