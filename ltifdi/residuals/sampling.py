"""Exact sampling of a continuous-time system driven by held inputs and white noise."""

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Floats
from ..numerics.linear import Linear, balancing_scale, compressed

_TERMS = 22  # Of the exponential's series, for a matrix of norm at most 1.


def sample_held(system: Linear, dt: float) -> Linear:
    """Sample a system whose inputs are held over each sample."""
    A, B, C, D = system
    if not len(A):
        return system
    A, scale = _balance(A)
    step, doublings = _short_step(A, dt)
    integral = _integral(A, step)
    gain = integral @ (B / scale[:, None])
    transitions = _transitions(A @ integral)
    for _ in range(doublings):
        gain = gain + next(transitions) @ gain
    return Linear(next(transitions) * scale[:, None] / scale, gain * scale[:, None], C, D)


def sample_noise(system: Linear, dt: float) -> Linear:
    """Sample a system driven by white noise of unit intensity, to unit noise per sample.

    This is Van Loan's integral, kept as a factor so that it cannot turn indefinite: quadrature
    over a short step, then doubling. Noise fed straight through is averaged over the sample by
    one more state, which keeps its correlation with the others.
    """
    A, B, C, D = system
    n = len(A)
    A, scale = _balance(A)
    generator = np.pad(A, (0, len(D)))
    gain = np.vstack([B / scale[:, None], D / dt])
    step, doublings = _short_step(A, dt)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    terms = [gain]
    for order in range(1, _TERMS):
        terms.append(generator @ terms[-1] * (step / order))
    powers = np.vander((nodes + 1) / 2, len(terms), increasing=True)
    kernels = np.tensordot(powers * np.sqrt(weights * step / 2)[:, None], np.array(terms), 1)
    factor = compressed(np.hstack(list(kernels)))
    transitions = _transitions(A @ _integral(A, step))
    for _ in range(doublings):
        later = np.vstack([next(transitions) @ factor[:n], factor[n:]])
        factor = compressed(np.hstack([factor, later]))
    transition = next(transitions) * scale[:, None] / scale
    return Linear(transition, factor[:n] * scale[:, None], C, factor[n:])


def _short_step(A: Floats, dt: float) -> tuple[float, int]:
    """Return a step over which the series converges quickly, and how often to double it."""
    norm = np.abs(A).sum(axis=0).max(initial=0.0)
    doublings = int(np.ceil(np.log2(max(norm * dt, 1.0))))
    return float(np.ldexp(dt, -doublings)), doublings


def _integral(A: Floats, step: float) -> Floats:
    """Integrate ``exp(A t)`` over a short step."""
    total = identity = np.eye(len(A))
    for order in range(_TERMS, 1, -1):
        total = identity + A @ total * (step / order)
    return total * step


def _transitions(change: Floats) -> Iterator[Floats]:
    """Yield ``exp(A t)``, given `change` = ``exp(A t) - I``, and then for `t` doubled each time.

    A stiff system's slow modes round to 1 in the exponential, so it is the change that is doubled,
    until every mode has decayed.
    """
    identity = np.eye(len(change))
    while np.linalg.norm(transition := identity + change) > 0.5:
        yield transition
        change = 2 * change + change @ change
    while True:
        yield transition
        transition = transition @ transition


def _balance(A: Floats) -> tuple[Floats, Floats]:
    scale = balancing_scale(A)
    return A * scale / scale[:, None], scale
