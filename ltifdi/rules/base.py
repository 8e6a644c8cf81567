"""What every decision rule offers, and what binding one to a residual gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.gaussian.process import GaussianProcess
from ..numerics.linear import Linear
from ..numerics.logic import Logic
from .wording import amount, with_settings


@dataclass(frozen=True, eq=False)
class Detector:
    """A rule bound to a residual: the statistic that the logic sees, and the logic.

    `prefilter` maps the residual to the statistic. It starts at zero if `at_rest`, and otherwise
    has settled on the fault-free residual.
    """

    process: GaussianProcess
    logic: Logic
    prefilter: Linear
    at_rest: bool = True

    @staticmethod
    def direct(process: GaussianProcess, logic: Logic) -> "Detector":
        """Return the detector whose logic sees the residual itself."""
        return Detector(process, logic, Linear.gain(np.eye(process.outputs)))

    def behind(self, earlier: Linear, *, at_rest: bool = True) -> "Detector":
        """Record that `earlier` was applied to the residual before this detector was bound."""
        return replace(
            self, prefilter=earlier.then(self.prefilter), at_rest=self.at_rest and at_rest
        )


class Rule(ABC):
    """A decision rule. To add one, derive from `CountingRule`, `SampleRule` or `FilterRule`."""

    @property
    @abstractmethod
    def level(self) -> float:
        """The one number that tuning varies: the threshold, or the widest of several limits."""

    @abstractmethod
    def at_level(self, level: float) -> Self:
        """Return the same rule with another `level`. Several limits keep their proportions."""

    @abstractmethod
    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        """Check the rule against a residual and reduce it to plain logic."""

    def _describe(self, dt: float | None, unit: str) -> str:
        """Say in plain text when the rule alarms. `unit` is the residual's, and may be empty."""
        inner = getattr(self, "threshold", self.level)
        if isinstance(inner, Rule):
            return f"{with_settings(self)} with {inner._describe(dt, unit)}"
        return f"{with_settings(self)} with threshold {amount(inner, unit)}"


def steps_in(name: str, seconds: float, dt: float | None, instead: str) -> int:
    """Return the samples in a time, which the argument `instead` would give directly."""
    if dt is None:
        raise ValueError(f"A {name} needs a sample time. Give the residual a dt, or use {instead}.")
    steps = round(min(seconds / dt, 1e18))
    if steps < 1:
        raise ValueError(f"{name} ({seconds:g} s) is less than one sample ({dt:g} s).")
    return steps


def require_one_output(process: GaussianProcess, who: str, way_out: str = "") -> None:
    """Refuse a residual with several outputs."""
    if process.outputs != 1:
        raise ValueError(
            f"The residual has {process.outputs} outputs, but {who} needs one. "
            f"Select an output with sys[i, :]{way_out}."
        )
