"""Loops compiled by numba, which is slow to import and so waits for their first call."""

import functools
from collections.abc import Callable
from threading import Lock
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_FIRST_CALL = Lock()


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a loop when it is first called, and keep the machine code on disk."""

    @functools.cache
    def machine_code() -> Callable[Arguments, Result]:
        import numba

        jit: Any = functools.partial(numba.njit, function, nogil=True, error_model="numpy")
        try:
            return jit(cache=True)
        except RuntimeError:  # No folder for the cache can be written.
            return jit()

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _FIRST_CALL:
            loop = machine_code()
        return loop(*args, **kwargs)

    return call
