from dataclasses import replace

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ltifdi as fdi
from tests.reliability.designs import LIFE, close, monitor, paper_duplex, uav_parts


@pytest.mark.parametrize("start", [1e-3, 5.0, 1e3, np.inf])
def test_duplex_optimum_is_the_reference_from_any_start(start):
    best = fdi.optimal_threshold(paper_duplex(start, 3.5))
    assert (best.threshold, best.probability) == close((5.03038, 4.116709e-4), 1e-6)


def test_roc_at_the_duplex_optimum_is_the_reference():
    roc = fdi.roc_curve(monitor(1.0, 3.5), [3.0, 5.03038]).to_pandas().loc[5.03038]
    expected = [4.895e-7, 0.06296, 0.16157, 0.72763]
    assert list(roc[["p_false_alarm", "p_detection", "false_alarm", "detection"]]) == close(
        expected, 1e-4
    )


def test_large_fault_has_a_plateau_that_holds_the_papers_threshold():
    best = fdi.optimal_threshold(paper_duplex(5, 10), factor=1.01)
    assert best.threshold == pytest.approx(9.14, abs=0.005)
    assert best.plateau[0] < 8.4 < best.plateau[1]
    ends = [paper_duplex(end, 10).probability for end in best.plateau]
    assert ends == close([1.01 * best.probability] * 2, 1e-6)


def test_ftc_optimum_is_the_reference():
    best = fdi.optimal_threshold(
        fdi.ftc_reliability(uav_parts(8.4, [10, 10, 10, 6])), components="4"
    )
    assert (best.threshold, best.probability) == close((5.9986, 9.86052e-5), 1e-5)
    assert best.design.shares["4"].metric == close(1.324e-3, 1e-3)
    assert [part.monitor.rule.level for part in best.design.components[:4]] == [8.4] * 3 + [
        best.threshold
    ]


def test_separate_thresholds_beat_a_shared_one_and_every_neighbour():
    def analysis(levels):
        return fdi.ftc_reliability(uav_parts([9, 9, *levels], [9, 9, 7, 4.5])[2:])

    design = analysis([1.0, 1.0])
    best, shared = fdi.optimal_threshold(design), fdi.optimal_threshold(design, shared=True)
    assert best.probability < 0.99 * shared.probability
    levels = np.array(list(best.thresholds.values()))
    for move in 0.01 * np.vstack([np.eye(2), -np.eye(2)]):
        assert analysis(levels + move).probability > best.probability
    assert list(shared.thresholds.values()) == [shared.threshold] * 2
    with pytest.raises(ValueError, match="thresholds"):
        best.threshold  # noqa: B018


@settings(max_examples=8)
@given(
    st.floats(0.5, 14), st.floats(-7, -1), st.floats(-7, -1), st.integers(1, 50), st.floats(-1, 2)
)
def test_no_threshold_on_a_fine_grid_beats_the_optimum(fault, first, second, deadline, start):
    design = fdi.duplex_reliability(monitor(10**start, fault, deadline), 10**first, 10**second)
    grid = fdi.threshold_sweep(design, np.linspace(0.01, 20, 4000))
    best = fdi.optimal_threshold(design)
    assert best.probability <= grid.probability.min() * (1 + 1e-3)
    inside = (grid.threshold > best.plateau[0]) & (grid.threshold < best.plateau[1])
    assert (grid.probability[inside] <= 1.1001 * best.probability).all()


def test_search_does_not_exploit_ties_between_channels_that_always_alarm():
    best = fdi.optimal_threshold(fdi.ftc_reliability(uav_parts(0.1, 4.0)[:4]), shared=True)
    assert 5 < best.threshold < 6
    always = fdi.ftc_reliability(uav_parts(1e-6, 4.0)[:4])
    assert always.probability < best.probability < always.ties
    assert "ties" in repr(always)


def test_plateau_is_open_where_the_monitor_cannot_help():
    assert fdi.optimal_threshold(paper_duplex(5, 1), factor=2.5).plateau == (0, np.inf)


def test_optimum_scales_with_the_units():
    tiny = fdi.Monitor(fdi.ar1(0.0, std=1e-12, dt=0.01), 1.0, fdi.Fault("fault", 3.5e-12), 20)
    best = fdi.optimal_threshold(fdi.duplex_reliability(tiny, LIFE, LIFE))
    assert best.threshold == close(5.03038e-12, 1e-6)


