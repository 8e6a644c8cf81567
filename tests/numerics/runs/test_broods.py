"""The sampler of broods alone, on spectra where a second-order chain knows the answer."""

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.numerics.logic import ALARM
from ltifdi.numerics.runs import episodes, swings
from ltifdi.numerics.runs.pairs import Pairs
from ltifdi.numerics.runs.weights import strata
from tests.numerics.runs.problems import HOUR, assert_holds, parts, resonance, sampled
from tests.oracles import hidden, unit_ar1


@pytest.fixture
def broods_alone(monkeypatch):
    monkeypatch.setattr(swings, "applies", lambda *_: False)
    monkeypatch.setattr(episodes._Episodes, "_guided", lambda *_: None)


def by_chain(sys, rule, steps):
    return fdi.false_alarm(sys, rule, steps=steps, method="markov").probability


@pytest.mark.usefixtures("broods_alone")
def test_biased_resonance_of_period_four_in_a_short_window_holds_its_chain():
    sys, bias, rule, steps = resonance(0.88, 90), 0.4, fdi.UpDownCounter(3.6, 21, up=2), 30
    truth = by_chain(fdi.Residual(sys, bias=bias), rule, steps)
    assert truth < 1e-6
    assert_holds(sampled(fdi.Residual(hidden(sys, 4), bias=bias), rule, steps, 0.1), truth, 0.1)


@pytest.mark.usefixtures("broods_alone")
def test_resonance_that_starts_at_rest_holds_its_chain():
    residual = fdi.Residual(resonance(0.8, 50), initial_cov=np.zeros((2, 2)))
    rule = fdi.UpDownCounter(2.0, 12)
    assert_holds(sampled(residual, rule, 40, 0.1), by_chain(residual, rule, 40), 0.1)


@pytest.mark.parametrize(
    ("sys", "rule"),
    [
        # Half of the alarms hover at a low count first, the mirror image in time of the others.
        (resonance(0.884, 79.5), fdi.UpDownCounter(5.36, 5)),
        # Nearly all come by a pattern of signs whose first samples are unlikely.
        (resonance(0.87, 134), fdi.Consecutive(3.1, 9)),
    ],
    ids=["hovering", "signs"],
)
def test_no_pattern_of_a_short_count_is_lost(sys, rule):
    assert_holds(sampled(sys, rule, rtol=0.1), by_chain(sys, rule, HOUR), 0.1)


def test_slow_output_that_is_dear_to_enter_counts_beside_a_resonance():
    # The slow output exceeds 2e10 times less often, yet gives over a third of the alarms. Episodes
    # to which both outputs add are few enough at these limits.
    outputs, limits = (resonance(0.8, 100), unit_ar1(0.98)), [2.4, 7.17]
    alone = [
        by_chain(sys, fdi.UpDownCounter(x, 16), HOUR)
        for sys, x in zip(outputs, limits, strict=True)
    ]
    assert_holds(
        sampled(ct.append(*outputs), fdi.UpDownCounter(limits, 16), rtol=0.1), sum(alone), 0.1
    )


def test_only_a_counter_that_rises_by_more_than_it_falls_has_ties():
    def ties(rule):
        pairs = Pairs.of(parts(unit_ar1(0.5), rule)[1].table, ties=True)
        return np.count_nonzero((pairs.sign != 0) & (pairs.survivor == ALARM))

    assert (ties(fdi.UpDownCounter(1.0, 9)), ties(fdi.UpDownCounter(1.0, 9, up=2))) == (0, 1)


def test_mirrored_strata_integrate_a_line_exactly():
    parent, points = strata(np.array([2, 0, 6]), np.array([0.1, 0.5, 0.83]))
    assert np.bincount(parent, points) == pytest.approx([1, 0, 3])
    assert np.floor(6 * points[2:]).tolist() == [0, 1, 2, 3, 4, 5]
