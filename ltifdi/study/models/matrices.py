"""Stored values as the matrices of a model."""

import math
from typing import Any

import numpy as np

from ..files import FileError


def real_numbers(name: str, value: Any) -> np.ndarray:
    """Return a stored value as finite real floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise FileError(f"The rows of {name} differ in length.") from None
    if array.dtype.kind == "S" and array.shape == ():
        raise FileError(f"{name} is {array.item().decode(errors='replace')}.")
    if array.dtype.kind not in "biufc":
        raise FileError(f"{name} must hold only numbers, without quotes or nulls.")
    if array.ndim > 2:
        raise FileError(f"{name} has {array.ndim} dimensions. Save one model of the array.")
    if not np.isfinite(array).all():
        raise FileError(f"{name} has NaN or infinite entries.")
    if array.imag.any():
        raise FileError(f"{name} has complex entries. Save a real realisation.")
    return np.array(array.real, dtype=float, order="C")


def state_space_matrices(fields: dict[str, Any]) -> tuple[np.ndarray, ...]:
    """Return A, B, C and D. A flat list takes the one shape that fits, as jsonencode needs."""
    a, b, c, d = (real_numbers(key, fields.get(key, [])) for key in "ABCD")
    if not (a.size or b.size or c.size):
        if d.size == 0 or (d.ndim == 1 and d.size > 1):
            raise FileError("A model without states needs D, as a list of rows such as [[1, -1]].")
        d = np.atleast_2d(d)
        return np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d
    a = np.atleast_2d(a)
    states = len(a)
    if b.ndim < 2:
        b = b.reshape((1, -1) if states == 1 else (-1, 1))
    if c.ndim < 2:
        c = c.reshape((-1, 1) if states == 1 else (1, -1))
    shape = (len(c), b.shape[1])
    if d.size <= 1 and not d.any():
        d = np.zeros(shape)
    elif d.ndim < 2 and 1 in shape and d.size == math.prod(shape):
        d = d.reshape(shape)
    needed = ((states, states), (states, shape[1] or 1), (shape[0] or 1, states), shape)
    for key, matrix, fitting in zip("ABCD", (a, b, c, d), needed, strict=True):
        if matrix.shape != fitting:
            raise FileError(f"{key} has shape {matrix.shape}, but the model needs {fitting}.")
    return a, b, c, d
