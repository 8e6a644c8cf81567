import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics.distances import alarm_distances
from ltifdi.numerics.logic import ALARM
from ltifdi.numerics.survival.moves import moves_of


def test_alarm_distances_of_a_counter():
    logic = bind(fdi.ar1(0.0), fdi.UpDownCounter(1, 5, up=2)).logic
    assert sorted(alarm_distances(logic.table)) == [1, 1, 2, 2, 3]


@pytest.mark.parametrize("rule", [fdi.MOutOfN(1, 5, 10), fdi.Consecutive(1, 100)])
def test_merged_graph_keeps_every_move(rule):
    logic = bind(fdi.ar1(0.0), rule).logic
    moves = moves_of(logic, 20)
    listed = set(zip(moves.source, moves.exceeds, moves.target, strict=True))
    assert moves.classes <= 20
    for state, exceeds in np.argwhere(logic.table != ALARM):
        target = logic.table[state, exceeds]
        assert (moves.class_of[state], exceeds, moves.class_of[target]) in listed
