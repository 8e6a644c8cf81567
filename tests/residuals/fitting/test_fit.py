import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import ltifdi as fdi
from ltifdi.residuals.fitting import fit as fitting
from ltifdi.residuals.fitting.likelihood import maximise_likelihood, regression_start


def simulate(ar, ma, count, seed=0):
    noise = np.random.default_rng(seed).normal(size=count + 1000)
    return signal.lfilter([1, *ma], [1, *np.negative(ar)], noise)[1000:]


@pytest.mark.parametrize(("ar", "ma"), [([], []), ([-0.6], []), ([], [0.7]), ([0.9], [-0.5])])
def test_order_and_coefficients_of_a_simulated_log_are_recovered(ar, ma):
    fit = fdi.fit_residual(1e5 + 3e-3 * simulate(ar, ma, 2000), dt=0.02, max_order=2)
    assert fit.order == (len(ar), len(ma)) == fit.candidates.index[0]
    assert [*fit.ar, *fit.ma] == pytest.approx([*ar, *ma], abs=0.06)
    assert fit.noise_std == pytest.approx(3e-3, rel=0.05)
    assert (fit.residual.bias, fit.residual.dt) == (pytest.approx(1e5, abs=1e-3), 0.02)
    assert fit.check.consistent


def test_long_log_is_used_beyond_the_part_that_chooses_the_order():
    values = simulate([0.5], [], 40_000)
    least_squares = values[1:] @ values[:-1] / (values @ values)
    assert fdi.fit_residual(values, dt=1, order=(1, 0)).ar[0] == pytest.approx(
        least_squares, abs=2e-4
    )


def test_gaps_are_reported_and_not_bridged():
    # Closing up these gaps would give a pole near -0.3.
    kept = np.arange(3000) % 3 != 2
    kept[:60] = True
    log = fdi.Log(simulate([-0.9], [], 3000)[kept], time=np.flatnonzero(kept))
    with pytest.warns(UserWarning, match="Gaps: 979"):
        fit = fdi.fit_residual(log, order=(1, 0))
    assert fit.ar[0] == pytest.approx(-0.9, abs=0.02)
    assert fit.check.consistent


def test_drift_is_not_passed_as_a_stationary_residual():
    with pytest.warns(UserWarning, match="too short for so slow a model, or it drifts"):
        fdi.fit_residual(simulate([1.0], [], 500), dt=1, max_order=1)


@pytest.mark.parametrize(("ar", "ma"), [([], []), ([0.95], []), ([1.3, -0.9], [0.5])])
def test_true_model_is_seldom_rejected(ar, ma):
    model = fdi.arma(ar, ma, dt=1)
    rejected = [not fdi.check_fit(model, simulate(ar, ma, 1500, s)).consistent for s in range(40)]
    assert sum(rejected) <= 1


@pytest.mark.parametrize(
    ("change", "rejected"),
    [({"bias": 0.3}, "mean"), ({"std": 1.15}, "deviation"), ({"pole": 0.7}, "correlation")],
)
def test_wrong_model_is_rejected_for_the_right_reason(change, rejected):
    model = fdi.ar1(**{"pole": 0.8, "std": 1, "dt": 1} | change)
    check = fdi.check_fit(model, 0.6 * simulate([0.8], [], 10_000))
    assert [name.split()[0] for name in check.tests.index[~check.tests["passed"]]] == [rejected]
    assert check.gaussian


def test_crossings_are_counted_and_predicted_as_by_a_bivariate_normal():
    values = 2 + 0.6 * simulate([0.8], [], 5000)
    values[100] = np.nan
    crossings = fdi.check_fit(fdi.ar1(0.8, std=1, bias=2, dt=1), values).crossings
    for level, row in crossings.iloc[[15, 30, 50, 65]].iterrows():
        beyond, within = (
            (values > level, values <= level) if level > 2 else (values < level, values >= level)
        )
        assert row.observed_crossings == (within[:-1] & beyond[1:]).sum()
        assert row.observed_beyond == beyond.sum()
        u = abs(level - 2)
        chance = stats.multivariate_normal(cov=[[1, -0.8], [-0.8, 1]]).cdf([u, -u])
        assert row.predicted_crossings == pytest.approx(4997 * chance, rel=1e-3)


def test_extrapolation_states_the_rule_of_three_and_where_the_threshold_lies():
    text = fdi.check_fit(fdi.ar1(0.0, dt=0.1), simulate([], [], 3600), threshold=7).extrapolation
    assert "below 30 per hour" in text
    assert "beyond anything in the log" in text
    assert f"0 in the log, {2 * 3599 * stats.norm.sf(7):.3g} predicted" in text


