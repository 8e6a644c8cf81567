import random
from itertools import combinations
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.path import Path

import ltifdi as fdi
from ltifdi.plots.faulttree.layout import EVENT, lay_out
from tests.faulttree.oracles import KINDS
from tests.faulttree.test_diagnosis import ORIGINAL, SWITCH_OVER
from tests.faulttree.test_requirement import GRID, OPEN, duplex, gaussian


def fifty_events():
    pick = random.Random(1)
    pool = [fdi.Event(f"Pump {k}", 1e-3, label="fails to start" * (k % 2)) for k in range(50)]
    while len(pool) > 3:
        inputs = [pool.pop(0) for _ in range(3)]
        kind = pick.choice([kind for kind in KINDS if kind not in ("not", "imply", "cardinality")])
        minimum = 2 if kind == "atleast" else None
        pool.append(
            fdi.Gate(kind, [~inputs[0], *inputs[1:]], name=f"G{len(pool)}", minimum=minimum)
        )
    return fdi.FaultTree(fdi.Gate("or", pool))


def svg_texts(tree, **options):
    root = ElementTree.fromstring(tree.to_svg(**options))
    return [text.text for text in root.iter("{http://www.w3.org/2000/svg}text")]


def test_fifty_events_are_legible_and_nothing_overlaps():
    tree = fifty_events()
    cplt = tree.plot()
    cplt.figure.draw_without_rendering()
    axes = cplt.axes[0, 0]
    assert {text.get_text() for text in axes.texts} >= {*tree.events, *tree.gates}
    assert min(text.get_fontsize() for text in axes.texts) > 7
    assert max(cplt.figure.get_size_inches()) < 20
    boxes = [text.get_window_extent().padded(-0.5) for text in axes.texts]
    symbols = [points for points, fill in lay_out(tree, None).shapes if fill == EVENT]
    boxes += [Path(axes.transData.transform(points)).get_extents() for points in symbols]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_repeated_gate_is_drawn_once_with_a_transfer():
    texts = svg_texts(ORIGINAL.with_diagnosis(**SWITCH_OVER))
    assert (texts.count("test_alarm"), texts.count("test_FA")) == (2, 1)


def test_users_text_stays_text(tmp_path):
    name = "<b>&$x^$"
    tree = fdi.FaultTree(
        fdi.Event(name, 0.1, label="a\0b") | fdi.HouseEvent("h", True), name="</svg>"
    )
    assert {name, "a b", "</svg>", "true"} <= set(svg_texts(tree, path=tmp_path / "tree.svg"))
    assert (tmp_path / "tree.svg").read_text() == tree.to_svg()
    _, ax = plt.subplots()
    assert tree.plot(ax=ax).figure is ax.figure
    ax.figure.draw_without_rendering()


def test_huge_tree_is_refused_unless_cut_at_a_depth():
    top = fdi.Event("e")
    for k in range(5000):
        top = fdi.Gate("or", [top, fdi.Event(f"e{k}")], name=f"g{k}")
    with pytest.raises(ValueError, match="Pass a depth"):
        fdi.FaultTree(top).to_svg()
    assert svg_texts(fdi.FaultTree(top), depth=2).count("(not drawn)") == 1


def test_region_and_curve_of_figure_9():
    choice = OPEN.requirement(0.0015).thresholds(gaussian, grid=GRID)
    axes = fdi.requirement_plot(choice, label="mine").axes[0, 0]
    region = axes.patches[0].get_path()
    assert region.contains_points([(0.05, 0.5), (0.07, 0.5)]).tolist() == [True, False]
    (curve,) = (line for line in axes.lines if line.get_label() == "mine")
    np.testing.assert_allclose(curve.get_xydata().T, gaussian(choice.thresholds))


def test_requirement_draws_its_own_monitor_on_log_axes_when_tight():
    axes = duplex(6.0, 8.0).requirement(1.1e-6).plot().axes[0, 0]
    assert axes.get_xscale() == "log"
    assert "test" in [line.get_label() for line in axes.lines]


def test_impossible_requirement_says_so():
    assert "no test can meet" in OPEN.requirement(1e-4).plot().axes[0, 0].get_title()


def test_figures_2_and_10():
    choice = OPEN.requirement(0.0013).thresholds(gaussian, grid=GRID)
    performance, top = choice.plot().lines[:, 0]
    false_alarm, missed = gaussian(choice.thresholds)
    np.testing.assert_allclose([line.get_ydata() for line in performance], [false_alarm, missed])
    np.testing.assert_allclose(
        top[0].get_ydata(), 0.00398 * false_alarm + 0.000475 * missed + 0.00102
    )
