"""A monitored primary with a backup.

Equation numbers are those of Hu and Seiler, "A Probabilistic Method for Certification of
Analytically Redundant Systems".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from .._checks import probability_value, warn_if_wide
from .._display import Rows
from .._work import may_sample
from ..detection.monitor import Monitor
from ..numerics.montecarlo.replicates import Seed
from .components import Component
from .dependence import JointLaw, common_cause_modes, joint_modes
from .exact.outcomes import value_of
from .exact.terms import accurate_terms
from .metrics import DetectionMetrics, Metrics
from .modes import Modes
from .results import Reliability, common_fields
from .system import System


@dataclass(frozen=True, repr=False)
class DuplexReliability(Reliability):
    """The result of `duplex_reliability`.

    Attributes
    ----------
    probability, lower, upper : float
        The probability of system failure in the window, and its 99.9 % interval.
    hardware, false_alarm, missed_detection : float
        The three terms of Eq. 16, which add up to `probability`.
    events : dict
        The four events of Eq. 8, which also do: ``"missed_detection"``, ``"false_alarm"``,
        ``"proper_detection"`` and ``"early_false_alarm"``.
    approximation : float
        Eq. 21, which ignores when the primary fails.
    approximation_holds : bool
        Whether `p_false_alarm` is below 0.1 and `approximation` within 10 % of `probability`.
    p_false_alarm, p_missed_detection : float
        The monitor's own metrics: an alarm in a fault-free window, and a miss of a fault that
        starts at the first sample. Over a flight it is the mean over all onsets.
    duration, steps
        The window in seconds and in samples. `steps` is None if no sample time is known.
    method : str
        ``"closed form"``, ``"markov"`` or ``"sampling"``.
    """

    p_missed_detection: float
    events: dict[str, float]

    @classmethod
    def _solve(cls, system: System) -> Self:
        evaluator, terms = accurate_terms(system)
        watch = terms.watches["primary"]
        together = evaluator.outcomes(
            system, watch, system.modes.together[0], terms.probability.item()
        )
        p_missed = watch.typical().missed.item()
        approximation = (
            system.hardware
            + value_of(terms.any_alarm).item() * system.fails_alone["backup"]
            + p_missed * system.fails_alone["primary"]
        )
        events = {
            "missed_detection": (terms.missed_detection + together.missed).item(),
            "false_alarm": terms.false_alarm.item(),
            "proper_detection": together.detected.item(),
            "early_false_alarm": together.early_alarm.item(),
        }
        return cls(
            **common_fields(terms, approximation), p_missed_detection=p_missed, events=events
        )

    def _table(self) -> tuple[str, Rows]:
        return f"Duplex system failure in {self._system.window_text}", self._summary()


@may_sample
def duplex_reliability(
    monitor: Monitor | Metrics,
    primary: Any,
    backup: Any,
    *,
    duration: float | None = None,
    common_cause: float = 0.0,
    joint: JointLaw | None = None,
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> DuplexReliability:
    """Return the probability that a monitored primary and its backup fail as a system.

    The first alarm switches to the backup for good. The system fails if the primary's failure
    goes undetected past the deadline, or if the backup is selected and fails within the window.

    Parameters
    ----------
    monitor : Monitor, DetectionMetrics or SingleFrameMetrics
        It watches the primary.
    primary, backup : Exponential, Weibull, a frozen scipy.stats distribution of hours, or float
        The lifetimes. A number is the probability of failing within one hour.
    duration : float, optional
        The window in seconds, by default one hour, or the flight if a monitor has a `Mission`.
    common_cause : float, optional
        The fraction of the more reliable part's failure rate that fails both.
    joint : callable, optional
        Instead, any joint law: ``joint(t1, t2)`` is the probability that the primary fails within
        ``t1`` hours, an array, and the backup within ``t2`` hours.
    rtol : float, optional
        The largest half-width of the interval, relative to the probability.
    rng : int or numpy.random.Generator, optional
        The seed, for a residual that needs sampling.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    DuplexReliability

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 6.0, fdi.Fault("fault", 10.0), 20)
    >>> life = fdi.Exponential(1000)
    >>> result = fdi.duplex_reliability(monitor, life, life)
    >>> print(f"{result.probability:.3e}, of which {result.hardware:.3e} is hardware")
    1.708e-06, of which 9.990e-07 is hardware
    """
    beta = probability_value("common_cause", common_cause)
    if beta and joint is not None:
        raise ValueError("Give common_cause or joint, not both.")
    if monitor is None:
        raise TypeError("Component 'primary': it needs a monitor, but monitor is None.")
    parts = Component("primary", primary, monitor), Component("backup", backup)
    if isinstance(monitor, DetectionMetrics) and monitor.missed_isolation:
        raise ValueError(
            "Component 'primary': missed_isolation needs a second channel. Leave it 0."
        )
    system = System.checked(parts, duration, rtol, rng, partial(_modes, beta, joint))
    result = DuplexReliability._solve(system)
    warn_if_wide("the failure probability", result.probability, result.lower, result.upper, rtol)
    return result


def _modes(beta: float, joint: JointLaw | None, parts: Sequence[Component], end: float) -> Modes:
    primary, backup = parts
    if joint is None:
        return common_cause_modes(primary, backup, beta, end)
    return joint_modes(primary, backup, joint, end)
