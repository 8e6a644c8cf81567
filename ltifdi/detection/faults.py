"""Faults: where they enter a residual, how they grow, and when they start."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import positive_number, real_number, whole_number
from ..numerics.arrays import Floats
from ..residuals.model import Residual
from ..residuals.validation import Signal, real_array
from ..rules.base import require_one_output
from .onsets import Lifetime, check_lifetime


@dataclass(frozen=True)
class _Ramp:
    slope: float

    def __call__(self, seconds: Floats) -> Floats:
        return self.slope * seconds


@dataclass(frozen=True)
class _Sinusoid:
    amplitude: float
    hertz: float
    phase: float

    def __call__(self, seconds: Floats) -> Floats:
        return self.amplitude * np.sin(2 * np.pi * self.hertz * seconds + self.phase)


@dataclass(frozen=True)
class Fault:
    """An additive fault.

    Parameters
    ----------
    input : str, int or None
        The input of the residual through which it enters. None adds it to the output itself.
        An input that the `Residual` does not list in ``faults`` or ``known`` also carries noise.
    size : float or array
        A step, or the samples from the onset on, of which the last is held. A deadline counts
        from the first sample that is not zero.
    lifetime : Exponential, Weibull or a frozen scipy.stats distribution, optional
        The law of the time to the onset, in hours.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Fault("static", [1.0, 2.0]).samples(3)
    array([1., 2., 2.])
    >>> fdi.Fault.ramp("static", 5.0).samples(3, dt=0.1)
    array([0.5, 1. , 1.5])
    """

    input: Signal | None
    size: Any
    lifetime: Lifetime | None = None

    def __post_init__(self) -> None:
        if not (self.input is None or isinstance(self.input, str | int | np.integer)):
            raise TypeError(f"input must be a label, an index or None, not {self.input!r}.")
        if not isinstance(self.size, _Ramp | _Sinusoid):
            size = real_array("size", self.size)
            if size.ndim > 1 or not size.size:
                raise ValueError(
                    f"size must be a number or a list of samples, but has shape {size.shape}."
                )
            object.__setattr__(self, "size", tuple(size.tolist()) if size.ndim else float(size))
        if self.lifetime is not None:
            check_lifetime("lifetime", self.lifetime)

    @classmethod
    def ramp(cls, input: Signal | None, slope: float, lifetime: Lifetime | None = None) -> Self:
        """Return a drift of `slope` per second, whose first sample is ``slope * dt``."""
        return cls(input, _Ramp(real_number("slope", slope)), lifetime)

    @classmethod
    def stuck(
        cls,
        input: Signal | None,
        rate: float | None = None,
        lifetime: Lifetime | None = None,
        *,
        history: ArrayLike | None = None,
    ) -> Self:
        """Return the error of a sensor that holds its reading while the true value moves on.

        The sensor's noise stays in the residual, although a frozen sensor has none.

        Parameters
        ----------
        input, lifetime
            As for `Fault`.
        rate : float, optional
            The true value's steady change per second. The error is a ramp of slope ``-rate``.
        history : array, optional
            The true value's samples instead, from the one that is held. It then stays at the last.

        Examples
        --------
        >>> import ltifdi as fdi
        >>> fdi.Fault.stuck("static", rate=-4.0).samples(3, dt=0.5)
        array([2., 4., 6.])
        >>> fdi.Fault.stuck("altitude", history=[200.0, 201.0, 203.0]).samples(3)
        array([-1., -3., -3.])
        """
        if (rate is None) == (history is None):
            raise ValueError(
                "A stuck sensor needs either the rate or the history of the true value."
            )
        if history is None:
            return cls.ramp(input, -real_number("rate", rate), lifetime)
        values = real_array("history", history)
        if values.ndim != 1 or len(values) < 2:
            raise ValueError(
                f"history must be a list of two or more samples, but has shape {values.shape}."
            )
        return cls(input, values[0] - values[1:], lifetime)

    @classmethod
    def sinusoid(
        cls,
        input: Signal | None,
        amplitude: float,
        hertz: float,
        lifetime: Lifetime | None = None,
        *,
        phase: float = 0.0,
    ) -> Self:
        """Return ``amplitude sin(2 pi hertz t + phase)``, whose first sample is at ``t = dt``."""
        wave = _Sinusoid(
            real_number("amplitude", amplitude),
            positive_number("hertz", hertz),
            real_number("phase", phase),
        )
        return cls(input, wave, lifetime)

    def samples(self, steps: int, dt: float | None = None) -> Floats:
        """Return the first `steps` samples from the onset. Ramps and sinusoids need `dt`."""
        steps = whole_number("steps", steps, least=0)
        if not callable(self.size):
            size = np.atleast_1d(self.size)
            return size[np.minimum(np.arange(steps), len(size) - 1)]
        if dt is None:
            raise ValueError("A ramp or sinusoid needs a sample time. Give the residual a dt.")
        return self.size(positive_number("dt", dt) * np.arange(1, steps + 1))

    def scaled(self, factor: float) -> Self:
        """Return the same fault, `factor` times as large."""
        size, factor = self.size, real_number("factor", factor)
        if isinstance(size, _Ramp):
            return replace(self, size=_Ramp(size.slope * factor))
        if isinstance(size, _Sinusoid):
            return replace(self, size=replace(size, amplitude=size.amplitude * factor))
        return replace(self, size=np.multiply(size, factor))


def latency(fault: Fault) -> int:
    """Return the zero samples from a fault's onset to the first one of its deadline."""
    return int(np.argmax(np.array(fault.size) != 0)) if isinstance(fault.size, tuple) else 0


def signature(residual: Residual, fault: Fault, steps: int, *, from_onset: bool = False) -> Floats:
    """Return what a fault adds to the residual, as ``(steps, outputs)``.

    It starts at the fault's first non-zero sample, as a deadline does, unless `from_onset`.
    """
    if not isinstance(fault, Fault):
        raise TypeError(f"fault must be a Fault, such as Fault(input, size), not {fault!r}.")
    skipped = 0 if from_onset else latency(fault)
    profile = fault.samples(skipped + steps, residual.dt)[skipped:, None]
    if fault.input is None:
        require_one_output(residual._process, "a fault without an input", ", or name the input")
        return profile
    with np.errstate(over="ignore", invalid="ignore"):
        response = residual._channel(fault.input).response(profile)
    if not np.isfinite(response).all():
        raise ValueError(
            f"The response to the fault on {fault.input!r} is unstable and overflows within "
            f"{steps} samples. Shorten the window."
        )
    return response
