"""The thresholds that minimise the probability of system failure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._checks import real_number, warn_if_wide
from ..._display import Rows, Tabular, interval_text
from ..._work import may_sample
from ...detection.monitor import Monitor
from ..exact.terms import Evaluator
from ..results import Reliability, system_of
from ..system import System
from ..triplex import TriplexReliability
from ..triplex.system import Triplex
from ..triplex.thresholds import lowest_thresholds
from .objective import Names, Objective, tuned_names
from .search import Search
from .sweep import ThresholdSweep, as_sweep
from .triplex import NAME, refuse_components

_MOST_ROUNDS = 8


@dataclass(frozen=True, repr=False)
class ThresholdOptimum(Tabular):
    """The result of `optimal_threshold`.

    Attributes
    ----------
    thresholds : dict of str to float
        The best threshold of each tuned component.
    plateaus : dict of str to tuple
        The range over which each may move, the others held, with the failure probability within
        `factor` of the least. An end is 0 or infinity if that is never exceeded.
    factor : float
        As given.
    design : DuplexReliability, TriplexReliability or FtcReliability
        The system at these thresholds. Its ``components``, or a triplex's ``rule``, are tuned.
    """

    thresholds: dict[str, float]
    plateaus: dict[str, tuple[float, float]]
    factor: float
    design: Any
    _trials: dict[str, ThresholdSweep] = field(compare=False)  # Rough, with the others held.

    @property
    def threshold(self) -> float:
        """The best threshold, if only one was sought."""
        return self._only("thresholds")

    @property
    def plateau(self) -> tuple[float, float]:
        """Its plateau."""
        return self._only("plateaus")

    @property
    def probability(self) -> float:
        """The least probability of system failure."""
        return self.design.probability

    def _only(self, name: str) -> Any:
        values = set(getattr(self, name).values())
        if len(values) > 1:
            raise ValueError(f"Several thresholds were tuned. Look each up in .{name}.")
        return values.pop()

    def _table(self) -> tuple[str, Rows]:
        rows = [("component", "threshold", f"within a factor {self.factor:g}")]
        for name, (low, high) in self.plateaus.items():
            rows.append((name, f"{self.thresholds[name]:.5g}", f"{low:.4g} to {high:.4g}"))
        interval = interval_text(self.design.lower, self.design.upper)
        return f"Least system failure {self.probability:.4e} {interval}", rows


@may_sample
def optimal_threshold(
    design: Reliability | TriplexReliability,
    *,
    components: Names = None,
    shared: bool = False,
    factor: float = 1.1,
    effort: float = 1.0,
    progress: bool = True,
) -> ThresholdOptimum:
    """Return the threshold, or thresholds, with the least probability of system failure.

    For a triplex that probability only falls as the threshold rises, while loss turns into
    misleading output. It gets the lowest threshold within a tenth of `rtol` of the least.

    Parameters
    ----------
    design : DuplexReliability, TriplexReliability or FtcReliability
        The system, with its window, `rtol` and seed. Its thresholds only start the search.
    components : str or list of str, optional
        The components to tune, by default all that have a `Monitor`. The rest keep theirs.
    shared : bool, optional
        Seek one threshold for all of them, rather than one each.
    factor : float, optional
        Above 1. The plateau is where the probability is at most this many times the least.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    ThresholdOptimum

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 4.0, fdi.Fault("fault", 3.5), 20)
    >>> design = fdi.duplex_reliability(monitor, fdi.Exponential(1000), fdi.Exponential(1000))
    >>> best = fdi.optimal_threshold(design)
    >>> print(f"{best.threshold:.4f} gives {best.probability:.4e}")
    5.0304 gives 4.1167e-04
    """
    if isinstance(design, TriplexReliability):
        refuse_components(components)
        best = triplex_optimum(design._triplex, factor)
        best.design._warn_if_wide()
        return best
    system = system_of(design)
    best = optimum(type(design), system, tuned_names(system, components), shared, factor)
    result = best.design
    warn_if_wide("the least probability", best.probability, result.lower, result.upper, system.rtol)
    return best


def optimum(
    kind: type[Reliability], system: System, names: Sequence[str], shared: bool, factor: float
) -> ThresholdOptimum:
    """Tune a checked system."""
    _check_factor(factor)
    # Near its least the curve is flat, so the search can afford rougher values than the answer.
    evaluator = Evaluator(min(3 * system.rtol, 0.3), trivial=system.rtol / 10)
    if shared or len(names) == 1:
        search = _search(system, names, evaluator)
        levels, searches = dict.fromkeys(names, search.minimum()), dict.fromkeys(names, search)
    else:
        levels, searches = _in_rounds(system, names, evaluator)
    plateaus = {name: search.plateau(factor) for name, search in searches.items()}
    trials = {name: as_sweep(system, [name], *x.trials()) for name, x in searches.items()}
    return ThresholdOptimum(levels, plateaus, factor, kind._solve(system.at_levels(levels)), trials)


def triplex_optimum(triplex: Triplex, factor: float) -> ThresholdOptimum:
    """Tune a checked triplex."""
    _check_factor(factor)
    best, low = lowest_thresholds(triplex, [min(triplex.rtol / 10, factor - 1), factor - 1])
    best = best or triplex.rule.level  # Without noise, no threshold is too low.
    design = TriplexReliability._solve(triplex.at_level(best))
    return ThresholdOptimum({NAME: best}, {NAME: (low, np.inf)}, factor, design, {})


def _check_factor(factor: float) -> None:
    if real_number("factor", factor) <= 1:
        raise ValueError(f"factor must be above 1, not {factor}.")


def _in_rounds(
    system: System, names: Sequence[str], evaluator: Evaluator
) -> tuple[dict[str, float], dict[str, Search]]:
    """Tune one threshold at a time until a round gains nothing."""
    # While one channel always alarms, no other can gain. So each is first tuned without rivals.
    levels = {x: _search(_unrivalled(system, x), [x], evaluator).minimum() for x in names}
    searches, least = {}, np.inf
    for turn in range(_MOST_ROUNDS):
        for name in names:
            search = searches[name] = _search(system.at_levels(levels), [name], evaluator)
            levels[name] = search.nearby_minimum() if turn else search.minimum()
        if search.least_excess >= (1 - system.rtol / 10) * least:
            break
        least = search.least_excess
    return levels, searches


def _search(system: System, names: Sequence[str], evaluator: Evaluator) -> Search:
    objective = Objective(system, names, evaluator)
    return Search(objective, _start(objective.monitors[names[0]]))


def _start(monitor: Monitor) -> float:
    """Return the monitor's threshold, brought near the scale of its residual if it is far off."""
    process = monitor._residuals[0]._process
    spread = np.sqrt(process.variances(100)).max() + np.abs(process.offset).max()
    level = monitor.rule.level
    if spread and not 1e-6 < level / spread < 1e6:
        return float(4 * spread)
    return level if np.isfinite(level) else 1.0


def _unrivalled(system: System, name: str) -> System:
    return system.changed(
        lambda part: replace(part, monitor=part.monitor if part.name == name else None, leaks={}),
        [part.name for part in system.monitored],
    )
