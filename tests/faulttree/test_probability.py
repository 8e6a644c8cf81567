import math
import pickle
import random
from functools import reduce
from operator import or_

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import stats

from ltifdi.faulttree import (
    Event,
    FaultTree,
    Gate,
    HouseEvent,
    NodeLimitError,
    at_least,
    build_nodes,
)
from ltifdi.reliability.lifetimes import Exponential
from tests.faulttree.oracles import close_to, random_top, top_probability, tops

a, b, c = (Event(name, 0.1) for name in "abc")


def test_repeated_event_counts_once():
    assert FaultTree((a | b) & (a | c)).probability() == close_to(0.109)
    assert FaultTree((a | b) & (Event("a", 0.1) | c)).probability() == close_to(0.109)


@pytest.mark.parametrize("batch", range(3))
def test_random_trees_agree_with_truth_tables(batch):
    for seed in range(40 * batch, 40 * batch + 40):
        tree = FaultTree(random_top(random.Random(seed)))
        assert tree.probability() == close_to(top_probability(tree)), seed


def test_negated_module_keeps_its_tiny_probability():
    nearly_sure = [Event(f"e{k}", 1 - 2**-40) for k in range(4)]
    assert FaultTree(~reduce(or_, nearly_sure) & a).probability() == close_to(0.1 * 2**-160)
    assert FaultTree(~(~Event("x", 1e-200) & ~Event("y", 2e-200))).probability() == close_to(3e-200)


def test_and_of_forty_ors_needs_no_cut_sets():
    tree = FaultTree(Gate("and", [Event(f"a{k}", 0.1) | Event(f"b{k}", 0.1) for k in range(40)]))
    assert tree.probability() == close_to(0.19**40)
    assert tree.count_cut_sets() == 2**40


def test_wide_vote_is_a_binomial_tail():
    tree = FaultTree(at_least(30, [Event(f"e{k}", 0.01) for k in range(100)]))
    assert tree.probability() == close_to(stats.binom.sf(29, 100, 0.01))
    assert tree.count_cut_sets() == math.comb(100, 30)


@pytest.mark.parametrize("modular", [True, False])
def test_tree_5000_gates_deep(modular):
    top, exact = a, [mpmath.mpf(1), mpmath.mpf(0)]  # given that a occurs, and that it does not
    with mpmath.workdps(40):
        for k in range(5000):
            p = mpmath.mpf(0.999 if k % 2 else 1e-6)
            top = top & Event(f"e{k}", float(p)) if k % 2 else top | Event(f"e{k}", float(p))
            exact = [x * p if k % 2 else x + p - x * p for x in exact]
        # Using the deepest event at the top as well leaves no module.
        expected = 0.1 * exact[0] + (1 - mpmath.mpf(0.1)) * exact[1] * modular
    tree = pickle.loads(pickle.dumps(FaultTree(top if modular else top & a)))
    assert tree.probability() == close_to(expected)
    assert tree.count_cut_sets() == 2500 + modular


@given(tops())
def test_arrays_agree_with_single_evaluations(top):
    tree, rng = FaultTree(top), np.random.default_rng(0)
    for count in (1, 2, 7):  # few events go by their corners, many by the whole diagram
        arrays = {name: rng.random(6) ** 9 for name in list(tree.events)[:count]}
        expected = [tree.probability({name: x[k] for name, x in arrays.items()}) for k in range(6)]
        np.testing.assert_allclose(tree.probability(arrays), expected, rtol=1e-13)


def test_arrays_broadcast_and_come_from_tables():
    tree, x, y = FaultTree(a & ~b), np.array([[0.1], [0.2]]), np.array([0.0, 0.5, 1.0])
    np.testing.assert_allclose(tree.probability({a: x, "b": y}), x * (1 - y), rtol=1e-15)
    np.testing.assert_allclose(tree.probability(pd.DataFrame({"a": y, "b": y})), y * (1 - y))
    assert tree.probability({"a": []}).shape == (0,)
    assert tree.probability(mission_hours=[1, 2]).shape == (2,)


def test_more_parameter_sets_than_one_block_holds():
    events, p = [Event(f"e{k}") for k in range(60)], np.geomspace(1e-9, 0.5, 10_000)
    result = FaultTree(at_least(10, events)).probability(dict.fromkeys(events, p))
    np.testing.assert_allclose(result, stats.binom.sf(9, 60, p), rtol=1e-12)


def test_lifetimes_follow_the_mission_on_both_tails():
    tree = FaultTree(Event("x", Exponential(1e12)) & ~Event("y", stats.expon(scale=0.02)))
    assert tree.probability() == close_to(-math.expm1(-1e-12) * math.exp(-50))
    later = close_to(-math.expm1(-2e-12) * math.exp(-100))
    assert tree.probability(mission_hours=[1, 2])[1] == later
    assert tree.with_values(mission_hours=2).probability() == later


