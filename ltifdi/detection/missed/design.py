"""The threshold and count with the least missed detection under a false-alarm limit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import inaccuracy_tolerated, probability_value, whole_number
from ..._display import Rows, Tabular, interval_text, plotter
from ..._work import may_sample
from ...numerics.arrays import Floats, Ints
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System
from ...residuals.varying import VaryingNoise
from ...rules.counting import Consecutive, UpDownCounter
from ..faults import Fault
from ..flight.windows import Window
from ..solver import bind, uses_chain
from ..thresholds import threshold_for
from ..window import window_steps, window_text
from .probability import MissedDetection, missed_detection
from .solver import fault_shift

if TYPE_CHECKING:
    import pandas as pd
    from control import ControlPlot

Counter = Consecutive | UpDownCounter

_SCAN_RTOL = 0.15
# How many counts are tried before closing in on the best, with a chain and with sampling.
_CHAIN_SCAN, _SAMPLED_SCAN = 32, 6


@dataclass(frozen=True, repr=False, eq=False)
class CounterDesign(Tabular):
    """The result of `design_counter`.

    Attributes
    ----------
    rule : Consecutive or UpDownCounter
        The best rule.
    threshold, count : float and int
        Its level, and its count or limit.
    missed : MissedDetection
        Its missed detection.
    false_alarm : float
        The limit that every candidate meets.
    counts, thresholds : array
        The candidates that were tried.
    probabilities, lower, upper : array
        Their missed detection, and its 99.9 % intervals.
    """

    rule: Counter
    threshold: float
    count: int
    missed: MissedDetection
    false_alarm: float
    counts: Ints
    thresholds: Floats
    probabilities: Floats
    lower: Floats
    upper: Floats

    def plot(self, **options: Any) -> "ControlPlot":
        """Plot the miss and the threshold by count. Takes `ax` (two axes), `label` and `title`."""
        return plotter("missed", "counter_design_plot")(self, **options)

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row for each candidate."""
        import pandas as pd

        columns = self.counts, self.thresholds, self.probabilities, self.lower, self.upper
        names = "count", "threshold", "missed", "missed_lower", "missed_upper"
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def _table(self) -> tuple[str, Rows]:
        return f"Best {type(self.rule).__name__} of {len(self.counts)} tried", [
            ("threshold", f"{self.threshold:.6g}"),
            ("count", str(self.count)),
            ("missed detection", f"{self.missed.probability:.3e}"),
            ("99.9 % interval", interval_text(self.missed.lower, self.missed.upper)),
            ("deadline", window_text(self.missed.dt, self.missed.steps)),
            ("false alarm", f"at most {self.false_alarm:.3g}"),
        ]


