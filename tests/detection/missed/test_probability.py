import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from tests.oracles import agrees_with_count, hidden, simulate_outputs, unit_ar1

# pole, threshold, step, ramp, steps, probability
REFERENCE = [
    (0, 5, 3.5, 0, 20, 0.2508577804),
    (0.9, 6.5, 8, 0, 20, 0.0004269167788),
    (0.9, 6.5, 12, 0, 20, 1.581112586e-18),
    (0.99, 6, 10, 0, 50, 2.362646779e-07),
    (0.9, 6.5, 0, 0.1, 100, 7.645656167e-08),
]
SECOND_ORDER = ct.ss([[1.2, -0.5], [1, 0]], [[0.5], [0]], [[1, 0]], 0, dt=0.01)
STEP = fdi.Fault(None, 2.0)


def profile(step, ramp, steps):
    return fdi.Fault(None, step + ramp * np.arange(1, steps + 1))


@pytest.mark.parametrize(("pole", "threshold", "step", "ramp", "steps", "expected"), REFERENCE)
def test_reference_values(pole, threshold, step, ramp, steps, expected):
    miss = fdi.missed_detection(unit_ar1(pole), threshold, profile(step, ramp, steps), steps=steps)
    assert miss.method == "markov"
    assert miss.probability == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("pole", "threshold", "step", "ramp", "steps", "expected"), REFERENCE)
def test_reference_values_behind_an_all_pass_filter(pole, threshold, step, ramp, steps, expected):
    sys, fault = hidden(unit_ar1(pole), 12, decades=6), profile(step, ramp, steps)
    miss = fdi.missed_detection(sys, threshold, fault, steps=steps, method="sampling")
    assert miss.lower <= expected <= miss.upper
    assert miss.upper - miss.lower <= 0.02 * miss.probability


def runs_of(exceeds, length):
    return np.lib.stride_tricks.sliding_window_view(exceeds, length, axis=0).sum(axis=-1)


def peak_of_sum(steps):
    total, peak = 0.0, 0.0
    for step in steps:
        total = np.maximum(total + step, 0)
        peak = np.maximum(peak, total)
    return peak


def ewma(samples, weight):
    lag = np.subtract.outer(np.arange(len(samples)), np.arange(len(samples)))
    return np.tril(weight * (1 - weight) ** np.abs(lag)) @ samples


@pytest.mark.parametrize(
    ("rule", "missed"),
    [
        (2.5, lambda r: (abs(r) <= 2.5).all(0)),
        (fdi.Limits(0.0, 3.5), lambda r: ((r >= 0) & (r <= 3.5)).all(0)),
        (fdi.Consecutive(1.8, 4), lambda r: runs_of(abs(r) > 1.8, 4).max(0) < 4),
        (fdi.MOutOfN(2, 3, 5), lambda r: runs_of(abs(r) > 2, 5).max(0) < 3),
        (fdi.UpDownCounter(2, 4), lambda r: peak_of_sum(np.sign(abs(r) - 2)) < 4),
        (fdi.Cusum(8, 1), lambda r: np.maximum(peak_of_sum(r - 1), peak_of_sum(-r - 1)) <= 8),
        (fdi.Ewma(1.6, 0.2), lambda r: (abs(ewma(r, 0.2)) <= 1.6).all(0)),
        (fdi.MovingAverage(2.2, 3), lambda r: (abs(runs_of(np.r_[0 * r[:2], r], 3)) <= 6.6).all(0)),
    ],
)
def test_every_rule_agrees_with_simulation(rule, missed):
    samples = np.array(list(simulate_outputs(SECOND_ORDER, 60_000, 14)))[..., 0] + 2.0
    miss = fdi.missed_detection(SECOND_ORDER, rule, STEP, steps=14, rtol=0.02, method="sampling")
    assert agrees_with_count(miss, missed(samples))


