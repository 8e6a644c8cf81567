"""One window of a flight: a residual with its known inputs, and a rule applied to both."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...numerics.arrays import Floats
from ...residuals.model import Residual, as_residual, model_of
from ...residuals.varying import VaryingNoise
from ...rules.base import Detector, Rule
from ..response.timeline import MAX_SAMPLES, KnownInputs, known_response, known_signals
from ..solver import bind
from ..window import window_steps


@dataclass(frozen=True, eq=False)
class Window:
    """A checked `Phase`, or the one window of a plain call, which has no `name`."""

    sys: Residual | VaryingNoise
    steps: int
    signals: Mapping[str, Floats]
    name: str = ""
    rule: Rule | None = None
    repeats: int = 1

    @classmethod
    def checked(
        cls, sys: Any, duration: float | None, steps: int | None, inputs: KnownInputs
    ) -> Self:
        """Count the samples, and read the known inputs at each."""
        sys = model_of(sys)
        sys = sys if isinstance(sys, VaryingNoise) else as_residual(sys)
        window = cls(sys, window_steps(sys.dt, duration, steps), {})
        if inputs is None:
            return window
        if window.steps > MAX_SAMPLES:
            raise ValueError(
                f"The inputs span {window.steps} samples, above the limit of {MAX_SAMPLES:.0e}. "
                "Give the manoeuvre a Phase of its own."
            )
        given = inputs.values() if isinstance(inputs, Mapping) else [inputs]
        if sys.dt is None and any(map(callable, given)):
            raise ValueError("An input is a function of time, so the residual needs a dt.")
        return replace(window, signals=known_signals(window.residual, inputs, window.steps - 1))

    @property
    def varying(self) -> VaryingNoise | None:
        return self.sys if isinstance(self.sys, VaryingNoise) else None

    @property
    def residual(self) -> Residual:
        """The residual for which the rule is designed."""
        return self.sys.sys if isinstance(self.sys, VaryingNoise) else self.sys

    @property
    def total_steps(self) -> int:
        return self.steps * self.repeats

    def response(self, steps: int) -> Floats:
        """Return what the known inputs add to the residual. Past the window they are held."""
        held = np.minimum(np.arange(steps), self.steps - 1)
        signals = {label: values[held] for label, values in self.signals.items()}
        return known_response(self.residual, signals, steps - 1)

    @contextmanager
    def named(self) -> Iterator[None]:
        """Put the phase's name in front of any complaint about input."""
        try:
            yield
        except ValueError as error:
            if not self.name:
                raise
            raise ValueError(f"Phase {self.name!r}: {error}") from None

    def is_like(self, other: "Window") -> bool:
        """Tell whether one pass of each has the same hazards under any rule."""
        return (
            (self.sys, self.steps, self.signals.keys())
            == (other.sys, other.steps, other.signals.keys())
            and self.rule is other.rule
            and all(np.array_equal(x, other.signals[label]) for label, x in self.signals.items())
        )


@dataclass(frozen=True, eq=False)
class BoundWindow:
    """A window under its own rule or else the `common` one, with all its noise times `gain`."""

    window: Window
    common: Rule
    gain: float = 1.0

    @cached_property
    def design(self) -> Detector:
        """The detector at the noise for which the rule was designed."""
        with self.window.named():
            return bind(self.window.residual, self.window.rule or self.common)

    def detector(self, scale: float = 1.0) -> Detector:
        """Return the detector while the varying noise has one scale.

        The rule is not bound again, since `ChiSquare` would take on the new covariance.
        """
        design, varying = self.design, self.window.varying
        process, gain = design.process, self.gain * scale
        if varying and scale != 1 and len(varying.noise) < len(varying.sys.noise):
            if not (design.at_rest or process.stationary):
                raise ValueError("With varying noise, nested filters must all have the same start.")
            source = varying.at_scale(scale)._process.without_idle_states()
            process, gain = source.filtered(design.prefilter, at_rest=design.at_rest), self.gain
        if gain != 1:
            noise = {name: gain * getattr(process, name) for name in ("B", "D", "start_factor")}
            process = replace(process, **noise)
        return design if process is design.process else replace(design, process=process)

    def driven(self, steps: int) -> Floats:
        """Return what the known inputs add to the statistic in the first `steps` samples."""
        return self.design.prefilter.response(self.window.response(steps))

    @cached_property
    def shift(self) -> Floats | None:
        """`driven`, up to the sample from which it stays constant. None if it is all zero."""
        if not self.window.signals or not (driven := self.driven(self.window.steps)).any():
            return None
        moving = (np.abs(driven - driven[-1]) > 1e-12 * np.abs(driven).max(axis=0)).any(axis=1)
        return driven[: np.flatnonzero(moving)[-1] + 2 if moving.any() else 1]

    @property
    def moves(self) -> bool:
        """Whether the known inputs are more than a bias."""
        return self.shift is not None and len(self.shift) > 1


def biased(detector: Detector, shift: Floats) -> Detector:
    """Return the detector whose statistic has a constant added."""
    process = detector.process
    return replace(detector, process=replace(process, offset=process.offset + shift))
