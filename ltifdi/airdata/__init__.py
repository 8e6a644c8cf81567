"""Pitot-static equations and the two air-data monitors."""

from .flight import Trim
from .monitors import (
    AirDataMonitor,
    analytical_monitor,
    paper_monitors,
    physical_monitor,
)
from .pitot import (
    airspeed,
    airspeed_jacobian,
    altitude,
    altitude_jacobian,
    impact_pressure,
    static_pressure,
)

__all__ = [
    "AirDataMonitor",
    "Trim",
    "airspeed",
    "airspeed_jacobian",
    "altitude",
    "altitude_jacobian",
    "analytical_monitor",
    "impact_pressure",
    "paper_monitors",
    "physical_monitor",
    "static_pressure",
]
