"""Minimal, well-conditioned coordinates for a system given in any coordinates."""

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ..._checks import warn_inaccurate
from .. import extended
from ..arrays import Bools, Floats
from ..linear import Linear, balancing_scale, lyapunov_factor, spectral_radius

EPS = float(np.finfo(float).eps)
# A pole this close to the unit circle cannot be told from one on it.
STABILITY_MARGIN = 1e-11


def is_stable(A: Floats) -> bool:
    """Tell whether every mode decays."""
    return spectral_radius(A) < 1 - STABILITY_MARGIN


def conditioned(system: Linear) -> Linear:
    """Return the same input-output map, balanced and without hidden modes.

    A system with a visible mode that does not decay is only rescaled.
    """
    sizes = _output_sizes(system)
    scaled = _scale_states(system._replace(C=system.C / sizes, D=system.D / sizes))
    if not is_stable(scaled.A) and is_stable((slow := _scale_slow_states(scaled)).A):
        scaled = slow
    result = _drop_hidden_lasting_modes(scaled)
    if len(result.A) and is_stable(result.A):
        result = _contracting(result)
        if is_stable(result.A):
            result = _balanced(result)
    return result._replace(C=result.C * sizes, D=system.D)


def state_covariance(A: Floats, B: Floats) -> Floats:
    """Solve ``P = A P A' + B B'`` for a stable `A`, in the coordinates given."""
    if not len(A):
        return np.zeros((0, 0))
    spread = np.sqrt(np.diag(_short_gramian(A, B)).clip(0))
    scale = _power_of_two(np.where(spread > 0, spread, 1.0))
    scaled = Linear(A * scale / scale[:, None], B / scale[:, None], np.diag(scale), B)
    A, B, back, _ = _contract(scaled)
    factor = back @ lyapunov_factor(A, B)
    return factor @ factor.T


def state_units(system: Linear) -> Floats:
    """Return a size of each state that shows as about 1 in the output, whatever its own unit.

    A state that never shows is gauged by how far the input moves it.
    """
    A, B, C, _ = system
    reach, sight = np.diag(_short_gramian(A, B)), np.diag(_short_gramian(A.T, C.T))
    squares = np.divide(1, sight, out=np.where(reach > 0, reach, 1.0), where=sight > 0)
    return _power_of_two(np.sqrt(squares))


def _short_gramian(A: Floats, B: Floats) -> Floats:
    """Sum enough steps for the input to reach every state. Diagonal scaling cannot disturb it."""
    gramian, power = B @ B.T, A / max(1.0, spectral_radius(A))
    for _ in range(len(A).bit_length() + 1):
        gramian, power = gramian + power @ gramian @ power.T, power @ power
    return gramian


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(values)))


def _output_sizes(system: Linear) -> Floats:
    """Gauge each output, so that one in small units is not taken for round-off."""
    A, B, C, D = system
    sizes = np.sqrt(C**2 @ np.diag(_short_gramian(A, B)).clip(0) + np.sum(D**2, axis=1))
    return _power_of_two(np.where(sizes > 0, sizes, 1.0))[:, None]


def _scale_states(system: Linear) -> Linear:
    """Make each state as reachable as it is visible, and drop those connected to neither."""
    A, B, C, D = system
    live = _connected(A, B) & _connected(A.T, C.T)
    A, B, C = A[np.ix_(live, live)], B[live], C[:, live]
    reach, sight = np.diag(_short_gramian(A, B)), np.diag(_short_gramian(A.T, C.T))
    usable = (reach > 0) & (sight > 0)
    scale = _power_of_two(np.where(usable, reach, 1) ** 0.25 / np.where(usable, sight, 1) ** 0.25)
    return Linear(A * scale / scale[:, None], B / scale[:, None], C * scale, D)


def _scale_slow_states(system: Linear) -> Linear:
    """Balance ``A - I``, for modes so slow that a few steps show nothing of their states' sizes.

    Scaled otherwise they look like one repeated pole, which round-off spreads beyond 1.
    """
    A, B, C, D = system
    scale = balancing_scale(A - np.eye(len(A)))
    return Linear(A * scale / scale[:, None], B / scale[:, None], C * scale, D)


