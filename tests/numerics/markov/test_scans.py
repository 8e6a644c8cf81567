"""m of n on white noise without a table, against the table's chain, mpmath and enumeration."""

import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.stats import norm

import ltifdi as fdi
from ltifdi.detection.independence import independence_estimate
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov
from ltifdi.numerics.logic import SlidingCount
from ltifdi.numerics.markov.scans import Scan
from tests.numerics.markov.brute_force import assert_tight, bound, white

HOUR = 360_000
CORRELATED = fdi.Residual(ct.ss([], [], [], [[1, 0], [0.6, 0.8]], dt=0.01), bias=[0.3, 0])


@pytest.mark.parametrize(("m", "n"), [(2, 2), (2, 7), (4, 8), (7, 8)])
def test_two_windows_match_a_sum_over_every_sequence(m, n):
    p, steps = 0.05, np.arange(1, 2 * n + 1)
    exceeds = np.arange(4**n)[:, None] >> steps - 1 & 1
    totals = exceeds.cumsum(axis=1)
    totals[:, n:] -= totals[:, :n].copy()
    expected = np.where(exceeds, p, 1 - p).prod(axis=1) @ np.maximum.accumulate(totals >= m, axis=1)
    with np.errstate(all="ignore"):
        found = Scan(m, n, np.log1p(-p), np.log(p)).hazard(steps).alarm()
    np.testing.assert_allclose(found.value, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("sys", "test", "m", "n"),
    [
        (white(), 3.0, 2, 30),
        (white(), 1.8, 4, 9),
        (white(), 0.85, 9, 10),
        (white(0.5), 3.5, 3, 20),
        (white(), fdi.Limits(upper=9.0), 5, 8),
        (CORRELATED, [2.5, 2.8], 4, 9),
        (CORRELATED, fdi.ChiSquare(8.0), 4, 9),
    ],
)
def test_interval_holds_the_chain_of_the_table(sys, test, m, n):
    process, table = bound(sys, fdi.MOutOfN(test, m, n))
    sliding = SlidingCount(table.region, m, n)
    steps = np.array([1, m, n, 2 * n, 2 * n + 1, 3 * n, 10 * n, HOUR])
    found, truth = (markov.hazard(process, logic, steps) for logic in (sliding, table))
    assert np.all((found.log_lower <= truth.log_upper) & (truth.log_lower <= found.log_upper))
    assert found.log_upper[-1] - found.log_lower[-1] < 1.5 * truth.alarm().value[3] + 1e-8
    mean, true_mean = (markov.mean_run_length(process, logic) for logic in (sliding, table))
    assert true_mean.lower <= mean.upper
    assert mean.lower <= true_mean.upper
    assert mean.value == pytest.approx(true_mean.value, rel=0.01)


def naus_survivals(m, n, p):
    """No alarm in two and in three windows: Naus, Approximations for distributions of scan
    statistics."""

    def at(k, trials=n):
        return mp.binomial(trials, k) * p**k * (1 - p) ** (trials - k)

    def below(k, trials=n):
        return mp.fsum(at(j, trials) for j in range(k))

    def lead(k):
        return (k - 1) * below(k - 1) - n * p * below(k - 2, n - 1)

    square = (m - 1) * (m - 2) * below(m - 2) - 2 * (m - 2) * n * p * below(m - 3, n - 1)
    square += n * (n - 1) * p**2 * below(m - 4, n - 2)
    three = below(m) ** 3 - 2 * at(m) * below(m) * lead(m) + at(m) ** 2 * square / 2
    three += mp.fsum(at(2 * m - r) * (below(r) ** 2 - at(r) * lead(r)) for r in range(1, m))
    return below(m) ** 2 - at(m) * lead(m), three


@pytest.mark.parametrize(
    ("threshold", "m", "n"), [(1.6, 10, 30), (2.5, 10, 30), (12.0, 10, 30), (2.9, 15, 1024)]
)
def test_two_and_three_windows_match_the_formulas_of_naus(threshold, m, n):
    process, logic = bound(white(), fdi.MOutOfN(threshold, m, n))
    value, lower, upper = markov.hazard(process, logic, np.array([2 * n, 3 * n])).log_alarm()
    with mp.workdps(400):
        survivals = naus_survivals(m, n, 2 * mp.ncdf(-threshold))
        two, three = (float(mp.log(1 - survival)) for survival in survivals)
    assert value[0] == pytest.approx(two, abs=1e-10)
    assert lower[1] <= three <= upper[1]


@pytest.mark.parametrize(("m", "n"), [(10, 30), (50, 100), (30, 1024)])
@pytest.mark.parametrize("probability", [1e-4, 1e-30])
def test_rare_alarms_are_known_to_a_millionth(m, n, probability):
    rule = fdi.MOutOfN(1.0, m, n)
    rule = rule.at_level(fdi.threshold_for(white(), probability, rule=rule, method="markov"))
    result = fdi.false_alarm(white(), rule)
    assert result.method == "markov"
    assert result.lower == pytest.approx(probability, rel=2e-6, abs=0)
    assert result.upper <= probability
    assert_tight(markov.hazard(*bound(white(), rule), np.array([m, 2 * n + 1, HOUR])))


def test_run_length_is_the_inverse_of_a_rare_rate():
    rule = fdi.MOutOfN(2.5, 10, 30)
    result = fdi.run_length(white(), rule, steps=HOUR, method="markov")
    hourly = fdi.false_alarm(white(), rule).probability
    assert result.mean == pytest.approx(HOUR / hourly, rel=1e-4)
    assert result.survival[0] == pytest.approx(1 - hourly, abs=1e-14)


def test_independence_estimate_of_a_correlated_residual_is_the_white_answer():
    rule = fdi.MOutOfN(norm.isf(0.01), 10, 30)
    _, independent = independence_estimate(bind(fdi.ar1(0.7, std=1), rule), 100)
    expected = fdi.false_alarm(white(), rule, steps=100).probability
    assert independent == pytest.approx(expected, rel=1e-9, abs=0)


def test_frequent_alarms_and_faults_are_left_to_sampling():
    frequent = fdi.MOutOfN(1.2, 10, 30)
    assert fdi.false_alarm(white(), frequent, steps=100, rtol=0.1).method == "sampling"
    with pytest.raises(ValueError, match="alarms this frequent"):
        fdi.false_alarm(white(), frequent, method="markov")
    with pytest.raises(ValueError, match="under a fault"):
        fdi.missed_detection(white(), frequent, fdi.Fault(None, 2.0), steps=40, method="markov")
