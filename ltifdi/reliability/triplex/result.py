"""Mid-value selection among three channels, with cross-channel monitors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from ..._checks import positive_number, probability_value, warn_inaccurate, whole_number
from ..._display import Rows, interval_text
from ..._work import may_sample
from ...detection.faults import Fault
from ...detection.missed.solver import MAX_DEADLINE
from ...detection.window import window_seconds, window_steps, window_text
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System, as_residual
from ...rules.base import steps_in
from ...rules.limits import RuleLike
from ..results import Estimated, Outcome
from .outcomes import Outcomes
from .system import Triplex, checked_parts, checked_rule, checked_sensors
from .thresholds import within_nuisance
from .trips import VALUE


@dataclass(frozen=True, repr=False)
class TriplexReliability(Estimated):
    """The result of `triplex_reliability`.

    Attributes
    ----------
    probability, lower, upper : float
        The probability of `loss` or `misleading` output in the window, and its 99.9 % interval.
    loss : float
        The monitors give the function up: fewer than two channels are left.
    misleading : float
        The output is wrong past the deadline, and nothing says so.
    nuisance : float
        A channel is removed in a window without a fault.
    outcomes : dict
        ``"loss"``, ``"misleading"`` and ``"nuisance"``, each with `probability`, `lower` and
        `upper`. Each can be an `Event` of a fault tree or a part of a structure.
    hardware : float
        Two or three channels fail: the least `probability` that any monitor allows.
    terms : dict
        The causes that add up to `probability`. ``"missed detection"`` is `misleading`. `loss` is
        ``"false alarm"`` if a healthy channel's trip had a part in it, and else ``"hardware"``.
    rule
        As given, or with the threshold that a nuisance budget led to.
    duration, steps, deadline_steps
        The window in seconds and in samples, and the deadline.
    method : str
        ``"markov"`` or ``"sampling"``: how the monitors' hazards were found.
    """

    probability: float
    lower: float
    upper: float
    loss: float
    misleading: float
    nuisance: float
    outcomes: dict[str, Outcome]
    hardware: float
    terms: dict[str, float]
    rule: Any
    duration: float
    steps: int
    deadline_steps: int
    method: str
    _triplex: Triplex = field(compare=False)

    @classmethod
    def _solve(cls, triplex: Triplex) -> Self:
        solved = Outcomes(triplex)
        loss, misleading, false_alarm = solved.split.T
        nuisance = solved.trips.nuisance.tolist()
        by_failures = max(float(loss[VALUE] - false_alarm[VALUE]), 0.0)
        lost = {"multiple failures": by_failures, "false alarm": float(false_alarm[VALUE])}
        missed = {"missed detection": float(misleading[VALUE])}
        outcomes = {
            name: Outcome(name, value, lower, upper, triplex.duration, len(triplex.parts), causes)
            for name, (lower, value, upper), causes in (
                ("loss", loss.tolist(), lost),
                ("misleading", misleading.tolist(), missed),
                ("nuisance", nuisance, {"false alarm": nuisance[VALUE]}),
            )
        }
        probability = outcomes["loss"].probability + outcomes["misleading"].probability
        lower, _, upper = solved.failure.tolist()
        return cls(
            probability=probability,
            lower=min(lower, probability),
            upper=max(upper, probability),
            **{name: outcome.probability for name, outcome in outcomes.items()},
            outcomes=outcomes,
            hardware=triplex.hardware,
            terms={"hardware": by_failures, "false alarm": lost["false alarm"], **missed},
            rule=triplex.rule,
            duration=triplex.duration,
            steps=triplex.steps,
            deadline_steps=triplex.deadline,
            method=solved.trips.method,
            _triplex=triplex,
        )

    @property
    def _size(self) -> int:
        return len(self._triplex.parts)

    def _causes(self) -> dict[str, float]:
        return {"multiple failures": self.terms["hardware"], **self.terms}

    def _warn_if_wide(self) -> None:
        """Hold the total and the nuisance to `rtol`, and each part to `rtol` of the total."""
        rtol = self._triplex.rtol
        leeway = (
            1.5 * self._triplex.sampled_nuisance_rtol / rtol if self.method == "sampling" else 1
        )
        for what, result, scale in (
            ("the failure probability", self, self.probability),
            ("the nuisance probability", self.outcomes["nuisance"], leeway * self.nuisance),
            ("the probability of loss", self.outcomes["loss"], self.probability),
            ("the probability of misleading output", self.outcomes["misleading"], self.probability),
        ):
            if result.upper - result.lower > 2 * rtol * scale:
                warn_inaccurate(
                    f"The interval of {what}, {interval_text(result.lower, result.upper)}, is "
                    f"wider than rtol={rtol:g} allows. Use it, or raise rtol. More effort narrows "
                    "the sampling error, but not the allowance for monitors that trip together."
                )
                return

    def _table(self) -> tuple[str, Rows]:
        results = {"probability": self, **self.outcomes}
        rows = [
            (name, f"{x.probability:.4e}", interval_text(x.lower, x.upper))
            for name, x in results.items()
        ]
        window = window_text(self._triplex.sensors.dt, self.steps)
        return f"Triplex failure in {window}", [
            *rows,
            ("hardware alone", f"{self.hardware:.4e}"),
            ("method", self.method),
        ]


@may_sample
def triplex_reliability(
    sensors: System,
    rule: RuleLike,
    faults: Sequence[Fault | Sequence[Fault]],
    lifetimes: Sequence[Any],
    deadline_steps: int | None = None,
    *,
    deadline: float | None = None,
    duration: float | None = None,
    common_cause: float = 0.0,
    nuisance: float | None = None,
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> TriplexReliability:
    """Return the probabilities that three voting channels are lost, or mislead.

    A channel miscompares when it differs from every other active channel by more than the rule's
    threshold, and each runs its own copy of the rule's counter. With three active the output is
    the mid-value, and a trip removes that channel for good. With two it is their mean, and a trip
    is *loss*. The output is *misleading* once two of three, or one of two, active channels have
    been faulty for the deadline.

    Parameters
    ----------
    sensors : Residual, StateSpace or TransferFunction
        Three outputs, each one channel's error. They may be correlated, coloured and unlike.
    rule : float or counting rule
        One threshold on the differences, alone or in a counter such as `Consecutive`.
    faults : list of Fault
        One a channel. A fault without an input adds to its channel's output. A channel of several
        parts takes a list, and fails in the way of the first part to fail.
    lifetimes : list
        One for each fault, nested alike, and given as for `duplex_reliability`.
    deadline_steps : int
        The samples for which a wrong output is tolerated, counting the first.
    deadline : float, optional
        The same in seconds instead.
    duration : float, optional
        The window in seconds, by default one hour.
    common_cause : float, optional
        The fraction of the most reliable channel's failure rate that fails all three at once. Of
        a channel with several parts, the first is meant.
    nuisance : float, optional
        A budget for the result's `nuisance`. The rule's threshold is then replaced by the lowest
        that meets it.
    rtol : float, optional
        The largest half-width of the intervals of `probability` and `nuisance`, relative to each,
        and of `loss` and `misleading`, relative to their sum. A `nuisance` that needs sampling is
        found only to 20 times that, or 30 % at most, unless `probability` depends on it.
    rng : int or numpy.random.Generator, optional
        The seed.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    TriplexReliability

    Examples
    --------
    >>> import control as ct
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> sensors = ct.ss([], [], [], np.eye(3), dt=0.01)
    >>> faults, lifetimes = [fdi.Fault(None, 12.0)] * 3, [fdi.Exponential(1000)] * 3
    >>> result = fdi.triplex_reliability(sensors, 8.5, faults, lifetimes, 20)
    >>> print(f"loss {result.loss:.2e}, nuisance {result.nuisance:.3e}")
    loss 3.99e-06, nuisance 7.713e-07
    """
    residual = checked_sensors(as_residual(sensors))
    seconds = window_seconds(duration)
    triplex = Triplex(
        sensors=residual,
        rule=checked_rule(rule),
        parts=checked_parts(residual, faults, lifetimes),
        deadline=_deadline_steps(deadline_steps, deadline, residual.dt),
        duration=seconds,
        steps=window_steps(residual.dt, seconds, None),
        common_cause=probability_value("common_cause", common_cause),
        rtol=probability_value("rtol", rtol, strict=True),
        seed=seed_sequence(rng),
    )
    if nuisance is not None:
        triplex = within_nuisance(triplex, probability_value("nuisance", nuisance, strict=True))
    result = TriplexReliability._solve(triplex)
    result._warn_if_wide()
    return result


def _deadline_steps(steps: int | None, seconds: float | None, dt: float) -> int:
    if (steps is None) == (seconds is None):
        raise ValueError("Give either deadline_steps, or deadline in seconds.")
    if seconds is not None:
        steps = steps_in("deadline", positive_number("deadline", seconds), dt, "deadline_steps")
    if (count := whole_number("deadline_steps", steps)) > MAX_DEADLINE:
        raise ValueError(f"deadline_steps is above the limit of {MAX_DEADLINE}.")
    return count
