"""One point as a task, which any executor can send to another process."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import loky

from ... import __version__
from .outcome import Analysis, Outcome, Point, evaluate


@dataclass(frozen=True)
class Task:
    """Evaluates a point when called.

    Each executor fails in its own way on what it cannot pickle or unpickle, so a task that
    travels does both itself, and raises the same error on all of them when it is called.
    """

    analysis: Analysis
    point: Point

    def __call__(self) -> Outcome:
        return evaluate(self.analysis, self.point)

    def __reduce__(self) -> tuple[Any, ...]:
        # The wrapper lets lambdas and notebook functions through.
        work = loky.wrap_non_picklable_objects(partial(evaluate, self.analysis, self.point))
        try:
            call = _CallOnLoading(_unpack_and_run, (pickle.dumps(work), __version__))
        except Exception as error:
            call = _CallOnLoading(_refuse, (str(error),))
        # A Dask worker that cannot unpickle a task never answers. So what arrives needs only the
        # standard library, and ltifdi is imported when it is called.
        return partial, (pickle.loads, pickle.dumps(call))


@dataclass(frozen=True)
class _CallOnLoading:
    """Unpickles as the result of `function`."""

    function: Callable[..., Outcome]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _unpack_and_run(packed: bytes, version: str) -> Outcome:
    # Dask compares the versions of its own dependencies only.
    if version != __version__:
        raise ValueError(
            f"A worker has ltifdi {__version__}, whose answers may differ. Install {version} there."
        )
    try:
        work = pickle.loads(packed)
    except Exception as error:
        raise ValueError(
            f"A worker cannot load the analysis ({error}). Install what it imports on every "
            "worker, or pass workers=1."
        ) from error
    return work()


def _refuse(cause: str) -> NoReturn:
    raise TypeError(
        f"The analysis cannot be sent to another process ({cause}). Create any open file or lock "
        "inside the analysis, or pass workers=1."
    )
