import control as ct
import numpy as np
import pytest
from scipy import signal, stats

import ltifdi as fdi
from ltifdi.residuals.fitting.fit import _maximise_likelihood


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
    ],
)
def test_what_cannot_be_fitted_is_refused(values, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fdi.fit_residual(values, dt=1, **options)


def test_aeroplane_airspeed_residual_is_flagged_as_not_gaussian(shared_data):
    log = fdi.read_log(shared_data / "flight/arduplane_airdata_5hz.csv", "airspeed_residual_mps")
    with pytest.warns(UserWarning, match="not Gaussian"):
        check = fdi.fit_residual(log, max_order=1).check
    assert not check.gaussian
    assert check.kurtosis == pytest.approx(13.05, abs=0.01)


def test_airborne_barometer_residual_is_fitted_with_bias_and_negative_correlation(shared_data):
    log = fdi.read_log(shared_data / "flight/copter_dual_baro_10hz.csv", where={"airborne": 1})
    fit = fdi.fit_residual(log, max_order=3)
    variance, neighbours = fit.residual.autocovariance(1)
    assert (fit.residual.bias, fit.residual.std) == pytest.approx((21.117, 1.93), abs=0.02)
    assert neighbours / variance == pytest.approx(-0.34, abs=0.02)
    assert fit.check.consistent


def test_statsmodels_gives_the_exact_likelihood_across_gaps():
    values = simulate([0.8], [], 300)
    values[100:130] = values[150::17] = np.nan
    fit, seen = _maximise_likelihood(values, (1, 0), None), np.flatnonzero(~np.isnan(values))
    (pole,) = fit.ar
    covariance = fit.noise_variance * pole ** abs(seen[:, None] - seen) / (1 - pole**2)
    exact = stats.multivariate_normal(cov=covariance).logpdf(values[seen])
    assert fit.log_likelihood == pytest.approx(exact, rel=1e-9)
