import numpy as np
import pytest
from scipy.signal import lsim

import ltifdi as fdi
from ltifdi import airdata

TRIM = airdata.Trim(45.0, 0.5, 200.0)
DT, POLE = 0.5, 0.01
PORTS = {"dt": DT, "static_std_per_sample": 10.9}
TIMES = DT * np.arange(1, 61)
FLIGHT = [TRIM.after(time) for time in TIMES]


def response(sensors, fault):
    column = sensors.sys[:, fault.input]
    return column.forced_response(U=fault.samples(len(TIMES), DT)).outputs


@pytest.mark.parametrize("angle", [0.5, -3.0, 0.0])
def test_a_blocked_port_reads_the_pressure_that_it_held(angle):
    trim = airdata.Trim(45.0, angle, 200.0)
    error = airdata.blocked_port(trim, None).samples(20, DT)
    for name in ("static_pressure", "total_pressure"):
        true = np.array([getattr(trim.after(time), name) for time in TIMES[:20]])
        np.testing.assert_allclose(error, getattr(trim, name) - true, rtol=2e-3, atol=1e-9)


def test_the_papers_monitor_misses_a_real_blockage_for_half_a_minute():
    residual = airdata.paper_monitors(start="stationary")[1].residual
    blocked = airdata.blocked_port(TRIM, "static_fault")
    missed = fdi.missed_detection(residual, 21.0, blocked, duration=30).probability
    assert missed == pytest.approx(0.98, abs=0.005)


def test_a_blocked_port_of_three_falls_behind_by_the_height_gained():
    sensors = airdata.physical_triplex(TRIM, **PORTS, static_tolerance=25.0)
    errors = response(sensors, airdata.blocked_port(TRIM, "static_fault_2"))
    np.testing.assert_allclose(errors, np.outer([0, -1, 0], TRIM.climb_rate * TIMES), atol=1e-9)
    off = airdata.altitude(TRIM.static_pressure - 25.0) - TRIM.altitude
    np.testing.assert_allclose(sensors.bias, [off, -off, -off], rtol=1e-3)


def test_the_integrated_channel_follows_the_nonlinear_equations():
    tolerances = {"path_angle_tolerance_deg": 0.1, "airspeed_tolerance": 1.0}
    sensors = airdata.analytical_triplex(TRIM, **PORTS, washout_pole=POLE, **tolerances)
    speed = np.array([airdata.airspeed(TRIM.total_pressure, x.static_pressure) for x in FLIGHT])
    climb_rates = {
        airdata.blocked_port(TRIM, "total_fault"): speed * np.sin(np.radians(0.5)),
        fdi.Fault("path_angle_fault_deg", 1.0): np.full(60, 45.0 * np.sin(np.radians(1.5))),
    }
    for fault, sensed in climb_rates.items():
        expected = lsim(([1], [1, POLE]), sensed - TRIM.climb_rate, TIMES - DT, interp=False)[1]
        np.testing.assert_allclose(response(sensors, fault)[2], expected, rtol=0.02)
    washed = response(sensors, fdi.Fault("static_fault_1", 1.0))[0]
    slope = airdata.altitude_jacobian(TRIM.static_pressure)
    np.testing.assert_allclose(washed, slope * np.exp(-POLE * (TIMES - DT)), rtol=1e-9)
    drift = 44.0 * np.sin(np.radians(0.4)) - TRIM.climb_rate
    assert sensors.bias[2] == pytest.approx(drift / POLE, rel=0.03)


def test_bad_input_names_the_argument():
    with pytest.raises(TypeError, match="trim must be a Trim"):
        airdata.blocked_port(45.0, "static_fault")
    with pytest.raises(ValueError, match="static_tolerance"):
        airdata.physical_triplex(TRIM, **PORTS, static_tolerance=-1)
    with pytest.raises(ValueError, match="washout_pole"):
        airdata.analytical_triplex(TRIM, **PORTS, washout_pole=0, path_angle_tolerance_deg=0.1)
