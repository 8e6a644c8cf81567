"""The per-step metrics of a monitor.

Equation numbers are those of Wheeler, Seiler, Packard and Balas, "Performance Analysis of Fault
Detection Systems Based on Analytically Redundant Linear Time-Invariant Dynamics".
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import probability_value, warn_inaccurate
from ..._display import Rows
from ...numerics.arrays import Floats
from ...numerics.logic import Automaton, Region
from ...residuals.model import System, as_residual
from ...rules.base import Detector
from ...rules.filters import FilterRule
from .decisions import SampleLaws
from .outcomes import StepMetrics
from .random_faults import AnyFault, as_faults
from .refinement import LEAST_ERROR, joint_probabilities
from .timeline import (
    KnownInputs,
    Schedule,
    bind_schedule,
    known_response,
    known_signals,
    sample_numbers,
)


@dataclass(frozen=True, repr=False, eq=False)
class DetectionResponse(StepMetrics):
    """The per-step metrics of a monitor, each an array with one entry per time.

    Attributes
    ----------
    time : array
        The times of the samples, in seconds.
    tn, fp, fn, tp : array
        The probabilities of no fault and no alarm, no fault and an alarm, a fault and no alarm,
        and a fault and an alarm. They sum to 1.
    p_detection, p_miss, p_false_alarm : array
        Conditional on a fault, a fault and no fault. The first two are NaN at time 0.
    error : array
        An estimate of the largest relative error among `tn`, `fp`, `fn` and `tp`.
    """

    error: Floats

    _columns: ClassVar[tuple[str, ...]] = (*StepMetrics._columns, "error")

    def _table(self) -> tuple[str, Rows]:
        title = f"Per-step metrics at {len(self.time)} time(s), within {self.error.max():.0e}"
        return f"{title} (relative)", self._rows()


def detection_response(
    sys: System,
    rule: Schedule,
    faults: AnyFault | Iterable[AnyFault],
    timepts: ArrayLike | None = None,
    *,
    inputs: KnownInputs = None,
    rtol: float = 1e-6,
) -> DetectionResponse:
    """Return the probabilities of true and false decisions at single samples (Eqs. 2 to 9).

    A fault is present at a sample where its value is not zero. An alarm is not remembered, so the
    probability of a false alarm within an hour is a different matter: see `false_alarm`.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        Time 0 is its first sample, with the `Residual`'s initial mean and covariance.
    rule : float, rule, function or array
        `Threshold`, `Limits`, `ChiSquare` or `Vote`, alone or behind a filter. A function of
        seconds, or an array with a value per sample or time point, is a threshold that varies.
    faults : Fault, RandomFault, MarkovFault, or a sequence of them
        Independent of one another, and absent at time 0. All their combinations count.
    timepts : float or array, optional
        Times in seconds, each taken at the nearest sample. A single number is a final time,
        reached in at most 1001 points. The default is one hour, and the limit 1e7 samples.
    inputs : dict, array or function, optional
        The known inputs, zero by default. A dict maps labels to constants, to arrays with a value
        per sample from time 0, or to functions of seconds. Otherwise give one row per known input.
    rtol : float, optional
        The relative accuracy of each probability, at least 1e-9. Missing it gives a warning.

    Returns
    -------
    DetectionResponse

    Examples
    --------
    >>> import ltifdi as fdi
    >>> physical, analytical = fdi.airdata.paper_monitors()
    >>> response = fdi.detection_response(physical.residual, 9.144, physical.faults)
    >>> print(f"{response.fn[-1]:.4e} {response.p_detection[-1]:.6f}")
    9.7501e-07 0.999512
    """
    residual = as_residual(sys)
    faults = as_faults(faults)
    if probability_value("rtol", rtol, strict=True) < LEAST_ERROR:
        raise ValueError(f"rtol must be at least {LEAST_ERROR:g}, not {rtol:g}.")
    asked = sample_numbers(timepts, residual.dt)
    detector, scale = bind_schedule(residual, rule, asked)
    region = _memoryless_region(detector, rule)
    samples, first, inverse = np.unique(asked, return_index=True, return_inverse=True)
    if not np.array_equal(scale[first][inverse], scale):
        raise ValueError("The threshold has two values for one sample. Thin out timepts.")

    signals = known_signals(residual, inputs, samples[-1])
    driven = detector.prefilter.response(known_response(residual, signals, samples[-1]))[samples]
    laws = SampleLaws.of(detector.process, region, samples, driven, scale[first])
    joint, error = joint_probabilities(residual, detector.prefilter, faults, laws, samples, rtol)
    if error.max() > rtol:
        warn_inaccurate(
            f"The work limit came before the metrics reached rtol={rtol:g} (reached: "
            f"{error.max():.2g}). See the result's error, ask for fewer timepts, or raise rtol."
        )
    tn, fp, fn, tp = joint[inverse].reshape(-1, 4).T
    return DetectionResponse(asked * residual.dt, tn, fp, fn, tp, error[inverse])


def _memoryless_region(detector: Detector, rule: Any) -> Region:
    if isinstance(detector.logic, Automaton) and detector.logic.is_immediate:
        return detector.logic.region
    while isinstance(rule, FilterRule):
        rule = rule.threshold
    raise ValueError(
        f"detection_response cannot treat {type(rule).__name__}, whose decision depends on earlier "
        "decisions or samples. Use false_alarm and missed_detection, or simulate."
    )
