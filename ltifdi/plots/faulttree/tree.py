"""A fault tree on matplotlib axes."""

from typing import Any

from control import ControlPlot
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.text import Text

from ...faulttree import FaultTree
from .._axes import finish, panels
from .layout import FONT_SIZE, INK, lay_out

_LARGEST_INCHES = 60


class _ScaledText(Text):
    """Text that keeps its size against the symbols, whatever the figure's size or zoom."""

    def draw(self, renderer: Any) -> None:
        (start, _), (end, _) = self.get_transform().transform([(0, 0), (FONT_SIZE, 0)])
        points = (end - start) / renderer.points_to_pixels(1)
        if points >= 1:  # matplotlib draws nothing smaller
            self.get_fontproperties().set_size(points)
            super().draw(renderer)


def fault_tree_plot(
    tree: FaultTree,
    *,
    depth: int | None = None,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Draw a fault tree with the standard symbols.

    A gate that occurs again is drawn once, and a transfer triangle stands for it elsewhere.

    Parameters
    ----------
    tree : FaultTree
    depth : int, optional
        How many levels of gates to draw. Needed beyond 2,000 symbols.
    ax : Axes, optional
        By default a new figure, sized for 8-point text.
    label : str, optional
        The tree's name in the default title.
    title : str, optional

    Returns
    -------
    ControlPlot

    Examples
    --------
    >>> import ltifdi as fdi
    >>> cplt = fdi.fault_tree_plot(fdi.FaultTree(fdi.Event("a", 0.1) & fdi.Event("b", 0.2)))
    """
    drawing = lay_out(tree, depth)
    left, top, right, bottom = drawing.extent
    inches = max((right - left) / 72 + 0.1, 3), (bottom - top) / 72 + 0.4
    shrink = min(_LARGEST_INCHES / max(inches), 1)
    (axes,) = panels(ax, figsize=[shrink * side for side in inches])
    outlines, fills = zip(*drawing.shapes, strict=True)
    axes.add_collection(LineCollection(drawing.wires, colors=INK, linewidths=0.8, zorder=1))
    axes.add_collection(
        PolyCollection(outlines, facecolors=fills, edgecolors=INK, linewidths=0.8, zorder=2)
    )
    for x, y, text, bold, centred in drawing.labels:
        style: dict[str, Any] = {
            "weight": "bold" if bold else "normal",
            "ha": "center" if centred else "left",
        }
        artist = _ScaledText(x, y, text, color=INK, parse_math=False, usetex=False, **style)
        artist.set_in_layout(False)
        axes.add_artist(artist)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set_axis_off()
    return finish([axes], title, f"Fault tree: {label or tree.name}")
