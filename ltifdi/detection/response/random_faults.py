"""Faults whose size is random, and faults that come and go."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import expm

from ..._checks import positive_number
from ...numerics.arrays import Bools, Floats
from ...residuals.validation import Signal, real_array
from ..faults import Fault
from ..onsets import Lifetime, check_lifetime
from ..window import HOUR

MAX_MODES = 100


@dataclass(frozen=True)
class RandomFault:
    """A fault that takes one of finitely many sizes at its onset, and keeps it.

    Parameters
    ----------
    input : str, int or None
        As for `Fault`.
    sizes : sequence
        Each is a size as for `Fault`: a step, or the samples from the onset on.
    probabilities : sequence of float
        One for each size. They sum to 1.
    lifetime : Exponential, Weibull or a frozen scipy.stats distribution, optional
        The law of the time to the onset, in hours.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.RandomFault("fault", [-3, 3, 8], [0.25, 0.25, 0.5], fdi.Exponential(1000)).sizes
    (-3.0, 3.0, 8.0)
    """

    input: Signal | None
    sizes: Any
    probabilities: Any
    lifetime: Lifetime | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, Iterable):
            raise TypeError(f"sizes must be a list, not {self.sizes!r}. For one size use Fault.")
        sizes = tuple(Fault(self.input, size).size for size in self.sizes)
        probabilities = _distributions("probabilities", self.probabilities, (len(sizes),))
        object.__setattr__(self, "sizes", sizes)
        object.__setattr__(self, "probabilities", tuple(probabilities.tolist()))
        if self.lifetime is not None:
            check_lifetime("lifetime", self.lifetime)


@dataclass(frozen=True)
class MarkovFault:
    """A fault that moves between modes as a Markov chain, starting in the first.

    Parameters
    ----------
    input : str, int or None
        As for `Fault`.
    sizes : sequence of float
        The fault's value in each of at most 100 modes. The first is 0.
    transitions : array
        ``transitions[i][j]`` is the probability of going from mode ``i`` to ``j`` in one sample.
    rates_per_hour : array, optional
        Instead of `transitions`, the rates from mode ``i`` to ``j``. The diagonal is ignored.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.MarkovFault("fault", [0, 5], [[0.99, 0.01], [0.2, 0.8]]).sizes
    (0.0, 5.0)
    >>> fdi.MarkovFault.intermittent("fault", 5.0, mtbf_hours=100, mean_duration=2.0).rates_per_hour
    ((0.0, 0.01), (1800.0, 0.0))
    """

    input: Signal | None
    sizes: Any
    transitions: Any = None
    rates_per_hour: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        Fault(self.input, 0.0)  # Checks the input.
        sizes = real_array("sizes", self.sizes)
        if sizes.ndim != 1 or not 2 <= len(sizes) <= MAX_MODES or sizes[0] != 0:
            raise ValueError(
                f"sizes must list 2 to {MAX_MODES} values, of which the first is 0: "
                "the chain starts in the first mode, and time 0 is fault-free."
            )
        if (self.transitions is None) == (self.rates_per_hour is None):
            raise ValueError("MarkovFault needs either transitions or rates_per_hour.")
        shape = (len(sizes), len(sizes))
        if self.transitions is not None:
            name, matrix = "transitions", _distributions("transitions", self.transitions, shape)
        else:
            name, matrix = "rates_per_hour", _shaped("rates_per_hour", self.rates_per_hour, shape)
            np.fill_diagonal(matrix, 0.0)
            if (matrix < 0).any():
                raise ValueError("rates_per_hour has a negative rate off its diagonal.")
        object.__setattr__(self, "sizes", tuple(sizes.tolist()))
        object.__setattr__(self, name, tuple(map(tuple, matrix.tolist())))

    @classmethod
    def intermittent(
        cls, input: Signal | None, size: float, *, mtbf_hours: float, mean_duration: float
    ) -> Self:
        """Return a fault that appears at a constant rate, for `mean_duration` seconds each time."""
        onset = 1 / positive_number("mtbf_hours", mtbf_hours, infinite=True)
        recovery = HOUR / positive_number("mean_duration", mean_duration, infinite=True)
        return cls(input, [0.0, size], rates_per_hour=[[0.0, onset], [recovery, 0.0]])

    def _per_sample(self, dt: float) -> Floats:
        if self.transitions is not None:
            return np.array(self.transitions)
        rates = np.array(self.rates_per_hour) * dt / HOUR
        matrix = expm(rates - np.diag(rates.sum(axis=1))).clip(0)
        return matrix / matrix.sum(axis=1, keepdims=True)


OnsetFault = Fault | RandomFault
AnyFault = OnsetFault | MarkovFault


def as_faults(faults: AnyFault | Iterable[AnyFault] | None) -> list[AnyFault]:
    """Return one fault, several or none as a list."""
    listed: list[Any] = [] if faults is None else [faults]
    if isinstance(faults, Iterable) and not isinstance(faults, str):
        listed = list(faults)
    for fault in listed:
        if not isinstance(fault, AnyFault):
            raise TypeError(
                f"faults must hold Fault, RandomFault or MarkovFault objects, not {fault!r}."
            )
    return listed


def alternatives(fault: OnsetFault) -> tuple[list[Fault], Floats]:
    """Return the plain faults that an onset can bring, and their probabilities."""
    if isinstance(fault, Fault):
        return [fault], np.ones(1)
    return [Fault(fault.input, size) for size in fault.sizes], np.array(fault.probabilities)


def presence(fault: Fault, steps: int, dt: float) -> Bools:
    """Tell at which samples from the onset a fault is present, which means not zero."""
    nonzero = fault.samples(steps, dt) != 0
    # Whether a sinusoid is exactly zero at a crossing is a matter of round-off.
    return np.full(steps, nonzero.any()) if callable(fault.size) else nonzero


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = real_array(name, value)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the sizes call for {shape}.")
    return array


def _distributions(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    array = _shaped(name, value, shape)
    totals = array.sum(axis=-1, keepdims=True)
    if (array < 0).any() or (np.abs(totals - 1) > 1e-9).any():
        rows = " in each row" if len(shape) > 1 else ""
        raise ValueError(f"{name} must not be negative, and must sum to 1{rows}.")
    return array / totals
