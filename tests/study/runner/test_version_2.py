"""Plants, nested rules, budgets, flights and voting, as a study states them."""

import math
import shutil
import tomllib

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import ltifdi as fdi
from ltifdi.study.report import render_report
from ltifdi.study.runner import Design
from ltifdi.study.runner.inputs import Inputs
from ltifdi.study.runner.verdicts import requirement_result
from ltifdi.study.spec import checked_study
from ltifdi.study.spec.questions import Subject
from tests.study.studies import VERSION_1, VERSION_2, saved, small, white_false_alarm

STEPS = 6000


def near(value, rel=0.01):
    return pytest.approx(value, rel=rel, abs=0)


def design_with(**sections):
    data = tomllib.loads((VERSION_2 / "study.toml").read_text(encoding="utf-8"))
    data |= {section: data[section] | tables for section, tables in sections.items()}
    return Design(checked_study(data), Inputs(VERSION_2))


@pytest.fixture(scope="module")
def full():
    return fdi.run_study(VERSION_2 / "study.toml", workers=1)


def test_tables_nest_and_take_seconds():
    design, swings = design_with(), fdi.OscillationCounter(3.0, 3, gap=0.5)
    assert design.rule("held") == fdi.Consecutive(fdi.Vote(3.0, 2), duration=0.2)
    assert design.rule("excess") == fdi.ExcessIntegral(3.0, 2.0, duration=0.2)
    assert design.rule("smoothed") == fdi.MovingAverage(swings, duration=0.2)
    assert design.fault("frozen").samples(2, 0.1) == near([2, 4])
    poles = design.generator("placed")[0].filter.poles()
    assert all(min(abs(pole - np.array([0.3 + 0.2j, 0.3 - 0.2j, 0.5]))) < 1e-6 for pole in poles)


def test_residuals_have_their_textbook_deviations(full):
    expected = {"innovation": 2, "looped": 2, "parity": 1, "unlike": 2**0.5}
    expected["twins"] = 2 * math.sqrt(2 / 0.1)  # A continuous sensor's noise is an intensity.
    assert {name: full.residuals[name].std[0] for name in expected} == near(expected, 1e-6)
    assert full.residuals["fitted"].check.consistent


def test_monitors_match_closed_forms(full):
    alarms = {name: row.false_alarm.probability for name, row in full.monitors.items()}
    p = 2 * ndtr(-3)
    assert alarms["voted"] == near(STEPS * (3 * p**2 - 2 * p**3) ** 2)
    assert alarms["pushed"] == near(STEPS * (ndtr(-6) + ndtr(-8)))
    assert alarms["gusty"] == near(0.1 * white_false_alarm(6, STEPS))
    # The valve holds the level at 10, so the sensors differ by 1, which is one deviation.
    assert alarms["trimmed"] == near(STEPS * ndtr(-6), 0.02)
    assert full.monitors["voted"].rule.startswith("at least 2 outputs beyond ±3 for 2 samples")


def test_mission_is_its_own_window_and_adds_its_phases(full):
    turn = 4 * sum(ndtr(shift - 7) + ndtr(-shift - 7) for shift in (0, 1, 2))
    phases = [white_false_alarm(6.5, 1000), turn, white_false_alarm(7, 10_000)]
    alarm = full.monitors["flight"].false_alarm
    assert [phase.probability for phase in alarm.phases.values()] == near(phases)
    assert (alarm.probability, alarm.steps) == (near(sum(phases)), 11_012)
    assert full.architectures["spare"].duration == near(1101.2, 1e-9)


def test_budget_sets_the_threshold_and_a_sweep_keeps_it(full):
    level = -ndtri((1e-6 / STEPS) ** (1 / 3) / 2)
    assert full.monitors["solved"].threshold == near(level, 1e-3)
    assert "Pa for 3 samples (0.3 s) in a row" in full.monitors["solved"].rule
    noisier = STEPS * (2 * ndtr(-level / 1.1)) ** 3
    assert list(full.to_pandas("noise").probability) == near([1e-6, noisier])
    row = full.requirements["tolerant"]
    assert (row.verdict, row.noise_margin) == ("not met", near(1 / 1.1, 0.005))


def test_sweep_of_a_budget_sets_the_threshold_at_the_stated_noise(tmp_path):
    vary = {
        "budget": {"key": "monitors.main.nuisance", "values": [1e-3, 1e-6]},
        "std": {"key": "residuals.white.std", "values": [1.1]},
    }
    data = small(
        monitors={"main": {"residual": "white", "nuisance": 1e-4}},
        sweeps={"s": {"false_alarm": "main", "vary": vary}},
    )
    found = fdi.run_study(saved(tmp_path, data), workers=1).to_pandas("s").probability
    levels = -ndtri(np.array([1e-3, 1e-6]) / 72_000)
    assert list(found) == near(white_false_alarm(levels / 1.1))


def test_noise_margin_is_the_factor_that_breaks_the_limit(tmp_path):
    data = small(requirements={"r": {"false_alarm": "main", "at_most": 1e-3}})
    result = fdi.run_study(saved(tmp_path, data))
    factor = brentq(lambda x: white_false_alarm(6 / x) - 1e-3, 1, 2)
    assert result.requirements["r"].noise_margin == near(factor, 0.002)
    assert f"{factor:.4f}"[:4] in str(result)


