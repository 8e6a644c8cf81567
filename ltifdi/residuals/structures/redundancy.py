"""Physically and analytically redundant sensors, and the washout filter.

The structures are Figs. 1 and 2 of Wheeler, Seiler, Packard and Balas, "Performance Analysis of
Fault Detection Systems Based on Analytically Redundant Linear Time-Invariant Dynamics".
"""

import math
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..._checks import positive_number
from ...numerics.linear import Linear
from ..model import Residual
from ..validation import matrices, real_array, same_sample_time

Block: TypeAlias = ct.StateSpace | ct.TransferFunction | ArrayLike


def physical_redundancy(
    sensor: Block,
    *,
    noise_cov: ArrayLike | None = None,
    noise_at: str = "input",
    faults_at: str = "input",
    dt: float | None = None,
) -> Residual:
    """Build the difference between two identical sensors of one quantity.

    Parameters
    ----------
    sensor : StateSpace, TransferFunction or gain
        The dynamics of each sensor.
    noise_cov : float or array, optional
        Of ``v1`` and ``v2`` together, as for `Residual`.
    noise_at, faults_at : {"input", "output"}, optional
        Whether the signal is added before or after the sensor's dynamics.
    dt : float, optional
        Sample time in seconds, for a sensor that has none.

    Returns
    -------
    Residual
        With the known input ``u``, the noise ``v1`` and ``v2``, the faults ``f1`` and ``f2``, and
        the output ``residual``. A signal with several entries is labelled ``v1[0]`` and so on.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> sensor = ct.tf(0.4, [1, -0.6], dt=0.01)
    >>> residual = fdi.physical_redundancy(sensor, noise_cov=2.0)
    >>> residual.faults, round(residual.std, 6)
    (('f1', 'f2'), 1.0)
    """
    timebase = _timebase({"sensor": sensor})
    (A, B, C, D), sizes = _sensor("sensor", sensor, noise_at, faults_at)
    # The difference of two copies is one copy of the differences, in which u cancels exactly.
    u, v, f = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:2], axis=1)
    differences = np.hstack([0 * u, v, -v, f, -f])
    return _residual(
        Linear(A, B @ differences, C, D @ differences),
        _labels("u", sizes[0])
        + [label for v in ("v1", "v2") for label in _labels(v, sizes[1])]
        + [label for f in ("f1", "f2") for label in _labels(f, sizes[2])],
        timebase,
        noise_cov=noise_cov,
        dt=dt,
    )


def analytical_redundancy(
    first: Block,
    second: Block,
    relation: Block,
    *,
    noise_cov: ArrayLike | None = None,
    noise_at: str = "input",
    faults_at: str = "input",
    dt: float | None = None,
) -> Residual:
    """Build the residual of two different sensors whose quantities obey a known relation.

    Parameters
    ----------
    first, second : StateSpace, TransferFunction or gain
        The dynamics of the sensors of ``u`` and of ``w``.
    relation : StateSpace, TransferFunction or gain
        From both measurements, in that order, to a residual that is zero for perfect sensors.
    noise_cov, noise_at, faults_at, dt : optional
        As for `physical_redundancy`.

    Returns
    -------
    Residual
        With the known inputs ``u`` and ``w``, the noise ``v1`` and ``v2``, the faults ``f1`` and
        ``f2``, and the output ``residual``.

    Examples
    --------
    A position sensor against an integrated rate sensor, washed out:

    >>> import control as ct
    >>> import ltifdi as fdi
    >>> difference = ct.ss(1, [[0, -0.1]], 1, [[1, 0]], dt=0.1)
    >>> relation = fdi.washout(0.5, dt=0.1) * difference
    >>> residual = fdi.analytical_redundancy(1, 1, relation, noise_cov=[4.0, 0.01])
    >>> round(residual.std, 4)
    2.0251
    """
    timebase = _timebase({"first": first, "second": second, "relation": relation})
    one, sizes_one = _sensor("first", first, noise_at, faults_at)
    two, sizes_two = _sensor("second", second, noise_at, faults_at)
    combine = _block("relation", relation)
    if combine.D.shape[1] != len(one.D) + len(two.D):
        raise ValueError(
            f"relation has {combine.D.shape[1]} input(s), but the sensors have {len(one.D)} and "
            f"{len(two.D)} output(s). It needs one input for each."
        )
    A, B, C, D = Linear(*map(block_diag, one, two)).then(combine)
    names = ["u", "v1", "f1", "w", "v2", "f2"]
    groups = dict(zip(names, map(_labels, names, sizes_one + sizes_two), strict=True))
    stacked = [label for name in names for label in groups[name]]
    labels = [label for name in ("u", "w", "v1", "v2", "f1", "f2") for label in groups[name]]
    order = [stacked.index(label) for label in labels]
    system = Linear(A, B[:, order], C, D[:, order])
    return _residual(system, labels, timebase, noise_cov=noise_cov, dt=dt)


