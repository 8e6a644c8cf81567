"""The engine's three entry points."""

from dataclasses import replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded, Hazard
from ..logic import Automaton, Ball, Logic, Recursion, ReflectedSum, SlidingCount
from . import march
from .chain import Work
from .flow import Flow
from .marginals import marginal_bounds
from .models.white import White, memoryless_hazard
from .noiseless import first_alarm
from .plans import Plan, plan
from .refinement import as_hazard, as_mean, refine
from .scans import Scan, scan_obstacle
from .walk import RAREST_AFTER_ONSET, Walk

# A mean run length is sized as if the survivors were followed for this many samples.
_USUAL_SPAN = 1000


def obstacle(
    process: GaussianProcess,
    logic: Logic,
    *,
    shift: Floats | None = None,
    patient: bool = False,
) -> str | None:
    """Say why no chain gives an accurate answer within seconds, if none does.

    A `patient` caller gets larger chains in the plane.
    """
    if process.noiseless or _blind(logic):
        return None
    with np.errstate(all="ignore"):
        if isinstance(logic, SlidingCount):
            return scan_obstacle(process, logic, faulty=shift is not None)
        found = plan(process, logic, _levels(process, shift), _USUAL_SPAN, patient)
    return found if isinstance(found, str) else found.obstacle


# Impossible events have the logarithm -inf, and what is lost to overflow is NaN until `refine`.
@np.errstate(all="ignore")
def hazard(
    process: GaussianProcess,
    logic: Logic,
    steps: Ints,
    *,
    shift: Floats | None = None,
    onset: int = 1,
) -> Hazard:
    """Return the hazard of an alarm within each of the increasing `steps`.

    `shift` is added to the mean from the sample `onset` on, and its last row is held. The steps
    count from the onset, given no alarm before it.
    """
    steps, onset = np.asarray(steps, dtype=np.int64), int(onset)
    levels = _levels(process, None if shift is None else shift[: steps[-1]])
    if process.noiseless or _blind(logic):
        soonest, latest = _certain_alarm(process, logic, levels, onset, int(steps[-1]))
        lower, upper = (np.where(steps >= time, np.inf, -np.inf) for time in (latest, soonest))
        return Hazard(lower, lower, upper, "markov")
    if isinstance(logic, SlidingCount):
        return _scan(process, logic, faulty=shift is not None or onset > 1).hazard(steps)
    chosen = _plan(process, logic, levels, int(steps[-1]))

    def evaluate(resolution: int, wanted: Bools, work: Work) -> tuple[Floats, Floats]:
        model = chosen.build(resolution)
        if isinstance(model, Flow):
            return march.hazards(model, onset, steps[wanted], work)
        if isinstance(model, White) and model.counter.immediate and not model.lead_in:
            return memoryless_hazard(model.log_chances[:, 1:], steps[wanted]), 0.0 * steps[wanted]
        for careful in (False, True):
            walk = Walk(model, work)
            walk.condition(onset, fold=not process.start_mean.any(), careful=careful)
            value, error = walk.hazards(len(levels) - 1, steps[wanted])
            if onset == 1 or not value[0] < RAREST_AFTER_ONSET:
                break
        return (value if chosen.positive else np.where(value == -np.inf, np.nan, value)), error

    least, most = np.full(len(steps), -np.inf), np.full(len(steps), np.inf)
    memoryless = not process.states and isinstance(logic, Automaton) and logic.is_immediate
    if onset == 1 and not memoryless:
        least, most = marginal_bounds(process, logic, levels, steps)
    most[steps + (onset - 1) < chosen.earliest] = -np.inf
    value, error = refine(
        evaluate, chosen.resolutions, least, most, noisy=chosen.planar, cost=chosen.cost
    )
    if not chosen.positive:  # If nobody on its grid survives, fewer than exp(-100) do off it.
        gone = (value == np.inf) & (least < np.inf)
        least = np.where(gone & (error < np.inf), np.maximum(least, np.log(100.0)), least)
        value[gone], error[gone] = np.nan, np.inf
    if error[0] == np.inf and steps[0] > chosen.earliest:
        # A fault so large that the chain loses track has usually alarmed by its first chance.
        soon = hazard(process, logic, np.array([chosen.earliest]), shift=shift, onset=onset)
        least = np.maximum(least, soon.log_lower)
    return as_hazard(steps, value, error, least, most)


@np.errstate(all="ignore")
def mean_run_length(
    process: GaussianProcess, logic: Logic, *, shift: Floats | None = None
) -> Bounded:
    """Return the mean of the first alarming sample, counted from 1. It may be infinite."""
    levels = _levels(process, shift)
    if process.noiseless or _blind(logic):
        soonest, latest = _certain_alarm(process, logic, levels, 1, np.inf)
        return Bounded(*(np.asarray(float(time)) for time in (latest, soonest, latest)))
    if isinstance(logic, SlidingCount):
        return _scan(process, logic, faulty=shift is not None).mean()
    chosen = _plan(process, logic, levels, _USUAL_SPAN)

    def evaluate(resolution: int, _: Bools, work: Work) -> tuple[Floats, Floats]:
        model = chosen.build(resolution)
        if isinstance(model, Flow):
            mean, error = march.mean(model, work)
            return np.log([mean]), np.array([error])
        mean = Walk(model, work).mean(len(levels) - 1)
        return np.log([mean]), np.array([1e-12 if mean == 1 else 1e-8])

    value, error = refine(
        evaluate,
        chosen.resolutions,
        np.zeros(1),
        np.array([np.inf]),
        hazards=False,
        cost=chosen.cost,
    )
    return as_mean(value[0], error[0])


def _scan(process: GaussianProcess, logic: SlidingCount, *, faulty: bool) -> Scan:
    if reason := scan_obstacle(process, logic, faulty=faulty):
        raise ValueError(f"No chain applies: {reason}.")
    return Scan.of(process, logic)


def _plan(
    process: GaussianProcess, logic: Automaton | ReflectedSum | Recursion, levels: Floats, span: int
) -> Plan:
    found = plan(process, logic, levels, span, patient=True)
    if isinstance(found, str):
        raise ValueError(f"No chain applies: {found}.")
    return found


def _levels(process: GaussianProcess, shift: Floats | None) -> Floats:
    """Return the fault-free mean, then the shifted ones until they stop changing."""
    if shift is None:
        return np.array([process.offset, process.offset])
    shifted = process.offset + np.reshape(shift, (-1, process.outputs))
    # A settled filter's output still flickers in its last digits.
    moving = np.flatnonzero(
        (np.abs(shifted - shifted[-1]) > 2e-14 * np.abs(shifted[-1])).any(axis=1)
    )
    return np.vstack([process.offset, shifted[: moving.max(initial=-1) + 2]])


def _blind(logic: Logic) -> bool:
    """Tell whether no sample can ever exceed, so that the noise is of no account."""
    if isinstance(logic, Recursion):
        return False
    if isinstance(logic, ReflectedSum):
        return logic.limit == np.inf
    if isinstance(logic.region, Ball):
        return logic.region.radius == np.inf
    return bool(np.all(logic.region.lower == -np.inf) and np.all(logic.region.upper == np.inf))


def _certain_alarm(
    process: GaussianProcess, logic: Logic, levels: Floats, onset: int, last: float
) -> tuple[float, float]:
    if _blind(logic):
        process = replace(process, start_mean=0 * process.start_mean)
    return first_alarm(process, logic, levels[1:] - process.offset, onset, last)
