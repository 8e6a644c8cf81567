"""The heat map of a sweep."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from .._axes import finish, literal, panels

if TYPE_CHECKING:
    from ...study import SweepResult

# Scales stop this far below the worst value, or a probability of 1e-300 would flatten the rest.
_MOST_DECADES = 20
_MOST_TICKS = 10
_WORST_IS_BRIGHT = {"max": "viridis", "min": "viridis_r"}


def sweep_plot(
    result: "SweepResult",
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Draw a sweep as a heat map, with its worst point and its failed points marked.

    One parameter gives a curve, and a search gives a scatter plot. With more than two parameters,
    each cell shows the worst over the others.

    Parameters
    ----------
    result : SweepResult
        From `sweep` or `worst_case`.
    x, y : str, optional
        The parameters on the axes, by default the first two that vary.
    ax : Axes, optional
        Where to draw.
    label : str, optional
        The name of the plotted value.
    title : str, optional
        The title.

    Returns
    -------
    ControlPlot

    Examples
    --------
    >>> import ltifdi as fdi
    >>> result = fdi.sweep(lambda a, b: a * b, {"a": [1, 2, 3], "b": [4, 5]}, workers=1)
    >>> fdi.sweep_plot(result).axes[0, 0].get_xlabel()
    'a'
    """
    names, hidden = _axis_names(result, x, y)
    (axes,) = panels(ax)
    values = result.table.groupby(names, sort=False, dropna=False)[result.value]
    cells = values.agg(result.direction).reset_index()
    label = literal(label or result.value)
    if len(names) == 1:
        _curve(axes, cells, result, label)
    else:
        _map(axes, cells, result, label)
    axes.set_xlabel(literal(names[0]))
    default_title = "Worst found (not a bound)" if result.searched else "Sweep"
    if hidden and not result.searched:
        default_title = f"Worst over {', '.join(hidden)}"
    axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
    plot = finish([axes], title, default_title)
    if len(names) == 2:
        axes.grid(False)
    return plot


def _axis_names(result: "SweepResult", x: str | None, y: str | None) -> tuple[list[str], list[str]]:
    """Return the parameters on the axes, and the others that vary."""
    for name in (x, y):
        if name is not None and name not in result.parameters:
            raise ValueError(f"{name!r} is not one of the parameters {result.parameters}.")
    if x is not None and x == y:
        raise ValueError(f"x and y must differ, but both are {x!r}.")
    others = [n for n in result.parameters if n not in (x, y) and result.table[n].nunique() > 1]
    names = [name or (others.pop(0) if others else "") for name in (x, y)]
    return [name for name in names if name] or [result.parameters[0]], others


def _scale(values: pd.Series, direction: str) -> Normalize:
    """Use a logarithmic scale for values that are not negative and span decades."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if positive.empty or finite.min() < 0 or positive.max() < 100 * positive.min():
        return Normalize(*((finite.min(), finite.max()) if len(finite) else (0, 1)))
    low, high = positive.min(), positive.max()
    if direction == "max":
        return LogNorm(max(low, high / 10.0**_MOST_DECADES), high)
    return LogNorm(low, min(high, low * 10.0**_MOST_DECADES))


def _mark_worst(axes: Axes, x: Any, y: Any, value: float) -> None:
    style: dict[str, Any] = {"color": "white", "markeredgecolor": "black", "clip_on": False}
    axes.plot([x], [y], "*", markersize=15, label=f"worst found: {value:.4g}", **style)


def _mark_failures(axes: Axes, x: Any, y: Any, **options: Any) -> None:
    if len(x):
        axes.plot(x, y, "x", color="red", label=f"failed: {len(x)}", **options)


def _curve(axes: Axes, cells: pd.DataFrame, result: "SweepResult", label: str) -> None:
    (name, value), worst = cells.columns, result.worst
    numeric = cells[name].dtype.kind in "iuf"
    place = float if numeric else literal
    cells = cells.sort_values(name) if numeric else cells
    axes.plot(cells[name].map(place), cells[value], ".-" if numeric else "o")
    if isinstance(scale := _scale(cells[value], result.direction), LogNorm):
        axes.set_yscale("log")
        axes.set_ylim(*np.array([scale.vmin, scale.vmax]) * [0.5, 2])
    _mark_worst(axes, place(worst[name]), worst[value], worst[value])
    failed = result.failures[name].map(place)
    _mark_failures(axes, failed, [0.03] * len(failed), transform=axes.get_xaxis_transform())
    axes.set_ylabel(label)


def _map(axes: Axes, cells: pd.DataFrame, result: "SweepResult", label: str) -> None:
    x, y, value = cells.columns
    scale = _scale(cells[value], result.direction)
    colours = cells[value].clip(scale.vmin, scale.vmax)
    style: dict[str, Any] = {"norm": scale, "cmap": _WORST_IS_BRIGHT[result.direction]}
    levels = {name: _levels(cells[name]) for name in (x, y)}
    numeric = all(cells[name].dtype.kind in "iuf" for name in (x, y))
    scattered = numeric and (result.searched or len(levels[x]) * len(levels[y]) > 4 * len(cells))

    def place(name: str, items: Any) -> Any:
        return items if scattered else levels[name].get_indexer(items)

    image: Any
    if scattered:
        image = axes.scatter(cells[x], cells[y], c=colours, s=18, **style)
    else:
        grid = np.full((len(levels[y]), len(levels[x])), np.nan)
        grid[place(y, cells[y]), place(x, cells[x])] = colours
        image = axes.imshow(grid, origin="lower", aspect="auto", interpolation="nearest", **style)
        for axis, name in ((axes.xaxis, x), (axes.yaxis, y)):
            ticks = range(0, len(levels[name]), -(-len(levels[name]) // _MOST_TICKS))
            axis.set_ticks(ticks, [_tick_text(levels[name][tick]) for tick in ticks])
    beyond = (cells[value].min() < scale.vmin) + 2 * (cells[value].max() > scale.vmax)
    extend = ("neither", "min", "max", "both")[beyond]
    axes.figure.colorbar(image, ax=axes, label=label, extend=extend)
    worst, failures = result.worst, result.failures
    _mark_worst(axes, place(x, [worst[x]])[0], place(y, [worst[y]])[0], worst[value])
    _mark_failures(axes, place(x, failures[x]), place(y, failures[y]))
    axes.set_ylabel(literal(y))


def _levels(column: pd.Series) -> pd.Index:
    levels = pd.Index(column.unique())
    return levels.sort_values() if column.dtype.kind in "iuf" else levels


def _tick_text(level: Any) -> str:
    return f"{level:.5g}" if isinstance(level, float) else literal(level)
