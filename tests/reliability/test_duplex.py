import pickle

import control as ct
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ltifdi as fdi
from ltifdi.reliability.exact import channels
from tests.oracles import hidden
from tests.reliability.designs import (
    LIFE,
    ar1_survival,
    close,
    holds,
    monitor,
    onset_masses,
    onset_sums,
    paper_duplex,
    white_survival,
)

REFERENCE = [
    (2.0, 10.0, 0.0009995001666),
    (5.0, 1.0, 0.001088846374),
    (5.0, 3.5, 0.0004135306467),
    (6.0, 10.0, 1.708027146e-06),
    (8.4, 10.0, 9.990005991e-07),
    (12.0, 10.0, 0.0006311737331),
]
LIFETIMES = {
    "wear-out": fdi.Weibull(30, 2.5),
    "burn-in": fdi.Weibull(1e5, 0.4),
    "lognormal": stats.lognorm(1.0, scale=20),
    "late and bounded": stats.uniform(0.31234, 0.2),
    "nearly fixed": stats.norm(0.7, 1e-5),
    "whole hours, some dead on arrival": stats.poisson(3),
    "short": fdi.Exponential(1e-4),
}


def white_misses(threshold, fault, steps, deadline=20):
    """Eq. 5 at every onset, and Eq. 4."""
    log_quiet = np.log1p(-2 * stats.norm.sf(threshold))
    miss = white_survival(threshold, [fault] * deadline)[-1]
    return np.exp(log_quiet * np.arange(steps)) * miss, -np.expm1(steps * log_quiet)


@pytest.mark.parametrize(("threshold", "fault", "expected"), REFERENCE)
def test_reference_values(threshold, fault, expected):
    result = paper_duplex(threshold, fault)
    assert result.probability == close(expected, 1e-8)
    assert sum(result.terms.values()) == close(expected, 1e-8)
    assert sum(result.events.values()) == close(expected, 1e-8)
    assert holds(result, result.probability, 1e-10)


@given(st.floats(1, 9), st.floats(0, 12), st.floats(1, 13), st.floats(1, 13), st.integers(0, 12))
def test_white_terms_equal_eqs_22_to_24_in_high_precision(threshold, fault, first, second, decades):
    lives, steps = (fdi.Exponential(10**first), fdi.Exponential(10**second)), 36 * 10**decades
    result = fdi.duplex_reliability(monitor(threshold, fault, dt=3600 / steps), *lives)
    with mp.workdps(80):
        quiet = 1 - 2 * mp.ncdf(-threshold)
        miss = (mp.ncdf(threshold - fault) - mp.ncdf(-threshold - fault)) ** 20
        q1, q2 = (-mp.expm1(-1 / mp.mpf(life.mtbf_hours)) for life in lives)
        lasts = (1 - q1) ** (mp.mpf(1) / steps)
        missed = (1 - lasts) * miss * (1 - (quiet * lasts) ** steps) / (1 - quiet * lasts)
        false_alarm = (1 - quiet**steps) * (1 - q1) * q2
        total, switched = missed + false_alarm + (q1 - missed) * q2, (q1 - missed) * q2
    assert result.lower <= total <= result.upper
    assert result.events["missed_detection"] == pytest.approx(float(missed), rel=1e-9, abs=1e-300)
    assert result.false_alarm == close(float(false_alarm))
    events = result.events
    assert events["proper_detection"] + events["early_false_alarm"] == close(float(switched))


def test_failure_probability_of_1e_12_keeps_its_digits():
    result = fdi.duplex_reliability(monitor(9.0, 12.0), 1e-6, 1e-6)
    assert result.probability == close(1e-12 + 1e-6 * 360000 * 2 * stats.norm.sf(9.0), 1e-11)


@pytest.mark.parametrize("life", LIFETIMES.values(), ids=LIFETIMES)
def test_any_lifetime_equals_the_sum_over_every_sample(life):
    masses, q2 = onset_masses(life, 360000, 0.01), LIFE.cdf(1.0)
    misses, p_false_alarm = white_misses(4.7, 3.5, 360000)
    truth = masses @ misses * (1 - q2) + q2 * (masses.sum() + p_false_alarm * life.sf(1.0))
    result = fdi.duplex_reliability(monitor(4.7, 3.5), life, LIFE)
    assert holds(result, truth, 1e-3)
    assert result.probability == close(truth, 1e-5)
    assert result.events["early_false_alarm"] == pytest.approx(
        q2 * masses @ (1 - misses / misses[0]), rel=1e-4, abs=1e-18
    )


def test_smooth_lifetime_is_exact_to_eight_digits():
    life = fdi.Weibull(30, 2.5)
    expected = onset_masses(life, 360000, 0.01) @ white_misses(4.7, 3.5, 360000)[0]
    result = fdi.duplex_reliability(monitor(4.7, 3.5), life, 0.0)
    assert result.probability == close(expected, 1e-8)


