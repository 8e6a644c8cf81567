"""Pitot-static equations, blocked ports, and monitors and voters of altitude."""

from .flight import Trim, blocked_port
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
from .triplex import analytical_triplex, physical_triplex

__all__ = [
    "AirDataMonitor",
    "Trim",
    "airspeed",
    "airspeed_jacobian",
    "altitude",
    "altitude_jacobian",
    "analytical_monitor",
    "analytical_triplex",
    "blocked_port",
    "impact_pressure",
    "paper_monitors",
    "physical_monitor",
    "physical_triplex",
    "static_pressure",
]
