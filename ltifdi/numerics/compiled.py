"""Loops compiled by numba, which is slow to import and so waits for their first call."""

import functools
from collections.abc import Callable
from threading import Lock
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_FIRST_CALL = Lock()


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a loop that others may call, and keep the machine code on disk.

    This imports numba, so import a module of kernels only where they are about to run.
    """
    import numba

    jit: Any = functools.partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return jit(cache=True)
    except RuntimeError:  # No folder for the cache can be written.
        return jit()


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a `kernel` of a loop when it is first called, which only Python can do."""
    machine_code = functools.cache(lambda: kernel(function))

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _FIRST_CALL:
            loop = machine_code()
        return loop(*args, **kwargs)

    return call
