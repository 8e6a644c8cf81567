from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, norm

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov, survival
from ltifdi.numerics.logic import SlidingCount
from tests.oracles import simulate_outputs, unit_ar1


@pytest.mark.parametrize(
    ("pole", "profile", "onset"),
    [
        (0.0, np.full(16, 4.2), 1),
        (0.97, np.full(40, 7.5), 1),
        (0.6, np.full(16, 5.0), 12),
        (0.9, 6.0 * np.sin(0.4 * np.arange(1, 19)), 1),
    ],
)
def test_rare_miss_without_a_table_matches_the_chain_on_the_table(pole, profile, onset):
    detector = bind(fdi.Residual(unit_ar1(pole)), fdi.MOutOfN(2.5, 5, 10))
    shift = profile[:, None]
    truth = markov.hazard(detector.process, detector.logic, [len(shift)], shift=shift, onset=onset)
    sliding = replace(detector, logic=SlidingCount(detector.logic.region, 5, 10))
    sampled = survival.final_hazard(sliding.process, sliding.logic, shift, onset, 0.03, 0)
    _, lower, upper = sampled.survival()
    assert lower <= truth.survival().value <= upper < min(1.07 * lower, 1e-4)


def test_deadline_within_the_window_is_a_binomial_tail():
    result = fdi.missed_detection(
        unit_ar1(0.0), fdi.MOutOfN(3.0, 50, 100), fdi.Fault(None, 4.5), steps=80
    )
    quiet = norm.cdf(3.0 - 4.5) - norm.cdf(-3.0 - 4.5)
    assert result.probability == pytest.approx(binom.sf(30, 80, quiet), rel=1e-6, abs=0)


def test_window_of_two_words_matches_plain_simulation():
    sys, steps = unit_ar1(0.5), 110
    paths = np.array(list(simulate_outputs(sys, 40_000, steps, np.random.default_rng(0))))[..., 0]
    totals = np.cumsum(np.pad(np.abs(paths + 2.0) > 2.0, ((70, 0), (0, 0))), axis=0)
    share = np.mean((totals[70:] - totals[:-70]).max(axis=0) < 35)
    result = fdi.missed_detection(
        sys, fdi.MOutOfN(2.0, 35, 70), fdi.Fault(None, 2.0), steps=steps, rtol=0.03
    )
    slack = 4 * np.sqrt(share / 40_000)
    assert result.lower - slack < share < result.upper + slack
    assert result.upper < 1.07 * result.lower


def test_fault_too_large_for_any_noise_is_never_missed():
    rule, fault = fdi.MOutOfN(3.0, 10, 30), fdi.Fault(None, 500.0)
    assert fdi.missed_detection(unit_ar1(0.5), rule, fault, steps=32).probability == 0


def test_miss_that_underflows_keeps_a_tiny_upper_limit():
    detector, shift = bind(fdi.ar1(0.9, std=1), fdi.MOutOfN(3.0, 10, 30)), np.full((32, 1), 39.0)
    logs = survival.final_hazard(detector.process, detector.logic, shift, 1, 0.1, 0).log_survival()
    assert logs.lower <= logs.upper < norm.logcdf(-28)


def test_late_onset_after_a_quiet_past_costs_only_the_exceedances_in_the_window():
    quiet, early = norm.cdf(3.0 - 5.0) - norm.cdf(-3.0 - 5.0), 2 * norm.sf(3.0)
    result = fdi.missed_detection(
        unit_ar1(0.0), fdi.MOutOfN(3.0, 10, 30), fdi.Fault(None, 5.0), steps=20, onset=10**5
    )
    # At the deadline the window still holds ten samples from before the onset.
    counts = np.arange(10)
    at_deadline = binom.pmf(counts, 10, early) @ binom.sf(10 + counts, 20, quiet)
    assert result.lower < at_deadline < 1.03 * result.lower
