"""The time to the first alarm: its mean and its survival function."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, plotter
from ..._work import may_sample
from ...numerics import markov
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Bounded
from ...numerics.linear import spectral_radius
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import Residual, System, as_residual
from ...residuals.validation import real_array
from ...rules.base import Detector
from ...rules.limits import RuleLike
from ..faults import Fault
from ..solver import bind, uses_chain
from ..window import HOUR, MAX_STEPS, window_steps
from .horizon import alarm_curve
from .solver import fault_shift, faulty_hazard
from .trends import LONGEST_HEAD

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

# Samples of a fault's effect that are inspected to see whether it settles.
_PREVIEW = 8 * LONGEST_HEAD
# Up to here, the last of the steps asked for gets an estimate of its own, however small.
_DIRECT = 2048


@dataclass(frozen=True, repr=False, eq=False)
class RunLength(Tabular):
    """The result of `run_length`. ``L`` is the first alarming sample, counted from 1.

    Attributes
    ----------
    mean, lower, upper : float
        ``E[L]`` in samples, and its 99.9 % interval. It is infinite if no alarm can come.
    mean_hours : float
        The same in hours.
    steps, hours : array
        The times of the survival function, in samples and in hours.
    survival, survival_lower, survival_upper : array
        ``P[L > steps]``, and its 99.9 % intervals.
    dt : float or None
        The sample time. Without one, the attributes in hours raise an error.
    method : {"markov", "sampling"}
        The kind of engine that ran.
    estimator : str
        What computed the mean, in the field's words.
    """

    mean: float
    lower: float
    upper: float
    steps: Ints
    survival: Floats
    survival_lower: Floats
    survival_upper: Floats
    dt: float | None
    method: str
    estimator: str = ""

    @property
    def mean_hours(self) -> float:
        return self.mean * self._sample_hours()

    @property
    def hours(self) -> Floats:
        return self.steps * self._sample_hours()

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the survival function and mark the mean. Takes `ax`, `label` and `title`."""
        return plotter("missed", "run_length_plot")(self, **options)

    def to_pandas(self) -> "pd.DataFrame":
        """Return the survival function as a table."""
        import pandas as pd

        times = ["steps"] if self.dt is None else ["steps", "hours"]
        names = [*times, "survival", "survival_lower", "survival_upper"]
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def _sample_hours(self) -> float:
        if self.dt is None:
            raise ValueError("Hours need a sample time. Give the system or the Residual a dt.")
        return self.dt / HOUR

    def _table(self) -> tuple[str, Rows]:
        hours = "" if self.dt is None else f" ({self.mean_hours:.4g} h)"
        return "Run length", [
            ("mean", f"{self.mean:.6g} samples{hours}"),
            ("99.9 % interval", f"[{self.lower:.6g}, {self.upper:.6g}]"),
            ("method", self.method),
        ]


