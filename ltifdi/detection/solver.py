"""Choosing and running the engine for a detector."""

from ..numerics import bounds, crossings, markov, runs
from ..numerics.arrays import Floats, Ints
from ..numerics.hazard import Hazard
from ..numerics.logic import Automaton, Box, Counting, Logic, SlidingCount
from ..numerics.montecarlo.replicates import Seed
from ..residuals.model import Residual
from ..rules.base import Detector
from ..rules.limits import RuleLike, as_rule

METHODS = ("auto", "markov", "sampling")


def bind(residual: Residual, rule: RuleLike) -> Detector:
    """Apply a rule to a residual."""
    return as_rule(rule)._bind(residual._process.without_idle_states(), residual.dt)


def uses_chain(detector: Detector, method: str, *, shift: Floats | None = None) -> bool:
    """Tell whether the deterministic chain runs, refusing a `method` that cannot."""
    if method not in METHODS:
        raise ValueError(f"method must be 'auto', 'markov' or 'sampling', not {method!r}.")
    if method == "sampling" and not detector.process.noiseless:
        return False
    obstacle = markov.obstacle(
        detector.process,
        detector.logic,
        shift=shift,
        filter_states=len(detector.prefilter.A),
        patient=method == "markov",
    )
    if obstacle and method == "markov":
        raise ValueError(f"method='markov' does not apply: {obstacle}. Use method='auto'.")
    return not obstacle


def plain_box(logic: Logic) -> Box | None:
    """Return the limits of a logic that alarms as soon as a sample leaves them."""
    if isinstance(logic, Automaton) and logic.is_immediate and isinstance(logic.region, Box):
        return logic.region
    return None


def fault_free_hazard(
    detector: Detector,
    steps: Ints,
    *,
    method: str,
    rtol: float,
    rng: Seed,
    shift: Floats | None = None,
) -> Hazard:
    """Return the hazard of a false alarm after each of the increasing, positive `steps`.

    `rtol` applies to the alarm probability at the last of them.
    """
    process, logic = detector.process, detector.logic
    if uses_chain(detector, method, shift=shift):
        hazard = markov.hazard(process, logic, steps, shift=shift)
        # Sampling may beat a chain that ran out of work, or a scan whose alarms are frequent.
        tolerated = 1e-3 if isinstance(logic, SlidingCount) else 0.01
        if method == "markov" or hazard.alarm_width() <= max(rtol, tolerated):
            return hazard
    if shift is not None:
        raise NotImplementedError("Known inputs need a chain.")
    if box := plain_box(logic):
        return crossings.hazard(process, box, steps, rtol, rng)
    return runs.hazard(process, logic, steps, rtol, rng)


def log_no_alarm(
    detector: Detector,
    steps: int,
    hazard: Hazard,
    *,
    method: str,
    rtol: float,
    rng: Seed,
    shift: Floats | None = None,
) -> float:
    """Return the logarithm of the probability of no alarm, or NaN if it cannot be resolved."""
    value, lower, upper = (float(limit[-1]) for limit in hazard.log_survival())
    return (
        value
        if lower == upper or upper - lower <= -20 * rtol * value < float("inf")
        else float("nan")
    )


def log_guaranteed(detector: Detector, steps: int, shift: Floats | None = None) -> float:
    """Return the logarithm of a false-alarm bound that involves no random numbers."""
    process, logic = detector.process, detector.logic
    if shift is not None:
        return 0.0
    if box := plain_box(logic):
        return bounds.log_guaranteed(process, box, steps)
    bound = runs.log_guaranteed(process, logic, steps)
    if isinstance(logic, Counting) and isinstance(logic.region, Box) and logic.needs_exceedance:
        bound = min(bound, bounds.log_guaranteed(process, logic.region, steps))
    return bound
