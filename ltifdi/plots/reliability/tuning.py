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


def threshold_sweep_plot(
    sweep: ThresholdSweep,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
    terms: bool = False,
) -> ControlPlot:
    """Draw the probability of system failure against the threshold, with its interval."""
    (axes,) = panels(ax)
    order = np.argsort(sweep.threshold)
    _draw_failure(axes, sweep.threshold, sweep, label or ("total" if terms else None))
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
    axes = panels(ax, count, figsize=(6.4, 1 + 2.2 * count))
    order = np.argsort(sweep.size)
    size, threshold = sweep.size[order], sweep.threshold[order]
    colour = _draw_failure(axes[0], sweep.size, sweep, label)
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
) -> ControlPlot:
    """Draw detection against false alarm, for one sample and for the window and deadline."""
    (axes,) = panels(ax)
    order, prefix = np.argsort(roc.threshold), f"{literal(label)}, " if label else ""
    single, multiple = (roc.p_false_alarm, roc.p_detection), (roc.false_alarm, roc.detection)
    (line,) = axes.plot(*(x[order] for x in single), label=f"{prefix}single frame")
    frames = f"{prefix}{roc.steps} frames, deadline {roc.deadline_steps}"
    axes.plot(*(x[order] for x in multiple), "--", color=line.get_color(), label=frames)
    if mark is not None:
        nearest = np.argmin(np.abs(roc.threshold - mark))
        points = np.array([single, multiple])[..., nearest].T
        name = f"threshold {roc.threshold[nearest]:.4g}"
        axes.plot(*points, "s", color=line.get_color(), label=name)
    axes.set(xlabel="False-alarm probability", ylabel="Detection probability")
    return _finish([axes], title, "ROC curves")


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
    """Finish the figure, keeping the title of an earlier curve on the same axes."""
    return finish(axes, title, axes[0].get_title().replace(r"\$", "$") or default_title)
