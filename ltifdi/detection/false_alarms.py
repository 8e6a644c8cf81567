"""The probability of a false alarm within a window."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._checks import probability_value, warn_if_wide
from .._display import Rows, Tabular, interval_text
from .._work import may_sample
from ..numerics.hazard import Hazard, log_hazard
from ..numerics.montecarlo.replicates import Seed
from ..residuals.model import System, as_residual
from ..rules.base import Detector, Rule
from ..rules.limits import RuleLike, as_rule
from .independence import independence_estimate
from .reporting import method_rows
from .solver import bind, fault_free_hazard, log_guaranteed
from .window import window_steps, window_text


@dataclass(frozen=True, repr=False)
class FalseAlarm(Tabular):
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
        at the end of the window. For `Cusum`, that one sample alone trips it.
    independent : float or None
        What `probability` would be if such samples were independent. It is not a bound. None for
        a rule too large for a chain.
    log_probability, log_no_alarm : float
        The natural logarithms of `probability` and of its complement, which stay finite where
        those underflow. Sampling resolves the complement only as far as `lower` says.
    steps : int
        The samples in the window.
    method : str
        ``"markov"`` or ``"sampling"``.
    rule, dt
        The rule and the sample time that were analysed.
    estimator : str
        What ran, in the field's words.
    error_terms : dict
        The parts of the interval's half-width by name, each relative to `probability`.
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
    estimator: str = ""
    error_terms: Mapping[str, float] = field(default_factory=dict, hash=False)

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
            *method_rows(self.method, self.estimator, self.error_terms),
        ]


@may_sample
def false_alarm(
    sys: System,
    rule: RuleLike,
    *,
    duration: float | None = None,
    steps: int | None = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> FalseAlarm:
    """Return the probability of at least one alarm in a fault-free window.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        Every input of a bare system is white noise of unit variance.
    rule : float or rule
        A number alarms when ``|r|`` exceeds it.
    duration : float, optional
        The window in seconds. The default is one hour.
    steps : int, optional
        The window in samples instead.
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
    residual, rule = as_residual(sys), as_rule(rule)
    detector = bind(residual, rule)
    steps = window_steps(residual.dt, duration, steps)
    rtol = probability_value("rtol", rtol, strict=True)

    log_bound = log_guaranteed(detector, steps)
    hazard = window_hazard(detector, steps, log_bound, method=method, rtol=rtol, rng=rng)
    probability, lower, upper = (float(value[0]) for value in hazard.alarm())
    warn_if_wide("the false-alarm probability", probability, lower, upper, rtol)
    per_sample, independent = independence_estimate(detector, steps)
    return FalseAlarm(
        probability=probability,
        lower=lower,
        upper=upper,
        guaranteed=max(math.exp(log_bound), upper),
        per_sample=per_sample,
        independent=independent,
        log_probability=float(hazard.log_alarm().value[0]),
        log_no_alarm=float(hazard.log_survival().value[0]),
        steps=steps,
        method=hazard.method,
        rule=rule,
        dt=residual.dt,
        estimator=hazard.estimator,
        error_terms=dict(hazard.error_terms),
    )


def window_hazard(
    detector: Detector, steps: int, log_bound: float, *, method: str, rtol: float, rng: Seed
) -> Hazard:
    """Return the hazard over one window, with nothing above a bound on the alarm probability."""
    hazard = fault_free_hazard(detector, np.array([steps]), method=method, rtol=rtol, rng=rng)
    return hazard.clipped(-np.inf, log_hazard(log_bound))