def test_one_output_of_a_plain_system_is_checked():
    sys, values = ct.ss([], [], [], [[1], [3]], dt=0.1), 3 * simulate([], [], 500)
    assert [fdi.check_fit(sys, values, output=i).consistent for i in (0, 1)] == [False, True]
    with pytest.raises(ValueError, match="Set output"):
        fdi.check_fit(sys, values)


def test_model_at_another_sample_time_is_refused():
    with pytest.raises(ValueError, match=r"0\.01 s and the log's is 0\.1 s"):
        fdi.check_fit(fdi.ar1(0.5, dt=0.01), fdi.Log(simulate([], [], 99), dt=0.1))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones(99), {}, "Every value"),
        (np.arange(9), {}, "at least 30"),
        (np.tile([1, np.nan, 2, np.nan], 40), {}, "directly follow"),
        (np.arange(40), {"order": (4, 4)}, "too few"),
        (np.arange(40), {"order": 2}, "pair"),
        (np.arange(40), {"criterion": "r2"}, "criterion"),
        ("flight.csv", {}, "read_log"),
        (["one.csv", "two.csv"], {}, "read_log"),
        ([], {}, "empty"),
        ([np.arange(40), np.arange(9)], {}, "Log 1: .*at least 30"),
        (np.r_[simulate([], [], 900), 1e6], {"tails": "varying"}, "wild values"),
        (np.arange(40), {"tails": "heavy"}, "tails must be"),
        (np.arange(40), {"law": "gamma"}, "needs tails='varying'"),
        (np.arange(40), {"tails": "varying", "law": "t"}, "law must be"),
        (simulate([], [], 200), {"tails": "varying"}, "too short.*at least 300"),
        (
            simulate([], [], 900) * np.repeat([1, 4], 450),
            {"tails": "varying"},
            "too short.*stretches",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fdi.fit_residual(values, dt=1, **options)


def test_aeroplane_airspeed_residual_is_flagged_as_not_gaussian(shared_data):
    log = fdi.read_log(shared_data / "flight/arduplane_airdata_5hz.csv", "airspeed_residual_mps")
    with pytest.warns(UserWarning, match="not Gaussian.*tails='varying'"):
        check = fdi.fit_residual(log).check
    assert not check.gaussian
    assert check.kurtosis == pytest.approx(13.05, abs=0.01)


def test_airborne_barometer_residual_is_fitted_with_bias_and_negative_correlation(shared_data):
    log = fdi.read_log(shared_data / "flight/copter_dual_baro_10hz.csv", where={"airborne": 1})
    fit = fdi.fit_residual(log)
    assert fit.order == (3, 3)
    variance, neighbours = fit.residual.autocovariance(1)
    assert (fit.residual.bias, fit.residual.std) == pytest.approx((21.117, 1.93), abs=0.02)
    assert neighbours / variance == pytest.approx(-0.34, abs=0.02)
    assert fit.check.consistent


@pytest.mark.parametrize(("ar", "ma"), [([0.8], []), ([], [0.5, 0.3]), ([1.3, -0.9, 0.2], [0.5])])
def test_likelihood_across_gaps_is_that_of_the_joint_normal_law(ar, ma):
    values = simulate(ar, ma, 300)
    values[100:130] = values[150::17] = np.nan
    fit = maximise_likelihood(values, regression_start(values, (len(ar), len(ma))), 1e-6)
    seen = np.flatnonzero(~np.isnan(values))
    model = fdi.arma(fit.model.ar, fit.model.ma, noise_std=fit.noise_variance**0.5)
    exact = stats.multivariate_normal(cov=model.covariance(300)[np.ix_(seen, seen)])
    assert fit.log_likelihood == pytest.approx(exact.logpdf(values[seen]), rel=1e-9)


def test_coefficients_are_those_of_statsmodels():
    arima = pytest.importorskip("statsmodels.tsa.arima.model")
    values = simulate([0.9, -0.3], [0.4], 600)
    peer = arima.ARIMA(values - values.mean(), order=(2, 0, 1), trend="n").fit().params
    fit = fdi.fit_residual(values, dt=1, order=(2, 1))
    assert [*fit.ar, *fit.ma, fit.noise_std**2] == pytest.approx(peer, abs=2e-4)


def test_order_that_fails_does_not_end_the_search(monkeypatch):
    def failing_with_one_coefficient(scores, start, tolerance):
        return None if len(start.vector) == 1 else maximise_likelihood(scores, start, tolerance)

    monkeypatch.setattr(fitting, "maximise_likelihood", failing_with_one_coefficient)
    assert fdi.fit_residual(simulate([1.3, -0.9], [], 1000), dt=1).order == (2, 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file", ["arduplane_airdata_5hz.csv", "copter_dual_baro_10hz.csv"])
def test_every_real_signal_is_fitted_with_default_options(shared_data, file):
    path = shared_data / "flight" / file
    for column in pd.read_csv(path, nrows=0).columns[1:].drop("airborne", errors="ignore"):
        fit = fdi.fit_residual(log := fdi.read_log(path, column))
        # A fitted model must foretell a sample at least as well as the sample before it does.
        assert fit.noise_std < 1.01 * min(np.std(np.diff(log.values)), np.std(log.values))


def test_px4_accelerometer_is_fitted_with_default_options(shared_data):
    pytest.importorskip("pyulog")
    path = shared_data / "flight/px4_simulated.ulg"
    with pytest.warns(UserWarning, match="not Gaussian"):
        fit = fdi.fit_residual(fdi.read_log(path, "sensor_combined.accelerometer_m_s2[2]"))
    assert fit.bias == pytest.approx(-9.783036)
    assert fit.residual.std == pytest.approx(fit.check.log.values.std(), rel=0.1)


def test_check_table_tells_pressures_apart_on_a_large_offset(shared_data):
    log = fdi.read_log(shared_data / "failing/baro_large_offset.csv")
    text = repr(fdi.check_fit(fdi.ar1(0.0, dt=0.1, bias=101326), log))
    printed = re.search(r"mean +log (\S+), model (\S+), allowed \[(\S+), (\S+)\]", text).groups()
    margin = 3.29 / len(log.values) ** 0.5
    exact = log.values.mean(), 101326, 101326 - margin, 101326 + margin
    assert list(map(float, printed)) == pytest.approx(exact, abs=0.01)
    assert "e+05" not in text + repr(fdi.fit_residual(log))


def test_fits_in_threads_give_the_serial_digits_and_leave_the_warning_filters_alone():
    logs = [simulate([0.7], [0.3], 500, seed) for seed in range(4)]
    serial, filters = [fdi.fit_residual(log, dt=1).ar for log in logs], list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda log: fdi.fit_residual(log, dt=1).ar, logs)) == serial
    assert warnings.filters == filters


