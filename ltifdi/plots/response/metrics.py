"""Per-step metrics over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from control import ControlPlot

from ...detection.response.outcomes import StepMetrics
from .._axes import finish, literal, panels

# For each panel: its axis label, and the attribute, name and style of each line.
_PANELS = {
    "joint": ("Probability", [("tn", "TN", "-"), ("fp", "FP", "--"), ("fn", "FN", ":")]),
    "conditional": (
        "Conditional probability",
        [("p_detection", "detection", "-"), ("p_false_alarm", "false alarm", "--")],
    ),
}


def detection_response_plot(
    response: StepMetrics | Sequence[StepMetrics],
    *,
    kind: str = "both",
    ax: Any = None,
    label: str | Sequence[str] | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot per-step metrics over time, as in Figs. 7 to 10 of Wheeler and others.

    Parameters
    ----------
    response : DetectionResponse, Simulation, or a list of them
        Each gets a colour of its own.
    kind : {"both", "joint", "conditional"}, optional
        TN, FP and FN; the probabilities of detection and of a false alarm; or a panel for each.
    ax : matplotlib Axes, optional
        One for each panel.
    label : str or list of str, optional
        A name for each response.
    title : str, optional

    Examples
    --------
    >>> import ltifdi as fdi
    >>> physical, analytical = fdi.airdata.paper_monitors()
    >>> response = fdi.detection_response(physical.residual, 9.144, physical.faults)
    >>> len(fdi.detection_response_plot(response, kind="joint").lines[0, 0])
    3
    """
    if kind not in ("both", *_PANELS):
        raise ValueError(f"kind must be 'both', 'joint' or 'conditional', not {kind!r}.")
    responses = list(response) if isinstance(response, Sequence) else [response]
    if not responses or not all(isinstance(each, StepMetrics) for each in responses):
        raise TypeError("response must be a result of detection_response or simulate, or a list.")
    labels = [label] if isinstance(label, str) else label or [""] * len(responses)
    if len(labels) != len(responses):
        raise ValueError(f"label has {len(labels)} entries, for {len(responses)} response(s).")

    shown = [panel for name, panel in _PANELS.items() if kind in (name, "both")]
    axes = panels(ax, len(shown), figsize=(7.5, 1.5 + 2.3 * len(shown)))
    for panel, (axis_label, curves) in zip(axes, shown, strict=True):
        for each, name in zip(responses, labels, strict=True):
            order = np.argsort(each.time)
            colour = f"C{len(panel.get_lines()) // len(curves) % 10}"
            for attribute, curve, style in curves:
                values = getattr(each, attribute)[order]
                panel.plot(
                    each.time[order],
                    np.where(values > 0, values, np.nan),
                    linestyle=style,
                    marker="o" if len(order) < 20 else "",
                    color=colour,
                    label=literal(f"{name}: {curve}" if name else curve),
                )
        panel.set(yscale="log", ylabel=axis_label)
        # The curves are level lines at all heights, so a legend inside would cover some.
        panel.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel("Time (s)")
    return finish(axes, title, "Per-step metrics")
