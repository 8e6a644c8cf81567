"""Checks on what a user passes to `Residual`."""

from collections.abc import Iterable, Sequence
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import diags_array

from .._checks import positive_number
from ..numerics.arrays import Floats
from ..numerics.linear import Linear
from .sampling import sample_held

MAX_STATES = 1000
_MOST_DENSE_ROWS = 1000
Signal = str | int


def real_array(name: str, value: Any, *, infinite: bool = False) -> Floats:
    """Return a float copy of `value`, which must be real and, unless `infinite`, finite."""
    try:
        array = np.array(value)
        imaginary = np.iscomplexobj(array) and bool(array.imag.any())
        array = array.real.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.") from None
    if imaginary:
        raise ValueError(f"{name} has complex entries. Pass real numbers.")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Fill them, or leave them out.")
    if infinite and np.isnan(array).any():
        raise ValueError(f"{name} has NaN entries. Every entry must be a number.")
    if not infinite and not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN or infinite entries. Every entry must be finite.")
    return array


def vector(name: str, value: Any, size: int, per: str) -> Floats:
    """Return `size` numbers, repeating a single one."""
    array = real_array(name, value)
    if array.ndim and (array.size != size or array.squeeze().ndim > 1):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs one entry per {per}: shape ({size},)."
        )
    return np.broadcast_to(array.ravel(), size).copy()


def covariance_factor(name: str, value: Any, size: int, per: str) -> Floats:
    """Factor a covariance given as a matrix, its diagonal, or one variance for all."""
    matrix = real_array(name, value)
    if matrix.ndim < 2:
        matrix = np.diag(vector(name, matrix, size, per))
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} has shape {matrix.shape}, but needs a row per {per}: shape ({size}, {size})."
        )
    # Judge the correlations, so that pascals and radians can stand side by side.
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    units = np.where(deviations > 0, deviations, deviations.max(initial=0.0) or 1.0)
    correlation = matrix / units / units[:, None]
    if np.abs(correlation - correlation.T).max(initial=0.0) > 1e-8:
        raise ValueError(f"{name} is not symmetric. Pass a covariance, not a factor of one.")
    values, directions = np.linalg.eigh((correlation + correlation.T) / 2)
    if values.min(initial=0.0) < -1e-8:
        raise ValueError(
            f"{name} is indefinite: it gives some direction a negative variance. "
            "A covariance must be positive semidefinite."
        )
    kept = values > size * np.finfo(float).eps * values.max(initial=0.0)
    return deviations[:, None] * directions[:, kept] * np.sqrt(values[kept])


def noise_factor(noise_cov: Any, inputs: int) -> Any:
    """Factor the covariance of the noise inputs; sparsely, if they are many and independent."""
    if inputs <= _MOST_DENSE_ROWS or np.ndim(noise_cov) >= 2:
        return covariance_factor("noise_cov", noise_cov, inputs, "noise input")
    variances = vector("noise_cov", noise_cov, inputs, "noise input")
    if variances.min() < 0:
        raise ValueError(f"noise_cov has the negative variance {variances.min():g}.")
    return diags_array(np.sqrt(variances))


def signal_labels(sys: ct.InputOutputSystem) -> tuple[list[str], list[str]]:
    """Return the labels of the inputs and of the outputs, one for each.

    python-control accepts a repeated label but lists it once, which would shift those after it.
    """
    inputs, outputs = list(sys.input_labels), list(sys.output_labels)
    for kind, labels, count in (("input", inputs, sys.ninputs), ("output", outputs, sys.noutputs)):
        if len(labels) < count:
            raise ValueError(
                f"The system's {count} {kind}s share the labels {labels}. Give each its own."
            )
    return inputs, outputs


def state_labels(sys: ct.NonlinearIOSystem) -> list[str]:
    """Return a label for each state. If the system repeats one, all are numbered."""
    labels = list(sys.state_labels)
    return labels if len(labels) == sys.nstates else [f"x[{i}]" for i in range(sys.nstates)]


def signal_index(signal: Signal, labels: Sequence[str], kind: str = "input") -> int:
    """Find a signal by label or index."""
    if isinstance(signal, str) and signal in labels:
        return labels.index(signal)
    is_index = isinstance(signal, int | np.integer) and not isinstance(signal, bool)
    if is_index and -len(labels) <= int(signal) < len(labels):
        return int(signal) % len(labels)
    raise ValueError(
        f"The system has no {kind} {signal!r}. Use one of the labels {list(labels)} "
        f"or an index below {len(labels)}."
    )


