"""A steady climb, the pressures along it, and the error of a port that is blocked in it."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

from .._checks import real_number
from .._display import Rows, Tabular
from ..detection.faults import Fault
from ..detection.onsets import Lifetime
from ..residuals.validation import Signal
from . import pitot


@dataclass(frozen=True, repr=False)
class Trim(Tabular):
    """A flight at constant airspeed and flight-path angle, at the moment it passes `altitude`.

    Parameters
    ----------
    airspeed : float
        In m/s, above zero and subsonic. Calibrated and true airspeed are taken to be equal.
    path_angle_deg : float
        The flight-path angle in degrees, positive in a climb.
    altitude : float
        In m, at most 11 km.

    Attributes
    ----------
    static_pressure, impact_pressure, total_pressure : float
        In Pa.
    climb_rate : float
        In m/s.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> trim = airdata.Trim(airspeed=45.0, path_angle_deg=0.5, altitude=200.0)
    >>> round(trim.static_pressure, 2), round(trim.after(3600).altitude)
    (98945.33, 1614)
    """

    airspeed: float
    path_angle_deg: float
    altitude: float
    static_pressure: float = field(init=False)
    impact_pressure: float = field(init=False)

    def __post_init__(self) -> None:
        for name in ("airspeed", "path_angle_deg", "altitude"):
            object.__setattr__(self, name, real_number(name, getattr(self, name)))
        if abs(self.path_angle_deg) > 90:
            raise ValueError(f"path_angle_deg must lie from -90 to 90, not {self.path_angle_deg}.")
        object.__setattr__(self, "static_pressure", float(pitot.static_pressure(self.altitude)))
        object.__setattr__(self, "impact_pressure", float(pitot.impact_pressure(self.airspeed)))
        pitot.airspeed(self.total_pressure, self.static_pressure)  # Refuses supersonic flow aloft.

    @property
    def total_pressure(self) -> float:
        return self.static_pressure + self.impact_pressure

    @property
    def climb_rate(self) -> float:
        return self.airspeed * math.sin(math.radians(self.path_angle_deg))

    def after(self, seconds: float) -> Self:
        """Return the trim that the same flight has reached after `seconds`."""
        gained = self.climb_rate * real_number("seconds", seconds)
        return replace(self, altitude=self.altitude + gained)

    def _table(self) -> tuple[str, Rows]:
        return "Trim", [
            ("airspeed", f"{self.airspeed:g} m/s"),
            ("path angle", f"{self.path_angle_deg:g} deg"),
            ("altitude", f"{self.altitude:g} m"),
            ("static pressure", f"{self.static_pressure:.2f} Pa"),
            ("impact pressure", f"{self.impact_pressure:.3f} Pa"),
        ]


def blocked_port(trim: Trim, input: Signal | None, lifetime: Lifetime | None = None) -> Fault:
    """Return the error, in Pa, of a static or a total-pressure port that holds its pressure.

    At constant airspeed both true pressures change at the same rate, so the error is a ramp. In
    level flight it is zero, and no monitor can see it. A pitot tube's drain is blocked too.

    Parameters
    ----------
    trim : Trim
    input : str or int
        The residual's input for that port's fault, such as ``"static_fault"``.
    lifetime : Exponential, Weibull or a frozen scipy.stats distribution, optional
        As for `Fault`.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> fault = airdata.blocked_port(airdata.Trim(45.0, 0.5, 200.0), "static_fault")
    >>> fault.samples(3, dt=1.0).round(1)
    array([ 4.6,  9.3, 13.9])
    """
    check_trim(trim)
    rate = trim.climb_rate / pitot.altitude_jacobian(trim.static_pressure)
    return Fault.stuck(input, float(rate), lifetime)


def check_trim(trim: Trim) -> None:
    """Refuse anything but a `Trim`."""
    if not isinstance(trim, Trim):
        raise TypeError(f"trim must be a Trim(airspeed, path_angle_deg, altitude), not {trim!r}.")
