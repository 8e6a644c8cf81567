"""How much the noise may grow before a false-alarm requirement fails."""

import math

from ..._checks import probability_value, warn_if_wide
from ..._work import may_sample
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...rules.limits import RuleLike, as_rule
from ..response.timeline import KnownInputs
from ..search import Guess, LevelSearch, Requirement
from .alarms import Flight, FlightHazard
from .phases import Flown, windows_of

# Beyond this factor either way, the margin is reported as zero or infinite.
_WIDEST = 1e6


@may_sample
def noise_margin(
    sys: Flown,
    rule: RuleLike,
    probability: float,
    *,
    duration: float | None = None,
    steps: int | None = None,
    inputs: KnownInputs = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> float:
    """Return the factor by which the noise's deviation may grow before false alarms break a budget.

    All the noise grows, and the spread of the initial state with it. The bias, the inputs and the
    rule stay as they are, and so does the covariance of a `ChiSquare`.

    Parameters
    ----------
    sys, rule
        As for `false_alarm`.
    probability : float
        The requirement for the window, between 0 and 1. The upper limit must meet it.
    duration, steps, inputs, method, rtol, rng, effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    float
        Below 1 if the budget is already broken. It is 0 if a millionth of the noise still breaks
        it, and infinite if a million times the noise does not.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> round(fdi.noise_margin(fdi.ar1(0.9, std=1.0, dt=0.01), 7.5, 1e-6), 3)
    1.076
    """
    windows, rule = windows_of(sys, duration, steps, inputs), as_rule(rule)
    probability = probability_value("probability", probability, strict=True)
    required = Requirement(probability, sum(window.total_steps for window in windows))
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    found: dict[float, FlightHazard] = {}

    # Dividing the noise by a number is much like multiplying the threshold by it.
    def evaluate(divisor: float, accuracy: float) -> Hazard:
        flight = Flight(windows, rule, 1 / divisor)
        found[divisor] = flight.evaluate(method, accuracy, seed, clip=accuracy == rtol)
        return found[divisor].hazard

    guess = Guess(1.0, max(required.index, 1.0), 1 / _WIDEST, _WIDEST)
    search = LevelSearch(evaluate, required, guess, rtol)
    divisor, hazard = search.run()
    if search.inconclusive:
        return 1 / divisor
    if not required.is_met(hazard):
        return 0.0
    found[divisor].warn_of_short_dwell()
    value, lower, upper = (float(limit[0]) for limit in hazard.alarm())
    if upper > probability / 2:
        warn_if_wide("the false-alarm probability at this margin", value, lower, upper, rtol)
    return math.inf if divisor <= guess.smallest else 1 / divisor