def signal_indices(
    name: str, signals: Signal | Iterable[Signal], labels: Sequence[str], kind: str = "input"
) -> list[int]:
    """Find one signal or several, refusing repeats."""
    if isinstance(signals, str) or not isinstance(signals, Iterable):
        signals = [signals]
    indices = [signal_index(signal, labels, kind) for signal in signals]
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} names one {kind} twice.")
    return indices


def sample_time(sys: ct.LTI, dt: float | None, *, static: bool) -> float | None:
    """Reconcile the system's time base with `dt`. None means that it is unspecified."""
    if dt is not None:
        dt = positive_number("dt", dt)
    _require_time_base("The system", sys, static)
    if sys.dt is None or sys.dt is True:
        return dt
    if sys.dt == 0:
        if dt is None:
            raise ValueError(
                "The system is continuous, so it needs a sample time. "
                "Pass Residual(sys, dt=...) with the monitor's sample time in seconds."
            )
        return dt
    own = positive_number("The system's sample time dt", sys.dt)
    if dt is not None and not same_sample_time(own, dt):
        raise ValueError(f"dt={dt} differs from the system's own sample time {own}. Omit dt.")
    return own


def same_sample_time(first: float, second: float) -> bool:
    """Tell whether two sample times differ by no more than round-off."""
    return abs(first - second) <= 1e-9 * first


def sampled_at(name: str, sys: Any, dt: float | None) -> Linear:
    """Return a system that runs beside a residual whose sample time is `dt`, or unknown.

    A continuous one is sampled with its inputs held, and a discrete one must agree.
    """
    system = matrices(sys)
    _require_time_base(name, sys, not len(system.A))
    if sys.isctime(strict=True) and len(system.A):
        if dt is None:
            raise ValueError(f"{name} is continuous, so the residual needs a sample time dt.")
        with np.errstate(over="ignore", invalid="ignore"):
            return sample_held(system, dt)
    if dt is not None and sys.dt and sys.dt is not True and not same_sample_time(sys.dt, dt):
        raise ValueError(
            f"{name} has the sample time {sys.dt} s, but the residual has {dt} s. "
            "Build it with the residual's, or in continuous time."
        )
    return system


def _require_time_base(name: str, sys: ct.LTI, static: bool) -> None:
    if sys.dt is None and not static:
        raise ValueError(
            f"{name} has dt=None, so it could be continuous or discrete. "
            "Build it with dt=0 or with its sample time."
        )


def matrices(sys: Any) -> Linear:
    """Return the checked matrices of a StateSpace or TransferFunction."""
    if isinstance(sys, ct.TransferFunction):
        system = _companion_forms(sys)
    elif isinstance(sys, ct.StateSpace):
        _check_size(sys.nstates)
        system = Linear(*(real_array(f"The matrix {name}", getattr(sys, name)) for name in "ABCD"))
    else:
        raise TypeError(
            "sys must be a python-control StateSpace or TransferFunction, "
            f"not {type(sys).__name__}.{_way_to_a_linear_system(sys)}"
        )
    if not len(system.D):
        raise ValueError("The system has no output. A residual needs at least one.")
    return system


def _way_to_a_linear_system(given: Any) -> str:
    if isinstance(given, ct.NonlinearIOSystem):
        return " Linearise it first."
    held = (name for name in ("residual", "linearized", "sys") if hasattr(given, name))
    return next((f" It holds its model in .{name}." for name in held), "")


def _check_size(states: int) -> None:
    if states > MAX_STATES:
        raise ValueError(
            f"The system has {states} states, above the limit of {MAX_STATES}. "
            "Reduce it first, for example with control.balanced_reduction."
        )


def _companion_forms(sys: ct.TransferFunction) -> Linear:
    """Realise each entry alone: ``control.ss`` would cancel close poles and zeros."""
    outputs = np.eye(sys.noutputs)
    _check_size(sum(len(denominator) - 1 for row in sys.den_list for denominator in row))
    As, Bs, Cs, D = [], [], [], np.zeros((sys.noutputs, sys.ninputs))
    for row, column in np.ndindex(D.shape):
        numerator = real_array("The numerator", sys.num_list[row][column])
        denominator = real_array("The denominator", sys.den_list[row][column])
        order = len(denominator) - 1
        if len(numerator) > order + 1:
            raise ValueError(
                "The transfer function is improper (more zeros than poles), so it is not causal. "
                "Add a filter or a delay."
            )
        numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
        feedback = denominator[1:] / denominator[0]
        first = np.eye(order, 1)
        D[row, column] = numerator[0]
        As.append(np.eye(order, k=-1) - first * feedback)
        Bs.append(first * np.eye(1, sys.ninputs, column))
        Cs.append(np.outer(outputs[row], numerator[1:] - numerator[0] * feedback))
    return Linear(block_diag(*As), np.vstack(Bs), np.hstack(Cs), D)
