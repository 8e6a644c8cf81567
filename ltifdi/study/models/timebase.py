"""The sample time of a stored model, and whether it belongs to the matrices beside it."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import linalg

from ..files import FileError
from .matrices import real_numbers, state_space_matrices

SAMPLE_TIMES = ("Ts", "dt")
# What a script calls A, B, C and D once it has discretised them.
DISCRETE_NAMES = [
    *([key + end for key in "ABCD"] for end in ("d", "_d", "k", "z", "dis", "disc", "_disc")),
    *([key + end for key in "ABCD"] for end in ("_dis", "_discrete", "_dt", "_k", "_z")),
    ["Phi", "Gamma", "Cd", "Dd"],
    ["Phi", "Gam", "Cd", "Dd"],
    ["F", "G", "Cd", "Dd"],
]

Fields = dict[str, Any]


def time_base(fields: Fields, dt: float | None) -> float | bool | None:
    """Return the `dt` of python-control, from the file's and the caller's, which must agree."""
    stated = _stated(fields)
    if len(stated) > 1 and dt not in stated:
        raise FileError("Ts and dt differ. Set dt to the one that belongs to the model.", "dt")
    if len(stated) != 1:
        return dt
    seconds = stated.pop()
    if dt is None:
        return True if seconds == -1 else seconds
    if not (dt > 0 if seconds == -1 else math.isclose(dt, seconds, rel_tol=1e-6)):
        raise FileError(f"The file's sample time is {seconds:g}, but dt is {dt:g}.", "dt")
    return dt


def continuous_or_discrete(fields: Fields, dt: float | None, known_continuous: bool) -> Fields:
    """Choose by `dt` where a workspace holds continuous matrices beside their sample time."""
    seconds = dt or max(_stated(fields), default=0)
    if seconds <= 0 or (a := _square(fields.get("A"))) is None:
        return fields
    rivals = [x for x in DISCRETE_NAMES if np.shape(_square(fields.get(x[0]))) == a.shape]
    twins = [x for x in rivals if _is_discretised(a, _square(fields[x[0]]), seconds)]
    # F and G more often mean something else, so they count only if the numbers agree.
    rivals = [names for names in rivals if names[0] != "F"]
    if not (twins or rivals or known_continuous):
        return fields
    if dt == 0:
        return {key: value for key, value in fields.items() if key not in SAMPLE_TIMES}
    if not (twins or known_continuous):
        warnings.warn(
            f"A is read as discrete, with a sample time of {seconds:g} s, and {rivals[0][0]} is "
            "not used. If A is continuous, set dt=0.",
            stacklevel=3,
        )
        return fields
    names = next((names for names in twins if names[1] in fields), None)
    if dt is None or names is None:
        other = f", or to {seconds:g} for {names[0]} and {names[1]}" if names else ""
        raise FileError(
            f"The file shows that A and B are continuous, so a sample time of {seconds:g} s is "
            f"not theirs. Set dt to 0 for the continuous model{other}.",
            "dt",
        )
    used = {key: name for key, name in zip("ABCD", names, strict=True) if name in fields}
    discrete = fields | {key: fields[name] for key, name in used.items()}
    # Bd may as well be a disturbance's matrix, and Cd a drag coefficient.
    slow = 0.02 * np.exp(1.2j)
    before, after = _response(fields, slow / seconds), _response(discrete, np.exp(slow))
    if before.shape != after.shape or abs(after - before).max() > 0.1 * abs(before).max():
        warnings.warn(
            f"{', '.join(used.values())} were read as the discrete model, but its response is not "
            "that of A, B and C. Check that they belong together.",
            stacklevel=3,
        )
    return discrete


def _response(fields: Fields, point: complex) -> np.ndarray:
    a, b, c, d = state_space_matrices(fields)
    return c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + d


def _square(value: Any) -> Any:
    try:
        matrix = np.atleast_2d(real_numbers("", value))
    except FileError:
        return None
    return matrix if matrix.size and matrix.shape == matrix.shape[::-1] else None


def _is_discretised(a: np.ndarray, discrete: np.ndarray, seconds: float) -> bool:
    """Tell whether `discrete` is roughly `a` by a hold, or by Tustin's or Euler's rule."""
    one, step = np.eye(len(a)), a * seconds
    if not abs(step).max() < 1e100:
        return False
    with np.errstate(all="ignore"):
        tustin = np.linalg.lstsq(one - step / 2, one + step / 2)[0]
        return any(
            abs(discrete - x).max() <= 0.05 * abs(x - one).max() < np.inf
            for x in (linalg.expm(step), tustin, one + step)
        )


def _stated(fields: Fields) -> set[float]:
    times = (_sample_time(key, fields[key]) for key in SAMPLE_TIMES if key in fields)
    return {seconds for seconds in times if seconds is not None}


def _sample_time(key: str, value: Any) -> float | None:
    """Return seconds, 0 for continuous time, -1 for an unknown period, or None if empty."""
    seconds = real_numbers(key, value)
    if seconds.size == 0:
        return None
    if seconds.size > 1 or (seconds.item() < 0 and seconds.item() != -1):
        raise FileError(f"{key} must be one sample time in seconds, or 0 for continuous time.")
    # python-control writes dt=True where MATLAB writes Ts=-1; it must not become one second.
    return -1 if np.asarray(value).item() is True else seconds.item()
