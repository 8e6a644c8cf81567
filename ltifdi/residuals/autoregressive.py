"""Autoregressive and moving-average residuals."""

from collections.abc import Sequence

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import non_negative_number, positive_number, real_number
from ..numerics.arrays import Floats
from .model import Residual
from .validation import real_array


def arma(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    *,
    dt: float | None = None,
    noise_std: float | None = None,
    std: float | None = None,
    bias: float = 0.0,
) -> Residual:
    """Build ``r[k] = ar[0] r[k-1] + ... + n[k] + ma[0] n[k-1] + ...``, plus bias and fault.

    Parameters
    ----------
    ar, ma : sequence of float
        The coefficients from lag 1 on, with the signs of the formula.
    dt : float, optional
        Sample time in seconds. Without it, windows must be given in steps.
    noise_std, std : float, optional
        The deviation of ``n`` (1 by default), or instead the steady deviation of ``r``.
    bias : float, optional
        The fault-free mean.

    Returns
    -------
    Residual
        With the input ``"noise"``, and the input ``"fault"`` added to the output ``"residual"``.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.arma(ma=[1.0]).autocovariance(1).round(6)
    array([2., 1.])
    """
    feedback, forward = _coefficients("ar", ar), _coefficients("ma", ma)
    if noise_std is not None and std is not None:
        raise ValueError("Give noise_std or std, not both.")
    name, deviation = ("noise_std", noise_std) if std is None else ("std", std)
    deviation = 1.0 if deviation is None else non_negative_number(name, deviation)
    # Each state is what the past adds to one of the next outputs.
    order = max(len(feedback), len(forward), 1)
    A, B = np.eye(order, k=1), np.zeros((order, 2))
    A[: len(feedback), 0] = feedback
    if len(forward) < order:  # The first state can then be the output itself.
        B[: len(forward) + 1, 0], feedthrough = [1.0, *forward], 0.0
    else:
        B[:, 0], feedthrough = A[:, 0] + forward, 1.0
    sys = ct.ss(
        A,
        B,
        np.eye(1, order),
        [[feedthrough, 1]],
        dt=True if dt is None else positive_number("dt", dt),
        inputs=["noise", "fault"],
        outputs="residual",
        remove_useless_states=False,
    )
    if std is not None:
        deviation /= Residual(sys, faults="fault").std
    return Residual(sys, faults="fault", noise_cov=deviation**2, bias=bias)


def ar1(
    pole: float,
    *,
    dt: float | None = None,
    noise_std: float | None = None,
    std: float | None = None,
    bias: float = 0.0,
) -> Residual:
    """Build ``r[k] = pole r[k-1] + n[k]``. The other arguments are those of `arma`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> round(fdi.ar1(0.6, dt=0.01).std, 6)
    1.25
    """
    return arma([real_number("pole", pole)], dt=dt, noise_std=noise_std, std=std, bias=bias)


def ar2(
    phi1: float | None = None,
    phi2: float | None = None,
    *,
    poles: Sequence[complex] | None = None,
    dt: float | None = None,
    noise_std: float | None = None,
    std: float | None = None,
    bias: float = 0.0,
) -> Residual:
    """Build ``r[k] = phi1 r[k-1] + phi2 r[k-2] + n[k]`` from its coefficients or its `poles`.

    The poles are two real numbers or a conjugate pair. The other arguments are those of `arma`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> round(fdi.ar2(poles=[0.7j, -0.7j]).std / fdi.ar2(0.0, -0.49).std, 9)
    1.0
    """
    if poles is not None:
        if phi1 is not None or phi2 is not None:
            raise ValueError("Give phi1 and phi2, or poles, not both.")
        pair = np.asarray(poles, dtype=complex)
        if pair.shape != (2,) or max(abs(pair.sum().imag), abs(pair.prod().imag)) > 1e-12:
            raise ValueError(f"poles must be two real numbers or a conjugate pair, not {poles!r}.")
        phi1, phi2 = pair.sum().real, -pair.prod().real
    coefficients = [real_number("phi1", phi1), real_number("phi2", phi2)]
    return arma(coefficients, dt=dt, noise_std=noise_std, std=std, bias=bias)


def _coefficients(name: str, values: ArrayLike) -> Floats:
    array = real_array(name, values)
    if array.squeeze().ndim > 1:
        raise ValueError(f"{name} must be a list of numbers, but has shape {array.shape}.")
    return array.ravel()