def washout(pole: float, *, dt: float | None = None) -> ct.StateSpace:
    """Return the high-pass filter ``s / (s + pole)``, which stops an integrator from drifting.

    Parameters
    ----------
    pole : float
        In rad/s, positive.
    dt : float, optional
        A sample time in seconds, for ``(z - 1) / (z - exp(-pole dt))`` instead.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.washout(0.001).poles().real
    array([-0.001])
    """
    pole = positive_number("pole", pole)
    names = {"inputs": "raw", "outputs": "washed_out", "states": "washout"}
    if dt is None:
        return ct.ss(-pole, -pole, 1, 1, dt=0, **names)
    kept = math.exp(-pole * positive_number("dt", dt))
    return ct.ss(kept, kept - 1, 1, 1, dt=dt, **names)


def _block(name: str, block: Block) -> Linear:
    if isinstance(block, ct.InputOutputSystem):
        return matrices(block)
    gain = np.atleast_2d(real_array(name, block))
    if gain.ndim > 2 or not gain.size:
        raise ValueError(f"{name} must be a system or a gain matrix, but has shape {gain.shape}.")
    return Linear.gain(gain)


def _timebase(blocks: dict[str, Block]) -> Any:
    """Return the time base that the blocks share."""
    given = {name: getattr(block, "dt", None) for name, block in blocks.items()}
    timebase = None
    try:
        for dt in given.values():
            timebase = ct.common_timebase(timebase, dt)
        # python-control's own tolerance is absolute, and passes any two very short times.
        times = [dt for dt in given.values() if dt and dt is not True]
        agree = all(same_sample_time(times[0], dt) for dt in times)
    except ValueError:
        agree = False
    if not agree:
        listed = ", ".join(f"{name} has dt={dt}" for name, dt in given.items())
        raise ValueError(f"The blocks need one time base, but {listed}. Sample them.")
    return timebase


def _sensor(name: str, sensor: Block, noise_at: str, faults_at: str) -> tuple[Linear, list[int]]:
    """Return a sensor whose inputs are its quantity, its noise and its fault, and their sizes."""
    A, B, C, D = _block(name, sensor)
    entries = {"input": (B, D), "output": (np.zeros((len(A), len(D))), np.eye(len(D)))}
    for argument, place in (("noise_at", noise_at), ("faults_at", faults_at)):
        if place not in entries:
            raise ValueError(f"{argument} must be 'input' or 'output', not {place!r}.")
    Bs, Ds = zip(entries["input"], entries[noise_at], entries[faults_at], strict=True)
    return Linear(A, np.hstack(Bs), C, np.hstack(Ds)), [part.shape[1] for part in Ds]


def _labels(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def _residual(system: Linear, inputs: list[str], timebase: Any, **options: Any) -> Residual:
    outputs = _labels("residual", len(system.D))
    return Residual(
        ct.ss(*system, dt=timebase, inputs=inputs, outputs=outputs, remove_useless_states=False),
        known=[label for label in inputs if label[0] in "uw"],
        faults=[label for label in inputs if label[0] == "f"],
        **options,
    )
