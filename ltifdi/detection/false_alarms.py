"""The probability of a false alarm within a window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._checks import probability_value, warn_if_wide
from .._display import Rows, interval_text
from .._work import may_sample
from ..numerics.hazard import Hazard, log_alarm
from ..numerics.montecarlo.replicates import Seed, seed_sequence
from ..rules.base import Rule
from ..rules.limits import RuleLike, as_rule
from .confidence import least_favourable
from .flight.alarms import Flight, FlightHazard, one_sample
from .flight.algebra import shares, total
from .flight.phases import Flown, windows_of
from .reporting import Attributed, phase_fields, positions_by_name, scale_fields
from .response.timeline import KnownInputs
from .solver import log_no_alarm
from .window import HOUR, window_text


@dataclass(frozen=True, repr=False)
class FalseAlarm(Attributed):
    """The result of `false_alarm`.

    Attributes
    ----------
    probability, lower, upper : float
        The probability of at least one alarm, and an interval that holds it with 99.9 %
        confidence.
    guaranteed : float
        An upper bound that involves no random numbers.
    per_sample : float
        The probability that one sample exceeds, in the steady state if there is one and otherwise
        at the end of the window. For `Cusum`, that one sample alone trips it. It is averaged
        over phases and noise levels, with any inputs at their last values.
    independent : float or None
        What `probability` would be if such samples were independent. It is not a bound. None for
        a rule too large for a chain, for inputs that move, and for varying noise.
    log_probability, log_no_alarm : float
        The natural logarithms of `probability` and of its complement, which stay finite where
        those underflow. `log_no_alarm` is NaN where it has not been resolved.
    steps : int
        The samples in the window.
    method : str
        ``"markov"`` or ``"sampling"``.
    rule, dt
        The rule and the sample time that were analysed.
    confidence : float or None
        If set, all the figures are for the least favourable model of a fit at this confidence.
    estimator : str
        What ran, in the field's words.
    error_terms : dict
        The parts of the interval's half-width by name, each relative to `probability`.
    phases, shares : dict
        For a `Mission`, by name: each phase's own result, and its fraction of the flight's hazard.
        Only the flight is computed to `rtol`.
    scale_shares : dict
        For `VaryingNoise`: the fraction of the alarms that each value of the scale causes.
    """

    probability: float
    lower: float
    upper: float
    guaranteed: float
    per_sample: float
    independent: float | None
    log_probability: float
    log_no_alarm: float
    steps: int
    method: str
    rule: Rule
    dt: float | None
    confidence: float | None = None

    @property
    def per_hour(self) -> float:
        """The mean hazard rate an hour. NaN without a sample time, or where `log_no_alarm` is."""
        return -self.log_no_alarm * HOUR / (self.steps * self.dt) if self.dt else math.nan

    def _table(self) -> tuple[str, Rows]:
        value = f"{self.probability:.3e}"
        if self.probability == 0 and math.isfinite(self.log_probability):
            value = f"10^{self.log_probability / math.log(10):.2f}"
        independent = "not available" if self.independent is None else f"{self.independent:.3e}"
        return f"False alarm in {window_text(self.dt, self.steps)}", [
            ("probability", value),
            ("99.9 % interval", interval_text(self.lower, self.upper)),
            ("guaranteed bound", f"{self.guaranteed:.3e}"),
            ("if samples were independent", independent),
            ("per sample", f"{self.per_sample:.3e}"),
            *(
                [("fit", f"upper limit at {100 * self.confidence:g} % confidence")]
                if self.confidence
                else []
            ),
            *([("rate an hour", f"{self.per_hour:.3e}")] if self.phases else []),
            *self._cause_rows(),
            *self._method_rows(self.method),
        ]


@may_sample
def false_alarm(
    sys: Flown,
    rule: RuleLike,
    *,
    duration: float | None = None,
    steps: int | None = None,
    inputs: KnownInputs = None,
    confidence: float | None = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> FalseAlarm:
    """Return the probability of at least one alarm in a fault-free window.

    Parameters
    ----------
    sys : Residual, VaryingNoise, Mission, StateSpace or TransferFunction
        Every input of a bare system is white noise of unit variance.
    rule : float or rule
        A number alarms when ``|r|`` exceeds it.
    duration : float, optional
        The window in seconds. The default is one hour, or the whole of a `Mission`.
    steps : int, optional
        The window in samples instead.
    inputs : dict, array or callable, optional
        The known inputs, as for `detection_response`. The first sample is at time 0.
    confidence : float, optional
        With the result of `fit_residual` as `sys`: give the upper limit at this confidence, such
        as 0.95, over the errors of the fitted bias, noise level, correlation and tail.
    method : {"auto", "markov", "sampling", "splitting"}, optional
        The deterministic chain covers residuals of low order, and sampling any order. ``"auto"``
        takes the chain where it applies. ``"splitting"`` is multilevel splitting: slower, but a
        dissimilar check on the others.
    rtol : float, optional
        The half-width wanted of the interval, relative to the probability.
    rng : int or numpy.random.Generator, optional
        The seed for sampling.
    effort : float, optional
        Multiplies the work limit, which is about a minute of processor time for one evaluation.
    progress : bool, optional
        Whether long work shows a bar, in a terminal or notebook.

    Returns
    -------
    FalseAlarm

    Warns
    -----
    AccuracyWarning
        If the work limit comes before `rtol` is reached. The interval still holds.
        Also if varying noise dwells too briefly for the rule.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> fdi.false_alarm(ct.ss(0.99, 1, 1, 0, dt=0.01), 48.25)
    False alarm in 360000 samples (1 h)
      probability                  9.649e-07
      99.9 % interval              [9.649e-07, 9.649e-07]
      guaranteed bound             1.177e-06
      if samples were independent  3.600e-06
      per sample                   1.000e-11
      method                       markov (Markov chain)
    """
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    if confidence is not None:
        evaluate = partial(
            false_alarm,
            rule=rule,
            duration=duration,
            steps=steps,
            inputs=inputs,
            method=method,
            rng=seed,
        )
        worst = least_favourable(sys, confidence, evaluate)
        return replace(evaluate(worst, rtol=rtol), confidence=confidence)
    windows = windows_of(sys, duration, steps, inputs)
    flight = Flight(windows, as_rule(rule))
    found = flight.evaluate(method, rtol, seed)
    result = summarise(flight, found, rtol)
    if not windows[0].name and not windows[0].varying:
        bound = flight.bound[0]
        log_quiet = log_no_alarm(
            bound.design,
            result.steps,
            found.hazard,
            shift=bound.shift,
            method=method,
            rtol=rtol,
            rng=seed,
        )
        result = replace(result, log_no_alarm=log_quiet)
    found.warn_of_short_dwell()
    warn_if_wide(
        "the false-alarm probability", result.probability, result.lower, result.upper, rtol
    )
    return result


def summarise(flight: Flight, found: FlightHazard, rtol: float) -> FalseAlarm:
    """Report a flight's hazards, in all and by phase."""
    windows = flight.windows
    singles = {bound: one_sample(bound) for bound in dict.fromkeys(flight.bound)}
    log_bounds = np.array([flight.log_guaranteed(*pair) for pair in enumerate(found.parts)])

    def of(positions: Sequence[int]) -> FalseAlarm:
        first, steps = windows[positions[0]], [windows[i].total_steps for i in positions]
        hazard = total([found.parts[i] for i in positions])
        probability, lower, upper = (float(limit[0]) for limit in hazard.alarm())
        per_sample, independent = zip(*(singles[flight.bound[i]] for i in positions), strict=True)
        log_bound = log_alarm(np.logaddexp.reduce(log_bounds[list(positions)]))
        alone = len(positions) == 1
        return FalseAlarm(
            probability=probability,
            lower=lower,
            upper=upper,
            guaranteed=max(math.exp(log_bound), upper),
            per_sample=float(np.dot(per_sample, np.divide(steps, sum(steps)))),
            independent=_any_of(independent, [windows[i].repeats for i in positions]),
            log_probability=float(hazard.log_alarm().value[0]),
            log_no_alarm=_resolved_log_survival(hazard, rtol),
            steps=sum(steps),
            method=hazard.method,
            rule=(alone and first.rule) or flight.bound[0].common,
            dt=first.residual.dt,
            estimator=hazard.estimator,
            error_terms=dict(hazard.error_terms),
            **(scale_fields(first, found.passes[positions[0]].shares) if alone else {}),
        )

    result = of(range(len(windows)))
    if not (groups := positions_by_name(windows)):
        return result
    phases = {name: of(positions) for name, positions in groups.items()}
    each = shares(np.array([part.log_value[0] for part in found.parts]))
    by_name = np.array([each[positions].sum() for positions in groups.values()])
    times = np.array([phase.steps for phase in phases.values()])
    return replace(result, **phase_fields(phases, by_name, times))


def _any_of(probabilities: Sequence[float | None], repeats: Sequence[int]) -> float | None:
    """Return the probability that one of some independent events occurs, if all are known."""
    if None in probabilities or list(repeats) == [1]:
        return None if None in probabilities else probabilities[0]
    with np.errstate(divide="ignore"):
        return float(-np.expm1(np.log1p(-np.array(probabilities, dtype=float)) @ repeats))


def _resolved_log_survival(hazard: Hazard, rtol: float) -> float:
    """Return the logarithm of the probability of no alarm, or NaN if it is only roughly known."""
    value, lower, upper = (float(limit[0]) for limit in hazard.log_survival())
    if lower == upper or hazard.log_upper[0] < 0:  # It is then as well known as the probability.
        return value
    return value if upper - lower <= 4 * rtol * -value < math.inf else math.nan
