"""What the duplex, triplex and FTC results share."""

from dataclasses import dataclass, field
from typing import Any, Self

from .._display import Rows, Tabular, interval_text
from ..detection.window import HOUR
from .components import Component
from .exact.outcomes import value_of
from .exact.terms import Terms
from .system import System

_RARE_FALSE_ALARM = 0.1
_CLOSE = 0.1
CAUSES = (
    "single failure",
    "multiple failures",
    "false alarm",
    "missed detection",
    "bad interaction",
)


class Estimated(Tabular):
    """The probability of an event within `duration` seconds, with its 99.9 % interval."""

    probability: float
    lower: float
    upper: float
    duration: float

    @property
    def _size(self) -> int:
        """The number of components behind it."""
        raise NotImplementedError

    def _causes(self) -> dict[str, float]:
        """Return the terms of `probability`. Those under the names of `CAUSES` add up to it."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Outcome(Estimated):
    """One of the outcomes of a `TriplexReliability`."""

    name: str
    probability: float
    lower: float
    upper: float
    duration: float
    _components: int = field(compare=False)
    _terms: dict[str, float] = field(compare=False)

    @property
    def _size(self) -> int:
        return self._components

    def _causes(self) -> dict[str, float]:
        return self._terms

    def _table(self) -> tuple[str, Rows]:
        return f"{self.name.capitalize()} in {self.duration / HOUR:.4g} h", [
            ("probability", f"{self.probability:.4e}"),
            ("interval", interval_text(self.lower, self.upper)),
        ]


@dataclass(frozen=True, repr=False)
class Reliability(Estimated):
    """The probability that a duplex or FTC system fails within its window."""

    probability: float
    lower: float
    upper: float
    hardware: float
    false_alarm: float
    missed_detection: float
    approximation: float
    approximation_holds: bool
    p_false_alarm: float
    duration: float
    steps: int | None
    method: str
    _system: System = field(compare=False)

    @property
    def components(self) -> tuple[Component, ...]:
        """The components, in the order given."""
        return self._system.components

    @property
    def terms(self) -> dict[str, float]:
        """The terms that add up to `probability`, by cause."""
        return {
            "hardware": self.hardware,
            "false alarm": self.false_alarm,
            "missed detection": self.missed_detection,
        }

    @property
    def _size(self) -> int:
        return len(self.components)

    def _causes(self) -> dict[str, float]:
        system = self._system
        return self.terms | {
            "single failure": system.uncovered,
            "multiple failures": system.modes.several,
        }

    @classmethod
    def _solve(cls, system: System) -> Self:
        """Evaluate a checked system."""
        raise NotImplementedError

    def _summary(self) -> Rows:
        verdict = "holds" if self.approximation_holds else "does not hold"
        return [
            ("probability", f"{self.probability:.4e}"),
            ("interval", f"{interval_text(self.lower, self.upper)} ({self.method})"),
            *((cause, f"{term:.4e}") for cause, term in self.terms.items()),
            ("approximation", f"{self.approximation:.4e} (its condition {verdict})"),
        ]


def common_fields(terms: Terms, approximation: float) -> dict[str, Any]:
    """Return the fields of a `Reliability` for a single setting of the thresholds."""
    system, probability = terms.system, terms.probability.item()
    p_false_alarm = value_of(terms.any_alarm).item()
    # Rare false alarms suffice for white residuals. Otherwise the onset time may still matter.
    close = abs(approximation - probability) <= _CLOSE * probability
    return {
        "probability": probability,
        "lower": terms.lower.item(),
        "upper": terms.upper.item(),
        "hardware": system.hardware,
        "false_alarm": terms.false_alarm.item(),
        "missed_detection": terms.missed_detection.item(),
        "approximation": approximation,
        "approximation_holds": bool(p_false_alarm < _RARE_FALSE_ALARM and close),
        "p_false_alarm": p_false_alarm,
        "duration": system.duration,
        "steps": None if system.sample_time is None else system.steps,
        "method": terms.method,
        "_system": system,
    }


def system_of(design: object) -> System:
    """Return the system behind a duplex or FTC result."""
    if not isinstance(design, Reliability):
        raise TypeError(
            "design must be the result of duplex_reliability, triplex_reliability or "
            f"ftc_reliability, not a {type(design).__name__}."
        )
    return design._system
