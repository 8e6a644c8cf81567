"""The one question that every engine answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from . import bounds
from .arrays import Floats, Ints
from .gaussian.driven import driven
from .gaussian.process import GaussianProcess
from .logic import Logic

Tail = Literal["alarm", "survival"]


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """When does `logic` first alarm on `process`? The answer is a `Hazard` at each of `steps`.

    `shift` is added to the mean from the sample `onset` on, and its last row is held. The
    increasing `steps` count from the onset, given no alarm before it. The `tail` is the
    probability, at the last of them, whose relative accuracy matters.
    """

    process: GaussianProcess
    logic: Logic
    steps: Ints
    tail: Tail = "alarm"
    shift: Floats | None = None
    onset: int = 1

    @property
    def last(self) -> int:
        return int(self.steps[-1])

    @property
    def stationary(self) -> bool:
        """Whether one sample is as good a start as any other."""
        return self.process.stationary and self.logic.settled is self.logic

    @cached_property
    def log_bound(self) -> float:
        """A bound on the alarm probability that involves no random numbers."""
        return bounds.log_guaranteed(self.folded().process, self.logic.compact, self.last)

    def folded(self) -> "FirstPassage":
        """Return the problem with its shift inside the process, as the samplers take it."""
        assert self.onset == 1
        logic = self.logic.compact if self.tail == "alarm" or self.logic.is_large else self.logic
        if self.shift is None:
            return self if logic is self.logic else replace(self, logic=logic)
        process = driven(self.process, self.shift[: self.last])
        return replace(self, process=process, logic=logic, shift=None)

    def at(self, steps: Ints | list[int], tail: Tail | None = None) -> "FirstPassage":
        """Ask about other samples, or about the other tail."""
        return replace(self, steps=np.unique(steps), tail=tail or self.tail)
