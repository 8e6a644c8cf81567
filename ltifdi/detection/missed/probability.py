"""The probability that a fault raises no alarm before its deadline."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text
from ..._work import may_sample
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed
from ...residuals.model import System, as_residual
from ...rules.limits import RuleLike
from ..faults import Fault
from ..reporting import method_rows
from ..solver import bind
from ..window import window_steps, window_text
from .solver import deadline_hazard, fault_shift

MISS = "the missed-detection probability"


@dataclass(frozen=True, repr=False)
class MissedDetection(Tabular):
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
    estimator, error_terms
        As in `FalseAlarm`.
    """

    probability: float
    lower: float
    upper: float
    log_probability: float
    steps: int
    onset: int
    dt: float | None
    method: str
    estimator: str = ""
    error_terms: Mapping[str, float] = field(default_factory=dict, hash=False)

    def _table(self) -> tuple[str, Rows]:
        return "Missed detection", [
            ("probability", f"{self.probability:.3e}"),
            ("99.9 % interval", interval_text(self.lower, self.upper)),
            ("deadline", window_text(self.dt, self.steps)),
            ("onset", f"sample {self.onset}"),
            *method_rows(self.method, self.estimator, self.error_terms),
        ]


@may_sample
def missed_detection(
    sys: System,
    rule: RuleLike,
    fault: Fault,
    *,
    duration: float | None = None,
    steps: int | None = None,
    onset: int = 1,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> MissedDetection:
    """Return the probability that a fault raises no alarm within a deadline.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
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
        on no alarm before it.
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
    residual = as_residual(sys)
    detector = bind(residual, rule)
    steps = window_steps(residual.dt, duration, steps)
    onset = whole_number("onset", onset)
    rtol = probability_value("rtol", rtol, strict=True)
    shift = fault_shift(residual, detector, fault, steps)
    hazard = deadline_hazard(detector, shift, onset=onset, method=method, rtol=rtol, rng=rng)
    result = summarise(hazard, steps, onset, residual.dt)
    warn_if_wide(MISS, result.probability, result.lower, result.upper, rtol)
    return result


def summarise(hazard: Hazard, steps: int, onset: int, dt: float | None) -> MissedDetection:
    """Report the last entry of a hazard as a missed detection."""
    logs = [float(curve[-1]) for curve in hazard.log_survival()]
    probability, lower, upper = (float(np.exp(log)) for log in logs)
    engine = hazard.method, hazard.estimator, dict(hazard.error_terms)
    return MissedDetection(probability, lower, upper, logs[0], steps, onset, dt, *engine)
