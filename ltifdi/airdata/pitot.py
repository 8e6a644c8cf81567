"""The pitot-static equations, their inverses and their derivatives, in SI units.

They are Eqs. 10 and 11 of Wheeler, Seiler, Packard and Balas, "Performance Analysis of Fault
Detection Systems Based on Analytically Redundant Linear Time-Invariant Dynamics".
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Floats
from ..residuals.validation import real_array

SOUND_SPEED = 340.294
SEA_LEVEL_PRESSURE = 101325.0
SEA_LEVEL_TEMPERATURE = 288.15
LAPSE_RATE = 6.49e-3
GRAVITY = 9.80665
GAS_CONSTANT = 287.0529
TROPOPAUSE = 11000.0
LOWEST_ALTITUDE = -5000.0

_HEIGHT = SEA_LEVEL_TEMPERATURE / LAPSE_RATE
_EXPONENT = LAPSE_RATE * GAS_CONSTANT / GRAVITY
# Lets a value at a limit survive the round trip through its inverse.
_SLACK = 1 + 1e-12


def airspeed(total_pressure: ArrayLike, static_pressure: ArrayLike) -> Any:
    """Return the calibrated airspeed in m/s from two pressures in Pa (Eq. 10).

    Examples
    --------
    >>> from ltifdi import airdata
    >>> print(f"{airdata.airspeed(100191.074, 98945.33):.3f}")
    45.000
    """
    return _speed(_checked_impact(total_pressure, static_pressure))


def airspeed_jacobian(total_pressure: ArrayLike, static_pressure: ArrayLike) -> Floats:
    """Return the derivatives of `airspeed` by its two arguments, on the last axis.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> airdata.airspeed_jacobian(100191.074, 98945.33).round(6)
    array([ 0.017983, -0.017983])
    """
    impact = _checked_impact(total_pressure, static_pressure)
    compression = (1 + impact / SEA_LEVEL_PRESSURE) ** (-5 / 7)
    slope = 5 / 7 * SOUND_SPEED**2 * compression / (SEA_LEVEL_PRESSURE * _speed(impact))
    return np.stack([slope, -slope], axis=-1)


def impact_pressure(airspeed: ArrayLike) -> Any:
    """Return the total less the static pressure, in Pa, at a calibrated airspeed in m/s.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> print(f"{airdata.impact_pressure(45.0):.3f}")
    1245.744
    """
    speed = real_array("airspeed", airspeed)
    if np.any(speed <= 0):
        raise ValueError(
            f"airspeed is {speed.min():g} m/s, but the pitot equation needs a speed above zero."
        )
    if np.any(speed > SOUND_SPEED * _SLACK):
        raise ValueError(
            f"airspeed is {speed.max():g} m/s, which is supersonic. "
            f"The pitot equation holds below {SOUND_SPEED} m/s."
        )
    return SEA_LEVEL_PRESSURE * np.expm1(3.5 * np.log1p((speed / SOUND_SPEED) ** 2 / 5))


def altitude(static_pressure: ArrayLike) -> Any:
    """Return the pressure altitude in m from the static pressure in Pa (Eq. 11).

    Examples
    --------
    >>> from ltifdi import airdata
    >>> print(f"{airdata.altitude(98945.33):.2f}")
    200.00
    """
    pressure = _checked_static(static_pressure)
    height = 0.0 - _HEIGHT * np.expm1(_EXPONENT * np.log(pressure / SEA_LEVEL_PRESSURE))
    _require_troposphere(height, " Pressures are in pascals.")
    return height


def altitude_jacobian(static_pressure: ArrayLike) -> Any:
    """Return the derivative of `altitude`, in m/Pa.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> print(f"{airdata.altitude_jacobian(98945.33):.8f}")
    -0.08486016
    """
    return _EXPONENT * (altitude(static_pressure) - _HEIGHT) / np.asarray(static_pressure)


def static_pressure(altitude: ArrayLike) -> Any:
    """Return the static pressure in Pa at an altitude in m.

    Examples
    --------
    >>> from ltifdi import airdata
    >>> print(f"{airdata.static_pressure(200.0):.2f}")
    98945.33
    """
    height = real_array("altitude", altitude)
    _require_troposphere(height)
    return SEA_LEVEL_PRESSURE * np.exp(np.log1p(-height / _HEIGHT) / _EXPONENT)


def _speed(impact: Floats) -> Floats:
    return SOUND_SPEED * np.sqrt(5 * np.expm1(np.log1p(impact / SEA_LEVEL_PRESSURE) / 3.5))


def _checked_static(static_pressure: ArrayLike) -> Floats:
    static = real_array("static_pressure", static_pressure)
    if np.any(static <= 0):
        raise ValueError(f"static_pressure must be positive, but is {static.min():g} Pa.")
    return static


def _checked_impact(total_pressure: ArrayLike, static_pressure: ArrayLike) -> Floats:
    static = _checked_static(static_pressure)
    impact = real_array("total_pressure", total_pressure) - static
    if np.any(impact <= 0):
        raise ValueError(
            f"total_pressure less static_pressure is {impact.min():g} Pa, which means zero speed "
            "or reversed flow. The pitot equation needs a positive difference."
        )
    # Aloft, the flow turns supersonic well before the calibrated speed reaches that of sound.
    if np.any(impact > (1.2**3.5 - 1) * np.minimum(static, SEA_LEVEL_PRESSURE) * _SLACK):
        raise ValueError(
            "The flow is supersonic: total_pressure is over 1.893 times static_pressure, or the "
            f"calibrated airspeed is over {SOUND_SPEED} m/s. The pitot equation is subsonic."
        )
    return impact


def _require_troposphere(height: Floats, hint: str = "") -> None:
    if np.any(height > TROPOPAUSE * _SLACK):
        raise ValueError(
            f"The altitude is {np.max(height):.6g} m, above the troposphere. "
            f"The altitude equation holds up to 11 km.{hint}"
        )
    if np.any(height < LOWEST_ALTITUDE * _SLACK):
        raise ValueError(
            f"The altitude is {np.min(height):.6g} m, below the standard atmosphere, "
            f"which starts at -5 km.{hint}"
        )
