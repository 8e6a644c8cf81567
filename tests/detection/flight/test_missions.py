import pickle

import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.detection.flight import alarms
from tests.detection.flight.flights import DOUBLET, ar1_paths, commanded, first_alarm
from tests.oracles import agrees_with_count

CALM, ROUGH = commanded(0.0), commanded(0.0, 1.2)
FLIGHT = fdi.Mission(
    [
        fdi.Phase(ROUGH, 60, name="climb"),
        fdi.Phase(CALM, 2, name="turn", inputs=DOUBLET / 2, repeats=5),
        fdi.Phase(CALM, 1730),
    ]
)


def white_hazards(level):
    """The hazard of each phase of FLIGHT."""
    turn = -np.log1p(-norm.sf(level - DOUBLET / 2) - norm.sf(level + DOUBLET / 2)).sum()
    climb, cruise = -np.log1p(-2 * norm.sf([level / 1.2, level]))
    return np.array([6000 * climb, 5 * turn, 173_000 * cruise])


def test_hazards_of_white_phases_add():
    result, hazards = fdi.false_alarm(FLIGHT, 6.0), white_hazards(6.0)
    assert result.probability == pytest.approx(-np.expm1(-hazards.sum()), rel=1e-6)
    assert result.per_hour == pytest.approx(2 * hazards.sum(), rel=1e-6)
    assert list(result.shares) == ["climb", "turn", "phase 3"]
    assert list(result.shares.values()) == pytest.approx(hazards / hazards.sum(), rel=1e-6)
    assert result.phases["turn"].probability == pytest.approx(-np.expm1(-hazards[1]), rel=1e-6)
    assert "in turn" in repr(result)


def test_certain_alarm_keeps_its_logarithm_of_no_alarm():
    found = fdi.false_alarm(FLIGHT, 1.0).log_no_alarm
    assert found == pytest.approx(-white_hazards(1.0).sum(), rel=1e-6)


def test_one_threshold_meets_the_budget_for_the_flight():
    assert white_hazards(fdi.threshold_for(FLIGHT, 1e-9)).sum() == pytest.approx(1e-9, rel=1e-5)


def test_phase_keeps_its_own_rule_while_the_others_are_tuned():
    mission = fdi.Mission([fdi.Phase(ROUGH, 60, rule=8.0), fdi.Phase(CALM, 600)])
    left = 1e-6 - 12_000 * norm.sf(8 / 1.2)
    assert fdi.threshold_for(mission, 1e-6) == pytest.approx(norm.isf(left / 120_000), rel=1e-6)
    with pytest.raises(ValueError, match=r"rules of their own \(phase 1\)"):
        fdi.threshold_for(mission, 1e-9)


@pytest.mark.parametrize("method", ["markov", "sampling"])
def test_mission_agrees_with_plain_simulation(method):
    rng, paths = np.random.default_rng(2), 20_000
    turns = [ar1_paths(0.5, paths, 100, rng) + DOUBLET[:100, None] / 2 for _ in range(2)]
    firsts = [first_alarm(turn, 3.0, 3) for turn in turns]
    firsts.append(first_alarm(1.3 * ar1_paths(0.9, paths, 150, rng), 4.0))
    turn = fdi.Phase(commanded(0.5), 1.0, inputs=DOUBLET / 2, repeats=2)
    mission = fdi.Mission([turn, fdi.Phase(commanded(0.9, 1.3), 1.5, rule=4.0)])
    result = fdi.false_alarm(mission, fdi.Consecutive(3.0, 3), method=method, rtol=0.03)
    assert agrees_with_count(result, np.min(firsts, axis=0) < np.inf)


def test_phases_that_are_alike_are_evaluated_once_and_reported_by_name(monkeypatch):
    calls, engine = [], alarms.fault_free_hazard
    monkeypatch.setattr(
        alarms, "fault_free_hazard", lambda *a, **k: calls.append(1) or engine(*a, **k)
    )
    legs = [fdi.Phase(sys, 10, name=name) for name, sys in [("a", CALM), ("b", ROUGH)] * 20]
    result = fdi.false_alarm(fdi.Mission(legs), 8.0)
    assert len(calls) == 2
    assert result.phases["a"].probability == pytest.approx(40_000 * norm.sf(8), rel=1e-6, abs=0)


def test_misses_are_given_by_phase_and_weighted_by_time():
    result = fdi.missed_detection(FLIGHT, 6.0, fdi.Fault(None, 7.0), steps=5, onset=71)
    each = norm.cdf([-1 / 1.2, 0, -1]) ** 5
    assert [x.probability for x in result.phases.values()] == pytest.approx(each, rel=1e-6)
    masses = each * [60, 10, 1730] / 1800
    assert result.probability == pytest.approx(masses.sum(), rel=1e-6)
    assert list(result.shares.values()) == pytest.approx(masses / masses.sum(), rel=1e-6)


@pytest.mark.parametrize("command", [DOUBLET, 2 * np.sin(np.arange(200) / 5)])
def test_monitor_averages_a_miss_over_the_onsets_in_a_manoeuvre(command):
    monitor = fdi.Monitor(fdi.Phase(CALM, 2, inputs=command), 6.0, fdi.Fault(None, 7.0), 5)
    quiet = norm.cdf(-1 - np.r_[command, [command[-1]] * 4])
    truth = np.lib.stride_tricks.sliding_window_view(quiet, 5).prod(axis=1).mean()
    result = monitor.missed_detection()
    assert result.lower * (1 - 1e-9) <= truth <= result.upper * (1 + 1e-9)


def test_mission_survives_pickling():
    copy = pickle.loads(pickle.dumps(FLIGHT))
    assert fdi.false_alarm(copy, 6.0).shares == fdi.false_alarm(FLIGHT, 6.0).shares


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fdi.Mission([]), ValueError, "empty"),
        (lambda: fdi.Mission([CALM]), TypeError, r"phases\[0\] must be a Phase"),
        (lambda: fdi.Phase(CALM, 0.001), ValueError, "less than one sample"),
        (lambda: fdi.Phase(CALM, 1, repeats=0), ValueError, "repeats"),
        (lambda: fdi.Phase(CALM, 3, inputs=DOUBLET), ValueError, "each of the 300 samples"),
        (lambda: fdi.Phase(FLIGHT, 3), TypeError, "one for each phase"),
        (
            lambda: fdi.Mission([fdi.Phase(CALM, 1), fdi.Phase(fdi.ar1(0.0, dt=0.1), 1)]),
            ValueError,
            "'phase 2' has a sample time of 0.1",
        ),
        (lambda: fdi.false_alarm(FLIGHT, 6, duration=3600), ValueError, "own duration, 1800 s"),
        (lambda: fdi.false_alarm(FLIGHT, 6, inputs=1.0), ValueError, "inputs by phase"),
        (lambda: fdi.threshold_for(fdi.Phase(CALM, 1, rule=5), 0.1), ValueError, "Every phase"),
        (lambda: fdi.Monitor(FLIGHT, 6, fdi.Fault("f", 1), 5), ValueError, "Phase 'climb'.*'f'"),
        (lambda: fdi.run_length(FLIGHT, 6.0), TypeError, "one for each phase"),
    ],
)
def test_bad_mission_is_refused_with_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
