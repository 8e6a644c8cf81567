"""Rules on given samples, their times in seconds, their words, and what they refuse."""

from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ltifdi as fdi
from ltifdi.detection.solver import bind
from tests.rules.monitors import Health, NormSum

WHITE = fdi.ar1(0.0, dt=0.1)
THREE = fdi.Residual(ct.ss([], [], [], np.eye(3), dt=0.1))
SILENT = fdi.Residual(ct.ss([], [], [], 0.0, dt=0.1))


def first_alarm(rule, samples, residual=WHITE):
    logic = bind(residual, rule).logic
    memory = logic.start(1)
    for number, sample in enumerate(np.array(samples, dtype=float), 1):
        memory, alarmed = logic.step(memory, sample.reshape(1, -1))
        if alarmed[0]:
            return number
    return None


@pytest.mark.parametrize(
    ("rule", "samples", "expected"),
    [
        (fdi.OscillationCounter(1, 3, 2), [2, 0, -2, 0, 2], 5),
        (fdi.OscillationCounter(1, 2, 2), [2, 0, 0, -2], None),  # One sample late.
        (fdi.OscillationCounter(1, 2, 2), [2, 2, 2, -2], None),  # The same side renews nothing.
        (fdi.OscillationCounter(1, 2, 2), [2, 2, 2, 2, -2], 5),  # The fourth starts anew.
        (fdi.OscillationCounter(1, 1, 2), [1, -1, -2], 3),
        (fdi.ExcessIntegral(1, 3), [2, -3, 1.5], 3),
        (fdi.ExcessIntegral(1, 3), [4, 1, 4], None),
        (fdi.ExcessIntegral(1, 3, 2), [5, 0, 5, 1.1], 4),
        (fdi.ExcessIntegral(fdi.Limits(upper=1), 3), [-9, 3, 3], 3),
        (Health(2), [3] * 30, 22),  # 0.9 ** 22 is the first power below 0.1.
    ],
)
def test_rule_alarms_at_the_sample_that_its_definition_gives(rule, samples, expected):
    assert first_alarm(rule, samples) == expected
    if expected:  # The same samples as a fault on a residual without noise.
        fault = fdi.Fault(None, samples)
        misses = [fdi.missed_detection(SILENT, rule, fault, steps=expected + k) for k in (-1, 0)]
        assert [miss.probability for miss in misses] == [1, 0]


def test_vote_counts_outputs_in_one_sample():
    samples = [[2, 0, 0], [0, 2.5, 0], [2, -2.5, 0], [2, -2.5, 4]]
    alarms = [first_alarm(fdi.Vote([1, 2, 3], k), samples, THREE) for k in (1, 2, 3)]
    assert alarms == [1, 3, 4]


def test_engines_are_safe_from_a_step_that_works_in_place_or_changes_type():
    logic = bind(THREE, NormSum(1.0, 5.0)).logic
    memory = logic.start(2)
    assert logic.step(memory, np.ones((2, 3)))[0].all()
    assert not memory.any()
    assert bind(WHITE, Health(2.0)).logic.start(2).dtype == float


