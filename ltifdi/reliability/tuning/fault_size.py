"""The best threshold against the size of the fault."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._display import Rows, Tabular, plotter
from ..._work import may_sample
from ...numerics.arrays import Floats
from ..components import Component, deadline_of, own_fault
from ..ftc import FtcReliability
from ..results import Reliability, system_of
from ..system import monitor_of
from ..triplex import TriplexReliability
from .curves import arrays_frame, limits_of, positive_values, warn_of_widest
from .objective import Names, tuned_names
from .optimum import optimum, triplex_optimum
from .triplex import refuse_components, resized

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot


@dataclass(frozen=True, repr=False, eq=False)
class FaultSizeSweep(Tabular):
    """The result of `fault_size_sweep`.

    Attributes
    ----------
    size : array
        In the order given.
    threshold, plateau_lower, plateau_upper : array
        The best threshold for each, and the ends of its plateau.
    probability, lower, upper : array
        The least probability of system failure, and its 99.9 % interval.
    metric, limit : array or None
        For an FTC system, those of the `shares` of the tuned component that is worst off.
    factor : float
        The plateau's.
    duration : float
        The window in seconds.
    misleading : array or None
        For a triplex, the part of `probability` that is misleading output.
    """

    size: Floats
    threshold: Floats
    plateau_lower: Floats
    plateau_upper: Floats
    probability: Floats
    lower: Floats
    upper: Floats
    metric: Floats | None
    limit: Floats | None
    factor: float
    duration: float
    misleading: Floats | None = None

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row per size."""
        return arrays_frame(self, "size")

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the least failure and the best threshold against the size.

        Takes `ax` (two axes, or three for an FTC system's metric), `label` and `title`.
        """
        return plotter("reliability", "fault_size_plot")(self, **options)

    def _table(self) -> tuple[str, Rows]:
        shown = np.unique(np.linspace(0, len(self.size) - 1, 8).round().astype(int))
        rows = [
            (f"{self.size[i]:.4g}", f"{self.threshold[i]:.5g}", f"{self.probability[i]:.4e}")
            for i in shown
        ]
        title = f"Best thresholds for {len(self.size)} fault sizes"
        return title, [("size", "threshold", "system failure"), *rows]


@may_sample
def fault_size_sweep(
    design: Reliability | TriplexReliability,
    sizes: ArrayLike,
    *,
    components: Names = None,
    factor: float = 1.1,
    effort: float = 1.0,
    progress: bool = True,
) -> FaultSizeSweep:
    """Return the best threshold and the least probability of failure for each size of fault.

    Parameters
    ----------
    design : DuplexReliability, TriplexReliability or FtcReliability
        The system, with its window, `rtol` and seed.
    sizes : array
        The fault keeps its sign and shape, and is scaled until its largest magnitude within the
        deadline is each of these. Its leaks are scaled along.
    components : str or list of str, optional
        The components that take each size and share one threshold, by default all with a `Monitor`.
    factor : float, optional
        As for `optimal_threshold`.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    FaultSizeSweep

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 1.0), 20)
    >>> design = fdi.duplex_reliability(monitor, fdi.Exponential(1000), fdi.Exponential(1000))
    >>> fdi.fault_size_sweep(design, [3.5, 10]).threshold.round(2)
    array([5.03, 9.14])
    """
    sizes = positive_values("sizes", sizes)
    metric = limit = misleading = None
    if isinstance(design, TriplexReliability):
        refuse_components(components)
        rtol = design._triplex.rtol
        optima = [triplex_optimum(resized(design._triplex, size), factor) for size in sizes]
        misleading = np.array([best.design.misleading for best in optima])
    else:
        system = system_of(design)
        names, rtol = tuned_names(system, components), system.rtol
        systems = (system.changed(partial(_resized, size), names) for size in sizes)
        optima = [optimum(type(design), x, names, shared=True, factor=factor) for x in systems]
    designs = [best.design for best in optima]
    probability, lower, upper = limits_of(designs)
    warn_of_widest("the least probability", (probability, lower, upper), rtol)
    if isinstance(design, FtcReliability):
        worst = [
            max((d.shares[name] for name in names), key=lambda s: s.metric * s.fails_alone)
            for d in designs
        ]
        metric, limit = np.transpose([(share.metric, share.limit) for share in worst])
    threshold, low, high = np.transpose([(best.threshold, *best.plateau) for best in optima])
    return FaultSizeSweep(
        sizes,
        threshold,
        low,
        high,
        probability,
        lower,
        upper,
        metric,
        limit,
        factor,
        design.duration,
        misleading,
    )


def _resized(size: float, part: Component) -> Component:
    monitor = monitor_of(part)
    peak = np.abs(own_fault(monitor).samples(deadline_of(part), monitor.sys.dt)).max()
    if not peak:
        raise ValueError(f"Component {part.name!r}: its fault is zero, so it cannot be scaled.")
    leaks = part.leaks and {name: leak.scaled(size / peak) for name, leak in part.leaks.items()}
    resized = replace(monitor, fault=monitor.fault.scaled(size / peak))
    return replace(part, monitor=resized, leaks=leaks)
