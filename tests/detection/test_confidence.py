from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, special, stats

import ltifdi as fdi
from ltifdi.detection.confidence import least_favourable


def simulate(pole, count, seed=0, level=1.0):
    noise = level * np.random.default_rng(seed).normal(size=count + 200)
    return signal.lfilter([1], [1, -pole], noise)[200:]


def test_one_sided_limit_on_white_noise_is_the_exact_tolerance_limit():
    values = 10 + simulate(0, 400)
    fit = fdi.fit_residual(values, dt=1, order=(0, 0))
    found = fdi.threshold_for(fit, 1e-6, steps=1, rule=fdi.Limits(upper=1.0), confidence=0.95)
    factor = stats.nct.ppf(0.95, 399, stats.norm.isf(1e-6) * 20) / 20
    assert found - values.mean() == pytest.approx(factor * values.std(ddof=1), rel=1.5e-3)


def test_threshold_meets_its_budget_at_the_same_confidence_and_rises_with_it():
    fit, rule = fdi.fit_residual(1 + simulate(0.8, 1500), dt=0.1), fdi.Consecutive(1.0, 3)
    level = fdi.threshold_for(fit, 1e-6, rule=rule, confidence=0.95)
    limits = [fdi.false_alarm(fit, rule.at_level(level), confidence=c) for c in (None, 0.95, 0.99)]
    assert limits[0].upper < 0.3e-6
    assert 0.98e-6 < limits[1].upper <= 1e-6 < limits[2].lower


@pytest.mark.filterwarnings("ignore:.*The log")  # A true model is rejected now and then.
def test_thresholds_from_many_logs_meet_their_budget_95_times_in_100():
    # A level at the true model's budget is covered exactly when the threshold found is above it.
    # Counting crossings in closed form stands in for the chain, to afford enough logs.
    def crossings(model, rtol=None):
        variance, neighbours = model.autocovariance(1)
        slope = np.sqrt((variance - neighbours) / (variance + neighbours))
        rate = special.owens_t((18 - model.bias) / np.sqrt(variance), slope)
        return SimpleNamespace(log_probability=np.log(rate), rule=None)

    true, nominal, confident = crossings(fdi.ar1(0.9, bias=3)).log_probability, 0, 0
    for seed in range(150):
        fit = fdi.fit_residual(3 + simulate(0.9, 1500, seed), dt=1, order=(1, 0))
        confident += crossings(least_favourable(fit, 0.95, crossings)).log_probability >= true
        nominal += crossings(fit.residual).log_probability >= true
    assert 135 <= confident <= 148
    assert nominal < 90


def test_uncertain_spread_of_varying_noise_is_carried():
    level = np.repeat(np.random.default_rng(1).lognormal(sigma=0.3, size=62), 100)
    fit = fdi.fit_residual(simulate(0, 6000, level=level), dt=0.01, order=(0, 0), tails="varying")
    worst = least_favourable(fit, 0.95, lambda m, rtol: fdi.false_alarm(m, 25.0, rtol=rtol))
    # Sixty stretches fix a log-normal law's spread to about 1 / sqrt(120).
    growth = worst.scale.args[0] / fit.residual.scale.args[0]
    assert growth == pytest.approx(1 + 1.645 / 120**0.5, abs=0.06)
    assert fdi.false_alarm(fit, 25.0, confidence=0.95).lower > 10 * fdi.false_alarm(fit, 25.0).upper


def test_contradicted_fit_warns_once():
    with pytest.warns(UserWarning, match="not Gaussian"):
        fit = fdi.fit_residual(simulate(0, 500) ** 3, dt=1, order=(0, 0))
    for confidence in (None, 0.9):
        with pytest.warns(UserWarning, match="contradicted by its own log") as caught:
            fdi.threshold_for(fit, 1e-6, confidence=confidence)
        assert len(caught) == 1


def test_confidence_needs_a_fit_and_a_sensible_value():
    fit = fdi.fit_residual(simulate(0, 200), dt=1)
    with pytest.raises(TypeError, match="result of fit_residual itself"):
        fdi.false_alarm(fit.residual, 5.0, confidence=0.95)
    with pytest.raises(ValueError, match="ChiSquare needs the covariance"):
        fdi.false_alarm(fit, fdi.Consecutive(fdi.ChiSquare(25.0), 2), confidence=0.95)
    for confidence in (95, 1.0, 0.05):
        with pytest.raises(ValueError, match="confidence must"):
            fdi.threshold_for(fit, 1e-6, confidence=confidence)
