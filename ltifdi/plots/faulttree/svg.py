"""A fault tree as SVG."""

from html import escape

import numpy as np

from ...faulttree import FaultTree
from .layout import FONT_SIZE, INK, lay_out


def tree_svg(tree: FaultTree, depth: int | None) -> str:
    """Return a complete SVG document, which can also stand inside an HTML page."""
    drawing = lay_out(tree, depth)
    left, top, right, bottom = drawing.extent
    width, height = right - left, bottom - top
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.1f}pt" height="{height:.1f}pt" '
        f'viewBox="{left:.1f} {top:.1f} {width:.1f} {height:.1f}" role="img">',
        f"<title>{escape(tree.name)}</title>",
        f'<rect x="{left:.1f}" y="{top:.1f}" width="100%" height="100%" fill="white"/>',
        f'<g stroke="{INK}" stroke-width="0.8" stroke-linejoin="round" fill="none">',
        *(f'<polyline points="{_points(wire)}"/>' for wire in drawing.wires),
        *(f'<polygon points="{_points(shape)}" fill="{fill}"/>' for shape, fill in drawing.shapes),
        "</g>",
        f'<g font-family="Helvetica, Arial, sans-serif" font-size="{FONT_SIZE:g}" fill="{INK}">',
    ]
    for x, y, text, bold, centred in drawing.labels:
        style = ' font-weight="bold"' * bold + ' text-anchor="middle"' * centred
        lines.append(f'<text x="{x:.1f}" y="{y:.1f}"{style}>{escape(text)}</text>')
    return "\n".join([*lines, "</g>", "</svg>", ""])


def _points(path: np.ndarray) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in path)
