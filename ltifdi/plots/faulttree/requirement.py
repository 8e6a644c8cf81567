"""A test's performance against what top events require of it."""

from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes

from ...faulttree import Requirement, ThresholdChoice
from .._axes import finish, literal, panels

_FEASIBLE: dict[str, Any] = {"color": "tab:green", "alpha": 0.18, "linewidth": 0}
_DECADES = 14


def requirement_plot(
    requirement: Requirement | ThresholdChoice,
    *,
    log: bool | None = None,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Shade the pairs of false-alarm and missed-detection probability that meet the limits.

    Parameters
    ----------
    requirement : Requirement or ThresholdChoice
        A `ThresholdChoice` adds the monitor's curve and its optimum. So does a requirement on a
        test that has a monitor, after searching its thresholds.
    log : bool, optional
        Logarithmic axes. By default, when the region is under a hundredth of an axis.
    ax : Axes, optional
    label : str, optional
        The curve's name.
    title : str, optional

    Returns
    -------
    ControlPlot

    Examples
    --------
    >>> import ltifdi as fdi
    >>> tree = fdi.FaultTree(fdi.Event("main", 0.1)).with_diagnosis(
    ...     supervises="main", switches_off="main", switches_on=fdi.Event("spare", 0.2)
    ... )
    >>> cplt = fdi.requirement_plot(tree.requirement(0.03))
    """
    choice = requirement if isinstance(requirement, ThresholdChoice) else None
    if isinstance(requirement, ThresholdChoice):
        requirement = requirement.requirement
    elif not isinstance(requirement, Requirement):
        raise TypeError(f"Pass a Requirement or a ThresholdChoice, not {requirement!r}.")
    elif requirement._has_monitor:
        choice = requirement.thresholds()
    vertices = requirement.vertices
    reach = vertices.max(axis=0) if len(vertices) else np.ones(2)
    reach[reach == 0] = 1
    log = bool(reach.min() < 0.01) if log is None else log
    (axes,) = panels(ax)

    floor = reach * 1e-6 if log else np.zeros(2)
    if len(vertices):
        edges = np.vstack(
            [_segment(a, b) for a, b in zip(vertices, np.roll(vertices, -1, 0), strict=True)]
        )
        axes.fill(*np.maximum(edges, floor / 10).T, label="meets the limits", **_FEASIBLE)
    for top, (a, b, c), limit in zip(
        requirement.tops, requirement.coefficients, requirement.limits, strict=True
    ):
        if (ends := _border(a, b, limit - c)) is not None:
            axes.plot(*_segment(*ends).T, "--", linewidth=1, label=literal(f"{top} = {limit:.3g}"))
    if choice is not None:
        _draw_curve(axes, choice, label, floor)
    ceiling = np.minimum(reach * (1e3 if log else 1.3), 1)
    axes.set(xscale="log" if log else "linear", yscale="log" if log else "linear")
    axes.set(xlim=(floor[0], ceiling[0]), ylim=(floor[1], ceiling[1]))
    axes.set(xlabel="False-alarm probability", ylabel="Missed-detection probability")
    verdict = "" if len(vertices) else ": no test can meet it"
    return finish([axes], title, f"Requirement on {requirement.test}{verdict}")


def _draw_curve(axes: Axes, choice: ThresholdChoice, label: str | None, floor: np.ndarray) -> None:
    points = np.column_stack([choice.false_alarm, choice.missed_detection])
    name = literal(label or choice.requirement.test)
    (line,) = axes.plot(*np.maximum(points, floor).T, linewidth=2, label=name)
    best = np.maximum(points[choice.thresholds == choice.optimal][0], floor)
    axes.plot(*best, "o", color=line.get_color(), label=f"optimal threshold {choice.optimal:.4g}")


def _segment(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Points along a line, crowded at both ends, where logarithmic axes bend it."""
    near = np.concatenate([[0], np.geomspace(1e-12, 0.5, 120)])[:, None]
    return np.vstack([start * (1 - near) + end * near, (start * near + end * (1 - near))[::-1]])


def _border(a: float, b: float, room: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Where ``a x + b y = room`` enters and leaves the unit square."""
    crossings = [(side, (room - a * side) / b) for side in (0.0, 1.0) if b]
    crossings += [((room - b * side) / a, side) for side in (0.0, 1.0) if a]
    inside = sorted(point for point in crossings if min(point) >= 0 and max(point) <= 1)
    return (np.array(inside[0]), np.array(inside[-1])) if inside else None


def threshold_choice_plot(
    choice: ThresholdChoice, *, ax: Any = None, label: str | None = None, title: str | None = None
) -> ControlPlot:
    """Plot a test's two error probabilities, and below them the top events, against threshold.

    Parameters
    ----------
    choice : ThresholdChoice
    ax : two Axes, optional
    label : str, optional
        Put before each curve's name.
    title : str, optional

    Returns
    -------
    ControlPlot

    Examples
    --------
    >>> import ltifdi as fdi
    >>> tree = fdi.FaultTree(fdi.Event("main", 0.1)).with_diagnosis(
    ...     supervises="main", switches_off="main", switches_on=fdi.Event("spare", 0.2)
    ... )
    >>> choice = tree.requirement(0.06).thresholds(lambda j: ((1 - j) ** 3, j**3), grid=[0, 0.5, 1])
    >>> cplt = fdi.threshold_choice_plot(choice)
    """
    if not isinstance(choice, ThresholdChoice):
        raise TypeError(f"Pass the result of Requirement.thresholds, not {choice!r}.")
    upper, lower = panels(ax, 2, figsize=(6.4, 6.4))
    prefix, thresholds = f"{label}: " if label else "", choice.thresholds
    upper.plot(thresholds, choice.false_alarm, label=literal(f"{prefix}false alarm"))
    upper.plot(thresholds, choice.missed_detection, label=literal(f"{prefix}missed detection"))
    for index, (top, limit) in enumerate(
        zip(choice.requirement.tops, choice.requirement.limits, strict=True)
    ):
        (line,) = lower.plot(
            thresholds, choice.top_probabilities[index], label=literal(prefix + top)
        )
        colour = line.get_color()
        lower.fill_between(
            thresholds,
            choice.top_lower[index],
            choice.top_upper[index],
            color=colour,
            alpha=0.3,
            linewidth=0,
        )
        if limit < 1:
            lower.axhline(
                limit, color=colour, linestyle="--", linewidth=1, label=f"limit {limit:.3g}"
            )
    for number, ends in enumerate(choice.feasible if (choice.requirement.limits < 1).any() else ()):
        lower.axvspan(*ends, label=None if number else "feasible", **_FEASIBLE)
    lower.plot(
        choice.optimal, choice.probability, "ko", label=f"optimal threshold {choice.optimal:.4g}"
    )
    _log_scale(upper, np.array([choice.false_alarm, choice.missed_detection]))
    _log_scale(lower, choice.top_probabilities)
    upper.set(ylabel="Probability")
    lower.set(xlabel="Threshold", ylabel="Top-event probability")
    return finish([upper, lower], title, f"Threshold of {choice.requirement.test}")


def _log_scale(axes: Axes, values: np.ndarray) -> None:
    positive = values[values > 0]
    if positive.size:
        axes.set_yscale("log")
        if positive.min() < (floor := positive.max() * 10.0**-_DECADES):
            axes.set_ylim(floor, 3 * positive.max())
