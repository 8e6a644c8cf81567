"""The chart that compares architectures."""

from typing import Any

import numpy as np
from control import ControlPlot

from ...detection.window import HOUR
from ...reliability.comparison import ArchitectureComparison
from ...reliability.results import CAUSES
from .._axes import finish, literal, panels


def architecture_plot(
    comparison: ArchitectureComparison,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Draw each architecture's failure probability per hour, coloured by its dominant cause."""
    rows = list(comparison.architectures.values())
    (axes,) = panels(ax, figsize=(7.5, 1.8 + 0.5 * len(rows)))
    rates = np.array([row.per_hour for row in rows])
    hours = comparison.duration / HOUR
    misleading = {place: x.misleading / hours for place, x in enumerate(rows) if x.misleading}
    positive = rates[rates > 0] if rates.any() else np.ones(1)
    left = max(min([positive.min(), *misleading.values()]), 1e-6 * positive.min()) / 10
    right = positive.max() * max(6, (positive.max() / left) ** 0.3)  # Room for the figures.
    axes.set(xscale="log", xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), axisbelow=True)
    for colour, cause in enumerate(CAUSES):
        if places := [place for place, row in enumerate(rows) if row.dominant == cause]:
            axes.barh(places, rates[places] - left, 0.6, left, color=f"C{colour}", label=cause)
    if misleading:
        axes.plot(list(misleading.values()), list(misleading), "kD", label="of which misleading")
    for place, row in enumerate(rows):
        if row.upper - row.lower > 0.02 * row.probability:
            axes.plot([row.lower / hours, row.upper / hours], [place, place], "k|-")
        end = max(row.upper / hours, left)
        axes.annotate(
            f"{row.per_hour:.2e}", (end, place), (6, 0), textcoords="offset points", va="center"
        )
    names = [
        f"{literal(name)}\n{row.components} component{'s' * (row.components != 1)}"
        for name, row in comparison.architectures.items()
    ]
    axes.set_yticks(range(len(rows)), names)
    axes.set_xlabel("Failure probability per hour")
    if rates.any():
        default = "bars by dominant cause" if misleading else "dominated by"
        legend = literal(default if label is None else label)
        axes.legend(title=legend, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return finish([axes], title, "Architectures")
