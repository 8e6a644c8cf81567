"""The `Component`: a part, its lifetime, and how its failure is covered."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ..detection.faults import Fault, latency
from ..detection.missed.solver import MAX_DEADLINE
from ..detection.monitor import Monitor
from .lifetimes import as_lifetime
from .metrics import Metrics


@dataclass(frozen=True)
class Component:
    """A part of a fault-tolerant system: tolerated, monitored or not covered.

    Parameters
    ----------
    name : str
        Unique within a system.
    lifetime : Exponential, Weibull, a frozen scipy.stats distribution of hours, or float
        A number is the probability of failing within one hour, at a constant rate. The lifetime
        of the monitor's `Fault` is not used.
    monitor : Monitor, DetectionMetrics or SingleFrameMetrics, optional
        The channel whose alarm selects this part's backup controller. Without one, the primary
        controller tolerates the failure.
    covered : bool, optional
        False if no controller survives the failure.
    leaks : mapping of str to Fault, optional
        What this part's failure adds to the residuals of other components, by their names. By
        default it leaks into each residual that lists its fault's input label under ``faults``,
        unless that is the input which the other monitor itself watches.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Component("rudder", fdi.Exponential(400)).role
    'tolerated'
    >>> fdi.Component("battery", 1e-6, covered=False).role
    'not covered'
    """

    name: str
    lifetime: Any
    monitor: Monitor | Metrics | None = None
    _: KW_ONLY
    covered: bool = True
    leaks: Mapping[str, Fault] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"A component's name must be a non-empty string, not {self.name!r}.")
        with naming(self.name):
            object.__setattr__(self, "lifetime", as_lifetime("lifetime", self.lifetime))
            if not isinstance(self.covered, bool | np.bool_):
                raise TypeError(f"covered must be True or False, not {self.covered!r}.")
            if self.monitor is not None:
                self._check_monitor()
            if self.leaks is not None:
                self._check_leaks()
                object.__setattr__(self, "leaks", dict(self.leaks))

    @property
    def role(self) -> str:
        """``"monitored"``, ``"tolerated"`` or ``"not covered"``."""
        if self.monitor is not None:
            return "monitored"
        return "tolerated" if self.covered else "not covered"

    def _check_monitor(self) -> None:
        if not self.covered:
            raise ValueError("it has a monitor, but covered=False. Drop one of the two.")
        if isinstance(self.monitor, Metrics):
            self.monitor._check()
        elif not isinstance(self.monitor, Monitor):
            raise TypeError(
                "monitor must be a Monitor, DetectionMetrics or SingleFrameMetrics, "
                f"not {self.monitor!r}."
            )
        elif self.monitor.sys.dt is None:
            raise ValueError(
                "its residual has no sample time, so its samples cannot be set against a lifetime. "
                "Give the system or the Residual a dt."
            )
        if deadline_of(self) > MAX_DEADLINE:
            raise ValueError(f"deadline_steps is above the limit of {MAX_DEADLINE}.")

    def _check_leaks(self) -> None:
        if not isinstance(self.leaks, Mapping) or not all(
            isinstance(fault, Fault) for fault in self.leaks.values()
        ):
            raise TypeError(f"leaks must map component names to Faults, not {self.leaks!r}.")
        if self.leaks and not hasattr(self.monitor, "deadline_steps"):
            raise ValueError(
                "leaks need a monitor with a deadline. With DetectionMetrics give "
                "missed_isolation instead; for a tolerated part, covered=False is the worst case."
            )


@contextmanager
def naming(name: str, noun: str = "Component") -> Iterator[None]:
    """Put a component's name in front of any complaint about input."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{noun} {name!r}: {error}") from None


def deadline_of(part: Component) -> int:
    """Return the deadline in samples. Multi-frame metrics decide in one."""
    return int(getattr(part.monitor, "deadline_steps", 1))


def own_fault(monitor: Monitor) -> Fault:
    """Return the fault that a monitor watches, from the first sample of its deadline."""
    fault, zeros = monitor.fault, latency(monitor.fault)
    return replace(fault, size=fault.size[zeros:]) if zeros else fault


def check_unique(names: Iterable[str], way_out: str = "Give each its own.") -> None:
    """Refuse a name that occurs twice."""
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"Two components have the name {name!r}. {way_out}")
        seen.add(name)


def common_sample_time(parts: Sequence[Component]) -> float | None:
    """Return the sample time that all monitors share, or None if none has one."""
    first = None
    for part in parts:
        timed = part.monitor.sys if isinstance(part.monitor, Monitor) else part.monitor
        if (dt := getattr(timed, "dt", None)) is None:
            continue
        first = first or (part.name, dt)
        if abs(dt - first[1]) > 1e-9 * dt:
            raise ValueError(
                f"Component {part.name!r} is monitored with a sample time of {dt:g} s, but "
                f"{first[0]!r} with {first[1]:g} s. All monitors need the same."
            )
    return first and float(first[1])