@pytest.mark.parametrize("life", [LIFE, fdi.Weibull(50, 2)])
@pytest.mark.parametrize(
    "rule", [5.0, fdi.Limits(upper=4.0), fdi.Limits(0.5, 3.0), fdi.Consecutive(3.0, 2)]
)
def test_sweep_equals_one_analysis_per_threshold(rule, life):
    watching, levels = monitor(rule, 5.0), [6.5, 3.0, 5.0]

    def analysis(first):
        other = fdi.Component("b", life, monitor(5.5, 7.0))
        return fdi.ftc_reliability(
            [fdi.Component("a", life, first), other, fdi.Component("c", life)]
        )

    sweep = fdi.threshold_sweep(analysis(watching), levels, components="a").to_pandas()
    for level in levels:
        expected = analysis(watching.with_threshold(level))
        assert dict(sweep.loc[level]) == close(
            {name: getattr(expected, name) for name in sweep}, 1e-7
        )


def test_fault_size_sweep_repeats_the_search():
    sweep = fdi.fault_size_sweep(paper_duplex(5, -1.0), [3.5, 6, 10])
    assert (sweep.threshold[0], sweep.probability[0]) == close((5.03038, 4.116709e-4), 1e-6)
    assert (np.diff(sweep.probability) < 0).all()
    ftc = fdi.fault_size_sweep(fdi.ftc_reliability(uav_parts(8.4, 10)), 6, components="4")
    assert ftc.to_pandas().metric[6] == close(1.324e-3, 1e-3)


def test_fault_size_sweep_scales_the_leaks():
    def design(size):
        leaking = fdi.Component(
            "a", LIFE, monitor(6, size), leaks={"b": fdi.Fault("fault", size / 2)}
        )
        return fdi.ftc_reliability([leaking, fdi.Component("b", LIFE, monitor(6, 9))])

    expected = fdi.optimal_threshold(design(8.0), components="a").probability
    assert fdi.fault_size_sweep(design(1.0), 8.0, components="a").probability[0] == close(expected)


def test_roc_of_a_counter_on_a_correlated_residual():
    watching = monitor(fdi.Consecutive(3.0, 3), 4.0, 10, pole=0.8)
    roc = fdi.roc_curve(watching, [3.0, 4.0], duration=60)
    assert roc.p_false_alarm == close(2 * stats.norm.sf([3, 4]), 1e-6)
    assert roc.p_detection == close(stats.norm.sf([-1, 0]), 1e-6)
    assert roc.false_alarm[0] == close(watching.false_alarm(duration=60).probability, 1e-6)
    assert roc.missed_detection[0] == close(watching.missed_detection().probability, 1e-6)


def test_roc_of_a_cusum_spreads_its_alarms_over_the_frames():
    roc = fdi.roc_curve(monitor(fdi.Cusum(5.0, 0.5), 1.0), [8.0], duration=1)
    assert 1 - (1 - roc.p_false_alarm) ** 100 == close(roc.false_alarm)
    assert 1 - (1 - roc.p_detection) ** 20 == close(roc.detection)


