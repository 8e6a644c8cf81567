"""The work limit and the progress bar of a public call, which reach every engine beneath it."""

import functools
import math
import numbers
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SECONDS_BEFORE_A_BAR = 2.0


@dataclass
class Status:
    """What the engines beneath the outermost call have to say.

    `done` is the share of the present evaluation, and `shortfall` the largest factor by which
    the work limit of any evaluation was too low.
    """

    done: float = 0.0
    text: str = "computing"
    shortfall: float = 1.0
    has_bar: bool = False


@dataclass(frozen=True)
class Call:
    effort: float = 1.0
    status: Status = field(default_factory=Status)


_CALL: ContextVar[Call | None] = ContextVar("call", default=None)


def current_call() -> Call:
    return _CALL.get() or Call()


def may_sample(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Apply a function's keywords `effort` and `progress` to all that it computes.

    In nested calls the efforts multiply, and the outermost call owns the bar.
    """

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        effort = kwargs.get("effort", 1.0)
        if isinstance(effort, bool) or not isinstance(effort, numbers.Real):
            raise TypeError(f"effort must be a real number, not {effort!r}.")
        if not 0 < float(effort) < math.inf:
            raise ValueError(f"effort must be positive and finite, not {effort}.")
        shown = _CALL.get() is None and kwargs.get("progress", True) and is_watched()
        outer = current_call()
        token = _CALL.set(Call(outer.effort * float(effort), outer.status))
        try:
            with _bar(function.__name__, outer.status) if shown else nullcontext():
                return function(*args, **kwargs)
        finally:
            _CALL.reset(token)

    return call


def is_watched() -> bool:
    """Tell whether output goes to a terminal or a notebook."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


@contextmanager
def _bar(name: str, status: Status) -> Iterator[None]:
    """Draw from a thread of its own, so that no engine has to remember to."""
    finished, begun = threading.Event(), time.monotonic()

    def draw() -> None:
        if finished.wait(SECONDS_BEFORE_A_BAR) or status.has_bar:
            return
        from tqdm import tqdm

        with tqdm(total=1.0, leave=False, bar_format=name + " |{bar:20}| {desc}") as bar:
            while not finished.is_set():
                bar.n = min(status.done, 1.0)
                bar.set_description_str(f"{status.text}, {time.monotonic() - begun:.0f} s")
                finished.wait(0.25)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