@pytest.mark.parametrize(
    ("test", "exceeds"),
    [
        ([2.0, 2.5], lambda r: (abs(r) > [2.0, 2.5]).any(-1)),
        (fdi.ChiSquare(7, covariance=np.eye(2)), lambda r: (r**2).sum(-1) > 7),
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_two_outputs_agree_with_simulation(test, exceeds, count):
    B, C, sizes = np.diag([0.4, 0.9]), [[1, 0], [0.6, 0.8]], np.array([1.5, -1.0])
    noise = ct.ss(np.diag([0.9, 0.3]), B, C, 0, dt=0.01)
    sys = ct.ss(noise.A, np.c_[B, [0, 0]], C, np.c_[noise.D, sizes], dt=0.01)
    samples = np.array(list(simulate_outputs(noise, 60_000, 10))) + sizes
    rule, residual = fdi.Consecutive(test, count), fdi.Residual(sys, faults=2)
    miss = fdi.missed_detection(residual, rule, fdi.Fault(2, 1.0), steps=10, rtol=0.02)
    assert agrees_with_count(miss, runs_of(exceeds(samples), count).max(0) < count)


def test_late_onset_agrees_with_simulation_of_the_quiet_paths():
    samples = np.array(list(simulate_outputs(SECOND_ORDER, 60_000, 26)))[..., 0]
    samples[20:] += 2.0
    alarms = runs_of(abs(samples) > 1.5, 3) == 3
    rule = fdi.Consecutive(1.5, 3)
    miss = fdi.missed_detection(SECOND_ORDER, rule, STEP, steps=6, onset=21, rtol=0.02)
    assert agrees_with_count(miss, ~alarms[:, ~alarms[:18].any(0)].any(0))


def test_one_hour_deadline_by_sampling_agrees_with_the_chain():
    fault = fdi.Fault(None, [2.0, 1.0, 0.5])
    truth = fdi.missed_detection(unit_ar1(0.5), 5.5, fault).probability
    miss = fdi.missed_detection(hidden(unit_ar1(0.5), 3), 5.5, fault, method="sampling", rtol=0.05)
    assert miss.steps == 360_000
    assert miss.lower <= truth <= miss.upper < 0.95


def test_logarithm_outlives_underflow():
    miss = fdi.missed_detection(fdi.ar1(0.0), 5, fdi.Fault(None, 25), steps=10)
    assert miss.probability == 0
    assert miss.log_probability == pytest.approx(10 * stats.norm.logcdf(-20))


@pytest.mark.parametrize(("size", "expected"), [(2.0, 0.0), (1.0, 1.0)])
def test_noiseless_residual_is_certain(size, expected):
    miss = fdi.missed_detection(fdi.ar1(0.0, noise_std=0), 1, fdi.Fault(None, size), steps=5)
    assert miss.lower == miss.upper == expected


def test_same_call_gives_the_same_digits_and_another_seed_others():
    first, again, other = (
        fdi.missed_detection(SECOND_ORDER, 3, STEP, steps=8, rng=seed, method="sampling")
        for seed in (0, 0, 1)
    )
    assert first == again != other
    assert "sampling" in repr(first)


def test_work_limit_warns():
    with pytest.warns(fdi.AccuracyWarning, match="effort=.* should reach it"):
        fdi.missed_detection(
            SECOND_ORDER, 3, STEP, steps=8, rtol=1e-5, effort=1e-3, method="sampling"
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "steps"),
        ({"steps": 10**9}, "limit"),
        ({"steps": 5, "onset": 0}, "onset"),
        ({"steps": 5, "rtol": 0}, "rtol"),
        ({"steps": 5, "method": "exact"}, "method"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.missed_detection(SECOND_ORDER, 3, STEP, **options)


@pytest.mark.parametrize("size", [1e15, 1e17, 1e100])
def test_fault_beyond_the_resolution_of_the_limits_is_never_missed(size):
    assert fdi.missed_detection(fdi.ar1(0.5), 9.0, fdi.Fault(None, size), steps=20).upper == 0
