"""Checks on scalar arguments, and the warning for an accuracy that was not reached."""

import math
import numbers
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from ._work import current_call

_ROUGH = ContextVar("rough", default=False)


class AccuracyWarning(UserWarning):
    """An answer is less accurate than was asked for. Its interval still says by how much."""


@contextmanager
def inaccuracy_tolerated() -> Iterator[None]:
    """Issue no `AccuracyWarning` in this thread. A filter would hide those of other threads too."""
    token = _ROUGH.set(True)
    try:
        yield
    finally:
        _ROUGH.reset(token)


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` at the user's own line, however deep it arises."""
    if _ROUGH.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def warn_if_wide(what: str, value: float, lower: float, upper: float, rtol: float) -> None:
    """Warn when the half-width of ``[lower, upper]`` exceeds `rtol` of `value`, or is NaN."""
    half_width = (upper - lower) / 2
    if not half_width <= rtol * value:
        reached = f"{half_width / value:.2g}" if value > 0 else "no relative accuracy"
        call = current_call()
        effort = float(f"{1.1 * call.effort * call.status.shortfall:.2g}")
        advice = f"effort={effort:g} should reach it. " if call.status.shortfall > 1 else ""
        warn_inaccurate(
            f"The work limit came before {what} reached rtol={rtol:g} (reached: {reached}). "
            f"{advice}Use the interval [{lower:.3e}, {upper:.3e}], or raise rtol."
        )


def real_number(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return `value` as a float, refusing NaN and, unless `infinite`, infinities."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} is too large for a floating-point number.")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise ValueError(f"{name} must be a {'' if infinite else 'finite '}number, not {value}.")
    return float(value)


def positive_number(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return `value` as a float above zero."""
    number = real_number(name, value, infinite=infinite)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return number


def non_negative_number(name: str, value: Any) -> float:
    """Return `value` as a finite float of at least zero."""
    number = real_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {value}.")
    return number


def probability_value(name: str, value: Any, *, strict: bool = False) -> float:
    """Return `value` as a float from 0 to 1, the ends excluded if `strict`."""
    number = real_number(name, value)
    if not (0 < number < 1 if strict else 0 <= number <= 1):
        raise ValueError(
            f"{name} must lie {'strictly ' if strict else ''}between 0 and 1, not {value}."
        )
    return number


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    """Return `value` as an int of at least `least`. Floats such as ``1e10`` are accepted."""
    number = real_number(name, value)
    if not number.is_integer() or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}.")
    return int(value)
