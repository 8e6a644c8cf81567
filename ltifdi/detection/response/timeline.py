"""Arguments that vary in time: time points, known inputs and thresholds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Floats, Ints
from ...residuals.model import Residual
from ...residuals.validation import real_array, signal_index
from ...rules.base import Detector, Rule
from ...rules.limits import RuleLike
from ..solver import bind
from ..window import HOUR

MAX_SAMPLES = 10**7
DEFAULT_POINTS = 1001

Schedule = RuleLike | Callable[[float], float]
KnownInputs = ArrayLike | Callable[[float], ArrayLike] | Mapping[Any, Any] | None


def sample_numbers(timepts: ArrayLike | None, dt: float | None) -> Ints:
    """Return the sample nearest to each time, counting the first sample as 0."""
    if dt is None:
        raise ValueError(
            "The system has no sample time (dt=True or dt=None), so times and lifetimes cannot be "
            "counted in samples. Give the system or the Residual a dt."
        )
    times = real_array("timepts", HOUR if timepts is None else timepts)
    if times.ndim > 1 or not times.size or (times < 0).any():
        raise ValueError("timepts must be a final time or a list of times, none of them negative.")
    if times.max() > (MAX_SAMPLES + 0.5) * dt:
        raise ValueError(
            f"timepts reaches {times.max() / dt:.3g} samples, above the limit of {MAX_SAMPLES:.0e}."
        )
    samples = times / dt
    if not times.ndim:
        samples = np.unique(np.rint(np.linspace(0, samples, DEFAULT_POINTS)))
    return np.rint(samples).astype(np.int64)


def known_signals(residual: Residual, inputs: KnownInputs, last: int) -> dict[str, Floats]:
    """Return the known inputs that were given, by label, at samples 0 to `last`."""
    if inputs is None:
        return {}
    known, labels = residual.known, residual.input_labels
    if not known:
        raise ValueError("inputs was given, but the Residual lists no input as known.")
    if not isinstance(inputs, Mapping):
        rows = _sampled("inputs", inputs, np.arange(last + 1), residual.dt)
        rows = rows.reshape(1, -1) if len(known) == 1 and rows.ndim == 1 else rows
        if rows.ndim and (len(rows) != len(known) or rows.ndim > 2):
            raise ValueError(f"inputs has shape {rows.shape}, but needs a row for each of {known}.")
        inputs = dict(zip(known, rows if rows.ndim else [rows] * len(known), strict=True))
    signals = {}
    for signal, given in inputs.items():
        label = labels[signal_index(signal, labels)]
        if label not in known:
            raise ValueError(f"inputs names {label!r}, but the known inputs are {known}.")
        values = _sampled(f"The input {label!r}", given, np.arange(last + 1), residual.dt)
        if values.size > 1 and (values.ndim > 1 or len(values) <= last):
            raise ValueError(
                f"The input {label!r} has shape {values.shape}, but needs a value at each of the "
                f"{last + 1} samples from time 0 on. Pass those, a constant or a function of time."
            )
        signals[label] = np.broadcast_to(values.ravel()[: last + 1], last + 1)
    return signals


def known_response(residual: Residual, signals: dict[str, Floats], last: int) -> Floats:
    """Return what the known inputs add to the residual at samples 0 to `last`."""
    total = np.zeros((last + 1, residual._process.outputs))
    with np.errstate(over="ignore", invalid="ignore"):
        for label, values in signals.items():
            total += residual._channel(label).response(values[:, None])
    if not np.isfinite(total).all():
        raise ValueError("The response to the known inputs overflows. Shorten timepts.")
    return total


def bind_schedule(residual: Residual, rule: Any, samples: Ints) -> tuple[Detector, Floats]:
    """Bind a rule or a threshold that varies in time, with the factor on its limits by sample."""
    if not _is_schedule(residual, rule):
        return bind(residual, rule), np.ones(len(samples))
    return bind(residual, 1.0), _thresholds(rule, samples, residual.dt)


def _is_schedule(residual: Residual, rule: Any) -> bool:
    """Tell a threshold that varies in time from a rule, or from one threshold per output."""
    if isinstance(rule, Rule):
        return False
    return callable(rule) or (residual._process.outputs == 1 and np.size(rule) > 1)


def _thresholds(schedule: Any, samples: Ints, dt: float) -> Floats:
    """Read a function of time, or a list with a value per sample or per entry of `samples`."""
    given = [schedule(time) for time in samples * dt] if callable(schedule) else schedule
    values = real_array("The threshold", given, infinite=True)
    if values.ndim == 1 and len(values) != len(samples) and len(values) > samples.max():
        values = values[samples]
    if values.shape != samples.shape:
        raise ValueError(
            f"The threshold has shape {values.shape}, but needs one value for each of the "
            f"{samples.max() + 1} samples from time 0 on. Pass those, or a function of time."
        )
    if not (values > 0).all():
        raise ValueError("The threshold must be positive at all times.")
    return values


def _sampled(name: str, signal: Any, samples: Ints, dt: float) -> Floats:
    if callable(signal):
        return real_array(name, [signal(time) for time in samples * dt]).T
    return real_array(name, signal)
