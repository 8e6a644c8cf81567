"""System failure against threshold and fault size, and ROC curves."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ...detection.window import HOUR
from ...numerics.arrays import Floats
from ...reliability.tuning.fault_size import FaultSizeSweep
from ...reliability.tuning.roc import RocCurve
from ...reliability.tuning.sweep import ThresholdSweep
from .._axes import finish, literal, panels

_WIDTH = 8.0  # Inches, with room for the legend.
_RAREST = 1e-12
_RAREST_MISS = 1e-10  # Beyond this, rounding spoils the labels.


def threshold_sweep_plot(
    sweep: ThresholdSweep,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
    terms: bool = False,
) -> ControlPlot:
    """Draw the probability of system failure against the threshold, with its interval.

    A triplex's loss, misleading output and nuisance are drawn too, unless `terms` asks for those.
    """
    (axes,) = panels(ax, figsize=(_WIDTH, 4.8))
    order, triplex = np.argsort(sweep.threshold), sweep.loss is not None
    _draw_failure(axes, sweep.threshold, sweep, label or ("total" if terms or triplex else None))
    if triplex and not terms:
        _draw_outcomes(axes, sweep)
    if terms:
        shown = axes.get_ylim()
        for name in ("hardware", "false_alarm", "missed_detection", "bad_interaction"):
            if (term := getattr(sweep, name)[order]).any():
                axes.plot(sweep.threshold[order], term, "--", lw=1, label=name.replace("_", " "))
        axes.set_ylim(shown[0] / 30, shown[1])  # The terms fall for hundreds of decades.
    axes.set_xlabel("Threshold")
    return _finish([axes], title, "System failure against threshold")


def fault_size_plot(
    sweep: FaultSizeSweep, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Draw the least probability of failure and the best threshold against the fault's size."""
    count = 2 if sweep.metric is None else 3
    axes = panels(ax, count, figsize=(_WIDTH, 1 + 2.2 * count))
    order = np.argsort(sweep.size)
    size, threshold = sweep.size[order], sweep.threshold[order]
    colour = _draw_failure(axes[0], sweep.size, sweep, label)
    if sweep.misleading is not None:
        axes[0].plot(size, sweep.misleading[order], "--", color=colour, label="misleading")
    axes[1].plot(size, threshold, color=colour)
    # A plateau without an upper end runs to the top of the panel.
    ends = sweep.plateau_upper[order]
    top = 1.1 * np.max(ends, where=np.isfinite(ends), initial=threshold.max())
    axes[1].fill_between(
        size,
        sweep.plateau_lower[order],
        np.minimum(ends, top),
        color=colour,
        alpha=0.2,
        lw=0,
        label=f"within a factor {sweep.factor:g}",
    )
    axes[1].set_ylabel("Best threshold")
    axes[1].margins(y=0)
    if sweep.metric is not None and sweep.limit is not None:
        axes[2].plot(size, sweep.metric[order], color=colour)
        axes[2].plot(size, sweep.limit[order], "k--", lw=1, label="design limit")
        axes[2].set(yscale="log", ylabel="Channel metric $P_B$")
    axes[-1].set_xlabel("Fault size")
    return _finish(axes, title, "Optimum against fault size")


def roc_plot(
    roc: RocCurve,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
    mark: float | None = None,
    scale: str = "log",
) -> ControlPlot:
    """Draw detection against false alarm, for one sample and for the window and deadline.

    `mark` is a threshold to highlight on both curves. With ``scale="log"`` the axes spread out rare
    false alarms, rare detections and rare misses. The other choice is ``"linear"``.
    """
    if scale not in ("log", "linear"):
        raise ValueError(f"scale must be 'log' or 'linear', not {scale!r}.")
    marked = None if mark is None else roc._points(mark)
    (axes,) = panels(ax, figsize=(_WIDTH, 4.8))
    order, prefix = np.argsort(roc.threshold), f"{literal(label)}, " if label else ""
    single, multiple = (roc.p_false_alarm, roc.p_detection), (roc.false_alarm, roc.detection)
    (line,) = axes.plot(*(x[order] for x in single), label=f"{prefix}single frame")
    frames = f"{prefix}{roc.steps} frames,\ndeadline {roc.deadline_steps}"
    axes.plot(*(x[order] for x in multiple), "--", color=line.get_color(), label=frames)
    if marked is not None:
        axes.plot(*marked, "s", color=line.get_color(), label=f"threshold {mark:.4g}")
    axes.set(xlabel="False-alarm probability", ylabel="Detection probability")
    if scale == "log":
        _spread_tails(axes)
    return _finish([axes], title, "ROC curves")


def _spread_tails(axes: Axes) -> None:
    """Scale the axes to every curve on them as far as it is not too rare, and to every mark."""
    points = np.vstack([line.get_xydata() for line in axes.get_lines()])
    marks = [line.get_xydata() for line in axes.get_lines() if line.get_marker() == "s"]
    floors = np.vstack([[_RAREST, _RAREST], *marks]).min(axis=0).clip(1e-300)
    left = max(points[:, 0].min(), floors[0])
    shown = points[points[:, 0] >= left, 1]
    low = np.clip(shown.min(initial=0.1), floors[1], 0.1)
    high = np.clip(points[:, 1].max(), 0.9, 1 - _RAREST_MISS)
    axes.set(xlim=(left / 2, 2), ylim=(low / 2, (1 + high) / 2))
    axes.set_xscale("log")
    axes.set_yscale("logit", nonpositive="clip")


def _draw_outcomes(axes: Axes, sweep: ThresholdSweep) -> None:
    order = np.argsort(sweep.threshold)
    for name in ("loss", "misleading", "nuisance"):
        value, *limits = (getattr(sweep, name + end)[order] for end in ("", "_lower", "_upper"))
        (line,) = axes.plot(sweep.threshold[order], value, "--", label=name)
        axes.fill_between(sweep.threshold[order], *limits, color=line.get_color(), alpha=0.25, lw=0)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-7 * sweep.probability.min()))
    axes.set_ylabel(f"Probability in {sweep.duration / HOUR:.4g} h")


def _draw_failure(
    axes: Axes, x: Floats, sweep: ThresholdSweep | FaultSizeSweep, label: str | None
) -> Any:
    order = np.argsort(x)
    (line,) = axes.plot(x[order], sweep.probability[order], label=label and literal(label))
    limits = sweep.lower[order], sweep.upper[order]
    axes.fill_between(x[order], *limits, color=line.get_color(), alpha=0.25, lw=0)
    axes.set(yscale="log", ylabel=f"System failure in {sweep.duration / HOUR:.4g} h")
    return line.get_color()


def _finish(axes: list[Axes], title: str | None, default_title: str) -> ControlPlot:
    """Finish the figure with its legends outside, keeping the title of an earlier curve."""
    for panel in axes:
        if panel.get_legend_handles_labels()[1]:
            panel.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return finish(axes, title, axes[0].get_title().replace(r"\$", "$") or default_title)
