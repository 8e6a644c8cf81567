import json

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import ltifdi as fdi
from tests.detection.references import FIRST_ORDER, FIRST_ORDER_PLUS_WHITE, SECOND_ORDER
from tests.oracles import agrees_with_count, hidden, scrambled, simulate_outputs, unit_ar1

WHITE = ct.ss([], [], [], 1, dt=0.01)
OSCILLATING = fdi.ar2(1.4000714267493639, -0.9801, dt=0.01)


def holds(result, truth, slack=0.0):
    return result.lower * (1 - slack) <= truth <= result.upper * (1 + slack)


def half_width(result):
    return (result.upper - result.lower) / 2 / result.probability


@pytest.mark.parametrize(("pole", "threshold", "truth"), [row[:3] for row in FIRST_ORDER])
def test_first_order_reference(pole, threshold, truth):
    result = fdi.false_alarm(ct.ss(pole, 1, 1, 0, dt=0.01), threshold)
    assert result.probability == pytest.approx(truth, rel=1e-7, abs=0)
    assert (result.method, result.steps) == ("markov", 360_000)
    assert result.guaranteed >= truth * (1 - 1e-9)


@pytest.mark.parametrize(("pole", "share", "threshold", "truth"), FIRST_ORDER_PLUS_WHITE)
def test_first_order_plus_white_reference(pole, share, threshold, truth):
    drive = np.sqrt(share * (1 - pole**2))
    sys = ct.ss(pole, [[drive, 0]], 1, [[0, np.sqrt(1 - share)]], dt=0.01)
    chain = fdi.false_alarm(sys, threshold, method="markov")
    assert chain.probability == pytest.approx(truth, rel=1e-7, abs=0)
    assert holds(fdi.false_alarm(sys, threshold, method="sampling", rtol=0.03), truth)


@pytest.mark.parametrize(("phi1", "phi2", "threshold", "truth"), [row[:4] for row in SECOND_ORDER])
def test_second_order_reference(phi1, phi2, threshold, truth):
    result = fdi.false_alarm(fdi.ar2(phi1, phi2, dt=0.01), threshold)
    assert holds(result, truth, slack=0.004)
    assert half_width(result) <= 0.01
    assert result.guaranteed >= truth * (1 - 0.004)


def test_all_pass_filter_leaves_false_alarm_unchanged():
    result = fdi.false_alarm(hidden(unit_ar1(0.999), 30, decades=6), 6.806502490740626)
    assert result.method == "sampling"
    assert holds(result, 1.399548323e-07)
    assert half_width(result) <= 0.01