@pytest.mark.parametrize(
    ("seconds", "samples"),
    [
        (fdi.UpDownCounter(1, up=2, duration=0.3), fdi.UpDownCounter(1, 6, up=2)),
        (fdi.MOutOfN(1, 3, duration=0.5), fdi.MOutOfN(1, 3, 5)),
        (fdi.OscillationCounter(1, 3, gap=0.2), fdi.OscillationCounter(1, 3, 2)),
        (fdi.ExcessIntegral(0.5, 1, duration=0.3), fdi.ExcessIntegral(0.5, 1, 3)),
    ],
)
def test_time_in_seconds_is_the_same_rule(seconds, samples):
    for path in np.random.default_rng(0).normal(size=(10, 100)):
        assert first_alarm(seconds.at_level(0.9), path) == first_alarm(samples.at_level(0.9), path)
    assert seconds._describe(0.1, "m") == samples._describe(0.1, "m")
    assert " s" in seconds._describe(None, "m")


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (fdi.Threshold(9.144), "residual beyond ±9.144 m"),
        (fdi.Limits(upper=[2, 3]), "any output above (2, 3) m"),
        (
            fdi.Consecutive(fdi.ChiSquare(30), 5),
            "chi-square statistic above 30 for 5 samples (0.5 s) in a row",
        ),
        (
            fdi.MOutOfN(fdi.Vote(fdi.Limits(-1, 2), 2), 2, 3),
            "at least 2 outputs below -1 m or above 2 m in 2 of the last 3 samples (0.3 s)",
        ),
        (fdi.Cusum(4, 0.5, "upper"), "upper CUSUM above 4 m, with a drift of 0.5 m a sample"),
        (NormSum(2.5, 25), "NormSum (limit 25) with threshold 2.5"),
    ],
)
def test_rule_reads_as_words_with_units(rule, words):
    assert rule._describe(0.1, "m") == words


@dataclass(frozen=True)
class Given(fdi.SampleRule):
    stepping: object
    starting: object = np.zeros

    def start(self, paths):
        return self.starting(paths)

    def step(self, memory, samples):
        return self.stepping(memory, samples)


@pytest.mark.parametrize(
    ("residual", "make", "cause"),
    [
        (THREE, lambda: fdi.Vote(3, 4), r"k \(4\) is above the residual's 3"),
        (THREE, lambda: fdi.Vote(3, 0), "k must be"),
        (THREE, lambda: fdi.Vote([3, 3], 2), "threshold has 2 entries"),
        (THREE, lambda: fdi.Vote(fdi.ChiSquare(3), 2), "threshold of Vote"),
        (THREE, lambda: fdi.OscillationCounter([3, 3, 3], 4, 5), "OscillationCounter needs one"),
        (THREE, lambda: fdi.ExcessIntegral(3, 4), "ExcessIntegral needs one"),
        (WHITE, lambda: fdi.OscillationCounter(3, 4, 0), "gap_steps"),
        (WHITE, lambda: fdi.OscillationCounter(3, 4), "gap_steps or gap"),
        (WHITE, lambda: fdi.OscillationCounter(3, 4, gap=0.01), "gap.*less than one sample"),
        (WHITE, lambda: fdi.OscillationCounter(3, 0, 5), "count"),
        (WHITE, lambda: fdi.OscillationCounter(3, 4, 10**9), "more than 200000 states"),
        (WHITE, lambda: fdi.OscillationCounter(fdi.Limits(upper=3), 4, 5), "two sides"),
        (WHITE, lambda: fdi.OscillationCounter(fdi.ChiSquare(3), 4, 5), "numbers or Limits"),
        (WHITE, lambda: fdi.ExcessIntegral(3, -1), "limit"),
        (WHITE, lambda: fdi.ExcessIntegral(3, 1, 2, duration=1), "count or duration"),
        (WHITE, lambda: fdi.UpDownCounter(3, 5, duration=1), "limit or duration"),
        (WHITE, lambda: fdi.MOutOfN(3, 5, duration=0.3), r"m \(5\) is above n \(3\)"),
        (fdi.ar1(0.0), lambda: fdi.MOutOfN(3, 2, duration=1), "needs a sample time"),
        (WHITE, lambda: Given(3, None, lambda paths: 0.0), r"Given.start.*one row a path"),
        (WHITE, lambda: Given(3, lambda m, r: m > 0), r"Given.step.*pair"),
        (WHITE, lambda: Given(3, lambda m, r: (m + r, m > 0)), r"Given.step.*memory.*\(3, 3\)"),
        (WHITE, lambda: Given(3, lambda m, r: (m, r > 0)), r"Given.step.*alarmed.*\(3, 1\)"),
        (WHITE, lambda: Given(3, lambda m, r: (m, m)), r"Given.step.*alarmed.*float64"),
    ],
)
def test_bad_rule_is_refused_by_argument(residual, make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fdi.false_alarm(residual, make(), steps=10)
