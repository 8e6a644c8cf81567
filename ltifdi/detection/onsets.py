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
    """Refuse anything but a distribution of non-negative hours."""
    try:
        before = float(lifetime.cdf(-1e-300))
        _log_survival_function(lifetime)
    except (AttributeError, TypeError):
        before = None
    # A scipy family that is not frozen answers for its default parameters, but is callable.
    if before is None or callable(lifetime):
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


def cumulative_hazard(lifetime: Lifetime, seconds: ArrayLike) -> Floats:
    """Return ``-log P[lifetime > seconds]``, accurate when failure is rare and when it is likely.

    It is zero at time 0, so that a part dead on arrival fails at the first sample.
    """
    seconds = np.asarray(seconds, dtype=float)
    hours = _hours(lifetime, seconds)
    failed = np.asarray(lifetime.cdf(hours), dtype=float)
    with np.errstate(divide="ignore"):
        hazard = -np.log1p(-failed)
        if np.any(failed > 0.5):
            hazard = np.where(failed > 0.5, -_log_survival_function(lifetime)(hours), hazard)
    return np.where(seconds > 0, hazard, 0.0)


def onset_masses(lifetime: Lifetime, edges: ArrayLike) -> Floats:
    """Return the probability of failing between successive `edges`, in seconds.

    With ``edges = dt * arange(N + 1)`` this is the mass function of the onset sample, 1 to N.
    """
    hazard = cumulative_hazard(lifetime, edges)
    with np.errstate(invalid="ignore"):
        masses = np.exp(-hazard[:-1]) * -np.expm1(-np.diff(hazard))
    return np.where(np.isinf(hazard[:-1]), 0.0, np.maximum(masses, 0.0))


def _hours(lifetime: Lifetime, seconds: Floats) -> Floats:
    """Convert times to the hours at which to read a lifetime's distribution function."""
    hours = seconds / HOUR
    if hasattr(lifetime, "pmf"):
        # Round-off in steps * dt must not leave out a jump at the very end of the window.
        hours = hours * (1 + 1e-15)
    # SciPy's newer discrete classes interpolate between the integers. Their base is not exported.
    if any(base.__name__ == "DiscreteDistribution" for base in type(lifetime).__mro__):
        hours = np.floor(hours)
    return hours


def _log_survival_function(lifetime: Any) -> Any:
    # SciPy's newer distribution classes call it logccdf.
    return getattr(lifetime, "logsf", None) or lifetime.logccdf
