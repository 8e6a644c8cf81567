from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ltifdi as fdi
from tests.reliability.designs import LIFE, close, monitor, paper_duplex, uav_parts
from tests.reliability.voters import triplex

CHANCES = st.lists(st.floats(1e-15, 0.99), min_size=5, max_size=5)


def enumerated(works, chances):
    states = np.array(list(product((0, 1), repeat=len(chances))))
    masses = np.where(states, 1 - np.array(chances), chances).prod(axis=1)
    fails = np.array([not works(state) for state in states])
    return masses[fails].sum(), masses[fails & (states.sum(axis=1) == len(chances) - 1)].sum()


def test_the_papers_benchmarks():
    q, triplex = LIFE.cdf(1.0), fdi.k_out_of_n(2, [2.5e-3] * 3)
    assert fdi.k_out_of_n(2, LIFE, LIFE, LIFE).probability() == close(3 * q**2 - 2 * q**3)
    assert fdi.k_out_of_n(2, LIFE, LIFE, LIFE).probability() == close(3e-6, 0.01)
    assert fdi.series([2.5e-3] * 4).probability() == close(1.0e-2, 0.01)
    assert fdi.series([triplex] * 4).probability() == close(7.5e-5, 0.01)


@given(CHANCES)
def test_nested_unequal_structure_equals_an_enumeration(q):
    def works(x):
        return x[0] and (x[1] or x[2]) + x[3] + x[4] >= 2

    nested = fdi.series(q[0], fdi.k_out_of_n(2, fdi.parallel(q[1], q[2]), q[3], q[4]))
    for structure in (nested, fdi.structure_function(works, q)):
        row = fdi.compare_architectures({"x": structure})["x"]
        assert (row.probability, row.causes["single failure"]) == close(enumerated(works, q))
        assert row.components == 5


def test_bridge_has_its_known_polynomial():
    def bridge(x):
        a, b, c, d, e = x
        return (a and d) or (b and e) or (c and ((a and e) or (b and d)))

    q = 1e-7
    expected = 2 * q**2 + 2 * q**3 - 5 * q**4 + 2 * q**5
    assert fdi.structure_function(bridge, [q] * 5).probability() == close(expected, 1e-13)


def test_large_vote_is_binomial_over_any_window():
    life = fdi.Weibull(100, 2)
    expected = stats.binom.sf(10, 200, life.cdf(3.0))
    assert fdi.k_out_of_n(190, [life] * 200).probability(duration=10800) == close(expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fdi.series(), "at least one"),
        (lambda: fdi.k_out_of_n(3, LIFE, LIFE), "above the number"),
        (lambda: fdi.k_out_of_n(0, LIFE), "k must"),
        (lambda: fdi.parallel(LIFE, 2.0), r"parts\[1\]"),
        (lambda: fdi.series([fdi.parallel(fdi.Component("pump", LIFE), LIFE)] * 2), "'pump'"),
        (lambda: fdi.structure_function(lambda x: not x[1], LIFE, LIFE), r"parts\[1\] can mend"),
        (lambda: fdi.structure_function(lambda x: False, LIFE), "every part works"),
        (lambda: fdi.structure_function(all, [LIFE] * 21), "at most 20"),
        (lambda: fdi.compare_architectures({}), "empty"),
        (lambda: fdi.compare_architectures({"x": "triplex"}), "Architecture 'x'"),
        (lambda: fdi.compare_architectures({"x": paper_duplex(5, 5)}, duration=60), "'x'.*window"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_comparison_names_what_dominates():
    table = fdi.compare_architectures(
        {
            "simplex": LIFE,
            "triplex": fdi.k_out_of_n(2, [LIFE] * 3),
            "nervous": paper_duplex(2, 10),
            "deaf": paper_duplex(12, 10),
            "FTC": fdi.ftc_reliability(uav_parts(2.7, 10)),
            "perfect": 0.0,
        }
    ).to_pandas()
    assert list(table.components) == [1, 3, 2, 2, 6, 1]
    assert list(table.dominant) == [
        "single failure",
        "multiple failures",
        "false alarm",
        "missed detection",
        "bad interaction",
        "none",
    ]
    assert list(table.iloc[:, -5:].sum(axis=1)) == close(list(table.per_hour))


def test_comparison_takes_its_window_from_the_results():
    duplex = fdi.duplex_reliability(monitor(8, 12), LIFE, LIFE, duration=36000)
    table = fdi.compare_architectures({"<b>": fdi.parallel(LIFE, LIFE), "duplex": duplex})
    assert table["<b>"].per_hour == close(LIFE.cdf(10.0) ** 2 / 10)
    assert table["duplex"].per_hour == close(table["<b>"].per_hour, 1e-5)
    assert "&lt;b&gt;" in table._repr_html_()


def test_results_of_systems_are_parts_with_their_intervals():
    duplex = fdi.duplex_reliability(monitor(5.0, 3.5, pole=0.5), LIFE, LIFE, duration=7200)
    voter = triplex(9.0, 4.0, duration=7200)
    both, either = fdi.series(duplex, voter, LIFE), fdi.parallel(duplex, voter.outcomes["loss"])
    works = (1 - duplex.probability) * (1 - voter.probability) * LIFE.sf(2.0)
    assert both.probability() == pytest.approx(1 - works, rel=1e-11)
    loss = voter.outcomes["loss"]
    limits = duplex.lower * loss.lower, duplex.upper * loss.upper
    assert either.interval() == pytest.approx(limits, rel=1e-12, abs=0)
    assert (both.size, either.size) == (6, 5)
    row = fdi.compare_architectures({"both": fdi.series(duplex, voter)})["both"]
    assert row.causes["false alarm"] == pytest.approx(duplex.false_alarm, rel=1e-2)
    assert "failure in 2 h" in repr(both)
    with pytest.raises(ValueError, match="same duration"):
        both.probability(duration=3600)
    with pytest.raises(ValueError, match="same duration"):
        fdi.series(duplex, triplex(20.0, 100.0))


@pytest.mark.parametrize(
    "build",
    [
        fdi.parallel,
        fdi.series,
        lambda *parts: fdi.k_out_of_n(1, *parts),
        lambda *parts: fdi.structure_function(any, *parts),
    ],
)
@pytest.mark.parametrize("ignored", [{"monitor": monitor(5.0, 3.5)}, {"covered": False}])
def test_a_structure_warns_that_monitors_and_coverage_are_not_counted(build, ignored):
    with pytest.warns(UserWarning, match=r"\['primary'\].*not counted") as caught:
        structure = build(fdi.Component("primary", 1e-4, **ignored), fdi.Component("spare", 1e-4))
    assert caught[0].filename == __file__
    assert structure.probability() == build(1e-4, 1e-4).probability()
