"""What the figures of logs share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ...numerics.arrays import Floats

# A longer log is drawn by the extremes of this many pieces, which looks the same.
_MOST_POINTS = 20_000


def draw_logs(
    axes: Axes, logs: Sequence[tuple[Floats, Floats, float | None]], labels: Sequence[str]
) -> list[float]:
    """Draw logs, each as its times, values and sample time, one after another with gaps open.

    `labels` name the columns. Returns what was added to the times of each log.
    """
    times: list[Floats] = []
    shifts, rows = [], []
    for time, values, dt in logs:
        shifts.append(times[-1][-1] + (dt or 1) - time[0] if times else 0.0)
        # A NaN in each gap, and at the end, keeps the line from bridging it.
        breaks = 1 + np.flatnonzero(np.diff(time, append=np.inf) > 1.5 * (dt or 1))
        time, values = time + shifts[-1], values.reshape(len(values), -1)
        if len(time) > 2 * _MOST_POINTS:
            time, values, breaks = _extremes(time, values, breaks)
        times.append(np.insert(time, breaks, time[breaks - 1]))
        rows.append(np.insert(values, breaks, np.nan, axis=0))
    for column, label in zip(np.concatenate(rows)[:-1].T, labels, strict=True):
        axes.plot(np.concatenate(times)[:-1], column, linewidth=0.6, label=label)
    for time in times[1:]:
        axes.axvline(time[0], color="0.5", linewidth=0.8)
    name = "Time [s]" if logs[0][2] else "Sample"
    axes.set_xlabel(name if len(logs) == 1 else f"{name}, one log after another")
    axes.ticklabel_format(axis="y", useOffset=False)
    return shifts


def _extremes(
    time: Floats, values: Floats, breaks: np.ndarray
) -> tuple[Floats, Floats, np.ndarray]:
    """Keep the least and greatest value of each piece, no piece spanning a gap."""
    starts = np.union1d(np.arange(0, len(time), len(time) // _MOST_POINTS), breaks[:-1])
    ends = np.stack([extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)], axis=1)
    return time[starts].repeat(2), np.concatenate(ends), 2 * np.searchsorted(starts, breaks)


def legends_beside(axes: Sequence[Axes]) -> None:
    """Put each legend to the right of its panel, where it covers no data."""
    for panel in axes:
        panel.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.0, 1.0))