def test_house_events_switch():
    tree = FaultTree((a & HouseEvent("h", False)) | (b & c))
    assert tree.probability({"h": [False, True]}) == pytest.approx([0.01, 0.109])
    assert (tree.count_cut_sets(), tree.with_values({"h": True}).count_cut_sets()) == (1, 2)


def test_with_values_leaves_the_original():
    tree = FaultTree(a & b)
    assert tree.probability() == close_to(0.01)
    assert tree.with_values({"a": 0.5}).probability() == close_to(0.05)
    assert tree.events == {"a": 0.1, "b": 0.1}


def test_inner_gate_as_top():
    assert FaultTree(a & (b | c).named("inner")).with_top("inner").probability() == close_to(0.19)


def test_node_limit_is_named_and_can_be_raised():
    top = at_least(10, [Event(f"e{k}", 0.5) for k in range(21)])
    with pytest.raises(NodeLimitError, match="node_limit=50 "):
        FaultTree(top, node_limit=50).probability()
    assert FaultTree(top, node_limit=500).probability() == close_to(stats.binom.sf(9, 21, 0.5))


def test_tree_from_plain_data():
    gates = {
        "top": {"kind": "and", "inputs": ["vote", "on"]},
        "vote": {"kind": "atleast", "minimum": 2, "inputs": ["a", "b", "c"], "label": "two lanes"},
    }
    tree = FaultTree(build_nodes(gates, {"a": 0.1, "b": 0.1, "c": 0.1, "on": True}, None))
    assert (tree.name, tree["vote"].label, tree.probability()) == (
        "top",
        "two lanes",
        close_to(0.028),
    )


def plain(**inputs):
    gates = {name: {"kind": "or", "inputs": names} for name, names in inputs.items()}
    return build_nodes(gates, {"pump": 0.1}, None)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Event("x", 1.5), ValueError, "'x' must lie between 0 and 1"),
        (lambda: Event("x", math.nan), ValueError, "'x'"),
        (lambda: Event("x", "0.1"), TypeError, "'x'"),
        (lambda: Event("x", [0.1, 0.2]), TypeError, "when evaluating"),
        (lambda: Event("", 0.1), ValueError, "name"),
        (lambda: HouseEvent("h", 0.5), TypeError, "True or False"),
        (lambda: a and b, TypeError, "not with 'and'"),
        (lambda: a & 0.5, TypeError, "events or gates"),
        (lambda: setattr(a, "probability", 0.5), AttributeError, "with_values"),
        (lambda: Gate("pand", [a, b]), ValueError, "no 'pand' gate"),
        (lambda: Gate("or", []), ValueError, "at least 1"),
        (lambda: Gate("not", [a, b]), ValueError, "takes 1"),
        (lambda: Gate("atleast", [a, b]), ValueError, "needs a minimum"),
        (lambda: at_least(3, a, b), ValueError, "exceeds"),
        (lambda: FaultTree(a & Event("a", 0.2)), ValueError, "'a' stands for two"),
        (lambda: FaultTree((a | b).named("g") & (a | c).named("g")), ValueError, "'g' stands for"),
        (lambda: FaultTree(Event("x")).probability(), ValueError, "'x' has no probability"),
        (lambda: FaultTree(a).probability({"z": 0.1}), ValueError, "no event 'z'"),
        (lambda: FaultTree(a).probability({"a": [0.1, -0.1]}), ValueError, "'a'.*-0.1"),
        (lambda: FaultTree(a).probability({"a": [0.1j]}), TypeError, "real"),
        (lambda: FaultTree(a).probability(0.5), TypeError, "mapping"),
        (lambda: FaultTree(a | b).probability({"a": [0, 1], "b": [0] * 3}), ValueError, "'b' has"),
        (lambda: FaultTree(a, mission_hours=-1), ValueError, "negative"),
        (lambda: plain(g=["h"], h=["g"]), ValueError, "cycle: g -> h -> g"),
        (lambda: plain(g=["pmup"]), ValueError, "'pmup'.*Did you mean 'pump'"),
        (lambda: plain(g=["pump"], h=["pump"]), ValueError, "2 top gates: g, h"),
        (lambda: FaultTree.from_openpsa(["a.xml"]), TypeError, "argument of its own"),
        (lambda: FaultTree.from_openpsa("absent.xml"), ValueError, "absent.xml: .* cannot be read"),
        (lambda: plain(pump=["pump"]), ValueError, "both a gate and an event"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
