"""The detection of an oscillation against its frequency."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.ticker import LogFormatter

from ..detection.oscillations import OscillationResponse
from ._axes import finish, literal, panels


def oscillation_plot(
    response: OscillationResponse,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot the smallest amplitude or the worst miss, and mark the worst frequency."""
    (panel,) = axes = panels(ax)
    hertz, solved = response.hertz, response.requirement is not None
    values = response.amplitude if solved else response.missed
    shown = np.where(np.isfinite(values) & (solved | (values > 0)), values, np.nan)
    (line,) = panel.plot(hertz, shown, ".-", label=label and literal(label))
    colour = line.get_color()
    panel.plot(hertz[response.worst], shown[response.worst], "*", color=colour, markersize=12)
    if (never := np.isinf(values)).any():
        (marks,) = panel.plot(hertz[never], np.ones(never.sum()), "^", label="never detected")
        marks.set(transform=panel.get_xaxis_transform(), clip_on=False, color=colour)
    if solved:
        panel.set_ylim(0, max(panel.get_ylim()[1], 1.08 * np.nanmax(shown, initial=0.0)))
    elif (values > 0).any():
        panel.set_yscale("log")
        limits = np.maximum([response.missed_lower, response.missed_upper], np.nanmin(shown) / 3)
        panel.fill_between(hertz, *limits, color=colour, alpha=0.25, linewidth=0)
    panel.set_xscale("log")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 1)))
    panel.set_xlabel("Frequency (Hz)")
    panel.set_ylabel("Amplitude, at the worst phase" if solved else "Miss, at the worst phase")
    return finish(axes, title, response._title)