@may_sample
def design_counter(
    sys: System | VaryingNoise,
    rule: Counter | type[Counter],
    fault: Fault,
    false_alarm: float,
    *,
    deadline: float | None = None,
    deadline_steps: int | None = None,
    counts: Iterable[int] | None = None,
    duration: float | None = None,
    steps: int | None = None,
    onset: int = 1,
    method: str = "auto",
    rtol: float = 0.01,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> CounterDesign:
    """Return the threshold and count that miss a fault least, within a false-alarm limit.

    Each count gets the lowest threshold that meets the limit, and the counts are compared by the
    upper limit of their missed detection.

    Parameters
    ----------
    sys : Residual, VaryingNoise, StateSpace or TransferFunction
        The residual.
    rule : Consecutive or UpDownCounter
        The class, or an instance whose other settings (`up`, `down`, kind of limit) are kept.
    fault : Fault
        The fault to detect.
    false_alarm : float
        The limit on the probability of a false alarm in the window.
    deadline, deadline_steps : optional
        The time allowed for detection, in seconds or in samples. One of them is needed.
    counts : iterable of int, optional
        The counts to compare. By default those that can trip by the deadline are scanned, and
        the search then closes in on the best. A chain tries all of them if there are at most 32.
    duration, steps : optional
        The false-alarm window, in seconds or in samples. The default is one hour.
    onset, method, rtol, rng, effort, progress : optional
        As for `missed_detection`. Sampling reaches `rtol` only for the best count.

    Returns
    -------
    CounterDesign

    Examples
    --------
    >>> import ltifdi as fdi
    >>> white, fault = fdi.ar1(0.0, dt=0.01), fdi.Fault("fault", 4.0)
    >>> design = fdi.design_counter(white, fdi.Consecutive, fault, 1e-6, deadline_steps=8)
    >>> design.count, round(design.threshold, 3)
    (8, 2.096)
    """
    checked, template = Window.checked(sys, None, 1, None), _template(rule)
    sys, residual = checked.sys, checked.residual
    limit = probability_value("false_alarm", false_alarm, strict=True)
    allowed = _deadline_steps(residual.dt, deadline, deadline_steps)
    window = window_steps(residual.dt, duration, steps)
    rtol, onset = probability_value("rtol", rtol, strict=True), whole_number("onset", onset)
    seed = seed_sequence(rng)
    # Refuse a fault that does not fit before the first threshold search.
    fault_shift(residual, bind(residual, _with_count(template, 1)), fault, allowed)
    tried: dict[int, tuple[Counter, MissedDetection]] = {}

    def is_exact(count: int) -> bool:
        return uses_chain(bind(residual, _with_count(template, count)), method)

    def evaluate(count: int, accuracy: float) -> float:
        options: dict[str, Any] = {"method": method, "rtol": accuracy, "rng": seed}
        candidate = _with_count(template, count)
        level = threshold_for(sys, limit, steps=window, rule=candidate, **options)
        candidate = candidate.at_level(level)
        miss = missed_detection(sys, candidate, fault, steps=allowed, onset=onset, **options)
        tried[count] = candidate, miss
        # The logarithm of the upper limit, which still ranks misses that underflow.
        return miss.log_probability + (np.log(miss.upper / miss.probability) if miss.lower else 0)

    def scan(count: int) -> float:
        with inaccuracy_tolerated():  # The table keeps the intervals.
            return evaluate(count, rtol if is_exact(count) else max(rtol, _SCAN_RTOL))

    if counts is None:
        most = allowed * getattr(template, "up", 1)
        best = _search(scan, most, _CHAIN_SCAN if is_exact(most) else _SAMPLED_SCAN)
    else:
        given = counts if isinstance(counts, Iterable) else [counts]
        listed = sorted({whole_number("counts", count) for count in given})
        if not listed:
            raise ValueError("counts is empty. List at least one count, or leave it out.")
        best = min(listed, key=scan)
    evaluate(best, rtol)

    order = sorted(tried)
    rows = [(r.level, m.probability, m.lower, m.upper) for r, m in map(tried.__getitem__, order)]
    winner, missed = tried[best]
    columns = np.array(rows).T
    return CounterDesign(winner, winner.level, best, missed, limit, np.array(order), *columns)


def _template(rule: Counter | type[Counter]) -> Counter:
    if rule is Consecutive or rule is UpDownCounter:
        return rule(1.0, 1)
    if not isinstance(rule, Consecutive | UpDownCounter):
        raise TypeError(
            f"rule must be Consecutive or UpDownCounter, as a class or an instance, not {rule!r}."
        )
    return rule


def _with_count(rule: Counter, count: int) -> Counter:
    if isinstance(rule, Consecutive):
        return replace(rule, count=count, duration=None)
    return replace(rule, limit=count, duration=None)


def _deadline_steps(dt: float | None, deadline: float | None, steps: int | None) -> int:
    if (deadline is None) == (steps is None):
        raise ValueError("Give either deadline, in seconds, or deadline_steps.")
    if steps is not None:
        return whole_number("deadline_steps", steps)
    try:
        return window_steps(dt, deadline, None)
    except (ValueError, TypeError) as error:
        raise type(error)(f"deadline is not usable: {error}") from None


def _search(score: Callable[[int], float], most: int, points: int) -> int:
    """Scan the counts up to `most`, then halve the gaps on both sides of the best."""
    spread = np.linspace(1, np.sqrt(most), points) ** 2 if most > points else range(1, most + 1)
    pending, scores = {round(count) for count in spread}, dict[int, float]()
    while pending:
        scores |= {count: score(count) for count in sorted(pending)}
        best = min(sorted(scores), key=scores.__getitem__)
        below = max((count for count in scores if count < best), default=best)
        above = min((count for count in scores if count > best), default=best)
        pending = {(best + below) // 2, (best + above) // 2} - set(scores)
    return best
