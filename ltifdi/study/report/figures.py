"""The report's figures. Each is an image, so nothing in a user's name can act on the page."""

import base64
import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ...plots import false_alarm_plot
from ...reliability import threshold_sweep
from ..runner import Design, StudyResult
from ..runner.journal import Journal
from ..sweeps import SweepResult

Place = tuple[str, ...]

_DOTS_PER_INCH = 130
_LETTERS_IN_A_LINE = 30
_ROUGH_RTOL = 0.1
_AROUND_A_THRESHOLD = np.linspace(0.7, 1.2, 6)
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
            yield ("architectures", name), partial(_threshold_curves, design, name)
    for name in study.monitors:
        yield ("monitors", name), partial(_false_alarm_curve, design, name)
    for name in study.residuals:
        if (check := design.check(name)) is not None:
            yield ("residuals", name), check.plot
    for name in study.trees:
        yield ("trees", name), partial(_tree_drawing, design, name)
    for name, sweep in swept.items():
        if result.sweeps[name].worst is not None:
            label = "probability (upper end of its interval)"
            yield ("sweeps", name), partial(sweep.plot, label=label, title=name)


def _architecture_chart(design: Design, names: list[str]) -> Any:
    comparison = design.comparison(*names)
    rows = {textwrap.fill(name, _LETTERS_IN_A_LINE): comparison[name] for name in names}
    # Names that differ only in their spaces stay as they are.
    return (
        replace(comparison, architectures=rows) if len(rows) == len(names) else comparison
    ).plot()


def _false_alarm_curve(design: Design, name: str) -> Any:
    study, rule = design.study, design.false_alarm(name).rule
    plot = false_alarm_plot(
        design.residual(study.monitors[name].residual),
        rule.level * _AROUND_A_THRESHOLD,
        rule=rule,
        duration=study.duration,
        rtol=max(study.rtol, _ROUGH_RTOL),
        rng=study.seed,
        title=name,
    )
    axes = plot.axes[0, 0]
    axes.set_ylabel("False-alarm probability")  # The usual label is longer than this small figure.
    axes.axvline(rule.level, color="k", linewidth=0.8, label="threshold in use")
    limits = [row.at_most for row in study.requirements.values() if row.false_alarm == name]
    if limits:
        axes.axhline(min(limits), color="tab:red", linewidth=0.8, label="requirement")
    axes.legend(fontsize="small")
    plot.figure.set_size_inches(5.6, 3.6)
    return plot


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
    axes.legend(fontsize="small")
    plot.figure.set_size_inches(5.6, 3.6)
    return plot


def _tree_drawing(design: Design, name: str) -> str:
    tree = design.tree(name)
    small = len(tree.events) + len(tree.gates) <= _MOST_NODES_DRAWN_WHOLE
    return tree.to_svg(depth=None if small else _LEVELS_OF_A_LARGE_TREE)


def _data_uri(drawing: Any) -> str:
    kind, content = (
        ("svg+xml", drawing.encode()) if isinstance(drawing, str) else ("png", png_bytes(drawing))
    )
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
