"""The work limit and the progress bar of a public call, which reach every engine beneath it."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from ._checks import positive_number

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class _Call:
    effort: float = 1.0
    progress: bool = True


_CALL = ContextVar("call", default=_Call())  # noqa: B039 (it is frozen)


def may_sample(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Apply a function's keywords `effort` and `progress` to all that it computes.

    In nested calls the efforts multiply, and the outermost call owns the bar.
    """

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        outer = _CALL.get()
        effort = outer.effort * positive_number("effort", kwargs.get("effort", 1.0))
        token = _CALL.set(_Call(effort, outer.progress and bool(kwargs.get("progress", True))))
        try:
            return function(*args, **kwargs)
        finally:
            _CALL.reset(token)

    return call


def current_effort() -> float:
    """Return the factor on the work limit of each evaluation."""
    return _CALL.get().effort
