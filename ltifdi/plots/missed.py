"""Curves of the time to an alarm, each with its interval."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..detection.missed import CounterDesign, DelayResponse, RunLength
from ..detection.window import HOUR
from ..numerics.arrays import Floats
from ._axes import finish, literal, panels


def delay_plot(
    response: DelayResponse, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Plot the probability of each detection delay, and that of a miss so far.

    Parameters
    ----------
    response : DelayResponse
        From `delay_response`.
    ax : two matplotlib Axes, optional
        Pass an earlier plot's ``axes`` to compare rules.
    label, title : str, optional
        The entry in the legend, and the title.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> delay = fdi.delay_response(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 4.0))
    >>> fdi.delay_plot(delay).axes.shape
    (2, 1)
    """
    top, bottom = axes = panels(ax, 2)
    delays = response.steps if response.dt is None else response.time
    top.plot(delays, response.mass, drawstyle="steps-mid")
    top.set_ylabel("Probability of the delay")
    _band(
        bottom, delays, response.missed, response.missed_lower, response.missed_upper, label=label
    )
    bottom.set_ylabel("Not yet detected")
    bottom.set_xlabel(f"Delay ({'samples' if response.dt is None else 's'})")
    return finish(axes, title, "Detection delay")


def run_length_plot(
    result: RunLength, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Plot the probability of no alarm against time, and mark the mean."""
    (panel,) = axes = panels(ax)
    order = np.argsort(result.steps)
    unit, sample = "samples", 1.0
    if result.dt is not None:
        # Curves that share axes must share their unit.
        short = "(s)" in panel.get_xlabel() if panel.lines else result.hours.max() < 0.25
        unit, sample = ("s", result.dt) if short else ("h", result.dt / HOUR)
    curves = result.survival, result.survival_lower, result.survival_upper
    colour = _band(panel, result.steps[order] * sample, *(c[order] for c in curves), label=label)
    if np.isfinite(result.mean):
        panel.axvline(result.mean * sample, color=colour, linestyle=":")
    panel.set(xlabel=f"Time ({unit})", ylabel="No alarm so far")
    return finish(axes, title, "Run length (dotted: mean)")


def counter_design_plot(
    design: CounterDesign, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Plot missed detection and the threshold against the count, and mark the best."""
    top, bottom = axes = panels(ax, 2)
    label = type(design.rule).__name__ if label is None else label
    colour = _band(
        top, design.counts, design.probabilities, design.lower, design.upper, label=label
    )
    bottom.plot(design.counts, design.thresholds, ".-", color=colour)
    for panel, best in ((top, design.missed.probability), (bottom, design.threshold)):
        panel.plot(design.count, best, "*", color=colour, markersize=12)
    top.set_ylabel("Missed detection")
    bottom.set(xlabel="Count", ylabel="Threshold")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(axes, title, f"Counters with a false-alarm probability of {design.false_alarm:g}")


def _band(
    panel: Axes, x: Any, value: Floats, lower: Floats, upper: Floats, *, label: str | None = None
) -> Any:
    """Draw a probability on a logarithmic axis, shade its interval, and return its colour."""
    (line,) = panel.plot(x, np.where(value > 0, value, np.nan), label=label and literal(label))
    if (value > 0).any():
        panel.set_yscale("log")
        floor = value[value > 0].min() / 3
        shaded = np.maximum(lower, floor), np.maximum(upper, floor)
        panel.fill_between(x, *shaded, color=line.get_color(), alpha=0.25, linewidth=0)
    return line.get_color()
