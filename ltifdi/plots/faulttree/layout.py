"""Where each symbol, wire and text of a drawing goes, in points, with y downwards."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...faulttree import FaultTree
from . import symbols
from .outline import Item, outline, text_width
from .symbols import EVENT_SIZE, GATE_HEIGHT, INVERTER_LENGTH

FONT_SIZE = 8.0
INK, BOX, GATE, EVENT = "#222222", "#ffffff", "#dbe7f3", "#fdf0cf"
_LINE = 1.25 * FONT_SIZE
_GAP = 8.0
_PAGE_WIDTH = 1190.0  # A3, landscape
_MOST_SIDE_BY_SIDE = 12  # with more events than this, those of each gate go in a column


class Label(NamedTuple):
    """A line of text; `y` is its baseline."""

    x: float
    y: float
    text: str
    bold: bool
    centred: bool


@dataclass
class Drawing:
    """Wires, then filled outlines, then text. `boxes` (left, top, right, bottom) cover them."""

    wires: list[np.ndarray] = field(default_factory=list)
    shapes: list[tuple[np.ndarray, str]] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    boxes: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))

    @property
    def extent(self) -> np.ndarray:
        """Left, top, right and bottom, with a margin."""
        return np.concatenate([self.boxes[:, :2].min(0) - _GAP, self.boxes[:, 2:].max(0) + _GAP])

    def cover(self, left: float, top: float, right: float, bottom: float) -> None:
        self.boxes = np.vstack([self.boxes, [left, top, right, bottom]])

    def wire(self, *points: tuple[float, float]) -> None:
        self.wires.append(path := np.array(points, dtype=float))
        self.cover(*path.min(0), *path.max(0))

    def shape(self, points: np.ndarray, x: float, y: float, fill: str) -> None:
        self.shapes.append((path := points + np.array([x, y]), fill))
        self.cover(*path.min(0), *path.max(0))

    def write(self, lines: list[tuple[str, bool]], x: float, top: float, centred: bool) -> None:
        for row, (text, bold) in enumerate(lines):
            self.labels.append(Label(x, top + row * _LINE + FONT_SIZE, text, bold, centred))
        left = x - _width(lines) / 2 * centred
        self.cover(left, top, left + _width(lines), top + len(lines) * _LINE)


@dataclass(eq=False)
class _Branch:
    """A part drawn about its own origin, the branches placed under it, and all that they cover."""

    own: Drawing
    boxes: np.ndarray
    below: list[tuple["_Branch", float, float]] = field(default_factory=list)


def lay_out(tree: FaultTree, depth: int | None) -> Drawing:
    """Draw each branch about its own origin, from the bottom up, then move all into place."""
    items = outline(tree, depth)
    root = _arranged(items, staggered=False)
    if np.ptp(root.boxes[:, ::2]) > _PAGE_WIDTH:
        root = _arranged(items, staggered=True)
    drawing, pending = Drawing(boxes=root.boxes), [(root, 0.0, 0.0)]
    while pending:
        branch, x, y = pending.pop()
        shift = np.array([x, y])
        drawing.wires += [wire + shift for wire in branch.own.wires]
        drawing.shapes += [(points + shift, fill) for points, fill in branch.own.shapes]
        drawing.labels += [t._replace(x=t.x + x, y=t.y + y) for t in branch.own.labels]
        pending += [(child, x + dx, y + dy) for child, dx, dy in branch.below]
    return drawing


def _arranged(items: list[Item], staggered: bool) -> _Branch:
    in_columns = sum(not item.inputs for item in items) > _MOST_SIDE_BY_SIDE
    branches: dict[Item, _Branch] = {}
    for item in reversed(items):
        if not item.inputs:
            continue
        # The inputs of an implication keep their order.
        stacked = [x for x in item.inputs if in_columns and not x.inputs and item.kind != "imply"]
        beside = [x for x in item.inputs if x not in stacked]
        row = [branches.get(x) or _standing(x) for x in beside]
        for place in range(1, len(row), 2) if staggered else ():
            neighbours = slice(place - 1, place + 2)
            if not any(y.inputs for x in beside[neighbours] for y in x.inputs):
                drop = max(branch.boxes[:, 3].max() for branch in row[neighbours][::2])
                row[place] = _lowered(row[place], drop + 2 * _GAP)
        branches[item] = _gate(item, [*row, *_columns(stacked)])
    return branches.get(items[0]) or _standing(items[0])


def _lowered(branch: _Branch, drop: float) -> _Branch:
    """The branch on a longer wire, where it can pass under its neighbours."""
    own = Drawing()
    own.wire((0, 0), (0, drop))
    boxes = np.vstack([own.boxes, branch.boxes + np.array([0, drop, 0, drop])])
    return _Branch(own, boxes, [(branch, 0.0, drop)])


def _width(lines: list[tuple[str, bool]]) -> float:
    return FONT_SIZE * max(
        (text_width(text) * (1.1 if bold else 1) for text, bold in lines), default=0
    )


def _head(item: Item) -> tuple[Drawing, float]:
    """The negation and the description box above a symbol, and where the symbol starts."""
    own, y = Drawing(), 0.0
    if item.negated:
        for points in symbols.inverter():
            own.shape(points, 0, y, GATE)
        y += INVERTER_LENGTH + 5
    if item.lines:
        width, height = max(_width(item.lines) + 8, 40), len(item.lines) * _LINE + 6
        own.shape(symbols.box(width, height), 0, y, BOX)
        own.write(item.lines, 0, y + 3, centred=True)
        y += height + 5
    own.wire((0, 0), (0, y))
    return own, y


def _standing(item: Item) -> _Branch:
    own, y = _head(item)
    own.shape(symbols.event(item.kind), 0, y, EVENT)
    return _Branch(own, own.boxes)


def _columns(items: list[Item]) -> list[_Branch]:
    height = max(8, int(2 * len(items) ** 0.5))
    return [_column(items[start : start + height]) for start in range(0, len(items), height)]


def _column(items: list[Item]) -> _Branch:
    """Events that hang from one wire, each with its text beside it."""
    own, top, middle = Drawing(), 0.0, 0.0
    x = 6 + EVENT_SIZE / 2 + (INVERTER_LENGTH + 3) * any(item.negated for item in items)
    for item in items:
        height = max(len(item.lines) * _LINE, EVENT_SIZE)
        middle = top + height / 2
        own.wire((0, middle), (x, middle))
        for points in symbols.inverter() if item.negated else ():
            own.shape(points[:, ::-1], 4, middle, GATE)
        own.shape(symbols.event(item.kind), x, middle - EVENT_SIZE / 2, EVENT)
        own.write(item.lines, x + EVENT_SIZE / 2 + 4, middle - len(item.lines) * _LINE / 2, False)
        top += height + 5
    own.wire((0, 0), (0, middle))
    return _Branch(own, np.concatenate([own.boxes[:, :2].min(0), own.boxes[:, 2:].max(0)])[None])


def _gate(item: Item, row: list[_Branch]) -> _Branch:
    own, y = _head(item)
    for points in symbols.gate(item.kind):
        own.shape(points, 0, y, GATE)
    if item.mark:
        own.write([(item.mark, False)], 0, y + 10, centred=True)
    if item.target:
        own.wire((0, y - 2.5), (26, y - 2.5), (26, y + 2))
        own.shape(0.75 * symbols.event("transfer"), 26, y + 2, EVENT)

    places, covered = [0.0], row[0].boxes
    for branch in row[1:]:
        places.append(_clear_of(covered, branch.boxes))
        covered = np.vstack([covered, branch.boxes + np.array([places[-1], 0, places[-1], 0])])
    centre, bus = places[-1] / 2, y + GATE_HEIGHT + _GAP
    own.wire((0, y + GATE_HEIGHT / 2), (0, bus))
    own.wire((-centre, bus), (centre, bus))
    for place in places:
        own.wire((place - centre, bus), (place - centre, bus + _GAP))
    boxes = np.vstack([own.boxes, covered + np.array([-centre, bus + _GAP] * 2)])
    return _Branch(
        own, boxes, [(b, x - centre, bus + _GAP) for b, x in zip(row, places, strict=True)]
    )


def _clear_of(left: np.ndarray, right: np.ndarray) -> float:
    """How far to move the `right` boxes so that they clear those on the `left`."""
    return _GAP + max(
        left[(left[:, 1] < bottom + _GAP) & (left[:, 3] > top - _GAP), 2].max(initial=-np.inf)
        - start
        for start, top, _, bottom in right
    )