def test_options_of_a_search_that_is_skipped_are_reported():
    with pytest.warns(UserWarning, match="not used, since order is given"):
        fdi.fit_residual(simulate([], [], 200), dt=1, order=(0, 0), criterion="aic")


def test_several_logs_are_pooled_and_not_joined_end_to_start():
    # Each log is one smooth stretch, and the jumps between them would lower the pole by 0.015.
    logs = [simulate([0.98], [], 60, seed) for seed in range(60)]
    fit = fdi.fit_residual(logs, dt=1, order=(1, 0))
    assert fit.ar[0] == pytest.approx(0.98, abs=0.006)
    assert fit.logs_agree
    assert len(fit.check.logs) == 60


@pytest.mark.parametrize(
    ("odd", "test"),
    [
        (simulate([], [], 1000, 9) + 0.3, "mean"),
        (1.25 * simulate([], [], 1000, 9), "deviation"),
        (0.95 * simulate([0.3], [], 1000, 9), "correlation"),
    ],
)
def test_log_that_disagrees_is_named(odd, test):
    logs = [*(simulate([], [], 1000, seed) for seed in range(5)), odd]
    with pytest.warns(UserWarning, match=f"do not agree with one model.*in log 5, its {test}"):
        fit = fdi.fit_residual(logs, dt=1)
    assert not fit.logs_agree
    assert "DISAGREE" in repr(fit)


def test_many_short_logs_of_white_noise_are_white():
    assert fdi.fit_residual(list(simulate([], [], 4000).reshape(40, -1)), dt=1).order == (0, 0)


def test_pure_tone_is_not_passed_as_noise():
    with pytest.warns(UserWarning, match="too short for so slow a model"):
        fdi.fit_residual(np.sin(0.3 * np.arange(300)), dt=1, max_order=2)


def test_logs_with_different_sample_times_are_refused():
    logs = [fdi.Log(simulate([], [], 99), dt=dt) for dt in (0.1, 0.2)]
    with pytest.raises(ValueError, match=r"0\.1 s in log 0 and 0\.2 s in log 1"):
        fdi.fit_residual(logs)


def test_fit_goes_where_a_residual_does_and_warns_if_its_log_contradicts_it():
    fit = fdi.fit_residual(simulate([], [], 500), dt=1)
    assert fdi.run_length(fit, 3.0).mean == fdi.run_length(fit.residual, 3.0).mean
    with pytest.warns(UserWarning, match="not Gaussian"):
        fit = fdi.fit_residual(simulate([], [], 500) ** 3, dt=1)
    with pytest.warns(UserWarning, match="contradicted by its own log"):
        fdi.run_length(fit, 30.0)
