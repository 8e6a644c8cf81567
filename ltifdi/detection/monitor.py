"""The `Monitor`: a residual, its rule, and the fault that it must catch in time."""

from dataclasses import dataclass, replace
from typing import Any, Self

from .._checks import whole_number
from .._display import Rows, Tabular
from .._work import may_sample
from ..numerics.montecarlo.replicates import Seed
from ..residuals.model import as_residual
from ..rules.limits import as_rule
from .false_alarms import FalseAlarm, false_alarm
from .faults import Fault, signature
from .missed import MissedDetection, missed_detection
from .solver import bind
from .window import window_text


@dataclass(frozen=True, repr=False)
class Monitor(Tabular):
    """A residual and a rule that must detect a fault within a deadline.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        Kept as a `Residual`.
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
        object.__setattr__(self, "sys", as_residual(self.sys))
        object.__setattr__(self, "rule", as_rule(self.rule))
        deadline_steps = whole_number("deadline_steps", self.deadline_steps)
        object.__setattr__(self, "deadline_steps", deadline_steps)
        # Refuse a rule or a fault that does not fit the residual now, not in some later analysis.
        bind(self.sys, self.rule)
        signature(self.sys, self.fault, 1)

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
        """Return the probability of a false alarm in `duration` seconds, by default one hour."""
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
        """Return the probability of missing the deadline for a fault at the first sample."""
        steps = self.deadline_steps
        return missed_detection(
            self.sys, self.rule, self.fault, steps=steps, method=method, rtol=rtol, rng=rng
        )

    def _table(self) -> tuple[str, Rows]:
        entry = "the output" if self.fault.input is None else repr(self.fault.input)
        return f"Monitor on {', '.join(self.sys.output_labels)}", [
            ("rule", repr(self.rule)),
            ("fault", f"on {entry}"),
            ("deadline", window_text(self.sys.dt, self.deadline_steps)),
        ]
