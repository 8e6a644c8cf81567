import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.stats import binom, norm

import ltifdi as fdi
from ltifdi.numerics import markov
from ltifdi.numerics.logic import ALARM, Automaton, Box
from tests.numerics.markov.brute_force import (
    assert_agrees_with_simulation,
    assert_tight,
    bound,
    white,
)


def exact_survival(table, threshold, shift, steps):
    """A matrix power in 400 digits."""
    quiet = mp.ncdf(threshold - shift) - mp.ncdf(-threshold - shift)
    matrix = mp.zeros(len(table))
    for state, row in enumerate(table.tolist()):
        for target, chance in zip(row, (quiet, 1 - quiet), strict=True):
            if target != ALARM:
                matrix[state, target] += chance
    return sum((matrix**steps)[0, :])


@pytest.mark.parametrize(
    "rule",
    [
        fdi.Consecutive(1.0, 5),
        fdi.UpDownCounter(1.0, 6, 2),
        fdi.UpDownCounter(1.0, 5, 1, 0),
        fdi.MOutOfN(1.0, 3, 4),
    ],
)
@pytest.mark.parametrize(("threshold", "shift"), [(1, 0), (7, 0), (16, 0), (3, 9), (3, 30)])
def test_automata_match_exact_matrix_powers(rule, threshold, shift):
    process, logic = bound(white(), rule.at_level(threshold))
    steps = np.array([7, 203, 10**10])
    found = markov.hazard(process, logic, steps, shift=np.array([[shift]]))
    with mp.workdps(400):
        survivals = [exact_survival(logic.table, threshold, shift, int(n)) for n in steps]
        truth = np.array([float(mp.log(-mp.log(survival))) for survival in survivals])
    assert np.all((found.log_lower <= truth) & (truth <= found.log_upper))
    assert_tight(found)


def test_certain_alarm_keeps_the_log_of_no_alarm():
    found = markov.hazard(*bound(white(), 1.0), np.array([2000]))
    assert found.alarm().value == 1
    assert found.log_survival().value == pytest.approx(2000 * np.log(0.6826894921370859), rel=1e-14)


def test_three_in_a_row():
    rule = fdi.Consecutive(norm.isf(0.5e-11), 3)
    found = markov.hazard(*bound(white(), rule), np.array([2, 3])).alarm()
    assert found.value == pytest.approx([0, 1e-33], rel=1e-11, abs=0)
    assert found.upper[0] == 0


def test_hundred_in_a_row_at_forty_deviations():
    found = markov.hazard(*bound(white(), fdi.Consecutive(40.0, 100)), np.array([10**10 + 99]))
    assert found.log_value == pytest.approx(
        np.log(1e10) + 100 * np.log(2) + 100 * norm.logsf(40), abs=1e-7
    )


def test_counter_that_never_forgets_is_binomial():
    detector, chance = bound(white(), fdi.UpDownCounter(4.0, 5000, 1, 0)), 2 * norm.sf(4)
    steps = np.array([68, 78, 90]) * 10**6
    found = markov.hazard(*detector, steps)
    assert found.alarm().value == pytest.approx(binom.sf(4999, steps, chance), rel=1e-7, abs=0)
    assert found.survival().value == pytest.approx(binom.cdf(4999, steps, chance), rel=1e-7, abs=0)
    assert markov.mean_run_length(*detector).value == pytest.approx(5000 / chance)
    late = markov.hazard(*detector, np.array([10**6]), onset=77 * 10**6 + 1).survival().value
    assert late == pytest.approx(binom.cdf(4999, 78e6, chance) / binom.cdf(4999, 77e6, chance))


def test_large_automaton_has_the_rate_of_its_rarest_patterns():
    process, logic = bound(white(), fdi.MOutOfN(7.0, 8, 20))
    assert len(logic.table) > 70_000
    found = markov.hazard(process, logic, np.array([10**10]))
    # An alarm is an exceedance with exactly seven more among the 19 samples before it.
    assert found.log_value == pytest.approx(np.log(1e10 * 50388 * (2 * norm.sf(7)) ** 8), abs=1e-7)


def test_slow_counter_has_the_mean_of_a_fair_walk():
    detector = bound(white(), fdi.UpDownCounter(norm.isf(0.25), 1500))
    assert markov.mean_run_length(*detector).value == pytest.approx(1500 * 1501, rel=1e-7)


def test_automaton_that_alarms_on_quiet_samples():
    stuck = Automaton(
        Box(np.array([-0.5]), np.array([0.5])), np.array([[1, 0], [2, 0], [ALARM, 0]])
    )
    assert_agrees_with_simulation(white()._process, stuck, np.zeros(10), onset=5)


@pytest.mark.parametrize("test", [[2.0, 3.0, 2.5], fdi.ChiSquare(5.0, covariance=np.eye(3))])
def test_several_correlated_outputs(test):
    gain = [[1, 0, 0], [0.8, 0.6, 0], [-0.5, 0.3, 1]]
    residual = fdi.Residual(ct.ss([], [], [], gain, dt=1))
    assert_agrees_with_simulation(*bound(residual, fdi.Consecutive(test, 2)), np.arange(8) / 6)


def test_rare_counter_states_survive_the_conditioning_on_an_onset():
    found = markov.hazard(*bound(white(), fdi.Consecutive(12.0, 30)), np.array([1, 5]), onset=10**6)
    assert found.log_value == pytest.approx(np.log([1, 5]) + 30 * np.log(2 * norm.sf(12)), abs=1e-8)
