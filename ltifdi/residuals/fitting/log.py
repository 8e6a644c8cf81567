"""A logged signal, and what is wrong with its sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._checks import positive_number
from ..._display import Rows, Tabular

# An interval this near to the sample time, as a fraction of it, is one step with jitter.
_JITTER = 0.25
_JITTER_WORTH_A_NOTE = 0.02
_MOST_UNEVEN_SHARE = 0.05
# Time stamps confirm a stated sample time if they agree to this fraction.
SAME_RATE = 0.02
# Longer gaps are shortened to this many samples when the log is laid on a grid.
_LONGEST_GAP = 2000
_MOST_EMPTY_SLOTS = 2_000_000


@dataclass(frozen=True, repr=False, eq=False, init=False)
class Log(Tabular):
    """One logged signal. Nothing is interpolated, resampled or filled in.

    Parameters
    ----------
    values : array_like
        The samples, with NaN where one is missing.
    time : array_like, optional
        Increasing time stamps in seconds. By default the index of a pandas Series: dates,
        seconds (floats) or sample numbers (integers).
    dt : float, optional
        The sample time in seconds. Required without `time`.
    name : str, optional
        The signal's label.
    notes : tuple of str, optional
        Remarks on where the samples came from.

    Attributes
    ----------
    dt : float
        The mean of the regular intervals, unless it was given.
    gaps : tuple of (float, float)
        The times on either side of each interval longer than 1.5 `dt`.
    missing : int
        How many values are NaN.
    uneven : int
        How many intervals are further than 0.25 `dt` from a whole number of samples.
    notes : tuple of str
        All the above in words; empty for a clean log.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> log = fdi.Log([0.3, -0.1, 0.2, 0.5, 0.1], time=[0.0, 0.1, 0.2, 0.7, 0.8])
    >>> log.dt, log.gaps
    (0.1, ((0.2, 0.7),))
    """

    values: np.ndarray
    time: np.ndarray
    dt: float
    name: str
    gaps: tuple[tuple[float, float], ...]
    missing: int
    uneven: int
    notes: tuple[str, ...]

    def __init__(
        self,
        values: ArrayLike,
        *,
        time: ArrayLike | None = None,
        dt: float | None = None,
        name: str = "residual",
        notes: tuple[str, ...] = (),
    ) -> None:
        samples = _vector("values", values)
        if np.isinf(samples).any():
            raise ValueError("The log has infinite values. Mark a missing sample with NaN.")
        if np.isfinite(samples).sum() < 2:
            raise ValueError("The log has fewer than two values.")
        if time is None and isinstance(values, pd.Series | pd.DataFrame):
            time = _index_seconds(values.index, dt)
        stamps, dt = _time_base(time, dt, len(samples))
        steps = np.diff(stamps) / dt
        gaps = np.flatnonzero(steps > 1.5)
        off_beat = steps[(steps < 1 - _JITTER) | (steps > 1 + _JITTER)]
        fields = {
            "values": samples,
            "time": stamps,
            "dt": dt,
            "name": str(name),
            "gaps": tuple(zip(stamps[gaps].tolist(), stamps[gaps + 1].tolist(), strict=True)),
            "missing": int(np.isnan(samples).sum()),
            "uneven": int((abs(off_beat - np.maximum(np.rint(off_beat), 1)) > _JITTER).sum()),
        }
        samples.flags.writeable = stamps.flags.writeable = False
        self.__dict__.update(fields)
        self.__dict__["notes"] = (*notes, *self._sampling_notes(steps))

    def to_pandas(self) -> pd.Series:
        """Return the values, indexed by time in seconds."""
        return pd.Series(self.values, index=pd.Index(self.time, name="time"), name=self.name)

    def _sampling_notes(self, steps: np.ndarray) -> list[str]:
        notes = []
        if self.gaps:
            start, end = max(self.gaps, key=lambda gap: gap[1] - gap[0])
            notes.append(
                f"Gaps: {len(self.gaps)}. The longest lasts {end - start:.4g} s, "
                f"from t = {start:.13g} s."
            )
        if self.missing:
            first = self.time[np.isnan(self.values).argmax()]
            notes.append(f"Missing values: {self.missing}. The first is at t = {first:.13g} s.")
        shortest, longest = steps.min(), steps.max(where=steps <= 1.5, initial=0)
        if self.uneven or max(1 - shortest, longest - 1) > _JITTER_WORTH_A_NOTE:
            notes.append(
                f"Uneven sampling: apart from gaps, intervals run from {shortest * self.dt:.4g} to "
                f"{longest * self.dt:.4g} s. Off the beat by over a quarter of a sample: "
                f"{self.uneven}."
            )
        return notes

    def _table(self) -> tuple[str, Rows]:
        rows = [
            ("samples", f"{len(self.values) - self.missing:,}"),
            ("sample time", f"{self.dt:g} s"),
            ("span", f"{self.time[-1] - self.time[0]:.6g} s"),
        ]
        return f"Log of {self.name}", [*rows, *(("note", note) for note in self.notes)]


def as_log(log: Any, dt: float | None) -> Log:
    """Accept a `Log`, a Series, or evenly spaced values and their sample time."""
    if not isinstance(log, Log):
        if isinstance(log, str) or hasattr(log, "__fspath__"):
            raise TypeError("log must be a Log or an array. Read a file with read_log first.")
        name = log.name if isinstance(log, pd.Series) else None
        return Log(log, dt=dt, name=str(name or "residual"))
    if dt is not None and abs(positive_number("dt", dt) / log.dt - 1) > SAME_RATE:
        raise ValueError(f"The log's sample time is {log.dt:g} s, but dt is {dt:g} s.")
    return log


def sample_time(stamps: np.ndarray) -> float:
    """Return the mean of the regular intervals between increasing time stamps."""
    intervals = np.diff(stamps)
    usual = np.quantile(intervals, 0.5, method="lower")
    # Take the mean, not the median: stamps rounded to a clock tick alternate about the truth.
    regular = (intervals > 0.45 * usual) & (intervals < 1.55 * usual)
    return float(f"{intervals.mean(where=regular):.6g}")


def _index_seconds(index: pd.Index, dt: float | None) -> np.ndarray | None:
    """Read the index of a Series as time, so that rows filtered out of it stay a gap."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and len(index):
        return (index - index[0]).total_seconds().to_numpy()
    if index.dtype.kind in "iu":
        return None if dt is None else index.to_numpy() * positive_number("dt", dt)
    if index.dtype.kind != "f":
        raise TypeError(
            f"An index of type {index.dtype} cannot be read as time. Convert it with "
            "pandas.to_datetime, or pass the values alone if they are evenly spaced."
        )
    return index.to_numpy()


