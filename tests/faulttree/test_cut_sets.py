import math
import random

import numpy as np
import pytest

from ltifdi import AccuracyWarning
from ltifdi.faulttree import Event, FaultTree, Gate, fussell_vesely
from tests.faulttree.oracles import (
    KINDS,
    chance,
    close_to,
    minimal_sets,
    random_top,
    top_probability,
)

a, b, c = (Event(name, 0.1) for name in "abc")
COHERENT = ("and", "or", "atleast")
PAIRS = FaultTree(Gate("and", [Event(f"a{k}", 0.1) | Event(f"b{k}", 0.1) for k in range(40)]))


@pytest.mark.parametrize("kinds", [COHERENT, KINDS], ids=["coherent", "any"])
def test_cut_sets_agree_with_truth_tables(kinds):
    for seed in range(40):
        tree = FaultTree(random_top(random.Random(seed), kinds=kinds))
        expected, values = minimal_sets(tree), tree.events
        assert tree.count_cut_sets() == len(expected)
        assert {frozenset(events) for events in tree.cut_sets()} == expected
        chances = {one: math.prod(values[name] for name in one) for one in expected}
        best = sorted(chances.values(), reverse=True)[:2]
        np.testing.assert_allclose(tree.cut_sets(2).probabilities, best, rtol=1e-12)
        assert list(map(len, tree.cut_sets(2, by="order"))) == sorted(map(len, expected))[:2]
        for order in range(4):
            kept = {one for one in expected if len(one) <= order}
            assert tree.count_cut_sets(max_order=order) == len(kept)
            listed = tree.cut_sets(max_order=order, min_probability=2e-4)
            assert set(map(frozenset, listed)) == {one for one in kept if chances[one] >= 2e-4}


def test_likeliest_of_a_trillion_tied_sets_come_at_once():
    listed = PAIRS.with_values({"b7": 0.2}).cut_sets(50)
    assert (len(set(listed)), listed.total) == (50, 2**40)
    assert all("b7" in events for events in listed)
    assert len(PAIRS.cut_sets(max_order=39)) == 0


def test_listing_a_trillion_sets_is_refused():
    with pytest.raises(ValueError, match="Pass limit"):
        PAIRS.cut_sets()


def test_set_exactly_at_the_probability_limit_is_listed():
    tree = FaultTree((Event("x", 0.5) & Event("y", 0.25)) | a)
    assert tree.cut_sets(min_probability=0.125).sets == (("x", "y"),)


def test_cut_sets_need_no_probabilities():
    table = FaultTree(Event("z") | (Event("x") & Event("y"))).cut_sets().to_pandas()
    assert table.events.tolist() == [("z",), ("x", "y")]
    assert table.probability.isna().all()


@pytest.mark.parametrize("kinds", [COHERENT, KINDS], ids=["coherent", "any"])
def test_importance_agrees_with_truth_tables(kinds):
    chances = 0.1, 0.5, 0.9, 1e-3, 1e-9
    for seed in range(10):
        tree = FaultTree(random_top(random.Random(seed), "abcdef", kinds, chances))
        if not (top := top_probability(tree)):
            continue
        measures, sets = tree.importance(), minimal_sets(tree)

        def union(chosen, tree=tree):
            return chance(lambda occurred: any(one <= occurred for one in chosen), tree.events)

        for name, p in tree.events.items():
            without, certain = (top_probability(tree, **{name: state}) for state in (0, 1))
            assert measures.birnbaum[name] == close_to(certain - without)
            assert measures.criticality[name] == close_to(p * float((certain - without) / top))
            assert measures.raw[name] == close_to(certain / top)
            assert measures.rrw[name] == close_to(top / without if without else math.inf)
            holding = [one for one in sets if name in one]
            assert measures.fussell_vesely[name] == close_to(union(holding) / union(sets))


def test_risk_reduction_worth_of_an_essential_event_is_infinite():
    measures = FaultTree(a & (b | c)).importance()
    assert measures.rrw == {"a": math.inf, "b": close_to(1.9), "c": close_to(1.9)}
    assert measures.to_pandas().loc["a", "fussell_vesely"] == close_to(1)


def test_importance_survives_cancellation():
    measures = FaultTree(a | (b & Event("rare", 1e-30))).importance()
    assert measures.birnbaum["b"] == close_to(0.9e-30)
    assert FaultTree(a | Event("rare", 1e-200)).importance().rrw["a"] == close_to(1e199)


def test_importance_of_an_impossible_top_is_refused():
    with pytest.raises(ValueError, match="probability 0"):
        FaultTree(a & ~a).importance()


def test_fussell_vesely_beyond_its_work_limit_warns_and_fewer_events_help(monkeypatch):
    monkeypatch.setattr(fussell_vesely, "_MOST_UNION_STEPS", 100)
    with pytest.warns(AccuracyWarning, match="events="):
        measures = PAIRS.importance()
    assert math.isnan(measures.fussell_vesely["a3"])
    assert measures.raw["a3"] == close_to(1 / 0.19)
    assert PAIRS.importance(events=["a3"]).fussell_vesely == {"a3": close_to(0.1 / 0.19)}
