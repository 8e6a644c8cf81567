"""Receiver operating characteristics, of one sample and of the whole window."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import positive_number, probability_value
from ..._display import Rows, Tabular, plotter
from ..._work import may_sample
from ...detection.flight.phases import windows_of
from ...detection.missed.solver import fault_shift
from ...detection.monitor import Monitor
from ...detection.solver import bind, fault_free_hazard
from ...numerics.arrays import Floats
from ...numerics.logic import Automaton, Counting
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import Residual
from ..components import own_fault
from ..exact.channels import Channel, WhiteChannel, open_channel, sweeps_at_once
from .curves import arrays_frame, positive_values, warn_of_widest

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot


@dataclass(frozen=True, repr=False, eq=False)
class RocCurve(Tabular):
    """The result of `roc_curve`.

    Attributes
    ----------
    threshold : array
        In the order given.
    p_false_alarm, p_detection : array
        Single-frame: the probability that one sample exceeds the rule's limits, without the fault
        and at the last sample of its deadline. A rule with real-valued memory, such as `Cusum`,
        gets the constant probabilities per sample that would give its multi-frame ones, and so
        do a `Mission` and `VaryingNoise`.
    false_alarm, detection : array
        Multi-frame: an alarm within a fault-free window, and within the deadline.
    missed_detection : array
        The complement of `detection`, with its own digits.
    false_alarm_lower, false_alarm_upper, missed_lower, missed_upper : array
        The 99.9 % intervals of `false_alarm` and `missed_detection`.
    steps, deadline_steps : int
        The window and the deadline.
    """

    threshold: Floats
    p_false_alarm: Floats
    p_detection: Floats
    false_alarm: Floats
    detection: Floats
    missed_detection: Floats
    false_alarm_lower: Floats
    false_alarm_upper: Floats
    missed_lower: Floats
    missed_upper: Floats
    steps: int
    deadline_steps: int
    _arguments: dict[str, Any] = field(default_factory=dict)  # Of `roc_curve`, but the thresholds.

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row per threshold."""
        return arrays_frame(self, "threshold")

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot both curves. See `roc_plot`."""
        return plotter("reliability", "roc_plot")(self, **options)

    def _points(self, mark: float) -> Floats:
        """Return the false alarms, then the detections, of both curves at any threshold."""
        level = positive_number("mark", mark)
        roc = self if level in self.threshold else roc_curve(thresholds=level, **self._arguments)
        rows = [[roc.p_false_alarm, roc.false_alarm], [roc.p_detection, roc.detection]]
        return np.array(rows)[..., np.argmax(roc.threshold == level)]

    def _table(self) -> tuple[str, Rows]:
        return f"ROC curves at {len(self.threshold)} thresholds", [
            (name, f"{values.min():.4g} to {values.max():.4g}")
            for name, values in (
                ("threshold", self.threshold),
                (f"false alarm in {self.steps} samples", self.false_alarm),
                (f"detection in {self.deadline_steps} samples", self.detection),
            )
        ]


@may_sample
def roc_curve(
    monitor: Monitor,
    thresholds: ArrayLike,
    *,
    duration: float | None = None,
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> RocCurve:
    """Return a monitor's single-frame and multi-frame ROC curves.

    Parameters
    ----------
    monitor : Monitor
        Its fault starts at the first sample, or anywhere in a `Mission`.
    thresholds : array
        Positive values for the ``level`` of its rule.
    duration : float, optional
        The false-alarm window in seconds, by default one hour or the mission.
    rtol : float, optional
        The largest relative half-width of the false alarm's and the miss's intervals.
    rng : int or numpy.random.Generator, optional
        The seed, for a residual that needs sampling.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    RocCurve

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 3.5), 20)
    >>> roc = fdi.roc_curve(monitor, [4.0, 5.0, 6.0])
    >>> roc.false_alarm.round(3), roc.detection.round(3)
    (array([1.   , 0.186, 0.001]), array([0.999, 0.749, 0.117]))
    """
    if not isinstance(monitor, Monitor):
        raise TypeError(f"monitor must be a Monitor, not {monitor!r}.")
    levels = positive_values("thresholds", thresholds)
    steps = sum(window.total_steps for window in windows_of(monitor.sys, duration, None, None))
    deadline = monitor.deadline_steps
    rtol, seed = probability_value("rtol", rtol, strict=True), seed_sequence(rng)
    if sweeps_at_once(monitor) and len(levels) * deadline < 10**7:
        channel = WhiteChannel(monitor, bind(monitor.sys, monitor.rule), levels)
        pieces = [_hazards(monitor, channel, steps, rtol, seed)]
    else:
        monitors = map(monitor.with_threshold, levels)
        pieces = [
            _hazards(m, open_channel(m, m.sys.dt, rtol, seed), steps, rtol, seed) for m in monitors
        ]
    quiet, faulty, quiet_frame, faulty_frame = np.concatenate(pieces, axis=-1)
    alarm_lower, alarm, alarm_upper = -np.expm1(-quiet)
    missed_upper, missed, missed_lower = np.exp(-faulty)
    warn_of_widest("the false-alarm probability", (alarm, alarm_lower, alarm_upper), rtol)
    warn_of_widest("the missed-detection probability", (missed, missed_lower, missed_upper), rtol)
    return RocCurve(
        threshold=levels,
        p_false_alarm=-np.expm1(-quiet_frame[1]),
        p_detection=-np.expm1(-faulty_frame[1]),
        false_alarm=alarm,
        detection=-np.expm1(-faulty[1]),
        missed_detection=missed,
        false_alarm_lower=alarm_lower,
        false_alarm_upper=alarm_upper,
        missed_lower=missed_lower,
        missed_upper=missed_upper,
        steps=steps,
        deadline_steps=deadline,
        _arguments={
            "monitor": monitor,
            "duration": duration,
            "rtol": rtol,
            "rng": seed,
            "effort": effort,
        },
    )


def _hazards(monitor: Monitor, channel: Channel, steps: int, rtol: float, seed: Seed) -> Floats:
    """Return the hazards over the window, the deadline, a quiet frame and a faulty one."""
    deadline = monitor.deadline_steps
    quiet = channel.fault_free(np.array([0, steps]))[..., -1]
    # A fault starts in each phase of a flight in proportion to its length.
    starts, fault = channel.phase_starts, own_fault(monitor)
    by_phase = np.array([channel.at_deadline(fault, deadline, x + 1)[..., -1] for x in starts])
    shares = np.diff(np.r_[starts, steps])[:, None, None] / steps
    least = by_phase.min(axis=0)
    faulty = least - np.log1p(np.sum(shares * np.expm1(least - by_phase), axis=0))
    channel.warn()
    if not isinstance(monitor.sys, Residual):
        return np.array([quiet, faulty, quiet / steps, faulty / deadline])
    detector = bind(monitor.sys, monitor.rule)
    shift = fault_shift(monitor.sys, detector, monitor.fault, deadline)[-1]
    frames: list[ArrayLike]
    if isinstance(channel, WhiteChannel):
        frames = [channel.per_sample(mean[None])[..., 0] for mean in (0 * shift, shift)]
    elif isinstance(detector.logic, Counting):
        last = detector.process.from_sample(steps)
        logic = Automaton.immediate(detector.logic.region)
        frames = [
            np.exp(
                fault_free_hazard(
                    replace(detector, process=replace(last, offset=offset), logic=logic),
                    np.array([1]),
                    method="auto",
                    rtol=rtol,
                    rng=seed,
                ).log_value
            )
            for offset in (last.offset, last.offset + shift)
        ]
    else:
        frames = [quiet / steps, faulty / deadline]
    return np.array(np.broadcast_arrays(quiet, faulty, *frames, np.zeros((3, 1)))[:-1])
