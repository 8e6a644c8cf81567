"""MATLAB's model objects as explicit state-space matrices."""

import math
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import control as ct
import numpy as np
from scipy import linalg

from ..files import FileError
from .matrices import real_numbers, state_space_matrices

# Solving with E loses about as many digits as its condition number has.
_WORST_CONDITION = 1e6
_SAME_RESPONSE = 1e-9
_MOST_STATES = 5000


def object_matrices(fields: dict[str, Any]) -> tuple[np.ndarray, ...]:
    """Return A, B, C and D of an ``ss``, ``tf`` or ``zpk`` object."""
    if fields["@class"] == "ss":
        return _explicit(fields)
    if fields["@class"] == "tf":
        parts, realise = [fields["@num"], fields["@den"]], _companion_form
    else:
        parts = [fields["@zeros"], fields["@poles"], fields["@gain"]]
        realise = partial(_cascade, discrete=bool(fields["Ts"].any()))
    outputs, inputs = parts[0].shape[:2]
    entries = [realise(*(part[at] for part in parts)) for at in np.ndindex(outputs, inputs)]
    if sum(entry.nstates for entry in entries) > _MOST_STATES:
        raise FileError(f"The entries have over {_MOST_STATES:,} poles. Save ss(sys) instead.")
    a, b, c, d = (linalg.block_diag(*(getattr(x, key) for x in entries)) for key in "ABCD")
    spread = np.tile(np.eye(inputs), (outputs, 1))
    gather = np.repeat(np.eye(outputs), inputs, axis=1)
    sys = ct.StateSpace(a, b @ spread, gather @ c, gather @ d @ spread)
    if len(entries) > 1 and sys.nstates:
        sys = _without_shared_poles(sys)
    return sys.A, sys.B, sys.C, sys.D


def _explicit(fields: dict[str, Any]) -> tuple[np.ndarray, ...]:
    a, b, c, d = state_space_matrices(fields)
    e = real_numbers("E", fields["E"])
    if not e.size:
        return a, b, c, d
    only_scales = np.count_nonzero(e) == np.count_nonzero(e.diagonal()) == len(a)
    if e.shape != a.shape or not (only_scales or np.linalg.cond(e) < _WORST_CONDITION):
        raise FileError(
            "This is a descriptor model whose E is singular, or nearly so. "
            "Save ss(sys, 'explicit') in MATLAB."
        )
    return np.linalg.solve(e, a), np.linalg.solve(e, b), c, d


def _companion_form(numerator: np.ndarray, denominator: np.ndarray) -> ct.StateSpace:
    """Realise one entry. SciPy's tf2ss would drop leading coefficients below 1e-14."""
    num = np.trim_zeros(real_numbers("The numerator", numerator), "f")
    den = np.trim_zeros(real_numbers("The denominator", denominator), "f")
    if len(num) > len(den) or not len(den):
        raise _improper()
    num, den = np.r_[np.zeros(len(den) - len(num)), num] / den[0], den / den[0]
    if len(den) == 1 or not num.any():
        return ct.StateSpace([], [], [], [[num[0]]])
    a, (scale, _) = linalg.matrix_balance(linalg.companion(den), permute=False, separate=True)
    b = np.eye(len(a), 1) / scale[0]
    return ct.StateSpace(a, b, [(num[1:] - num[0] * den[1:]) * scale], [[num[0]]])


def _cascade(
    zeros: np.ndarray, poles: np.ndarray, gain: np.ndarray, discrete: bool
) -> ct.StateSpace:
    """Realise one entry by second-order sections, since one polynomial would move the poles."""
    zeros, poles, gain = zeros[~np.isnan(zeros)], poles[~np.isnan(poles)], real_numbers("K", gain)
    if gain == 0:
        return _companion_form(np.zeros(1), np.ones(1))
    if len(zeros) > len(poles):
        raise _improper()
    sections = list(zip_longest(_factors(zeros), _factors(poles), fillvalue=np.ones(1)))
    # Give each section a gain near 1, or the signals between them would span many decades.
    sizes = [_gain_near_poles(num, den, discrete) for num, den in sections]
    stages = [_companion_form(x[0] / size, x[1]) for x, size in zip(sections, sizes, strict=True)]
    total = _companion_form(np.array([float(gain) * math.prod(sizes)]), np.ones(1))
    return reduce(ct.series, [*stages, total])


def _factors(roots: np.ndarray) -> list[np.ndarray]:
    """Return real polynomials with these roots: quadratics, then at most one of first degree."""
    is_real = abs(roots.imag) <= 1e-12 * abs(roots)
    upper, lower = (np.sort(x[~is_real & (x.imag > 0)]) for x in (roots, roots.conj()))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-8, atol=0):
        raise FileError("The zeros or poles are not in conjugate pairs.")
    real = np.sort(roots[is_real].real)
    pairs = [[x, x.conjugate()] for x in upper] + [real[i : i + 2] for i in range(0, len(real), 2)]
    return [np.poly(pair).real for pair in pairs]


def _gain_near_poles(num: np.ndarray, den: np.ndarray, discrete: bool) -> float:
    poles = np.roots(den) + 0j
    rates = np.minimum(abs(np.log(poles[poles != 0])), 2) if discrete else abs(poles)
    point = (rates.max(initial=0) or 1) * np.exp(1.2j)  # Off the axis, where a pole could be.
    point = np.exp(point) if discrete else point
    return float(abs(np.polyval(num, point) / np.polyval(den, point)))


def _improper() -> FileError:
    return FileError("The transfer function has more zeros than poles, so no state-space form.")


def _without_shared_poles(sys: ct.StateSpace) -> ct.StateSpace:
    """Merge the copies of a pole that several entries share, if no entry's response changes."""
    reduced = sys.minreal()
    if reduced.nstates == sys.nstates:
        return sys
    sizes = np.r_[abs(sys.poles()), 1]
    points = np.geomspace(sizes[sizes > 0].min() / 10, 10 * sizes.max(), 12) * np.exp(1.2j)
    exact = sys(points, squeeze=False)
    size = abs(exact).max(axis=2, keepdims=True)
    allowed = _SAME_RESPONSE * np.where(size > 0, size, size[size > 0].min())
    return reduced if (abs(reduced(points, squeeze=False) - exact) <= allowed).all() else sys
