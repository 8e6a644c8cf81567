import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi import airdata

THRESHOLD = 9.144
MONITORS = dict(zip(["physical", "analytical"], airdata.paper_monitors(), strict=True))
TRIM = airdata.Trim(45, 0.5, 200)
# Deviation, TN, FP, FN, false alarm and detection at one hour, computed independently.
TABLE = {
    "physical": "4.140358 0.970847 0.0271548 0.00000097501 0.0272091 0.999512",
    "analytical": "2.928360 0.996213 0.00178923 0.00016485 0.00179282 0.917495",
}


@pytest.mark.parametrize("name", MONITORS)
def test_reference_table_to_every_printed_digit(name):
    monitor = MONITORS[name]
    response = fdi.detection_response(monitor.residual, THRESHOLD, monitor.faults)
    columns = response.tn, response.fp, response.fn, response.p_false_alarm, response.p_detection
    deviation = 9.144 / stats.norm.isf(response.p_false_alarm[-1] / 2)
    ours = [deviation, *(column[-1] for column in columns)]
    for value, printed in zip(ours, TABLE[name].split(), strict=True):
        assert f"{value:.{len(printed) - 2}f}" == printed


@pytest.mark.parametrize("name", MONITORS)
def test_metrics_agree_with_nonlinear_simulation_at_a_raised_failure_rate(name):
    monitor = dict(zip(MONITORS, airdata.paper_monitors(mtbf_hours=0.005), strict=True))[name]
    arguments = THRESHOLD, monitor.faults, [2.0, 10.0]
    response = fdi.detection_response(monitor.residual, *arguments)
    simulation = fdi.simulate(monitor.nonlinear, *arguments, paths=30_000)
    for metric in ("tn", "fp", "fn", "tp"):
        lower, upper = simulation.interval(metric)
        assert np.all(lower > 0)
        assert np.all((lower < getattr(response, metric)) & (getattr(response, metric) < upper))


@pytest.mark.parametrize("name", MONITORS)
def test_a_false_alarm_within_the_hour_is_certain_at_the_papers_threshold(name):
    result = fdi.false_alarm(MONITORS[name].residual, THRESHOLD)
    assert result.probability == pytest.approx(1.0, rel=1e-12)


def test_analytical_monitor_is_the_washed_out_difference_of_two_altitudes():
    pole, angle = 0.001, np.radians(0.5)
    by_altitude, by_speed = -0.08486016, 0.01798294
    altitude = ct.tf(by_altitude, 1) * ct.tf([1, 0], [1, pole])
    climb = ct.tf(-1, [1, pole])
    static = altitude - np.sin(angle) * by_speed * climb
    total = np.sin(angle) * by_speed * climb
    for index, path in enumerate([static, total, 45 * np.cos(angle) * climb, static, total]):
        z = np.exp(1e-4j)
        ours = MONITORS["analytical"].residual.sys(z)[0, index]
        assert ours == pytest.approx(path.sample(0.05)(z), rel=1e-6)


@pytest.mark.parametrize("name", MONITORS)
def test_perfect_sensors_give_no_residual_along_the_climb(name):
    response = ct.input_output_response(MONITORS[name].system, 0.05 * np.arange(100), 0)
    np.testing.assert_allclose(response.outputs, 0, atol=1e-9)


def test_an_hour_of_climb_takes_the_monitor_away_from_its_first_linearisation():
    later = airdata.physical_monitor(TRIM.after(3600), dt=0.05, static_std_per_sample=34.5)
    gain = MONITORS["physical"].system.output(3600, [], [1, 0, 0, 0])
    assert gain == pytest.approx(later.residual.sys.D[0, 0], rel=1e-4)
    response = fdi.detection_response(later.residual, 9.144, later.faults, [0])
    assert response.p_false_alarm == pytest.approx(0.0545, abs=5e-5)


def test_the_papers_stated_noise_and_failure_probability_are_misprints():
    stated = airdata.physical_monitor(TRIM, dt=0.05, static_std_per_sample=690 * 0.05**0.5)
    assert fdi.detection_response(stated.residual, 9, [], [0]).fp == pytest.approx(0.63, abs=0.005)
    assert fdi.Exponential(1000).cdf(0.05 / 3600) == pytest.approx(1.39e-8, rel=1e-3, abs=0)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="trim must be"):
        airdata.physical_monitor((45, 0.5, 200), dt=0.05, static_std_per_sample=1)
    with pytest.raises(ValueError, match="static_std_per_sample"):
        airdata.physical_monitor(TRIM, dt=0.05, static_std_per_sample=-1)
