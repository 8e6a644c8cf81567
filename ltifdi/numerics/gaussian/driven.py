"""A process whose mean is moved by a fault or a known input."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from .process import GaussianProcess


@dataclass(frozen=True, eq=False)
class DrivenProcess(GaussianProcess):
    """`offset` holds the final shift, and `excess` what the first samples have beyond it.

    To an engine that is one more start-up transient.
    """

    excess: Floats

    @cached_property
    def undriven(self) -> GaussianProcess:
        return GaussianProcess(**_parts(self))

    @property
    def stationary(self) -> bool:
        return False

    @property
    def driven_steps(self) -> int:
        return len(self.excess)

    @cached_property
    def steady(self) -> GaussianProcess:
        return self.undriven.steady

    def mean(self, steps: int, first: int = 1) -> Floats:
        means, excess = super().mean(steps, first), self.excess[first - 1 : first - 1 + steps]
        means[: len(excess)] += excess
        return means

    def from_sample(self, sample: int) -> GaussianProcess:
        return _with_excess(self.undriven.from_sample(sample), self.excess[sample - 1 :])


def driven(process: GaussianProcess, shift: Floats) -> GaussianProcess:
    """Add `shift` to the means of the first samples, and its last row to all later ones."""
    excess = shift - shift[-1]
    # A settled filter's output still flickers in its last digits.
    moving = np.flatnonzero((np.abs(excess) > 1e-13 * np.abs(shift).max(axis=0)).any(axis=1))
    final = replace(process, offset=process.offset + shift[-1])
    return _with_excess(final, excess[: moving.max(initial=-1) + 1])


def _with_excess(process: GaussianProcess, excess: Floats) -> GaussianProcess:
    return DrivenProcess(**_parts(process), excess=excess) if len(excess) else process


def _parts(process: GaussianProcess) -> dict:
    return {field.name: getattr(process, field.name) for field in fields(GaussianProcess)}
