"""A rule over logs."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ...detection.replays import Replay
from ...numerics.logic import Automaton, Ball
from ...rules import ChiSquare, Consecutive
from .._axes import finish, literal, panels
from ._logs import draw_logs, legends_beside


def replay_plot(
    result: Replay, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Draw the logs with their limits and alarms, and the quiet level against persistence."""
    axes = panels(ax, 2, sharex=False, figsize=(9, 6.5))
    _history(axes[0], result)
    _persistence(axes[1], result, literal(label or "quiet level"))
    legends_beside(axes)
    count = len(result.alarms)
    default = f"{count:,} alarm{'' if count == 1 else 's'}; quiet from {result.quiet_level:.6g}"
    return finish(axes, title, default)


def _history(axes: Axes, result: Replay) -> None:
    stages, records = result._stages, result._seen
    names = [literal(name) for name in records[0].names]
    shown, limits = [record.values for record in records], np.zeros((0, 1))
    if isinstance(stages.test, ChiSquare):
        shown = [np.sum(values**2, axis=1, keepdims=True) for values in shown]
        names, limits = ["chi-square"], np.array([[stages.test.threshold]])
    elif stages.test is not None:
        logic = stages.logic(stages.test)
        assert isinstance(logic, Automaton)
        assert not isinstance(logic.region, Ball)
        limits = np.array([logic.region.lower, logic.region.upper])

    logs = [
        (record.times(np.arange(len(values))), values, record.dt)
        for record, values in zip(records, shown, strict=True)
    ]
    shifts = draw_logs(axes, logs, names)
    shared = (limits == limits[:, :1]).all()
    for output, pair in enumerate(limits.T[: 1 if shared else None]):
        colour, name = ("k", "limits") if shared else (f"C{output}", f"limits of {names[output]}")
        for side, limit in enumerate(pair[np.isfinite(pair)]):
            axes.axhline(limit, color=colour, linestyle="--", lw=1, label="" if side else name)
    if len(result.alarms):
        times = result.alarms + np.array(shifts)[result.to_pandas()["log"]]
        # Along the top edge, since an alarm belongs to no one value.
        top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(times, np.ones(len(times)), "v", color="C3", markersize=5, label="alarms", **top)
    axes.set_ylabel("Filtered residual" if stages.filters else "Residual")


def _persistence(axes: Axes, result: Replay, label: str) -> None:
    stages, levels = result._stages, result.persistence()
    axes.plot(levels.index, levels, ".-", label=label)
    rule = stages.rule
    if isinstance(rule, Consecutive) or rule is stages.test:
        count = rule._in_samples(result.dt).count if isinstance(rule, Consecutive) else 1
        if not np.isnan(result.quiet_level):
            axes.plot(count, rule.level, "*", color="C3", markersize=10, label="this rule")
    each = f", of {result.dt:.4g} s each" if result.dt else ""
    axes.set(xscale="log", xlabel=f"Samples in a row{each}", ylabel="Lowest level with no alarm")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.ticklabel_format(axis="y", useOffset=False)
