"""The distribution of the time from a fault's onset to its alarm."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text, plotter
from ..._work import may_sample
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System
from ...residuals.varying import VaryingNoise
from ...rules.limits import RuleLike, as_rule
from ..faults import Fault
from ..flight.windows import BoundWindow, Window
from ..reporting import method_text
from ..window import window_steps, window_text
from .in_flight import fault_shift_in, miss_hazard
from .probability import MISS

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

_DEFAULT_MISS = 1e-6
_DEFAULT_WINDOWS = 2 ** np.arange(3, 12)


@dataclass(frozen=True, repr=False, eq=False)
class DelayResponse(Tabular):
    """The result of `delay_response`. A delay of 1 is an alarm on the first faulty sample.

    Attributes
    ----------
    steps, time : array
        The delays, in samples from 1 and in seconds.
    mass : array
        The probability of each delay.
    detected, detected_lower, detected_upper : array
        The probability of an alarm by then, and its 99.9 % intervals.
    missed, missed_lower, missed_upper : array
        The probability of none, and its intervals. Neither is formed from the other.
    dt : float or None
        The sample time. Without one, `time` raises an error.
    method : {"markov", "sampling"}
        The kind of engine that ran.
    estimator, error_terms
        As in `FalseAlarm`.
    """

    detected: Floats
    detected_lower: Floats
    detected_upper: Floats
    missed: Floats
    missed_lower: Floats
    missed_upper: Floats
    dt: float | None
    method: str
    estimator: str = ""
    error_terms: Mapping[str, float] = field(default_factory=dict)

    @property
    def steps(self) -> Ints:
        return np.arange(1, len(self.missed) + 1)

    @property
    def time(self) -> Floats:
        if self.dt is None:
            raise ValueError("Seconds need a sample time. Use steps, or give the residual a dt.")
        return self.steps * self.dt

    @property
    def mass(self) -> Floats:
        # Difference whichever curve is small, as the other has rounded toward 1.
        rises, falls = np.diff(self.detected, prepend=0.0), -np.diff(self.missed, prepend=1.0)
        return np.abs(np.where(self.detected < 0.5, rises, falls))

    def quantile(self, level: float) -> float:
        """Return the fewest samples that detect with probability `level`, or inf if none do."""
        level = probability_value("level", level, strict=True)
        reached = self.detected >= level if level < 0.5 else self.missed <= 1 - level
        return float(self.steps[reached][0]) if reached.any() else np.inf

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the distribution. See `delay_plot`."""
        return plotter("missed", "delay_plot")(self, **options)

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row for each delay."""
        import pandas as pd

        names = ["steps", *([] if self.dt is None else ["time"]), "mass"]
        names += [kind + end for kind in ("detected", "missed") for end in ("", "_lower", "_upper")]
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def _table(self) -> tuple[str, Rows]:
        delays = {"median": self.quantile(0.5), "99 % within": self.quantile(0.99)}
        return "Detection delay", [
            *(
                (name, window_text(self.dt, int(delay)) if delay < np.inf else "beyond the window")
                for name, delay in delays.items()
            ),
            ("window", window_text(self.dt, len(self.missed))),
            ("missed in it", f"{self.missed[-1]:.3e}"),
            ("99.9 % interval", interval_text(self.missed_lower[-1], self.missed_upper[-1])),
            ("method", method_text(self.method, self.estimator)),
        ]


@may_sample
def delay_response(
    sys: System | VaryingNoise,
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
) -> DelayResponse:
    """Return the distribution of the detection delay.

    Parameters
    ----------
    sys, rule, fault, onset, method, rng, effort, progress
        As for `missed_detection`.
    duration, steps : optional
        The longest delay, in seconds or in samples. By default it doubles from 8 samples until
        a miss is rarer than 1e-6, up to 2048 samples.
    rtol : float, optional
        The relative half-width of the interval of a miss at the longest delay.

    Returns
    -------
    DelayResponse

    Examples
    --------
    >>> import ltifdi as fdi
    >>> delay = fdi.delay_response(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 5.0))
    >>> delay.mass[:3].round(6)
    array([0.5  , 0.25 , 0.125])
    >>> delay.quantile(0.99)
    7.0
    """
    bound = BoundWindow(Window.checked(sys, None, 1, None), as_rule(rule))
    onset, seed = whole_number("onset", onset), seed_sequence(rng)
    rtol, dt = probability_value("rtol", rtol, strict=True), bound.window.residual.dt

    def until(deadline: int, accuracy: float, *, whole: bool) -> Hazard:
        effect = fault_shift_in(bound, fault, deadline)
        return miss_hazard(
            bound, effect, onset=onset, whole=whole, method=method, rtol=accuracy, rng=seed
        ).hazard

    if duration is None and steps is None:
        for steps in map(int, _DEFAULT_WINDOWS):
            if until(steps, 0.5, whole=False).survival().value[0] < _DEFAULT_MISS:
                break
    hazard = until(window_steps(dt, duration, steps), rtol, whole=True)
    value, lower, upper = missed = hazard.survival()
    warn_if_wide(MISS, value[-1], lower[-1], upper[-1], rtol)
    engine = hazard.method, hazard.estimator, dict(hazard.error_terms)
    return DelayResponse(*hazard.alarm(), *missed, dt, *engine)
