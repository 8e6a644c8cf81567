"""Figures of where in a flight the false alarms or the misses arise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..detection import FalseAlarm
from ..detection.reporting import Attributed
from ._axes import finish, literal, panels
from .false_alarms import legend_below


def shares_plot(
    result: Attributed, *, ax: Any, label: str | None, title: str | None
) -> ControlPlot:
    """Plot a result's shares by phase, or else by scale, beside their shares of the time."""
    events = "false alarms" if isinstance(result, FalseAlarm) else "misses"
    name = events if label is None else f"{literal(label)}: {events}"
    if result.shares:
        (axes,) = panels(ax, figsize=(6.4, min(2.0 + 0.5 * len(result.shares), 30.0)))
        _by_phase(axes, result.shares, result._time_shares, name)
    else:
        (axes,) = panels(ax)
        _cumulative(axes, result.scale_shares, label=name)
        _cumulative(axes, result._time_shares, label="time", color="0.6")
        axes.set(xlabel="Scale of the noise's deviation", ylabel="Share up to this scale")
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    legend_below(axes)
    return finish(
        [axes], title, f"{events.capitalize()} by {'phase' if result.shares else 'noise level'}"
    )


def _by_phase(
    axes: Axes, shares: Mapping[str, float], times: Mapping[str, float], name: str
) -> None:
    rows = np.arange(len(shares))
    for offset, values, label, colour in ((-0.2, shares, name, None), (0.2, times, "time", "0.75")):
        bars = axes.barh(rows + offset, list(values.values()), 0.4, label=label, color=colour)
        axes.bar_label(bars, [_percent(x) for x in values.values()], padding=3, fontsize="small")
    axes.set_yticks(rows, [literal(phase) for phase in shares])
    axes.set(xlabel="Share of the flight's total", xlim=(0, 1.15), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xticks(np.linspace(0, 1, 6))
    axes.set_axisbelow(True)
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))


def _cumulative(axes: Axes, shares: Mapping[float, float], **style: Any) -> None:
    scales, cumulative = np.array(list(shares)), np.cumsum(list(shares.values()))
    shown = (cumulative > 1e-4) & (np.r_[0.0, cumulative][:-1] < 1 - 1e-4) & np.isfinite(scales)
    if shown.any():
        x, y = np.r_[scales[shown][0], scales[shown]], np.r_[0.0, cumulative[shown]]
        axes.plot(x, y, drawstyle="steps-post", **style)


def _percent(share: float) -> str:
    return "< 0.1 %" if 0 < share < 1e-3 else f"{100 * share:.3g} %"
