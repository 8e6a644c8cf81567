"""Lifetime laws, in hours, with the methods of a frozen ``scipy.stats`` distribution."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, probability_value, real_number
from ..detection.onsets import Lifetime, check_lifetime
from ..detection.window import HOUR


class _ByHazard:
    def logsf(self, hours: ArrayLike) -> Any:
        """Return the logarithm of the probability of lasting longer than `hours`."""
        raise NotImplementedError

    def sf(self, hours: ArrayLike) -> Any:
        """Return the probability of lasting longer than `hours`."""
        return np.exp(self.logsf(hours))

    def cdf(self, hours: ArrayLike) -> Any:
        """Return the probability of failing within `hours`."""
        return 0.0 - np.expm1(self.logsf(hours))


@dataclass(frozen=True)
class Exponential(_ByHazard):
    """A lifetime with a constant failure rate.

    Parameters
    ----------
    mtbf_hours : float
        The mean time to failure. Infinity means that it never fails.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> print(f"{fdi.Exponential(1000).cdf(1.0):.4e}")
    9.9950e-04
    >>> round(fdi.Exponential.from_probability(2.5e-3).mtbf_hours, 1)
    399.5
    """

    mtbf_hours: float

    def __post_init__(self) -> None:
        mtbf_hours = positive_number("mtbf_hours", self.mtbf_hours, infinite=True)
        object.__setattr__(self, "mtbf_hours", mtbf_hours)

    @classmethod
    def from_rate(cls, per_hour: float) -> Self:
        """Return the lifetime with this many failures per hour."""
        return cls(np.inf if per_hour == 0 else 1 / positive_number("per_hour", per_hour))

    @classmethod
    def from_probability(cls, probability: float, *, duration: float = HOUR) -> Self:
        """Return the lifetime that ends within `duration` seconds with this probability."""
        if probability_value("probability", probability) == 1:
            raise ValueError("probability must be below 1: no failure rate makes failure certain.")
        return cls.from_rate(-np.log1p(-probability) * HOUR / positive_number("duration", duration))

    def logsf(self, hours: ArrayLike) -> Any:
        return -np.maximum(hours, 0.0) / self.mtbf_hours


@dataclass(frozen=True)
class Weibull(_ByHazard):
    """A lifetime that survives ``t`` hours with probability ``exp(-(t / scale_hours)**shape)``.

    Parameters
    ----------
    scale_hours : float
        The age by which 63 % have failed.
    shape : float
        Above 1 for wear-out, below 1 for burn-in.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> print(f"{fdi.Weibull(scale_hours=1000, shape=2).cdf(1.0):.4e}")
    1.0000e-06
    """

    scale_hours: float
    shape: float

    def __post_init__(self) -> None:
        for name in ("scale_hours", "shape"):
            object.__setattr__(self, name, positive_number(name, getattr(self, name)))

    def logsf(self, hours: ArrayLike) -> Any:
        with np.errstate(over="ignore"):  # Failure is then certain.
            return -((np.maximum(hours, 0.0) / self.scale_hours) ** self.shape)


def as_lifetime(name: str, lifetime: Any) -> Lifetime:
    """Return a lifetime law, reading a number as the probability of failing within one hour."""
    if not isinstance(lifetime, Real):
        check_lifetime(name, lifetime)
        return lifetime
    if not 0 <= (probability := real_number(name, lifetime)) < 1:
        raise ValueError(
            f"{name} as a number is the probability of failing within one hour, at least 0 and "
            f"below 1, not {lifetime}. For a mean life, use Exponential(mtbf_hours)."
        )
    return Exponential.from_probability(probability)
