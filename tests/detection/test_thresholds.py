from dataclasses import replace

import control as ct
import numpy as np
import pytest
from scipy.stats import chi2, norm

import ltifdi as fdi
from ltifdi.detection.flight import alarms
from tests.oracles import hidden, unit_ar1

TWO_WHITE = ct.ss([], [], [], np.diag([1.0, 1e-4]), dt=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("probability", [0.999, 1e-9, 1e-40])
def test_white_threshold_has_a_closed_form(probability, unit):
    per_sample = -np.expm1(np.log1p(-probability) / 360_000)
    threshold = fdi.threshold_for(ct.ss([], [], [], unit, dt=0.01), probability)
    assert threshold == pytest.approx(unit * norm.isf(per_sample / 2), rel=1e-7, abs=0)


def test_reference_threshold_is_recovered():
    threshold = fdi.threshold_for(ct.ss(0.999, 1, 1, 0, dt=0.01), 1.399548323e-07)
    assert threshold == pytest.approx(152.236086363336, rel=1e-7)


def test_chi_square_threshold_has_a_closed_form():
    threshold = fdi.threshold_for(TWO_WHITE, 1e-9, rule=fdi.ChiSquare(1.0))
    assert threshold == pytest.approx(chi2.isf(1e-9 / 360_000, 2), rel=1e-7)


@pytest.mark.parametrize(
    ("sys", "rule"),
    [
        (hidden(unit_ar1(0.95), 4), fdi.Threshold(1.0)),
        (fdi.ar2(1.4, -0.98, dt=0.01, bias=80.0), fdi.Threshold(1.0)),
        (fdi.ar1(0.9, dt=0.01, bias=30.0), fdi.Limits(20.0, 35.0)),
        (unit_ar1(0.9), fdi.Limits(upper=1.0)),
        (unit_ar1(0.9), fdi.Consecutive(1.0, duration=0.3)),
        (unit_ar1(0.5), fdi.UpDownCounter(1.0, 10, up=3)),
        (unit_ar1(0.0), fdi.MOutOfN(1.0, 3, 5)),
        (unit_ar1(0.0), fdi.Cusum(4.0, 0.5, "upper", head_start=2.0)),
        (unit_ar1(0.0), fdi.Ewma(1.0, 0.1)),
        (unit_ar1(0.0), fdi.MovingAverage(1.0, 5)),
        (TWO_WHITE, fdi.Threshold([1.0, 1e-4])),
    ],
)
def test_upper_limit_meets_the_requirement_with_little_to_spare(sys, rule):
    result = fdi.false_alarm(sys, rule.at_level(fdi.threshold_for(sys, 1e-7, rule=rule)))
    assert (0.985e-7 if result.method == "sampling" else 0.99999e-7) <= result.upper <= 1e-7


def test_noiseless_residual_needs_only_its_bias():
    residual = fdi.Residual(unit_ar1(0.5), noise_cov=0, bias=-3.0)
    assert fdi.threshold_for(residual, 1e-9) == pytest.approx(3.0, rel=1e-6)


def test_requirement_met_by_any_threshold_is_reported():
    with pytest.warns(fdi.AccuracyWarning, match="Every positive threshold"):
        fdi.threshold_for(unit_ar1(0.0), 1e-3, steps=3, rule=fdi.Consecutive(1.0, 5))


@pytest.mark.parametrize("probability", [0, 1, -0.1, np.nan])
def test_impossible_requirement_is_refused(probability):
    with pytest.raises(ValueError, match="probability must"):
        fdi.threshold_for(unit_ar1(0.5), probability)


def test_list_of_residuals_is_met_on_each():
    # The first guess ranks the slow residual highest, but the white one alarms more often.
    plants = [fdi.ar1(0.999, std=1.02, dt=0.01), unit_ar1(0.0), fdi.ar1(0.5, std=0.3, dt=0.01)]
    expected = norm.isf(1e-6 / 720_000)
    assert fdi.threshold_for(plants, 1e-6) == pytest.approx(expected, rel=1e-7)


def test_sampled_residuals_that_nearly_tie_all_meet_the_requirement():
    plants = [fdi.ar1(pole, std=1.0, dt=0.01) for pole in (0.9, 0.901, 0.902)]
    options = {"method": "sampling", "rtol": 0.05}
    level = fdi.threshold_for(plants, 1e-6, **options)
    assert 0.9e-6 < max(fdi.false_alarm(sys, level, **options).upper for sys in plants) <= 1e-6


def test_empty_list_is_refused():
    with pytest.raises(ValueError, match="empty"):
        fdi.threshold_for([], 1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("outputs", "rule"),
    [
        (1, lambda unit: fdi.OscillationCounter(1.0, 4, 20)),
        (3, lambda unit: fdi.UpDownCounter(fdi.Vote(1.0, 2), 5)),
        (1, lambda unit: fdi.ExcessIntegral(1.0, 2 * unit)),
    ],
)
def test_search_serves_rules_of_any_logic_in_any_units(outputs, rule, unit):
    sys, template = ct.ss([], [], [], unit * np.eye(outputs), dt=0.01), rule(unit)
    options = {"steps": 100, "rtol": 0.2}
    level = fdi.threshold_for(sys, 0.02, rule=template, **options)
    assert 0.01 < fdi.false_alarm(sys, template.at_level(level), **options).upper <= 0.02


def test_search_stops_and_warns_where_the_upper_limit_says_nothing(monkeypatch):
    engine = alarms.fault_free_hazard

    def unbounded(*arguments, **options):
        found = engine(*arguments, **options)
        return replace(found, log_upper=np.full(1, np.inf), method="sampling")

    monkeypatch.setattr(alarms, "fault_free_hazard", unbounded)
    monkeypatch.setattr(alarms, "log_guaranteed", lambda *_: 0.0)
    with pytest.warns(fdi.AccuracyWarning, match="too wide for the search"):
        level = fdi.threshold_for(unit_ar1(0.0), 1e-6)
    assert level == pytest.approx(norm.isf(1e-6 / 720_000), rel=0.02)
