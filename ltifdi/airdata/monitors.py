"""The physically and the analytically redundant altitude monitor.

They are Figs. 5 and 6 of the paper that `pitot` cites, whose equation numbers are used here.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._checks import non_negative_number, positive_number, real_number
from .._display import Rows, Tabular
from ..detection.faults import Fault
from ..detection.onsets import Lifetime
from ..numerics.arrays import Floats
from ..reliability.lifetimes import Exponential
from ..residuals.model import Residual
from ..residuals.structures import NonlinearResidual
from . import pitot
from .flight import Trim, check_trim


@dataclass(frozen=True, repr=False, eq=False)
class AirDataMonitor(Tabular):
    """An altitude monitor, as `physical_monitor` and `analytical_monitor` return it.

    Attributes
    ----------
    trim : Trim
    residual : Residual
        Linearised at the trim with the exact Jacobians. Its output is in metres.
    system : control.NonlinearIOSystem
        The monitor itself, with the same signals. It flies the climb that starts at the trim.
    nonlinear : NonlinearResidual
        `system` with its noise, ready for `simulate`.
    faults : tuple of Fault
        One for each pressure bias that was given.
    """

    trim: Trim
    residual: Residual
    system: ct.NonlinearIOSystem
    faults: tuple[Fault, ...]

    @cached_property
    def nonlinear(self) -> NonlinearResidual:
        linear = self.residual
        return NonlinearResidual(
            self.system,
            faults=linear.faults,
            noise_cov=linear.noise_cov,
            initial_cov=linear.initial_cov,
            vectorized=True,
        )

    def _table(self) -> tuple[str, Rows]:
        trim = self.trim
        return f"Air-data monitor, {self.system.name}", [
            ("trim", f"{trim.airspeed:g} m/s, {trim.path_angle_deg:g} deg, {trim.altitude:g} m"),
            ("sample time", f"{self.residual.dt:g} s"),
            ("steady deviation", f"{self.residual.std:.6g} m"),
            *((str(fault.input), f"{fault.size:g} Pa") for fault in self.faults),
        ]


def physical_monitor(
    trim: Trim,
    *,
    dt: float,
    static_std_per_sample: float,
    static_bias: float | None = None,
    lifetime: Lifetime | None = None,
) -> AirDataMonitor:
    """Build the difference between the altitudes from two static ports (Eq. 12).

    Parameters
    ----------
    trim : Trim
    dt : float
        Sample time in seconds.
    static_std_per_sample : float
        The deviation of one sample of each port's noise, in Pa.
    static_bias : float, optional
        The size in Pa of a step fault on each port.
    lifetime : Exponential, Weibull or a frozen scipy.stats distribution, optional
        Of each port, in hours.

    Returns
    -------
    AirDataMonitor
        With the inputs ``static_noise_1``, ``static_noise_2``, ``static_fault_1`` and
        ``static_fault_2``, all in Pa.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> trim = airdata.Trim(45.0, 0.5, 200.0)
    >>> monitor = airdata.physical_monitor(trim, dt=0.05, static_std_per_sample=34.5)
    >>> round(monitor.residual.std, 6)
    4.140358
    """
    check_trim(trim)
    biases = {"static_fault_1": static_bias, "static_fault_2": static_bias}
    signals: dict[str, Any] = {
        "inputs": ["static_noise_1", "static_noise_2", *biases],
        "outputs": "residual",
        "dt": positive_number("dt", dt),
    }

    def output(time: float, _state: Floats, errors: Floats, _params: Any) -> Floats:
        first, second = pitot.altitude(trim.after(time).static_pressure + errors[:2] + errors[2:])
        return np.array([first - second])

    slope = pitot.altitude_jacobian(trim.static_pressure)
    residual = Residual(
        ct.ss([], [], [], slope * np.array([[1, -1, 1, -1]]), **signals),
        faults=list(biases),
        noise_cov=noise_variance("static_std_per_sample", static_std_per_sample),
    )
    system = ct.nlsys(None, output, name="physical", **signals)
    return AirDataMonitor(trim, residual, system, _bias_faults(biases, lifetime))


def analytical_monitor(
    trim: Trim,
    *,
    dt: float,
    static_std_per_sample: float,
    total_std_per_sample: float,
    path_angle_std_per_sample_deg: float,
    washout_pole: float,
    static_bias: float | None = None,
    total_bias: float | None = None,
    lifetime: Lifetime | None = None,
    start: str = "zero",
) -> AirDataMonitor:
    """Build the washed-out difference of pressure altitude and integrated climb rate (Eq. 13).

    Parameters
    ----------
    trim : Trim
    dt : float
        Sample time in seconds.
    static_std_per_sample, total_std_per_sample, path_angle_std_per_sample_deg : float
        The deviation of each sensor's noise, which is held over each sample: Pa, Pa and degrees.
    washout_pole : float
        ``a`` of the filter ``s / (s + a)``, in rad/s.
    static_bias, total_bias : float, optional
        The size in Pa of a step fault on each probe.
    lifetime : Exponential, Weibull or a frozen scipy.stats distribution, optional
        Of each probe, in hours.
    start : {"zero", "stationary"}, optional
        Whether the filter starts at the true altitude, as in the paper, or has settled.

    Returns
    -------
    AirDataMonitor
        With the inputs ``static_noise``, ``total_noise``, ``path_angle_noise`` (in radians),
        ``static_fault`` and ``total_fault``. The state is the paper's ``eta`` plus the true
        altitude, which takes the climb out of the equations.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> monitor = airdata.analytical_monitor(
    ...     airdata.Trim(45.0, 0.5, 200.0),
    ...     dt=0.05,
    ...     static_std_per_sample=34.5,
    ...     total_std_per_sample=34.5,
    ...     path_angle_std_per_sample_deg=0.01,
    ...     washout_pole=0.001,
    ... )
    >>> round(monitor.residual.std, 4)
    2.9284
    """
    check_trim(trim)
    if start not in ("zero", "stationary"):
        raise ValueError(f"start must be 'zero' or 'stationary', not {start!r}.")
    biases = {"static_fault": static_bias, "total_fault": total_bias}
    signals: dict[str, Any] = {
        "inputs": ["static_noise", "total_noise", "path_angle_noise", *biases],
        "outputs": "residual",
        "states": "washout",
        "dt": positive_number("dt", dt),
    }
    pole, angle = positive_number("washout_pole", washout_pole), math.radians(trim.path_angle_deg)
    kept, gain = math.exp(-pole * dt), -math.expm1(-pole * dt) / pole

    def sensed_errors(time: float, errors: Floats) -> tuple[Floats, Floats]:
        static_noise, total_noise, angle_noise, static_fault, total_fault = errors
        truth = trim.after(time)
        static = truth.static_pressure + static_noise + static_fault
        total = truth.total_pressure + total_noise + total_fault
        climb_rate = pitot.airspeed(total, static) * np.sin(angle + angle_noise)
        return pitot.altitude(static) - truth.altitude, climb_rate - truth.climb_rate

    def update(time: float, state: Floats, errors: Floats, _params: Any) -> Floats:
        altitude_error, climb_error = sensed_errors(time, errors)
        return kept * state - gain * (pole * altitude_error + climb_error)

    def output(time: float, state: Floats, errors: Floats, _params: Any) -> Floats:
        return state + sensed_errors(time, errors)[0]

    by_altitude, by_climb = _error_jacobian(trim)
    residual = Residual(
        ct.ss(kept, [-gain * (pole * by_altitude + by_climb)], 1, [by_altitude], **signals),
        faults=list(biases),
        noise_cov=[
            noise_variance("static_std_per_sample", static_std_per_sample),
            noise_variance("total_std_per_sample", total_std_per_sample),
            noise_variance("path_angle_std_per_sample_deg", path_angle_std_per_sample_deg)
            * math.radians(1) ** 2,
        ],
        initial_cov=0.0 if start == "zero" else None,
    )
    system = ct.nlsys(update, output, name="analytical", **signals)
    return AirDataMonitor(trim, residual, system, _bias_faults(biases, lifetime))


def paper_monitors(
    *, mtbf_hours: float = 1000.0, start: str = "zero"
) -> tuple[AirDataMonitor, AirDataMonitor]:
    """Return the paper's physical and analytical monitor. Its threshold is 9.144 m.

    Both fly at 45 m/s and 0.5 degrees from 200 m, and sample at 20 Hz. The noise is 34.5 Pa and
    0.01 degrees per sample, the biases are 335 Pa (static) and -275 Pa (total), and the washout
    pole is 0.001 rad/s. `start` is that of `analytical_monitor`.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> physical, analytical = airdata.paper_monitors()
    >>> [fault.size for fault in analytical.faults]
    [335.0, -275.0]
    """
    trim = Trim(45.0, 0.5, 200.0)
    shared: dict[str, Any] = {
        "dt": 0.05,
        "static_std_per_sample": 34.5,
        "static_bias": 335.0,
        "lifetime": Exponential(mtbf_hours),
    }
    return physical_monitor(trim, **shared), analytical_monitor(
        trim,
        total_std_per_sample=34.5,
        path_angle_std_per_sample_deg=0.01,
        washout_pole=0.001,
        total_bias=-275.0,
        start=start,
        **shared,
    )


def _error_jacobian(trim: Trim) -> tuple[Floats, Floats]:
    """Differentiate the sensed altitude and climb rate by the analytical monitor's inputs."""
    static, total = np.array([[1.0, 0, 0, 1, 0], [0, 1, 0, 0, 1]])
    by_total, by_static = pitot.airspeed_jacobian(trim.total_pressure, trim.static_pressure)
    angle = math.radians(trim.path_angle_deg)
    by_climb = math.sin(angle) * (by_total * total + by_static * static)
    by_climb[2] = trim.airspeed * math.cos(angle)
    return pitot.altitude_jacobian(trim.static_pressure) * static, by_climb


def noise_variance(name: str, deviation: float) -> float:
    return non_negative_number(name, deviation) ** 2


def _bias_faults(biases: dict[str, float | None], lifetime: Lifetime | None) -> tuple[Fault, ...]:
    return tuple(
        Fault(label, real_number(f"The bias of {label}", size), lifetime)
        for label, size in biases.items()
        if size is not None
    )
