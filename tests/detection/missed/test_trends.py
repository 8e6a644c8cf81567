import warnings

import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi.detection.missed.trends import repeating_steps

SAMPLES = np.arange(60_000)


@pytest.mark.parametrize("period", [2.7, 10, 20.944, 314.159, 3001.7])
def test_a_sinusoid_repeats_whether_or_not_its_period_is_whole(period):
    angle = 2 * np.pi * SAMPLES / period
    assert repeating_steps(5 + np.sin(angle)[:, None], 0.01)
    assert repeating_steps(np.column_stack([np.sin(angle), 0.3 * np.cos(angle)]), 0.01)


@pytest.mark.parametrize(
    "profile",
    [
        np.where(SAMPLES < 33_000, np.sin(0.3 * SAMPLES), 0.0),
        SAMPLES % np.where(SAMPLES < 20_000, 10, 1000) == 0,
    ],
    ids=["stops", "thins out"],
)
def test_a_fault_that_changes_after_the_head_is_not_extrapolated(profile):
    assert repeating_steps(1.0 * profile[:, None], 0.01) is None


@pytest.mark.parametrize("size", [3.5, 4.15, 6.0])
def test_run_length_counts_the_long_wait_after_a_fault_has_faded(size):
    kept = 1 - 1e-5
    washed_out = fdi.Residual(ct.ss(kept, [[0, kept - 1]], 1, [[1, 1]], dt=0.01), faults=1)
    mean = size * kept ** np.arange(1_500_000)
    alarms = stats.norm.sf(7 - mean) + stats.norm.sf(7 + mean)
    survival = np.exp(np.cumsum(np.log1p(-alarms)))
    truth = 1 + survival.sum() + survival[-1] / alarms[-1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fdi.run_length(washed_out, 7.0, fault=fdi.Fault(1, size))
    assert found.lower <= truth * (1 + 1e-9)
    assert truth <= found.upper * (1 + 1e-9)
    assert bool(caught) == (size < 5)


def test_a_drift_too_slow_to_see_at_first_is_not_taken_for_settled():
    white, drift = fdi.ar1(0.0, dt=0.01), fdi.Fault.ramp("fault", 5e-8)
    samples = np.linspace(0, 2e10, 20_001)
    rates = stats.norm.sf(7 - 5e-10 * samples) + stats.norm.sf(7 + 5e-10 * samples)
    truth = np.exp(-np.cumsum(rates) * samples[1]).sum() * samples[1]
    with pytest.warns(fdi.AccuracyWarning):
        found = fdi.run_length(white, 7.0, fault=drift)
    assert found.lower < truth < found.upper