def on_grid(log: Log) -> np.ndarray:
    """Return one entry per sample time, with NaN wherever the log has no value."""
    steps = np.diff(log.time) / log.dt
    if log.uneven > max(_MOST_UNEVEN_SHARE * len(steps), 1):
        raise ValueError(
            f"The sampling is too uneven for a discrete-time model: {log.uneven} of {len(steps)} "
            f"intervals are not a whole number of {log.dt:g} s samples. Select an even stretch, "
            "or log the residual at the monitor's own rate."
        )
    longest = min(_LONGEST_GAP, max(_MOST_EMPTY_SLOTS // max(len(log.gaps), 1), 20))
    slots = np.r_[0, np.cumsum(np.clip(np.rint(steps), 1, longest).astype(int))]
    grid = np.full(slots[-1] + 1, np.nan)
    grid[slots] = log.values
    present = np.flatnonzero(~np.isnan(grid))
    return grid[present[0] : present[-1] + 1]


def _vector(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asanyarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real numbers, not of type {array.dtype}.")
    if array.size != max(array.shape, default=0):
        raise ValueError(f"{name} must be one signal, but has shape {array.shape}.")
    return np.asarray(np.ma.filled(array.astype(float), np.nan)).ravel()


def _time_base(time: ArrayLike | None, dt: float | None, count: int) -> tuple[np.ndarray, float]:
    if dt is not None:
        dt = positive_number("dt", dt)
    if time is None:
        if dt is None:
            raise ValueError("The log has no sample time. Give dt in seconds, or time stamps.")
        return np.arange(count) * dt, dt
    stamps = _vector("time", time)
    if len(stamps) != count:
        raise ValueError(f"There are {count} values but {len(stamps)} time stamps.")
    if not (-1e100 < stamps.min() <= stamps.max() < 1e100 and np.diff(stamps).min() > 1e-100):
        raise ValueError("The time stamps must be finite and increasing.")
    measured = sample_time(stamps)
    if dt is not None and abs(dt / measured - 1) > SAME_RATE:
        raise ValueError(f"The time stamps are {measured:g} s apart, but dt is {dt:g} s.")
    return stamps, dt or measured
