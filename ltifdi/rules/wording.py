"""Quantities as they read in a rule's description."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np


def amount(value: Any, unit: str, sign: str = "") -> str:
    """Write a number, or one for each output, as in ``±9.144 m`` or ``(2, 4) Pa``."""
    numbers = ", ".join(f"{number:.6g}" for number in np.ravel(value))
    return f"{sign}{f'({numbers})' if np.ndim(value) else numbers} {unit}".rstrip()


def span(steps: int | None, seconds: float | None, dt: float | None) -> str:
    """Write a time given in samples or in seconds, as in ``5 samples (0.05 s)``."""
    if steps is None:
        assert seconds is not None
        if dt is None:
            return f"{seconds:.4g} s"
        steps = round(seconds / dt)
    samples = f"{steps} sample{'' if steps == 1 else 's'}"
    return samples if dt is None else f"{samples} ({steps * dt:.4g} s)"


def with_settings(rule: Any) -> str:
    """Name a rule with its settings other than the threshold, as in ``Ewma (weight 0.1)``."""
    settings = [
        f"{name.replace('_', ' ')} {f'{value:.6g}' if _is_number(value) else value}"
        for name, value in _given(rule)
        if name != "threshold"
    ]
    return type(rule).__name__ + (f" ({', '.join(settings)})" if settings else "")


def short_repr(rule: Any) -> str:
    """Return a dataclass's usual representation without the fields that are None."""
    return f"{type(rule).__name__}({', '.join(f'{k}={v!r}' for k, v in _given(rule))})"


def _given(rule: Any) -> Iterable[tuple[str, Any]]:
    shown = [field for field in fields(rule) if field.repr] if is_dataclass(rule) else []
    shown.sort(key=lambda field: bool(field.kw_only))
    values = ((field.name, getattr(rule, field.name)) for field in shown)
    return [(name, value) for name, value in values if value is not None]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