def test_everything_on_a_fit_is_judged_at_the_confidence(full):
    design = design_with()
    fit, monitor = design.fit("fitted"), full.monitors["fitted"]
    assert monitor.threshold == near(fdi.threshold_for(fit, 1e-6, duration=600, confidence=0.95))
    assert full.requirements["confident"].verdict == "met"
    nominal = fdi.Monitor(fit.residual, monitor.threshold, fdi.Fault(None, 9.0), 5)
    assert monitor.missed_detection.probability > 2 * nominal.missed_detection().probability
    life = fdi.Exponential(1000)
    duplex = fdi.duplex_reliability(nominal, life, life, duration=600)
    assert full.architectures["logged"].lower > duplex.upper
    values = np.concatenate([log.values for log in fit.check.logs])
    assert (monitor.replay.alarms, monitor.replay.quiet_level) == ([], near(values.max(), 1e-6))


@pytest.mark.parametrize("residual", ["fitted", "noisy"])
def test_chi_square_keeps_the_covariance_of_its_design(residual):
    noisy = design_with().study.to_dict()["plants"]["tank"] | {"sensor_cov": 2.0}
    design = design_with(
        plants={"noisy": noisy},
        residuals={"noisy": {"kind": "designed", "plant": "tank", "on": "noisy"}},
        monitors={"m": {"residual": residual, "rule": "energy"}},
    )
    found = design.estimate(Subject("false_alarm", "m")).probability
    if residual == "noisy":
        assert found == near(-math.expm1(STEPS * math.log1p(-stats.chi2.sf(36 / 4, 2))))
    else:
        fit = design.fit("fitted")
        alarm = fdi.false_alarm(fit, 6 * fit.residual.std, duration=600, confidence=0.95)
        assert found == near(alarm.probability)


def test_oscillation_is_judged_at_its_worst_phase(full):
    wave = 8 * np.sin(0.2 * np.pi * np.arange(1, 11) + np.linspace(0, np.pi, 500)[:, None])
    worst = (ndtr(6 - wave) - ndtr(-6 - wave)).prod(axis=1).max()
    assert full.monitors["flutter"].missed_detection.probability == near(worst, 0.05)


def test_triplex_outcomes_serve_requirements_structures_and_trees(full):
    voter, q = full.architectures["voter"], -math.expm1(-1 / 6000)
    assert voter.components == 4
    assert voter.causes["multiple failures"] == near(5 * q**2)
    for requirement, outcome in {"available": "loss", "honest": "misleading"}.items():
        assert full.requirements[requirement].upper == voter.outcomes[outcome].upper
    assert full.requirements["calm"].upper == near(1e-7)
    assert full.architectures["chain"].probability == near(q + voter.probability, 1e-6)
    assert full.trees["hazard"].upper == near(0.1 * voter.outcomes["misleading"].upper, 1e-9)


def test_bank_shares_its_budget_and_names_each_fault(full):
    bank, level = full.architectures["bank"], -ndtri((1e-6 / STEPS) ** (1 / 3) / 2)
    assert bank.thresholds == near([level] * 3, 1e-3)
    assert [x.seen_by for x in bank.isolation.values()] == [[1, 2], [0, 2], [0, 1]]
    assert bank.probability == near(3 / 6000**2, 0.02)


def test_upper_limit_of_a_bank_cannot_show_that_a_requirement_is_missed():
    design = design_with(requirements={"r": {"architecture": "bank", "at_most": 1e-9}})
    assert requirement_result(design.study.requirements["r"], design, {}).verdict == "undecided"


def test_report_words_rules_and_names_estimators(full):
    page = render_report(full, {})
    for text in ("A slow drift.", "Noise margin", "fit at 95 % confidence", "Markov chain"):
        assert text in page
    assert "residual below -6 or above 8" in page
    assert not any(text in page for text in ("Threshold(", "=None", "1.000e-06 to 1.000e-06"))


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"law": "lognormal", "s": 1}, "Did you mean 'lognorm'"),
        ({"law": "describe"}, "is no law"),
        ({"law": "gamma"}, "gamma takes a, and perhaps loc and scale"),
    ],
)
def test_scale_must_be_a_law_with_its_parameters(scale, message):
    varying = {"kind": "varying", "residual": "white", "scale": scale, "dwell": 1}
    with pytest.raises(ValueError, match=f"residuals.v: scale: .*{message}"):
        design_with(residuals={"v": varying}).residual("v")


def test_log_serves_as_an_input_for_as_long_as_it_lasts():
    phase = {"residual": "driven", "duration": 30, "inputs": {"stick": "first"}}
    design = design_with(
        residuals={"m": {"kind": "mission", "phases": {"flown": phase}}},
        monitors={
            "m": {"residual": "m", "rule": 11},
            "long": {"residual": "driven", "rule": 11, "inputs": {"stick": "first"}},
        },
    )
    stick = fdi.read_log(VERSION_1 / "log.csv").values[:300]
    assert design.false_alarm("m").probability == near(ndtr(stick - 11).sum())
    with pytest.raises(ValueError, match=r"monitors.long: The log 'first' lasts 29.9 s"):
        design.false_alarm("long")


def test_matlab_object_and_ardupilot_log_go_through_one_study_to_a_report(tmp_path, shared_data):
    pytest.importorskip("pymavlink")
    for file in ("mat/stewart_ss_objects.mat", "flight/copter_sensors.bin"):
        shutil.copy(shared_data / file, tmp_path)
    study = shutil.copy(VERSION_2.parent / "real_files.toml", tmp_path)
    result = fdi.run_study(study, out=tmp_path)
    assert (result.verdict, result.warnings, len(result.provenance.inputs)) == ("met", [], 2)
    assert result.monitors["legs"].threshold == near(stats.chi2.isf(1e-6 / 600_000, 6), 1e-4)
    assert result.monitors["pressure"].replay.alarms == []
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The two signals have the same time stamps." in page
    assert page.count("<img") == 4