@may_sample
def run_length(
    sys: System,
    rule: RuleLike,
    *,
    fault: Fault | None = None,
    steps: ArrayLike | None = None,
    hours: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> RunLength:
    """Return the mean and the survival function of the time to the first alarm.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual, of any order.
    rule : float or rule
        A threshold or any decision rule.
    fault : Fault, optional
        A fault whose first non-zero sample is the first sample of the run.
    steps, hours : array, optional
        When to evaluate the survival function, in samples or in hours. The default is about
        200 times that reach to seven times the mean.
    method, rng, effort, progress : optional
        As for `missed_detection`.
    rtol : float, optional
        The half-width of the interval, relative to the mean.

    Returns
    -------
    RunLength

    Warns
    -----
    AccuracyWarning
        If the work limit comes before `rtol`.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> residual = fdi.ar1(0.9, std=1.0, dt=0.1)
    >>> round(fdi.run_length(residual, 3.09023).mean, 2)
    1088.37
    >>> round(fdi.run_length(residual, 3.09023, fault=fdi.Fault("fault", 1.0)).mean, 2)
    183.44
    """
    residual = as_residual(sys)
    detector = bind(residual, rule)
    asked = _requested_steps(residual.dt, steps, hours)
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    shift = _preview(residual, detector, fault)
    options: dict[str, Any] = {"method": method, "rtol": rtol, "rng": seed}

    held, curve = _held(shift), None
    lasting = None if fault is None else held
    mean = None if held is None else _chain_mean(detector, lasting, method, rtol)
    if mean is None:
        curve = alarm_curve(detector, shift, 1, endless=True, **options)
        mean = curve.mean()
    counts = _spread_steps(float(mean.value)) if asked is None else asked
    grid = np.unique(np.maximum(counts, 1))
    if curve is None:
        hazard = markov.hazard(detector.process, detector.logic, grid, shift=lasting)
    elif asked is None or grid[-1] > min(_DIRECT, len(shift)):
        hazard = curve.at(grid)
    else:
        hazard = faulty_hazard(detector, shift[: grid[-1]], **options)
        grid = np.arange(1, grid[-1] + 1)

    value, lower, upper = map(float, mean)
    if lower < np.inf:
        warn_if_wide("the mean run length", min(value, 1e300), lower, upper, rtol)
    rows = np.searchsorted(grid, counts)
    survival, least, most = (np.where(counts > 0, row[rows], 1.0) for row in hazard.survival())
    engine = hazard.method, (curve and curve.estimator) or hazard.estimator
    return RunLength(value, lower, upper, counts, survival, least, most, residual.dt, *engine)


def _chain_mean(
    detector: Detector, held: Floats | None, method: str, rtol: float
) -> Bounded | None:
    """Return the chain's mean run length, or None if it does not apply or ran out of work."""
    if not uses_chain(detector, method, shift=held):
        return None
    mean = markov.mean_run_length(detector.process, detector.logic, shift=held)
    return mean if mean.upper <= mean.lower * (1 + 2 * rtol) or method == "markov" else None


def _requested_steps(
    dt: float | None, steps: ArrayLike | None, hours: ArrayLike | None
) -> Ints | None:
    if steps is None and hours is None:
        return None
    if steps is not None and hours is not None:
        raise ValueError("Give steps or hours, not both.")
    name, times = ("hours", hours) if steps is None else ("steps", steps)
    values = np.atleast_1d(real_array(name, times))
    if values.ndim > 1 or not values.size or values.min() < 0:
        raise ValueError(f"{name} must be a number or a list of numbers, none of them negative.")
    if steps is None:
        return np.array([window_steps(dt, time * HOUR, None) if time else 0 for time in values])
    window_steps(dt, None, max(values.max(), 1))  # Refuses a time past the limit.
    return np.array([whole_number("steps", count, least=0) for count in values])


def _spread_steps(mean: float) -> Ints:
    last = min(max(7 * mean, 10), MAX_STEPS)
    counts = np.r_[np.geomspace(1, last, 60), np.linspace(0, last, 141)]
    return np.unique(np.round(counts).astype(np.int64))


def _preview(residual: Residual, detector: Detector, fault: Fault | None) -> Floats:
    """Return the fault's effect for long enough to see what becomes of it."""
    process = detector.process
    if fault is None:
        return np.zeros((_PREVIEW, process.outputs))
    fault_shift(residual, detector, fault, 1)  # Refuse a bad fault before looking into it.
    steps = _PREVIEW + 2 * np.size(fault.size)
    radius = 0.0 if fault.input is None else spectral_radius(residual._channel(fault.input).A)
    growth = np.log(max(radius, 1.0))  # The response of an unstable channel must not overflow.
    return fault_shift(residual, detector, fault, int(min(steps, max(200 / (growth + 1e-9), 2))))


def _held(shift: Floats) -> Floats | None:
    """Cut a shift where it has settled to rounding error, if it does."""
    moving = np.flatnonzero((np.abs(shift - shift[-1]) > 1e-11 * np.abs(shift).max()).any(axis=1))
    steps = moving[-1] + 2 if len(moving) else 1
    return shift[:steps] if steps <= len(shift) // 2 else None
