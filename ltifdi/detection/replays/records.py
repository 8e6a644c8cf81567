"""Logs as a rule sees them: one row a sample, and one column an output."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._checks import positive_number
from ...numerics.arrays import Floats, Ints
from ...residuals.fitting.log import Log, as_log
from ...residuals.fitting.pooling import listed, require_one_sample_time


class Record(NamedTuple):
    """The samples of one log that have every output. Without `time` they are evenly spaced."""

    values: Floats
    time: Floats | None
    dt: float | None
    names: tuple[str, ...]
    notes: tuple[str, ...]

    def times(self, samples: Ints) -> Floats:
        """Return the times of some rows, in samples if there is no sample time."""
        return samples * (self.dt or 1.0) if self.time is None else self.time[samples]


def as_records(log: Any, dt: float | None) -> list[Record]:
    """Accept one log or a list, of the same outputs and sample time."""
    dt = None if dt is None else positive_number("dt", dt)
    records = [_complete(_record(each, dt)) for each in listed(log)]
    if len(widths := {len(record.names) for record in records}) > 1:
        raise ValueError(f"The logs have different numbers of outputs: {sorted(widths)}.")
    known = [record.dt for record in records if record.dt is not None]
    if len(known) == len(records):
        require_one_sample_time(known)
    elif known:
        raise ValueError("Some of the logs have a sample time and some have none. Give dt.")
    return records


def _record(log: Any, dt: float | None) -> Record:
    if isinstance(log, pd.Series | pd.DataFrame):
        table = pd.DataFrame(log.rename(log.name or "residual") if log.ndim == 1 else log)
        names = tuple(map(str, table.columns))
        if dt is None and table.index.dtype.kind in "iu":
            return Record(_columns(table), table.index.to_numpy(float), None, names, ())
        clock = Log(pd.Series(0.0, table.index), dt=dt)
        return Record(_columns(table), clock.time, clock.dt, names, clock.notes)
    if isinstance(log, Log | str) or hasattr(log, "__fspath__"):
        log = as_log(log, dt)
        return Record(log.values[:, None], log.time, log.dt, (log.name,), log.notes)
    # An array does not become a Log, whose time stamps would triple the memory of a long one.
    values = _columns(log)
    names = tuple(f"output {index}" for index in range(values.shape[1]))
    return Record(values, None, dt, names if len(names) > 1 else ("residual",), ())


def _columns(log: Any) -> Floats:
    try:
        if np.iscomplexobj(log):
            raise TypeError
        values: Floats = np.array(np.ma.filled(np.ma.asarray(log, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise TypeError("A log must be a Log, or an array or table of real numbers.") from None
    if values.ndim not in (1, 2) or not values.size or values.size > len(values) ** 2:
        raise ValueError(
            f"A log must have one row a sample and one column an output, not the shape "
            f"{values.shape}. Give several logs as a list."
        )
    if np.isinf(values).any():
        raise ValueError("The log has infinite values. Mark a missing sample with NaN.")
    return values.reshape(len(values), -1)


def _complete(record: Record) -> Record:
    missing = np.isnan(record.values).any(axis=1)
    if not missing.any():
        return record
    if missing.all():
        raise ValueError("The log has no sample without a missing value.")
    kept = np.flatnonzero(~missing)
    note = f"Samples passed over for a missing value: {missing.sum()}."
    return record._replace(
        values=record.values[kept], time=record.times(kept), notes=(*record.notes, note)
    )
