import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import ltifdi as fdi
from tests.detection.flight.flights import DOUBLET, commanded

CALM, ROUGH, FAULT = commanded(0.0), commanded(0.0, 1.3), fdi.Fault(None, 7.0)
LIFE = fdi.Exponential(1000)


def white_duplex(means, deviations, level, deadline, hours):
    """Sum Hu and Seiler's duplex over every onset, with a deadline that stays in one state."""
    rate = 0.01 / 3600 / hours
    false = norm.sf((level - means) / deviations) + norm.sf((level + means) / deviations)
    quiet = np.cumprod(np.r_[1, 1 - false])
    onset = np.exp(-rate * np.arange(len(means))) * -np.expm1(-rate)
    missed, fails = onset @ (quiet[:-1] * deadline), onset.sum()
    return fails**2 + (1 - fails) * (missed + fails * (1 - quiet[-1]))


def test_duplex_over_a_flight_agrees_with_a_sum_over_every_onset():
    turn = fdi.Phase(CALM, 2, inputs=DOUBLET / 2, repeats=40)
    mission = fdi.Mission([fdi.Phase(ROUGH, 100), turn, fdi.Phase(CALM, 900)])
    means = np.r_[np.zeros(10_000), np.tile(DOUBLET / 2, 40), np.zeros(90_000)]
    deviations = np.r_[np.full(10_000, 1.3), np.ones(98_000)]
    stays = norm.cdf((5.5 - 7 - np.r_[means, 0, 0]) / np.r_[deviations, 1, 1])
    missed = np.lib.stride_tricks.sliding_window_view(stays, 3).prod(axis=1)
    result = fdi.duplex_reliability(fdi.Monitor(mission, 5.5, FAULT, 3), LIFE, LIFE)
    assert (result.duration, result.steps) == (1080, 108_000)
    truth = white_duplex(means, deviations, 5.5, missed, 1000)
    assert result.lower * (1 - 1e-4) <= truth <= result.upper * (1 + 1e-4)
    assert result.p_missed_detection == pytest.approx(missed.mean(), rel=0.01)


def test_cutting_a_steady_flight_into_phases_changes_no_system():
    slow = commanded(0.8)

    def failure(sys, other):
        parts = [
            fdi.Component(x, 1e-3, fdi.Monitor(y, 6.0, FAULT, 10))
            for x, y in [("a", sys), ("b", other)]
        ]
        return fdi.ftc_reliability([*parts, fdi.Component("c", 1e-3)], duration=1800).probability

    mission = fdi.Mission([fdi.Phase(slow, 600), fdi.Phase(slow, 300, repeats=4)])
    constant = fdi.VaryingNoise(slow, {1.0: 1.0}, 5.0)
    assert failure(mission, constant) == pytest.approx(failure(slow, slow), rel=1e-3)


def test_duplex_under_varying_noise_is_that_of_its_averaged_metrics():
    monitor = fdi.Monitor(fdi.VaryingNoise(CALM, stats.lognorm(0.1), 2.0), 6.0, FAULT, 3)
    alarm, miss = monitor.false_alarm().probability, monitor.missed_detection().probability
    truth = fdi.duplex_reliability(fdi.DetectionMetrics(alarm, miss), LIFE, LIFE).probability
    assert fdi.duplex_reliability(monitor, LIFE, LIFE).probability == pytest.approx(truth, rel=2e-3)


def test_fault_tree_takes_the_false_alarm_of_the_flight():
    monitor = fdi.Monitor(fdi.Mission([fdi.Phase(ROUGH, 60), fdi.Phase(CALM, 7140)]), 7.0, FAULT, 3)
    tree = fdi.FaultTree(fdi.Event("sensor", 1e-3), mission_hours=2)
    tree = tree.with_diagnosis(supervises="sensor", switches_off="sensor", monitor=monitor)
    truth = 12_000 * norm.sf(7 / 1.3) + 1_428_000 * norm.sf(7)
    assert tree.events["test_FA"] == pytest.approx(-np.expm1(-truth), rel=1e-6)


def test_missions_of_one_system_must_agree_on_its_window():
    short, long = (fdi.Monitor(fdi.Phase(CALM, seconds), 6.0, FAULT, 3) for seconds in (60, 90))
    with pytest.raises(ValueError, match=r"'b'.*own duration, 90 s"):
        fdi.ftc_reliability([fdi.Component("a", 1e-3, short), fdi.Component("b", 1e-3, long)])
