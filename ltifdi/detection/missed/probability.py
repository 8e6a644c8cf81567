"""The probability that a fault raises no alarm before its deadline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, interval_text
from ..._work import may_sample
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...rules.limits import RuleLike, as_rule
from ..faults import Fault
from ..flight.alarms import Flight
from ..flight.algebra import combined, logs_of, mixture, shares
from ..flight.phases import Flown, as_mission, refuse_inputs
from ..flight.stretches import WindowHazard
from ..flight.windows import Window
from ..reporting import Attributed, phase_fields, positions_by_name, scale_fields
from ..response.timeline import KnownInputs
from ..window import window_steps, window_text
from .in_flight import fault_shift_in, miss_hazard
from .onset_average import onset_average

MISS = "the missed-detection probability"


@dataclass(frozen=True, repr=False)
class MissedDetection(Attributed):
    """The result of `missed_detection`.

    Attributes
    ----------
    probability, lower, upper : float
        The probability of no alarm within the deadline, and its 99.9 % interval.
    log_probability : float
        Its natural logarithm, which stays finite where the probability underflows.
    steps, onset : int
        The deadline in samples, and the sample at which the fault starts.
    dt : float or None
        The sample time.
    method : {"markov", "sampling"}
        The kind of engine that ran.
    estimator, error_terms, scale_shares
        As in `FalseAlarm`.
    phases, shares : dict
        For a `Mission`, by name: the miss of a fault in each phase, and that phase's fraction of
        `probability`, which is their mean weighted by time.
    """

    probability: float
    lower: float
    upper: float
    log_probability: float
    steps: int
    onset: int
    dt: float | None
    method: str

    def _table(self) -> tuple[str, Rows]:
        return "Missed detection", [
            ("probability", f"{self.probability:.3e}"),
            ("99.9 % interval", interval_text(self.lower, self.upper)),
            ("deadline", window_text(self.dt, self.steps)),
            ("onset", f"sample {self.onset}"),
            *self._cause_rows(),
            *self._method_rows(self.method),
        ]


@may_sample
def missed_detection(
    sys: Flown,
    rule: RuleLike,
    fault: Fault,
    *,
    duration: float | None = None,
    steps: int | None = None,
    onset: int = 1,
    inputs: KnownInputs = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> MissedDetection:
    """Return the probability that a fault raises no alarm within a deadline.

    Parameters
    ----------
    sys : Residual, VaryingNoise, Mission, StateSpace or TransferFunction
        The residual, of any order.
    rule : float or rule
        A threshold or any decision rule.
    fault : Fault
        Its first non-zero sample is sample 1 of the deadline.
    duration : float, optional
        The deadline in seconds. The default is one hour.
    steps : int, optional
        The deadline in samples instead.
    onset : int, optional
        The sample of the monitor's run at which the deadline starts. The result is conditional
        on no alarm before it. In a `Mission` it counts from the start of each phase, and a
        deadline past the end of a phase holds that phase's residual and last inputs.
    inputs : dict, array or callable, optional
        The known inputs, as for `detection_response`, from the monitor's first sample to the end
        of the deadline.
    method : {"auto", "markov", "sampling", "splitting"}, optional
        The chain wherever it applies, only the chain, rare-event sampling, or multilevel
        splitting as a dissimilar check.
    rtol, rng, effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    MissedDetection

    Warns
    -----
    AccuracyWarning
        If the work limit comes before `rtol`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> residual = fdi.ar1(0.9, std=1.0, dt=0.01)
    >>> miss = fdi.missed_detection(residual, 6.5, fdi.Fault("fault", 12.0), steps=20)
    >>> print(f"{miss.probability:.4e}")
    1.5811e-18
    """
    onset = whole_number("onset", onset)
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    if mission := as_mission(sys):
        refuse_inputs(inputs)
        windows, steps = mission._windows, window_steps(mission.dt, duration, steps)
        shortest = min(windows, key=lambda window: window.steps)
        if onset > shortest.steps:
            raise ValueError(
                f"onset is past the {shortest.steps} samples of the phase {shortest.name!r}."
            )
    else:
        deadline = Window.checked(sys, duration, steps, None)
        windows, steps = (deadline,), deadline.steps
        if inputs is not None:
            windows = (Window.checked(deadline.sys, None, onset - 1 + steps, inputs),)
    return flight_miss(Flight(windows, as_rule(rule)), fault, steps, onset, method, rtol, seed)


def flight_miss(
    flight: Flight, fault: Fault, steps: int, onset: int | None, method: str, rtol: float, rng: Seed
) -> MissedDetection:
    """Evaluate a miss in each window. No `onset` means the first sample, or any in a manoeuvre."""
    effects = {bound: fault_shift_in(bound, fault, steps) for bound in flight.bound}
    options: dict[str, Any] = {"whole": False, "method": method, "rtol": rtol, "rng": rng}
    found = {
        bound: WindowHazard(onset_average(bound, effect, **options))
        if onset is None and bound.moves
        else miss_hazard(bound, effect, onset=onset or 1, **options)
        for bound, effect in effects.items()
    }
    result = _by_phase(flight.windows, [found[bound] for bound in flight.bound], steps, onset or 1)
    warn_if_wide(MISS, result.probability, result.lower, result.upper, rtol)
    return result


def summarise(hazard: Hazard, steps: int, onset: int, dt: float | None) -> MissedDetection:
    """Report the last entry of a hazard as a missed detection."""
    logs = [float(curve[-1]) for curve in hazard.log_survival()]
    probability, lower, upper = (float(np.exp(log)) for log in logs)
    result = MissedDetection(probability, lower, upper, logs[0], steps, onset, dt, hazard.method)
    return replace(result, estimator=hazard.estimator, error_terms=dict(hazard.error_terms))


def _by_phase(
    windows: Sequence[Window], found: Sequence[WindowHazard], steps: int, onset: int
) -> MissedDetection:
    """Report the misses in each window, for a fault that is equally likely at any time."""
    times = np.array([window.total_steps for window in windows], dtype=float)
    log_masses = np.log(times) + [x.hazard.log_survival().value[-1] for x in found]

    def of(positions: list[int]) -> MissedDetection:
        first, parts = windows[positions[0]], [found[i].hazard for i in positions]
        if len(positions) == 1:
            result = summarise(parts[0], steps, onset, first.residual.dt)
            return replace(result, **scale_fields(first, found[positions[0]].shares))
        logs = np.stack([logs_of(part) for part in parts], axis=1)
        mean = mixture(logs, times[positions] / times[positions].sum())
        hazard = combined(parts, shares(log_masses[positions]), mean)
        return summarise(hazard, steps, onset, first.residual.dt)

    result = of(list(range(len(windows))))
    if not (groups := positions_by_name(windows)):
        return result
    by_name = (np.array([x[i].sum() for i in groups.values()]) for x in (shares(log_masses), times))
    return replace(result, **phase_fields({name: of(i) for name, i in groups.items()}, *by_name))