@pytest.mark.parametrize("steps", [1, 2, 7, 300, 10**10])
@pytest.mark.parametrize("per_sample", [0.5, 0.01, 1e-12, 1e-30])
def test_interleaved_processes_multiply(per_sample, steps):
    """r[k] = 0.9 r[k-3] + n[k] is three independent AR(1) processes."""
    threshold = norm.isf(per_sample / 2)
    lengths = [length for offset in range(3) if (length := (steps + offset) // 3)]
    one = fdi.ar1(0.9, std=1.0)
    log_quiet = sum(fdi.false_alarm(one, threshold, steps=n).log_no_alarm for n in lengths)
    result = fdi.false_alarm(fdi.arma([0, 0, 0.9], std=1.0), threshold, steps=steps)
    assert holds(result, -np.expm1(log_quiet), slack=1e-8)
    assert half_width(result) <= 0.01
    assert result.guaranteed >= -np.expm1(log_quiet) * (1 - 1e-8)


@pytest.mark.parametrize(
    ("options", "rule", "steps"),
    [
        ({"bias": 11.0}, 17.0, 360_000),
        ({"bias": -1.0}, fdi.Limits(-4.0, 2.5), 2000),
        ({}, fdi.Limits(upper=5.0), 10**6),
        ({"initial_mean": 5.5, "initial_cov": 0.0}, 6.0, 360_000),
        ({"initial_mean": 2.0}, 7.0, 10**8),
        ({"initial_cov": 0.0}, 6.0, 150),
        ({"initial_cov": 9.0}, 4.0, 10**4),
        ({"initial_mean": 3.3, "initial_cov": 0.05}, 3.0, 5000),
    ],
)
def test_sampling_agrees_with_the_chain_under_bias_and_transients(options, rule, steps):
    residual = fdi.Residual(unit_ar1(0.99), **options)
    truth = fdi.false_alarm(residual, rule, steps=steps, method="markov").probability
    result = fdi.false_alarm(residual, rule, steps=steps, method="sampling", rtol=0.02)
    assert holds(result, truth)
    assert half_width(result) <= 0.02
    assert result.guaranteed >= truth


def test_start_up_transient_counts():
    far = fdi.Residual(unit_ar1(0.999), initial_mean=6.0, initial_cov=0.0)
    paths = simulate_outputs(unit_ar1(0.999), 20_000, 600, start=6.0)
    alarms = np.any([np.abs(sample[:, 0]) > 6.3 for sample in paths], axis=0)
    assert agrees_with_count(fdi.false_alarm(far, 6.3, steps=600), alarms)
    assert fdi.false_alarm(far, 6.3).probability > 1e3 * fdi.false_alarm(unit_ar1(0.999), 6.3).upper


@pytest.mark.parametrize("pole", [1.0, 1.01])
def test_unstable_residual_with_an_initial_state_agrees_with_simulation(pole):
    sys = ct.ss([[pole, 0.3], [0, 0.5]], [[0.2], [1]], [[1, 0.5]], 0.1, dt=0.01)
    paths = simulate_outputs(sys, 100_000, 60, start=0.0)
    alarms = np.any([np.abs(sample[:, 0]) > 16 for sample in paths], axis=0)
    assert agrees_with_count(
        fdi.false_alarm(fdi.Residual(sys, initial_cov=0), 16, steps=60), alarms
    )


def test_unstable_residual_alarms_for_certain_in_an_hour():
    sys = ct.ss(np.diag([1.01, 0.5]), [[1], [1]], [[1, 1]], 0, dt=0.01)
    result = fdi.false_alarm(fdi.Residual(sys, initial_cov=0), 100)
    assert (result.probability, result.upper) == (1, 1)
    assert result.lower > 0.99


def test_limit_per_output_agrees_with_simulation():
    A = [[0.9, 0.2], [-0.2, 0.8]]
    sys = ct.ss(A, np.eye(2), [[1, 0], [0.5, 1]], [[0.3, 0], [0, 0]], dt=0.01)
    paths = simulate_outputs(sys, 100_000, 100)
    alarms = np.any([(np.abs(sample) > [7.5, 8]).any(axis=1) for sample in paths], axis=0)
    assert agrees_with_count(fdi.false_alarm(sys, [7.5, 8], steps=100), alarms)


def test_independent_outputs_multiply_over_an_hour():
    both = scrambled(ct.append(unit_ar1(0.95), 1e-6 * unit_ar1(-0.6)))
    parts = fdi.false_alarm(unit_ar1(0.95), 6.0), fdi.false_alarm(unit_ar1(-0.6), 6.1)
    truth = -np.expm1(sum(part.log_no_alarm for part in parts))
    assert holds(fdi.false_alarm(both, [6.0, 6.1e-6]), truth)


def test_jet_engine_agrees_with_simulation_at_three_sigma(shared_data):
    model = json.loads((shared_data / "models" / "j100_engine_30.json").read_text())
    sys = ct.c2d(ct.ss(*(model[name] for name in "ABCD")), 0.02)[0, :]
    threshold = 3 * fdi.Residual(sys).std
    paths = simulate_outputs(sys, 25_000, 300)
    alarms = np.any([np.abs(sample[:, 0]) > threshold for sample in paths], axis=0)
    assert agrees_with_count(fdi.false_alarm(sys, threshold, steps=300), alarms)


def test_guaranteed_is_within_five_percent_for_an_oscillating_residual():
    assert 2.241e-6 < fdi.false_alarm(OSCILLATING, 48.489418306744817).guaranteed < 1.05 * 2.241e-6


def test_guaranteed_holds_where_theorem_1_fails():
    sys = fdi.arma(ma=[1.0], std=1.0)

    # Given the two noises of the middle sample, the outer samples are independent.
    def quiet(n2, n1):
        inside = [norm.cdf(2 * np.sqrt(2) - n) - norm.cdf(-2 * np.sqrt(2) - n) for n in (n1, n2)]
        return norm.pdf(n1) * norm.pdf(n2) * inside[0] * inside[1]

    nodes, weights = np.polynomial.legendre.leggauss(80)
    n1 = 8 * nodes[:, None]
    truth = 1 - 16 * np.sqrt(2) * weights @ quiet(2 * np.sqrt(2) * nodes - n1, n1) @ weights
    assert truth == pytest.approx(0.118928, abs=1e-6)
    assert fdi.product_bound(sys, 2, 2, steps=3) == pytest.approx(0.118812, abs=1e-6)
    assert truth - 1e-7 <= fdi.false_alarm(sys, 2, steps=3).guaranteed < 1.01 * truth


@given(
    seed=st.integers(0, 1000),
    decades=st.sampled_from([0, 6]),
    unit=st.sampled_from([1e-12, 1.0, 1e9]),
)
def test_coordinates_and_units_leave_the_answer_unchanged(seed, decades, unit):
    sys = ct.ss([[0.5, 1], [0, 0.2]], [[0], [1]], [[1, 0]], 0.4, dt=0.01)
    expected = fdi.false_alarm(sys, 8.0, rtol=0.05)
    result = fdi.false_alarm(unit * scrambled(sys, seed, decades), unit * 8.0, rtol=0.05)
    assert result.probability == pytest.approx(expected.probability, rel=1e-4)
    assert result.guaranteed == pytest.approx(expected.guaranteed, rel=1e-7)


@given(
    pole=st.floats(-0.95, 0.95),
    threshold=st.floats(2, 8),
    steps=st.integers(1, 10**7),
    count=st.integers(1, 5),
)
def test_alarms_fall_with_threshold_and_count_and_rise_with_the_window(
    pole, threshold, steps, count
):
    def alarm(threshold, steps, count):
        return fdi.false_alarm(unit_ar1(pole), fdi.Consecutive(threshold, count), steps=steps)

    base = alarm(threshold, steps, count)
    assert base.lower <= base.probability <= base.upper <= base.guaranteed <= 1
    assert alarm(threshold + 0.1, steps, count).lower <= base.upper
    assert alarm(threshold, steps, count + 1).lower <= base.upper
    assert alarm(threshold, 2 * steps, count).upper >= base.lower


def test_same_call_gives_the_same_digits_on_any_number_of_cores(monkeypatch):
    first = fdi.false_alarm(OSCILLATING, 45.0, method="sampling")
    monkeypatch.setattr("ltifdi.numerics.montecarlo.replicates._cores", lambda: 1)
    assert fdi.false_alarm(OSCILLATING, 45.0, method="sampling") == first
    other = fdi.false_alarm(OSCILLATING, 45.0, method="sampling", rng=1)
    assert other.probability != first.probability


def test_neighbouring_thresholds_give_a_smooth_falling_curve():
    logs = [fdi.false_alarm(OSCILLATING, t).log_probability for t in np.linspace(48, 48.05, 11)]
    assert np.diff(logs) == pytest.approx(np.full(10, -0.005 * 48 / OSCILLATING.variance), rel=0.3)


@pytest.mark.parametrize("sys", [WHITE, unit_ar1(0.9), hidden(unit_ar1(0.9), 3)])
def test_extreme_inputs_give_exact_or_finite_answers(sys):
    assert fdi.false_alarm(sys, np.inf).upper == 0
    assert fdi.false_alarm(sys, 1e6).upper == 0
    assert fdi.false_alarm(fdi.Residual(sys, noise_cov=0), 1).upper == 0
    assert fdi.false_alarm(fdi.Residual(sys, noise_cov=0, bias=2), 1).lower == 1
    assert fdi.false_alarm(fdi.Residual(sys, bias=100), 1).probability == 1
    independent = np.log(2 * 360_000) + norm.logsf(40)
    assert fdi.false_alarm(sys, 40).log_probability == pytest.approx(independent, abs=0.01)


def test_certain_alarm_keeps_the_log_of_no_alarm():
    result = fdi.false_alarm(WHITE, 1, steps=2000)
    assert result.probability == 1
    assert result.log_no_alarm == pytest.approx(2000 * np.log(0.682689492), rel=1e-9)


def test_three_in_a_row_cubes_the_one_sample_probability():
    result = fdi.false_alarm(WHITE, fdi.Consecutive(norm.isf(0.5e-11), 3), steps=3)
    expected = pytest.approx([1e-33, 1e-33, 1e-11], rel=1e-9, abs=0)
    assert [result.probability, result.independent, result.per_sample] == expected


def test_innovation_is_recognised_as_white():
    assert fdi.false_alarm(hidden(WHITE, 8), 6).method == "markov"


def test_work_limit_gives_a_wide_interval_and_a_warning():
    with pytest.warns(fdi.AccuracyWarning, match="work limit"):
        result = fdi.false_alarm(OSCILLATING, 48.489418306744817, method="sampling", effort=1e-4)
    assert holds(result, 2.241e-6)
    assert half_width(result) > 0.01


def test_result_prints_every_estimate_and_the_method():
    result = fdi.false_alarm(ct.ss(0.99, 1, 1, 0, dt=0.01), 48.250016875284516)
    for text in ("9.648e-07", "1.177e-06", "3.600e-06", "1.000e-11", "markov", "1 h"):
        assert text in str(result)
        assert text in result._repr_html_()


@pytest.mark.parametrize(
    ("sys", "rule", "options", "cause"),
    [
        (WHITE, 0, {}, "threshold must be positive"),
        (WHITE, np.nan, {}, "threshold must be a number"),
        (ct.ss(0.5, 1, 1, 0, dt=True), 3, {"duration": 10}, "no sample time.*steps"),
        (ct.ss(0.5, 1, [[1], [2]], 0, dt=1), 3, {}, "2 outputs.*Select"),
        (WHITE, 3, {"duration": 1, "steps": 1}, "not both"),
        (WHITE, 3, {"duration": 0.001}, "less than one sample"),
        (WHITE, 3, {"steps": 2.5}, "steps must be a whole number"),
        (WHITE, 3, {"method": "exact"}, "method must be"),
        (WHITE, 3, {"rtol": 0}, "rtol"),
        (hidden(unit_ar1(0.9), 4), 4, {"method": "markov"}, "does not apply"),
        (OSCILLATING, 40, {"rng": -1}, "rng"),
    ],
)
def test_bad_input_is_refused_by_cause(sys, rule, options, cause):
    with pytest.raises(ValueError, match=cause):
        fdi.false_alarm(sys, rule, **options)
