"""Grids for a bank of residuals: what each sees, and which fault is named."""

from typing import Any

import numpy as np
import pandas as pd
from control import ControlPlot
from matplotlib.colors import LogNorm

from ..detection.window import window_text
from ..reliability.bank import ResidualBank
from ..reliability.bank.confusion import ConfusionMatrix
from ._axes import finish, literal, panels


def visibility_plot(bank: ResidualBank, steps: int, *, ax: Any, title: str | None) -> ControlPlot:
    """Plot the visibility of each fault in each residual."""
    table = bank.visibility(steps).T
    # Faults have their own units, so colour compares only the residuals.
    shades = table.div(table.max(axis=1), axis=0).fillna(0.0)
    heading = f"Visibility of a unit step within {window_text(bank.residuals[0].dt, steps)}"
    return _grid(table, shades, 1e-3, "Share of the best residual's", ax, title, heading)


def confusion_plot(matrix: ConfusionMatrix, *, ax: Any, title: str | None) -> ControlPlot:
    """Plot the probability of each name given each fault. Those below 1e-15 are left blank."""
    table = matrix.probability.where(matrix.probability >= 1e-15, 0.0)
    heading = f"Isolation within {window_text(matrix.dt, matrix.steps)}"
    return _grid(table, table, 1e-15, "Probability", ax, title, heading)


def _grid(
    table: pd.DataFrame,
    shades: pd.DataFrame,
    faintest: float,
    legend: str,
    ax: Any,
    title: str | None,
    heading: str,
) -> ControlPlot:
    rows, columns = table.shape
    names = [literal(name) for name in table.columns]
    slanted = max(map(len, names)) > 4
    size = min(max(3.5 + 0.75 * columns, 6.4), 30), min(max(1.5 + slanted + 0.4 * rows, 3), 30)
    (panel,) = axes = panels(ax, figsize=size)
    norm = LogNorm(faintest, 1.0, clip=True)
    image = panel.imshow(shades.where(table > 0), cmap="Blues", norm=norm, aspect="auto")
    panel.figure.colorbar(image, ax=panel, label=legend)
    for row, column in np.argwhere(table.to_numpy() > 0):
        colour = "white" if norm(shades.iat[row, column]) > 0.6 else "black"
        text = f"{table.iat[row, column]:.3g}"
        panel.text(column, row, text, ha="center", va="center", color=colour, fontsize="x-small")
    slant: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    )
    panel.set_xticks(range(columns), names, **slant)
    panel.set_yticks(range(rows), [literal(name) for name in table.index])
    panel.set(
        xlabel=str(table.columns.name).capitalize(), ylabel=str(table.index.name).capitalize()
    )
    plot = finish(axes, title, heading)
    panel.grid(False)
    return plot
