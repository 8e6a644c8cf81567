"""The `Monitor`: a residual, its rule, and the fault that it must catch in time."""

from dataclasses import dataclass, replace
from typing import Any, Self

from .._checks import probability_value, whole_number
from .._display import Rows, Tabular
from .._work import may_sample
from ..numerics.montecarlo.replicates import Seed, seed_sequence
from ..residuals.model import Residual
from ..rules.limits import as_rule
from .false_alarms import FalseAlarm, false_alarm
from .faults import Fault
from .flight.alarms import Flight
from .flight.phases import Mission, as_mission
from .flight.windows import Window
from .missed import MissedDetection, missed_detection
from .missed.in_flight import fault_shift_in
from .missed.probability import flight_miss
from .window import MAX_STEPS, window_text


@dataclass(frozen=True, repr=False)
class Monitor(Tabular):
    """A residual and a rule that must detect a fault within a deadline.

    Parameters
    ----------
    sys : Residual, VaryingNoise, Mission, StateSpace or TransferFunction
        A bare system is kept as a `Residual`. A `Mission` makes the flight the default window,
        here and in every system that the monitor is part of.
    rule : float or rule
        Kept as a rule.
    fault : Fault
        The effect of the monitored part's failure.
    deadline_steps : int
        The samples allowed, counting the first faulty one.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 3.5), 20)
    >>> print(f"{monitor.missed_detection().probability:.4f}")
    0.2509
    """

    sys: Any
    rule: Any
    fault: Fault
    deadline_steps: int

    def __post_init__(self) -> None:
        sys = as_mission(self.sys) or Window.checked(self.sys, None, 1, None).sys
        object.__setattr__(self, "sys", sys)
        object.__setattr__(self, "rule", as_rule(self.rule))
        deadline_steps = whole_number("deadline_steps", self.deadline_steps)
        object.__setattr__(self, "deadline_steps", deadline_steps)
        # Refuse a rule or a fault that does not fit the residual now, not in some later analysis.
        for bound in Flight(self._windows, self.rule).bound:
            fault_shift_in(bound, self.fault, 1)

    @property
    def _windows(self) -> tuple[Window, ...]:
        """The phases of a mission, or else one window without an end."""
        if isinstance(self.sys, Mission):
            return self.sys._windows
        return (Window(self.sys, MAX_STEPS, {}),)

    @property
    def _residuals(self) -> list[Residual]:
        return [window.residual for window in self._windows]

    def with_threshold(self, threshold: float) -> Self:
        """Return the same monitor with the rule's level moved to `threshold`."""
        return replace(self, rule=self.rule.at_level(threshold))

    @may_sample
    def false_alarm(
        self,
        *,
        duration: float | None = None,
        method: str = "auto",
        rtol: float = 0.01,
        rng: Seed = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> FalseAlarm:
        """Return the probability of a false alarm in `duration` seconds: an hour, or the flight."""
        return false_alarm(
            self.sys, self.rule, duration=duration, method=method, rtol=rtol, rng=rng
        )

    @may_sample
    def missed_detection(
        self,
        *,
        method: str = "auto",
        rtol: float = 0.01,
        rng: Seed = 0,
        effort: float = 1.0,
        progress: bool = True,
    ) -> MissedDetection:
        """Return the probability of missing the deadline for a fault at the first sample.

        For a `Mission` that is the first sample of each phase, but where inputs move the mean,
        the miss is averaged over all the samples at which the fault may start.
        """
        steps = self.deadline_steps
        if isinstance(self.sys, Mission):
            flight, rtol = (
                Flight(self._windows, self.rule),
                probability_value("rtol", rtol, strict=True),
            )
            return flight_miss(flight, self.fault, steps, None, method, rtol, seed_sequence(rng))
        return missed_detection(
            self.sys, self.rule, self.fault, steps=steps, method=method, rtol=rtol, rng=rng
        )

    def _table(self) -> tuple[str, Rows]:
        entry = "the output" if self.fault.input is None else repr(self.fault.input)
        flown = [] if isinstance(self.sys, Residual) else [("flown as", self.sys._table()[0])]
        return f"Monitor on {', '.join(self._residuals[0].output_labels)}", [
            *flown,
            ("rule", repr(self.rule)),
            ("fault", f"on {entry}"),
            ("deadline", window_text(self.sys.dt, self.deadline_steps)),
        ]