def test_approximation_is_eq_21_and_says_when_it_holds():
    rare, frequent, q = paper_duplex(6, 5), paper_duplex(4.5, 3.5), LIFE.cdf(1.0)
    misses, p_false_alarm = white_misses(6, 5, 360000)
    assert rare.approximation == close(q**2 + (p_false_alarm + misses[0]) * q * (1 - q))
    assert (rare.p_false_alarm, rare.p_missed_detection) == close((p_false_alarm, misses[0]))
    assert rare.approximation_holds
    assert not frequent.approximation_holds


def test_plain_numbers_give_the_monitors_result():
    expected = paper_duplex(5, 3.5)
    p_detection = 1 - white_survival(5, [3.5])[-1]
    for metrics in (
        fdi.SingleFrameMetrics(2 * stats.norm.sf(5), p_detection, 20, 0.01),
        fdi.DetectionMetrics(expected.p_false_alarm, expected.p_missed_detection),
    ):
        result = fdi.duplex_reliability(metrics, LIFE, LIFE)
        assert result.probability == close(expected.probability, 1e-6)
        assert result.approximation == close(expected.approximation)


def test_hourly_metric_scales_to_the_window():
    result = fdi.duplex_reliability(fdi.DetectionMetrics(0.1, 0), 0.0, 0.5, duration=7200)
    assert result.probability == close(0.19 * 0.75)


@pytest.mark.parametrize(
    ("false_alarm", "missed", "expected"), [(0, 0, 0.02), (1, 0, 0.2), (1, 1, 0.2), (0, 1, 0.1)]
)
def test_metrics_at_their_ends(false_alarm, missed, expected):
    result = fdi.duplex_reliability(fdi.DetectionMetrics(false_alarm, missed), 0.1, 0.2)
    assert result.probability == close(expected)


@pytest.mark.parametrize(
    ("noise", "bias", "threshold", "expected"),
    [(1, 0, np.inf, 0.1), (0, 0, 1, 0.02), (0, 0, 3, 0.1), (0, 5, 1, 0.2), (1, 11, 5, 0.2)],
)
def test_degenerate_residuals(noise, bias, threshold, expected):
    residual = fdi.ar1(0.0, noise_std=noise, bias=bias, dt=0.01)
    watching = fdi.Monitor(residual, threshold, fdi.Fault("fault", 2.0), 5)
    assert fdi.duplex_reliability(watching, 0.1, 0.2).probability == close(expected)


def test_deadline_counts_from_the_first_non_zero_sample():
    assert paper_duplex(5, [0, 0, 3.5]).probability == paper_duplex(5, 3.5).probability


def test_ramp_on_a_white_residual():
    ramp = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 6.0, fdi.Fault.ramp("fault", 30.0), 20)
    expected = white_survival(6.0, 0.3 * np.arange(1, 21))[-1]
    assert fdi.duplex_reliability(ramp, LIFE, LIFE).p_missed_detection == close(expected)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("start", [None, (1.5, 0.5)])
def test_correlated_residual_equals_the_sum_over_every_onset(count, start):
    pole, steps, life = 0.9, 80, fdi.Weibull(0.2, 1.5)
    initial = {"initial_mean": start[0], "initial_cov": start[1] ** 2} if start else {}
    residual = fdi.Residual(ct.ss(pole, np.sqrt(1 - pole**2), 1, 0, dt=1.0), **initial)
    watching = fdi.Monitor(residual, fdi.Consecutive(2.2, count), fdi.Fault(None, 3.0), 4)
    masses = onset_masses(life, steps, 1.0)
    missed, _ = onset_sums(masses, 4, lambda on: ar1_survival(2.2, 3 * on, pole, count, start), [])
    p_false_alarm = 1 - ar1_survival(2.2, np.zeros(steps), pole, count, start)[-1]
    q2 = LIFE.cdf(steps / 3600)
    truth = missed * (1 - q2) + q2 * (masses.sum() + p_false_alarm * (1 - masses.sum()))
    result = fdi.duplex_reliability(watching, life, LIFE, duration=steps)
    assert holds(result, truth)
    assert result.probability == close(truth, 3e-4)


def test_sampled_residual_carries_its_interval_to_the_total():
    first_order = ct.ss(0.8, 0.6, 1, 0, dt=0.01)
    exact, sampled = (
        fdi.duplex_reliability(
            fdi.Monitor(sys, 5.4, fdi.Fault(None, 6.5), 10), LIFE, LIFE, rtol=0.03
        )
        for sys in (first_order, hidden(first_order, 4))
    )
    assert holds(sampled, exact.probability, 0.03)


def marshall_olkin(first, second, shock):
    def joint(t1, t2):
        survive = np.exp(-(first - shock) * t1 - (second - shock) * t2 - shock * np.maximum(t1, t2))
        return 1 - np.exp(-first * t1) - np.exp(-second * t2) + survive

    return joint