def test_outputs_of_a_white_residual_are_tuned_in_proportion():
    pair = fdi.Residual(ct.ss([], [], [], [[1, 0, 1], [0, 2, 0]], dt=0.01), faults=2)
    watching = fdi.Monitor(pair, [1.0, 2.0], fdi.Fault(2, 5.0), 10)
    roc = fdi.roc_curve(watching, [6.0])
    assert roc.p_false_alarm == close(1 - (1 - 2 * stats.norm.sf(3)) ** 2)
    assert roc.missed_detection[0] == close(
        replace(watching, rule=[3, 6]).missed_detection().probability, 1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fdi.optimal_threshold(monitor(5, 5)), "result of duplex_reliability"),
        (lambda d: fdi.optimal_threshold(d, factor=1), "factor"),
        (lambda d: fdi.optimal_threshold(d, components="x"), "no component 'x'"),
        (lambda d: fdi.optimal_threshold(d, components="backup"), "'backup' has no Monitor"),
        (lambda d: fdi.threshold_sweep(d, [1, -1]), "thresholds"),
        (lambda d: fdi.threshold_sweep(d, [np.nan]), "thresholds"),
        (lambda d: fdi.fault_size_sweep(d, []), "sizes"),
        (lambda d: fdi.fault_size_sweep(paper_duplex(5, 0), 1), "'primary'.*zero"),
        (lambda d: fdi.roc_curve(d, [1]), "Monitor"),
        (
            lambda d: fdi.threshold_sweep(
                fdi.duplex_reliability(fdi.DetectionMetrics(0, 0), LIFE, LIFE), 1
            ),
            "no threshold",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(paper_duplex(5, 5))


@pytest.mark.parametrize(
    ("sys", "rule", "fault"),
    [
        (
            fdi.ar1(0.0, dt=0.01),
            fdi.OscillationCounter(2.5, 4, 20),
            fdi.Fault.sinusoid(None, 4, 10),
        ),
        (
            fdi.Residual(ct.ss([], [], [], np.c_[np.eye(3), [1, 1, 0]], dt=0.01), faults=3),
            fdi.Consecutive(fdi.Vote(2.0, 2), 2),
            fdi.Fault(3, 2.0),
        ),
    ],
)
def test_signed_and_voting_rules_are_tuned_and_agree_with_simulation(sys, rule, fault):
    watching = fdi.Monitor(sys, rule, fault, 30)
    best = fdi.optimal_threshold(fdi.duplex_reliability(watching, LIFE, LIFE, duration=5))
    levels = best.threshold * np.array([0.95, 1.0, 1.05])
    assert np.argmin(fdi.threshold_sweep(best.design, levels).probability) == 1
    roc = fdi.roc_curve(watching, levels, duration=5)
    assert roc.false_alarm[1] == pytest.approx(best.design.p_false_alarm, rel=1e-6)
    low = fdi.duplex_reliability(watching.with_threshold(levels[0] * 0.8), LIFE, LIFE, duration=5)
    assert fdi.simulate_reliability(low, runs=2000).agrees


def test_a_mission_is_tuned_and_its_roc_averages_the_phases():
    calm, rough = (fdi.ar1(0.0, std=std, dt=0.01) for std in (1.0, 2.0))
    mission = fdi.Mission([fdi.Phase(calm, 90.0), fdi.Phase(rough, 10.0)])
    watching = fdi.Monitor(mission, 8.0, fdi.Fault(None, 9.0), 5)
    roc = fdi.roc_curve(watching, [8.0])
    quiet = (1 - 2 * stats.norm.sf(8.0)) ** 9000 * (1 - 2 * stats.norm.sf(4.0)) ** 1000
    missed = 0.9 * stats.norm.cdf(-1.0) ** 5 + 0.1 * stats.norm.cdf(-0.5) ** 5
    assert [roc.false_alarm[0], roc.missed_detection[0]] == pytest.approx([1 - quiet, missed])
    design = fdi.duplex_reliability(watching, LIFE, LIFE)
    assert fdi.optimal_threshold(design).probability < design.probability
    with pytest.raises(TypeError, match="Mission"):
        fdi.simulate_reliability(design)


def test_a_rule_with_real_valued_memory_has_a_roc_curve_and_a_sweep():
    # With a limit of next to nothing, the integral alarms at the first exceedance.
    plain, integral = monitor(3.0, 3.0, 5), monitor(fdi.ExcessIntegral(3.0, 1e-9), 3.0, 5)
    rocs = [fdi.roc_curve(x, [2.5, 3.0], duration=1, rtol=0.1) for x in (plain, integral)]
    assert rocs[1].false_alarm == pytest.approx(rocs[0].false_alarm, rel=0.1)
    assert rocs[1].missed_detection == pytest.approx(rocs[0].missed_detection, rel=0.1)
    designs = [
        fdi.duplex_reliability(x, LIFE, LIFE, duration=1, rtol=0.1) for x in (plain, integral)
    ]
    curves = [fdi.threshold_sweep(design, [3.3]).probability for design in designs]
    assert curves[1] == pytest.approx(curves[0], rel=0.1)
    assert fdi.simulate_reliability(designs[1], runs=2000).agrees
