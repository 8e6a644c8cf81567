"""Events that happen in several ways, of which a twist would follow one."""

from functools import cache

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from tests.numerics import magnitudes
from tests.numerics.problems import HOUR, Chatter, QuietRun, holds, resonance
from tests.oracles import unit_ar1

# An AR(1) at 0.99 beside white noise. The reference needs a pole that is not quite zero.
POLES = 0.99, 1e-6
SLOW_AND_WHITE = ct.append(*map(unit_ar1, POLES))
RINGING = resonance(0.87, 134)


either_of_two = cache(magnitudes.either_of_two)


def two_speeds(limits, count, down, **options):
    rule = fdi.Consecutive(limits, count) if down == count else fdi.UpDownCounter(limits, count)
    truth = either_of_two(POLES, tuple(limits), count, down, HOUR)
    return fdi.false_alarm(SLOW_AND_WHITE, rule, **options), truth


def quiet_run(count, steps, **options):
    arguments = RINGING, QuietRun(3.1, count), fdi.Fault(None, 0.1)
    truth = fdi.missed_detection(*arguments, steps=steps, method="markov").probability
    return fdi.missed_detection(*arguments, steps=steps, method="sampling", **options), truth


LOST_MODES = [
    (two_speeds, ([6.68, 1.98], 11, 11)),
    (two_speeds, ([6.68, 2.15], 11, 11)),
    (two_speeds, ([6.73, 2.12], 10, 1)),
    (quiet_run, (1, 9)),
    (quiet_run, (2, 16)),
]


@pytest.mark.parametrize(("solve", "arguments"), LOST_MODES)
def test_no_mode_is_lost(solve, arguments):
    result, truth = solve(*arguments, rtol=0.3)
    assert holds(result, truth, 1e-4)


@pytest.mark.parametrize(
    ("sys", "rule"),
    [
        (RINGING, fdi.Consecutive(3.1, 9)),
        (resonance(0.884, 79.5), fdi.UpDownCounter(4.0, 5)),
        (unit_ar1(-0.9), fdi.Consecutive(5.0, 6)),
        (unit_ar1(0.3), Chatter(3.5, 3)),
    ],
)
def test_runs_that_change_side_are_split(sys, rule):
    result = fdi.false_alarm(sys, rule, method="sampling", rtol=0.3)
    assert result.estimator == "multilevel splitting"
    assert holds(result, fdi.false_alarm(sys, rule, method="markov").probability, 1e-4)


@pytest.mark.parametrize(("pole", "bias"), [(0.0, 0.0), (0.3, 0.1), (-0.15, 0.0), (0.6, 0.3)])
def test_twist_counts_the_runs_that_change_side_on_a_nearly_white_residual(pole, bias):
    sys, rule = fdi.Residual(unit_ar1(pole), bias=bias), fdi.Consecutive(1.2, 25)
    result = fdi.false_alarm(sys, rule, method="sampling", rtol=0.02)
    assert result.estimator.startswith("sequential")
    assert holds(result, fdi.false_alarm(sys, rule).probability)


def test_second_burst_on_the_other_side_is_counted():
    # Such episodes are 2 % of the alarms here.
    sys, rule = resonance(0.648, 23.6), fdi.UpDownCounter(2.94, 13, up=2)
    result = fdi.false_alarm(sys, rule, method="sampling", rtol=0.007)
    assert result.estimator.startswith("sequential")
    assert holds(result, fdi.false_alarm(sys, rule, method="markov").probability)


@pytest.mark.parametrize(("level", "limit", "down"), [(1.6, 25, 2), (2.5, 20, 1)])
def test_smooth_crossing_to_the_other_limit_is_counted(level, limit, down):
    sys, rule = resonance(0.78, 17.0), fdi.UpDownCounter(level, limit, down=down)
    result = fdi.false_alarm(sys, rule, method="sampling", rtol=0.02)
    assert result.estimator.startswith("sequential")
    assert holds(result, fdi.false_alarm(sys, rule, method="markov").probability)


def test_output_that_dies_out_on_the_ladder_is_allowed_for():
    poles, limits = (0.92, -0.48), (4.712, 1.384)
    sys, rule = ct.append(*map(unit_ar1, poles)), fdi.Consecutive(limits, 29)
    with pytest.warns(fdi.AccuracyWarning):
        result = fdi.false_alarm(sys, rule, rtol=0.1, effort=0.1, rng=1)
    assert "lost output" in result.error_terms
    assert holds(result, either_of_two(poles, limits, 29, 29, HOUR))


def test_miss_of_a_very_slow_residual_keeps_its_exponential_tail():
    arguments = unit_ar1(0.9999), 5.0, fdi.Fault(None, 9.0)
    truth = fdi.missed_detection(*arguments, steps=50).probability
    runs = [
        fdi.missed_detection(*arguments, steps=50, method="sampling", rtol=0.1, rng=seed)
        for seed in range(10)
    ]
    assert np.median([run.probability for run in runs]) == pytest.approx(truth, rel=0.01)


def test_miss_by_a_late_zero_crossing_is_found():
    # Raising the limit hides the crests, which is another mode and a thousand times rarer.
    fault = fdi.Fault.sinusoid(None, 11.11, 3)
    arguments = unit_ar1(0.9), fdi.OscillationCounter(2.5, 4, 20), fault
    result = fdi.missed_detection(*arguments, steps=100, method="sampling", rtol=0.3)
    assert holds(result, fdi.missed_detection(*arguments, steps=100).probability)


def test_twist_is_not_used_on_a_mean_that_visits_both_sides():
    fault = fdi.Fault(None, 17.5 * np.sin(0.55 * np.arange(1, 31)))
    arguments = unit_ar1(0.9), fdi.UpDownCounter(5.0, 8, down=2), fault
    result = fdi.missed_detection(*arguments, steps=30, method="sampling", rtol=0.3)
    assert result.estimator == "multilevel splitting"
    assert holds(result, fdi.missed_detection(*arguments, steps=30).probability)
