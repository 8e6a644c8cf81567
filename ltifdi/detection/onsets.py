"""The sample at which a fault starts, from the law of a lifetime in hours."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Floats
from .window import HOUR


class Lifetime(Protocol):
    """The part of a frozen ``scipy.stats`` distribution that a lifetime needs."""

    def cdf(self, hours: Any, /) -> Any: ...


def check_lifetime(name: str, lifetime: Any) -> None:
    """Refuse anything but one distribution of non-negative hours."""
    kind = type(lifetime)
    # A scipy family that is not frozen would answer for its default parameters.
    unfrozen = kind.__module__.startswith("scipy.") and kind.__name__.endswith("_gen")
    try:
        before = _mass_below_zero(lifetime)
        _log_survival(lifetime, 1.0)
    except (AttributeError, TypeError):
        before = None
    if before is None or unfrozen:
        raise TypeError(
            f"{name} must be an Exponential, a Weibull or a frozen scipy.stats distribution "
            f"of hours, not {lifetime!r}."
        )
    if np.isnan(before):
        raise ValueError(f"{name} has invalid parameters: its distribution function is NaN.")
    if before > 1e-15:
        raise ValueError(
            f"{name} gives negative times a probability of {before:.3g}. Truncate it at zero."
        )


def failure_and_survival(lifetime: Lifetime, hours: ArrayLike) -> tuple[Floats, Floats]:
    """Return the probabilities of failing within `hours` and of lasting longer."""
    hours = _readable(lifetime, np.asarray(hours, dtype=float))
    return lifetime.cdf(hours), np.exp(_log_survival(lifetime, hours))


def cumulative_hazard(lifetime: Lifetime, seconds: ArrayLike) -> Floats:
    """Return ``-log P[lifetime > seconds]``, accurate when failure is rare and when it is likely.

    It is zero at time 0, so that a part dead on arrival fails at the first sample.
    """
    seconds = np.asarray(seconds, dtype=float)
    hours = _readable(lifetime, seconds / HOUR)
    failed = np.asarray(lifetime.cdf(hours), dtype=float)
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-failed)
        if np.any(failed > 0.5):
            hazard = np.where(failed > 0.5, -_log_survival(lifetime, hours), hazard)
    return np.where(seconds > 0, hazard, 0.0)


def onset_masses(lifetime: Lifetime, edges: ArrayLike) -> Floats:
    """Return the probability of failing between successive `edges`, in seconds.

    With ``edges = dt * arange(N + 1)`` this is the mass function of the onset sample, 1 to N.
    """
    hazard = cumulative_hazard(lifetime, edges)
    with np.errstate(invalid="ignore"):
        masses = np.exp(-hazard[:-1]) * -np.expm1(-np.diff(hazard))
    return np.where(np.isinf(hazard[:-1]), 0.0, np.maximum(masses, 0.0))


def _readable(lifetime: Lifetime, hours: Floats) -> Floats:
    """Return the times at which to read a lifetime's distribution function for `hours`."""
    if hasattr(lifetime, "pmf"):
        # Round-off in steps * dt must not leave out a jump at the very end of the window.
        hours = hours * (1 + 1e-15)
    # SciPy's newer discrete classes interpolate between the integers. Their base is not exported.
    if any(base.__name__ == "DiscreteDistribution" for base in type(lifetime).__mro__):
        hours = np.floor(hours)
    return hours


def _mass_below_zero(lifetime: Any) -> float:
    with np.errstate(invalid="ignore"):
        mass = float(lifetime.cdf(np.float64(-1e-300)))
    # A user's own formula may have no value at a negative time.
    return float(lifetime.cdf(0.0)) if np.isnan(mass) else mass


def _log_survival(lifetime: Any, hours: Any) -> Any:
    with np.errstate(divide="ignore"):
        # SciPy's newer distribution classes call it logccdf.
        if direct := getattr(lifetime, "logsf", None) or getattr(lifetime, "logccdf", None):
            return direct(hours)
        return np.log(lifetime.sf(hours))
