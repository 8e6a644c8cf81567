"""Several logs as one sample, with no pair of values formed across two of them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.arrays import Floats
from .likelihood import NEW_LOG
from .log import SAME_RATE, Log, as_log, on_grid
from .statistics import FEWEST_PAIRS, Sample

Logs: TypeAlias = Log | ArrayLike | Sequence[Log | ArrayLike]

_FEWEST_SAMPLES = 30
# For their statistics, logs lie end to end with this many empty samples between.
_SEPARATION = 2000


def listed(log: Any) -> list[Any]:
    """Tell a list of logs from the list of one log's values."""
    if isinstance(log, list | tuple):
        if not log:
            raise ValueError("The list of logs is empty.")
        if isinstance(log[0], Log | str) or hasattr(log[0], "__fspath__") or np.size(log[0]) > 1:
            return list(log)
    return [log]


def require_one_sample_time(dts: Sequence[float]) -> None:
    """Refuse logs whose sample times differ."""
    if max(dts) / min(dts) - 1 > SAME_RATE:
        raise ValueError(
            f"The logs have different sample times: {min(dts):g} s in log {np.argmin(dts)} and "
            f"{max(dts):g} s in log {np.argmax(dts)}. Use logs at the monitor's own rate."
        )


def as_logs(log: Logs, dt: float | None, default_dt: float | None = None) -> list[Log]:
    """Accept one log or a list. `default_dt` serves for an array if there is no `dt`."""
    logs = [
        as_log(each, default_dt if dt is None and not isinstance(each, Log) else dt)
        for each in listed(log)
    ]
    require_one_sample_time([each.dt for each in logs])
    return logs


def notes_of(logs: Sequence[Any]) -> list[str]:
    """Return the notes of every log, saying which it is if there are several."""
    return [
        f"Log {number}: {note}" if len(logs) > 1 else note
        for number, log in enumerate(logs)
        for note in log.notes
    ]


def samples_of(logs: Sequence[Log]) -> list[Sample]:
    """Lay each log on its grid, saying which of several cannot be used."""
    samples: list[Sample] = []
    try:
        samples.extend(map(_sample_of, logs))
    except ValueError as error:
        raise ValueError(f"Log {len(samples)}: {error}" if len(logs) > 1 else error) from None
    return samples


def _sample_of(log: Log) -> Sample:
    """Lay a log on its grid, refusing one that has no statistics to speak of."""
    grid = on_grid(log)
    if (count := len(log.values) - log.missing) < _FEWEST_SAMPLES:
        raise ValueError(f"The log has {count} values, and at least {_FEWEST_SAMPLES} are needed.")
    low, high = np.nanmin(grid), np.nanmax(grid)
    if low == high:
        raise ValueError(f"Every value of {log.name} is {low:g}. Is this the right column?")
    if max(-low, high) > 1e100 or high - low < 1e-100:
        raise ValueError(f"{log.name} runs from {low:g} to {high:g}. Rescale it, or clean it.")
    sample = Sample(grid)
    if sample.pairs[1] < FEWEST_PAIRS:
        raise ValueError(
            f"Only {sample.pairs[1]:.0f} values directly follow another, too few to show any "
            "correlation. If the signal is slower than the log, leave out its empty samples."
        )
    return sample


def joined(samples: Sequence[Sample]) -> Sample:
    """Pool the samples of several logs."""
    if len(samples) == 1:
        return samples[0]
    return Sample(_end_to_end([sample.grid for sample in samples], np.full(_SEPARATION, np.nan)))


def first_scores(
    samples: Sequence[Sample], pooled: Sample, count: int, *, own_means: bool = False
) -> Floats:
    """Return about `count` values in pooled deviations, the same share from the start of each."""
    share, starts = min(count / pooled.count, 1.0), []
    for sample in samples:
        last = np.flatnonzero(sample.present)[max(round(share * sample.count), 2) - 1]
        starts.append(sample.grid[: last + 1] - (sample if own_means else pooled).mean)
    return _end_to_end(starts, np.array([NEW_LOG])) / pooled.std


def _end_to_end(grids: Sequence[Floats], gap: Floats) -> Floats:
    return np.concatenate([part for grid in grids for part in (gap, grid)][1:])