def test_correlated_failures_equal_the_appendix():
    joint, lives = marshall_olkin(0.3, 0.2, 0.05), (fdi.Exponential(1 / 0.3), fdi.Exponential(5))
    both = np.diff(joint(np.arange(360001) / 360000, 1.0))
    masses = onset_masses(lives[0], 360000, 0.01)
    misses, p_false_alarm = white_misses(4.7, 3.5, 360000)
    events = {
        "missed_detection": misses @ masses,
        "false_alarm": p_false_alarm * (lives[1].cdf(1.0) - both.sum()),
        "proper_detection": (misses / misses[0] - misses) @ both,
        "early_false_alarm": (1 - misses / misses[0]) @ both,
    }
    for options in ({"joint": joint}, {"common_cause": 0.25}):
        result = fdi.duplex_reliability(monitor(4.7, 3.5), *lives, **options)
        assert result.events == close(events, 1e-7)
        assert result.probability == close(sum(events.values()), 1e-7)
        assert result.hardware == close(both.sum())


def test_common_cause_sets_the_floor_for_reliable_parts():
    result = fdi.duplex_reliability(monitor(9, 12), 1e-10, 1e-10, common_cause=0.01)
    assert result.probability == close(1e-12, 1e-7)
    assert fdi.duplex_reliability(monitor(5, 1), 0.1, 0.1, common_cause=1).probability == close(0.1)


def test_joint_law_with_rounding_noise_in_continuous_time():
    metrics, joint = fdi.DetectionMetrics(0.1, 0.1), marshall_olkin(1e-3, 1e-3, 1e-3)
    result = fdi.duplex_reliability(metrics, LIFE, LIFE, joint=joint)
    assert result.probability == close(LIFE.cdf(1.0))


def test_product_law_is_independence():
    result = fdi.duplex_reliability(
        monitor(5, 3.5), LIFE, LIFE, joint=lambda t1, t2: LIFE.cdf(t1) * LIFE.cdf(t2)
    )
    assert result.probability == close(0.0004135306467, 1e-8)


def test_result_prints_and_pickles():
    result = paper_duplex(5, 3.5)
    assert "4.1353e-04" in repr(result)
    assert pickle.loads(pickle.dumps(result)) == result


def test_unreachable_accuracy_warns():
    with pytest.warns(fdi.AccuracyWarning, match="failure probability"):
        fdi.duplex_reliability(monitor(5, 3.5), LIFE, LIFE, rtol=1e-14)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"primary": 1000}, "'primary'.*Exponential"),
        ({"backup": -0.1}, "'backup'.*probability"),
        ({"backup": stats.norm(1, 1)}, "'backup'.*negative"),
        ({"monitor": fdi.DetectionMetrics(1.5, 0)}, "'primary'.*false_alarm"),
        ({"monitor": fdi.DetectionMetrics(0, 0, missed_isolation=0.1)}, "second channel"),
        ({"monitor": fdi.SingleFrameMetrics(0.1, 0.9, 0, 0.01)}, "'primary'.*deadline_steps"),
        ({"monitor": None}, "'primary'.*monitor"),
        ({"monitor": 5.0}, "'primary'.*Monitor"),
        ({"monitor": monitor(5, 1, dt=None)}, "'primary'.*sample time"),
        ({"common_cause": 1.1}, "common_cause"),
        ({"common_cause": 0.1, "joint": min}, "not both"),
        ({"joint": lambda t1, t2: t1 * t2}, "not a joint distribution"),
        ({"joint": lambda t1, t2: t1 * np.nan}, "not a joint distribution"),
        ({"joint": np.eye(3)}, "joint must be a function"),
        ({"duration": -1}, "duration"),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"monitor": monitor(5, 3.5), "primary": LIFE, "backup": LIFE} | changes
    with pytest.raises((ValueError, TypeError), match=message):
        fdi.duplex_reliability(**arguments)


def test_sampled_monitor_that_false_alarms_at_once_needs_no_late_onset(monkeypatch):
    onsets, engine = [], channels.deadline_hazard

    def spy(*arguments, onset, **options):
        onsets.append(onset)
        return engine(*arguments, onset=onset, **options)

    monkeypatch.setattr(channels, "deadline_hazard", spy)
    rule, life = fdi.MOutOfN(1.0, 10, 30), fdi.Exponential(1000)
    hasty = fdi.Monitor(fdi.ar1(0.0, dt=0.01), rule, fdi.Fault("fault", 3.0), 31)
    design = fdi.duplex_reliability(hasty, life, life, rtol=0.1)
    assert onsets == [1]
    assert design.lower <= -np.expm1(-1e-3) <= design.upper < 1.01e-3  # The backup flies alone.