def _connected(A: Floats, B: Floats) -> Bools:
    """Tell which states the input reaches through entries that are not zero."""
    reached = np.asarray(B.any(axis=1))
    while not np.array_equal(wider := reached | A[:, reached].any(axis=1), reached):
        reached = wider
    return reached


def _drop_hidden_lasting_modes(system: Linear) -> Linear:
    """Remove modes on or outside the unit circle if together they carry nothing."""
    A, B, C, D = system
    moduli = np.abs(np.linalg.eigvals(A))
    if np.all(moduli < 1 - STABILITY_MARGIN):
        return system
    # Round-off spreads a repeated pole at 1 by a root of eps, so try ever wider rims.
    for rim in (STABILITY_MARGIN, 1e-7, 1e-4):
        try:
            T, Z, n = schur(A, sort=lambda re, im, rim=rim: np.hypot(re, im) < 1 - rim)
        except np.linalg.LinAlgError:  # Reordering moved a pole across this rim.
            continue
        coupling = np.zeros((0, len(A)))
        if n:
            coupling = solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:])
        inputs, outputs = Z.T @ B, C @ Z
        lasting = Linear(
            T[n:, n:] / max(1.0, moduli.max()),
            inputs[n:],
            outputs[:, n:] + outputs[:, :n] @ coupling,
            0 * D,
        )
        gap = 1 - moduli[moduli < 1 - rim].max(initial=0.0)
        round_off = min(1e3 * EPS * (1 + np.linalg.norm(coupling)) / gap, 1e-8)
        carried = np.abs(lasting.impulse_response(len(A) - n + 1)).max()
        if carried <= round_off * np.linalg.norm(B) * np.linalg.norm(C):
            return Linear(T[:n, :n], inputs[:n] - coupling @ inputs[n:], outputs[:, :n], D)
    return system


def _contracting(system: Linear) -> Linear:
    """Contract from the input side or the output side, whichever leaves less cancellation."""

    def dual(of: Linear) -> Linear:
        return Linear(of.A.T, of.C.T, of.B.T, of.D.T)

    return min(
        _contract(system),
        dual(_contract(dual(system))),
        key=lambda option: float(np.linalg.norm(option.B) * np.linalg.norm(option.C)),
    )


def _contract(system: Linear) -> Linear:
    """Change coordinates until ``|A| <= 1``, so that its powers cannot amplify round-off.

    Any change of coordinates is exact, so only applying it needs extended precision. That is
    what rescues companion forms with repeated poles.
    """
    A, B, C, D = system
    for _ in range(4):
        if np.linalg.norm(A, 2) <= 1 + 1e-9 or not is_stable(A):
            break
        try:
            T = lyapunov_factor(A, np.eye(len(A)))
            A, B = extended.solve_lower(T, A, T), extended.solve_lower(T, np.eye(len(T)), B)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The residual's realisation is too ill-conditioned for double precision, as "
                "transfer functions with many close poles are. Build it as a series of "
                "first- and second-order StateSpace systems."
            ) from None
        C = extended.product(C, T)
    return Linear(A, B, C, D)


def _balanced(system: Linear) -> Linear:
    """Balance, dropping the states whose Hankel singular values are round-off."""
    A, B, C, D = system
    reach, sight = lyapunov_factor(A, B), lyapunov_factor(A.T, C.T)
    left, hankel, right = np.linalg.svd(sight.T @ reach)
    round_off = EPS * np.linalg.norm(reach, 2) * np.linalg.norm(sight, 2)
    n = int(np.sum(hankel > max(1e-12 * hankel[0], 20 * round_off)))
    accuracy = round_off / max(hankel[0], np.linalg.norm(D)) if n else 0.0
    if accuracy > 1e-8:
        warn_inaccurate(
            f"Large terms cancel in this residual, so its deviation is only good to about "
            f"{accuracy:.0e} (relative), which no interval includes. Remove the cancelling parts."
        )
    into = (sight @ left[:, :n] / np.sqrt(hankel[:n])).T
    back = reach @ right[:n].T / np.sqrt(hankel[:n])
    # Transform A - I: a slow pole then keeps its distance from 1 to full relative accuracy.
    shift = float(spectral_radius(A) > 0.5)
    A = shift * np.eye(n) + into @ (A - shift * np.eye(len(A))) @ back
    return Linear(A, into @ B, C @ back, D)
