"""Three altitude channels for `triplex_reliability`, with every tolerance at its limit."""

import math

import control as ct
import numpy as np

from .._checks import non_negative_number, positive_number
from ..residuals.model import Residual
from . import pitot
from .flight import Trim, check_trim
from .monitors import noise_variance


def physical_triplex(
    trim: Trim, *, dt: float, static_std_per_sample: float, static_tolerance: float = 0.0
) -> Residual:
    """Return the altitude errors, in metres, of three static ports.

    Parameters
    ----------
    trim : Trim
    dt : float
        Sample time in seconds.
    static_std_per_sample : float
        The deviation of one sample of each port's noise, in Pa.
    static_tolerance : float, optional
        The largest steady error of a healthy port, in Pa. The first port has it with the sign that
        delays the detection of its blockage, and the other two with the opposite sign.

    Returns
    -------
    Residual
        With the fault inputs ``static_fault_1`` to ``static_fault_3``, in Pa.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> trim = airdata.Trim(45.0, 0.5, 200.0)
    >>> airdata.physical_triplex(trim, dt=0.05, static_std_per_sample=34.5).std.round(2)
    array([2.93, 2.93, 2.93])
    """
    check_trim(trim)
    slope, ports = pitot.altitude_jacobian(trim.static_pressure), (1, 2, 3)
    faults = [f"static_fault_{port}" for port in ports]
    sys = ct.ss(
        [],
        [],
        [],
        slope * np.hstack([np.eye(3)] * 2),
        dt=positive_number("dt", dt),
        inputs=[*(f"static_noise_{port}" for port in ports), *faults],
        outputs=[f"port_{port}" for port in ports],
    )
    ahead = math.copysign(
        slope * non_negative_number("static_tolerance", static_tolerance), trim.climb_rate
    )
    variance = noise_variance("static_std_per_sample", static_std_per_sample)
    return Residual(sys, faults=faults, noise_cov=variance, bias=[ahead, -ahead, -ahead])


def analytical_triplex(
    trim: Trim,
    *,
    dt: float,
    static_std_per_sample: float,
    washout_pole: float,
    path_angle_tolerance_deg: float,
    airspeed_tolerance: float = 0.0,
) -> Residual:
    """Return the altitude errors, in metres, of two static ports and of the integrated climb rate.

    The climb rate is ``V sin(gamma)``, from a path-angle source and an airspeed probe with static
    holes of its own. Its integral drifts, so all three channels are compared after a washout
    filter. That also removes the ports' steady errors. Their noise is left white, since the
    filter changes its variance only by the fraction ``washout_pole * dt / 2``.

    Parameters
    ----------
    trim, dt, static_std_per_sample
        As for `physical_triplex`.
    washout_pole : float
        ``a`` of the filter ``s / (s + a)``, in rad/s.
    path_angle_tolerance_deg, airspeed_tolerance : float
        The largest errors of the healthy sources, in degrees and m/s, as averages over ``1 / a``
        seconds with their noise included. Both have the sign that makes a blocked port look right.

    Returns
    -------
    Residual
        With the fault inputs ``static_fault_1``, ``static_fault_2`` and ``total_fault``, in Pa, and
        ``path_angle_fault_deg``.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> sensors = airdata.analytical_triplex(
    ...     airdata.Trim(45.0, 0.5, 200.0),
    ...     dt=0.05,
    ...     static_std_per_sample=34.5,
    ...     washout_pole=0.01,
    ...     path_angle_tolerance_deg=0.1,
    ... )
    >>> print(f"{sensors.bias[2]:.2f} m")
    -7.85 m
    """
    check_trim(trim)
    pole, dt = positive_number("washout_pole", washout_pole), positive_number("dt", dt)
    slope, angle = pitot.altitude_jacobian(trim.static_pressure), math.radians(trim.path_angle_deg)
    by_degree, by_airspeed = math.radians(trim.airspeed * math.cos(angle)), math.sin(angle)
    by_total = by_airspeed * pitot.airspeed_jacobian(trim.total_pressure, trim.static_pressure)[0]
    drift = by_degree * non_negative_number("path_angle_tolerance_deg", path_angle_tolerance_deg)
    drift += abs(by_airspeed) * non_negative_number("airspeed_tolerance", airspeed_tolerance)

    faults = ["static_fault_1", "static_fault_2", "total_fault", "path_angle_fault_deg"]
    ports = slope * np.eye(3, 2)
    climb = np.outer([0, 0, 1], [by_total, by_degree])
    washout = ct.ss(
        -pole * np.eye(3),
        np.hstack([0 * ports, -pole * ports, climb]),
        np.eye(3),
        np.hstack([ports, ports, 0 * climb]),
        inputs=["static_noise_1", "static_noise_2", *faults],
        outputs=["port_1", "port_2", "integrated"],
    )
    return Residual(
        washout.sample(dt),
        faults=faults,
        noise_cov=noise_variance("static_std_per_sample", static_std_per_sample),
        bias=[0.0, 0.0, -math.copysign(drift, trim.climb_rate) / pole],
    )
