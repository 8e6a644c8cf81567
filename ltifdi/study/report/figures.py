"""The report's figures. Each is an image, so nothing in a user's name can act on the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ...detection.window import HOUR
from ...plots import false_alarm_plot
from ...plots._axes import literal
from ...plots.false_alarms import legend_below
from ...reliability import ArchitectureComparison, threshold_sweep
from ...rules import ChiSquare, Limits, Rule
from ..runner import Design, StudyResult
from ..runner.journal import Journal
from ..spec.questions import Subject
from ..sweeps import SweepResult

Place = tuple[str, ...]

_DOTS_PER_INCH = 130
_LETTERS_IN_A_LINE = 30
_INCHES = (5.6, 4.0)
_AROUND_A_THRESHOLD = np.linspace(0.7, 1.2, 11)
_AROUND_AN_OPTIMUM = np.geomspace(0.4, 2.5, 41)
_MOST_NODES_DRAWN_WHOLE = 40
_LEVELS_OF_A_LARGE_TREE = 2


def draw_figures(
    design: Design, result: StudyResult, swept: dict[str, SweepResult], journal: Journal
) -> dict[Place, str]:
    """Return each figure as a data URI, by the section and name that it belongs to."""
    figures = {}
    for place, draw in _drawings(design, result, swept):
        with journal.noting("figures", *place), plt.ioff():
            opened = set(plt.get_fignums())
            try:
                figures[place] = _data_uri(draw())
            except Exception as error:  # The numbers are worth more than any figure.
                warnings.warn(f"This figure could not be drawn: {error}", stacklevel=2)
            finally:
                for number in set(plt.get_fignums()) - opened:
                    plt.close(number)
    return figures


def png_bytes(plot: Any) -> bytes:
    """Render a plot."""
    image = io.BytesIO()
    plot.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return image.getvalue()


def _drawings(
    design: Design, result: StudyResult, swept: dict[str, SweepResult]
) -> Iterator[tuple[Place, Callable[[], Any]]]:
    study = design.study
    if compared := [name for name, table in study.architectures.items() if table.compare]:
        yield ("architectures",), partial(_architecture_chart, design, compared)
    for name, architecture in result.architectures.items():
        if architecture.optimum is not None:
            judged = design.judged(Subject("architecture", name))
            yield ("architectures", name), partial(_threshold_curves, judged, name)
    for name, monitor in study.monitors.items():
        yield ("monitors", name), partial(_false_alarm_curve, design, name)
        alarm = design.estimate(Subject("false_alarm", name))
        if alarm.probability and (len(alarm.phases) > 1 or alarm.scale_shares):
            yield ("monitors", name, "shares"), partial(_small, alarm.plot, title=name)
        if monitor.replay is not None:
            yield (
                ("monitors", name, "replay"),
                partial(_small, design.replay(name).plot, title=name),
            )
    for name in study.residuals:
        if (check := design.check(name)) is not None:
            yield ("residuals", name), check.plot
    for name in study.trees:
        yield ("trees", name), partial(_tree_drawing, design, name)
    for name, sweep in swept.items():
        if result.sweeps[name].worst is not None:
            yield ("sweeps", name), partial(_sweep_figure, sweep, name)


def _small(draw: Callable[..., Any], **options: Any) -> Any:
    plot = draw(**options)
    plot.figure.set_size_inches(_INCHES[0], max(plot.figure.get_figheight() * 0.8, _INCHES[1]))
    return plot


def _architecture_chart(design: Design, names: list[str]) -> Any:
    rows = {}
    for name in names:
        row = design.estimate(Subject("architecture", name))
        # Missions give architectures different windows, so bring each to an hour.
        hours, wrapped = design.window("architectures", name) / HOUR, fill(name, _LETTERS_IN_A_LINE)
        keys = ("probability", "lower", "upper", "misleading")
        rates = {key: getattr(row, key) / hours for key in keys if getattr(row, key)}
        rows[name if wrapped in rows else wrapped] = replace(row, **rates)
    return ArchitectureComparison(rows, HOUR).plot()


def _false_alarm_curve(design: Design, name: str) -> Any:
    study, subject = design.study, Subject("false_alarm", name)
    rule, in_use = design.monitor_rule(name), design.estimate(subject)
    plot = _small(
        false_alarm_plot,
        sys=design.judged(subject).flown(name),
        thresholds=rule.level * _AROUND_A_THRESHOLD,
        rule=rule,
        duration=design.window(*subject.table),
        title=name,
        **design.rough,
    )
    axes = plot.axes[0, 0]
    axes.set_ylabel("False-alarm probability")  # The usual label is longer than this small figure.
    _label_thresholds(axes, rule, design.unit(study.monitors[name].residual))
    axes.axvline(rule.level, color="k", linewidth=0.8)
    axes.plot(rule.level, in_use.probability or np.nan, "ko", label="threshold in use")
    limits = [row.at_most for row in study.requirements.values() if row.false_alarm == name]
    if limits:
        axes.axhline(min(limits), color="tab:red", linewidth=0.8, label="requirement")
    legend_below(axes)
    return plot


def _label_thresholds(axes: Any, rule: Rule, unit: str) -> None:
    """Write each level as the limits that it stands for."""
    test: Any = rule
    while isinstance(inner := getattr(test, "threshold", None), Rule):
        test = inner
    if isinstance(test, ChiSquare):
        axes.set_xlabel("Threshold on the chi-square statistic")
        return
    unit = f" ({literal(unit)})" if unit else ""
    axes.set_xlabel(f"Threshold{unit}")
    if isinstance(test, Limits) and np.size(test.lower) == np.size(test.upper) == 1:
        reach = np.abs([test.lower, test.upper])
        digits = 3 + int(np.log10(reach[np.isfinite(reach)].max() / test.level + 1))

        def limits(level: float, _: int) -> str:
            moved = test.at_level(level) if level > 0 else Limits()
            ends = np.ravel([moved.lower, moved.upper])
            return " to ".join(f"{end:.{digits}g}" for end in ends[np.isfinite(ends)])

        axes.set_xticks(rule.level * _AROUND_A_THRESHOLD[[0, 3, 6, 9]])
        axes.xaxis.set_major_formatter(limits)
        axes.set_xlabel(f"Limits{unit}")
    elif getattr(test, "sides", "both") == "both":
        axes.xaxis.set_major_formatter(lambda level, _: f"±{level:.4g}")


def _threshold_curves(design: Design, name: str) -> Any:
    """Move each monitor's threshold in turn, with the others as the study has them.

    Sampling so many points would take minutes, so a sampled system shows those of its search.
    """
    system, axes = design.architecture(name), None
    tuned = [part for part in system.components if part.monitor is not None]
    for part in tuned:
        alone, label = len(tuned) == 1, part.name
        if system.method == "sampling":
            curve, label = design.optimum(name)._trials[part.name], f"{label}, others at their best"
        else:
            levels = part.monitor.rule.level * _AROUND_AN_OPTIMUM
            curve = threshold_sweep(system, levels, components=part.name)
        drawn = len(axes.lines) if axes else 0
        plot = curve.plot(ax=axes, label=None if alone else label, terms=alone, title=name)
        axes = plot.axes[0, 0]
        if system.method == "sampling":  # Far from the best they are sparse, and the lines a guess.
            axes.lines[drawn].set_marker(".")
    levels = [part.monitor.rule.level for part in tuned]
    assert axes is not None
    axes.plot(levels, [system.probability] * len(levels), "ko", label="threshold in use")
    legend_below(axes)
    plot.figure.set_size_inches(_INCHES)
    return plot


def _sweep_figure(sweep: SweepResult, name: str) -> Any:
    plot = sweep.plot(label="Upper limit of the probability", title=name)
    axes = plot.axes[0, 0]
    is_curve = not (axes.images or axes.collections)
    if is_curve and axes.get_yscale() == "linear" and sweep.worst["upper"]:
        axes.set_ylim(0, 1.1 * sweep.worst["upper"])  # Or a flat curve would look steep.
    return plot


def _tree_drawing(design: Design, name: str) -> str:
    tree = design.judged(Subject("tree", name)).tree(name)
    small = len(tree.events) + len(tree.gates) <= _MOST_NODES_DRAWN_WHOLE
    return tree.to_svg(depth=None if small else _LEVELS_OF_A_LARGE_TREE)


def _data_uri(drawing: Any) -> str:
    kind, content = (
        ("svg+xml", drawing.encode()) if isinstance(drawing, str) else ("png", png_bytes(drawing))
    )
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
