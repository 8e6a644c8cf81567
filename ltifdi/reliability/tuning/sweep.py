"""System failure against the threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._display import Rows, Tabular, plotter
from ..._work import may_sample
from ...numerics.arrays import Floats
from ..exact.terms import Evaluator
from ..results import Reliability, system_of
from ..system import System
from ..triplex import TriplexReliability
from .curves import arrays_frame, limits_of, positive_values, warn_of_widest
from .objective import SYSTEM_FIELDS, Names, Objective, Points, tuned_names
from .triplex import NAME, refuse_components

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdSweep(Tabular):
    """The result of `threshold_sweep`.

    Attributes
    ----------
    threshold : array
        In the order given.
    probability, lower, upper : array
        The probability of system failure at each, and its 99.9 % interval.
    hardware, false_alarm, missed_detection, bad_interaction : array
        The terms that add up to `probability`.
    components : tuple of str
        The components whose threshold was varied.
    duration : float
        The window in seconds.
    loss, misleading, nuisance : array or None
        For a triplex. Their intervals are in ``loss_lower``, ``loss_upper``, and so on.
    """

    threshold: Floats
    probability: Floats
    lower: Floats
    upper: Floats
    hardware: Floats
    false_alarm: Floats
    missed_detection: Floats
    bad_interaction: Floats
    components: tuple[str, ...]
    duration: float
    loss: Floats | None = None
    loss_lower: Floats | None = None
    loss_upper: Floats | None = None
    misleading: Floats | None = None
    misleading_lower: Floats | None = None
    misleading_upper: Floats | None = None
    nuisance: Floats | None = None
    nuisance_lower: Floats | None = None
    nuisance_upper: Floats | None = None

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row per threshold."""
        return arrays_frame(self, "threshold")

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the curve, and its terms if ``terms=True``. Takes `ax`, `label` and `title`."""
        return plotter("reliability", "threshold_sweep_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        best = np.argmin(self.false_alarm + self.missed_detection + self.bad_interaction)
        if self.loss is not None:
            best = np.argmin(self.probability)
        return f"System failure at {len(self.threshold)} thresholds", [
            ("thresholds", f"{self.threshold.min():.6g} to {self.threshold.max():.6g}"),
            ("least", f"{self.probability[best]:.4e} at {self.threshold[best]:.6g}"),
            ("hardware alone", f"{self.hardware.max():.4e}"),
        ]


@may_sample
def threshold_sweep(
    design: Reliability | TriplexReliability,
    thresholds: ArrayLike,
    *,
    components: Names = None,
    effort: float = 1.0,
    progress: bool = True,
) -> ThresholdSweep:
    """Return the probability of system failure at each threshold.

    Parameters
    ----------
    design : DuplexReliability, TriplexReliability or FtcReliability
        The system, with its window, `rtol` and seed.
    thresholds : array
        Positive values for the ``level`` of the monitors' rules.
    components : str or list of str, optional
        The components whose monitors take each threshold, by default all. The rest keep theirs.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    ThresholdSweep

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 10.0), 20)
    >>> design = fdi.duplex_reliability(monitor, fdi.Exponential(1000), fdi.Exponential(1000))
    >>> [f"{p:.2e}" for p in fdi.threshold_sweep(design, [2, 8.4, 12]).probability]
    ['1.00e-03', '9.99e-07', '6.31e-04']
    """
    levels = positive_values("thresholds", thresholds)
    if isinstance(design, TriplexReliability):
        refuse_components(components)
        return _triplex_sweep(design, levels)
    system = system_of(design)
    names = tuned_names(system, components)
    points = Objective(system, names, Evaluator(system.rtol))(levels)
    warn_of_widest("the failure probability", points[:3], system.rtol)
    return as_sweep(system, names, levels, points)


def _triplex_sweep(design: TriplexReliability, levels: Floats) -> ThresholdSweep:
    results = [design._solve(design._triplex.at_level(level)) for level in levels]
    curve = limits_of(results)
    warn_of_widest("the failure probability", curve, design._triplex.rtol)
    arrays = dict(zip(("probability", "lower", "upper"), curve, strict=True))
    for term in design.terms:
        arrays[term.replace(" ", "_")] = np.array([result.terms[term] for result in results])
    for name in design.outcomes:
        limits = limits_of([result.outcomes[name] for result in results])
        arrays |= zip((name, f"{name}_lower", f"{name}_upper"), limits, strict=True)
    return ThresholdSweep(
        levels, bad_interaction=0 * levels, components=(NAME,), duration=design.duration, **arrays
    )


def as_sweep(system: System, names: list[str], levels: Floats, points: Points) -> ThresholdSweep:
    """Return the result for a system's `points` at some levels of the named monitors."""
    hardware = np.full(len(levels), system.hardware)
    return ThresholdSweep(
        threshold=levels,
        hardware=hardware,
        components=tuple(names),
        duration=system.duration,
        **{name: getattr(points, name) for name in SYSTEM_FIELDS},
    )
