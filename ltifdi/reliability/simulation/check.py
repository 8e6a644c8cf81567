"""The Monte Carlo estimate of system failure, and its interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.stats import binomtest

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text
from ..._work import current_call, may_sample
from ...numerics.arrays import Floats, Ints
from ...numerics.montecarlo.replicates import Seed, seed_sequence, single_threaded_blas
from ..results import Outcome, Reliability, system_of
from ..triplex import TriplexReliability
from .hardware import simulate_hardware
from .missions import Missions
from .triplex import triplex_cost, triplex_counts

_WORK_LIMIT = 5e8  # Random numbers.
_LEAST_RUNS, _FIRST_RUNS, _MOST_AT_ONCE = 50, 4000, 100_000
_LEAST_FAILURES = 10
_CONFIDENCE = 0.9995  # 99.9 %, with a margin for stopping on the estimate.


@dataclass(frozen=True, repr=False)
class SimulatedReliability(Tabular):
    """The result of `simulate_reliability`.

    Attributes
    ----------
    probability, lower, upper : float
        The estimated probability of system failure, and its 99.9 % interval.
    hardware, false_alarm, missed_detection, bad_interaction : float
        Its terms. For dependent failures, `hardware` is read from the joint law.
    runs, failures : int
        The missions simulated and how many of them failed. Except for a triplex, each has one
        failed part.
    agrees : bool
        Whether the interval overlaps that of the design, and for a triplex each outcome's too.
    outcomes : dict or None
        For a triplex, as in `TriplexReliability`.
    """

    probability: float
    lower: float
    upper: float
    hardware: float
    false_alarm: float
    missed_detection: float
    bad_interaction: float
    runs: int
    failures: int
    agrees: bool
    outcomes: dict[str, Outcome] | None = None

    def _table(self) -> tuple[str, Rows]:
        kind = "" if self.outcomes else " with one failed part"
        return "Simulated system failure", [
            ("probability", f"{self.probability:.4e}"),
            ("interval", interval_text(self.lower, self.upper)),
            *(
                (name, f"{x.probability:.4e} {interval_text(x.lower, x.upper)}")
                for name, x in (self.outcomes or {}).items()
            ),
            ("missions lost", f"{self.failures} of {self.runs}{kind}"),
            ("agrees with the design", "yes" if self.agrees else "NO"),
        ]


@may_sample
def simulate_reliability(
    design: Reliability | TriplexReliability,
    *,
    rtol: float = 0.05,
    runs: int | None = None,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> SimulatedReliability:
    """Check a result by Monte Carlo, from the definition of system failure.

    For a duplex or FTC system, each run is a mission in which one part fails. Missions with more
    failures need no monitor and are drawn apart. A limit or a counter on a white residual skips
    from one exceedance to the next, so a long window costs little. A triplex is simulated plainly,
    sample by sample, so check it at a raised failure rate over a short window.

    Parameters
    ----------
    design : DuplexReliability, TriplexReliability or FtcReliability
        The system and its window.
    rtol : float, optional
        Runs are added until the interval's half-width is this fraction of the estimate, or about
        5e8 random numbers are drawn.
    runs : int, optional
        Simulate exactly this many missions instead.
    rng : int or numpy.random.Generator, optional
        The seed.
    effort, progress : optional
        As for `false_alarm`.

    Returns
    -------
    SimulatedReliability

    Examples
    --------
    >>> import ltifdi as fdi
    >>> monitor = fdi.Monitor(fdi.ar1(0.0, dt=0.01), 5.0, fdi.Fault("fault", 3.5), 20)
    >>> design = fdi.duplex_reliability(monitor, fdi.Exponential(1000), fdi.Exponential(1000))
    >>> fdi.simulate_reliability(design).agrees
    True
    """
    rtol = probability_value("rtol", rtol, strict=True)
    runs = runs if runs is None else whole_number("runs", runs)
    generator = np.random.default_rng(seed_sequence(rng))
    if isinstance(design, TriplexReliability):
        result = _simulate_triplex(design, rtol, runs, generator)
    else:
        result = _simulate_system(design, rtol, runs, generator)
    if runs is None:
        warn_if_wide("the simulation", result.probability, result.lower, result.upper, rtol)
    return result


def _simulate_system(
    design: Reliability, rtol: float, runs: int | None, rng: np.random.Generator
) -> SimulatedReliability:
    system = system_of(design)
    missions, hardware = Missions(system), simulate_hardware(system, rng.spawn(1)[0])

    def limits(lost: Ints, done: int) -> Floats:
        return np.minimum(hardware + missions.weight * _fraction(lost.sum(), done), 1.0)

    lost, done = np.zeros(3, dtype=int), 0
    if missions.weight:
        most = runs or _affordable(missions.cost)
        lost, done = _repeat(partial(missions.failures, rng=rng), limits, rtol, most, bool(runs))
    probability, lower, upper = limits(lost, done).tolist()
    false_alarm, missed, bad = map(float, missions.weight * lost / max(done, 1))
    agrees = lower <= design.upper and design.lower <= upper
    terms = float(hardware[0]), false_alarm, missed, bad
    return SimulatedReliability(probability, lower, upper, *terms, done, int(lost.sum()), agrees)


def _simulate_triplex(
    design: TriplexReliability, rtol: float, runs: int | None, rng: np.random.Generator
) -> SimulatedReliability:
    triplex = design._triplex
    most = runs or _affordable(triplex_cost(triplex))
    if not runs and most * design.upper < _LEAST_FAILURES:
        raise ValueError(
            f"Only {most} missions fit the work limit, and {most * design.upper:.2g} of them would "
            "fail. Check the design with shorter lifetimes and a shorter duration, or pass runs."
        )

    def limits(counts: Ints, done: int) -> Floats:
        return _fraction(counts[:3].sum(), done)

    counts, done = _repeat(
        partial(triplex_counts, triplex, rng=rng), limits, rtol, most, bool(runs)
    )
    hardware, false_alarm, missed, healthy, removals = counts.tolist()
    outcomes = {
        name: replace(design.outcomes[name], probability=value, lower=lower, upper=upper)
        for name, (value, lower, upper) in (
            ("loss", _fraction(hardware + false_alarm, done).tolist()),
            ("misleading", _fraction(missed, done).tolist()),
            ("nuisance", _fraction(removals, healthy).tolist()),
        )
    }
    probability, lower, upper = limits(counts, done).tolist()
    agrees = lower <= design.upper and design.lower <= upper
    agrees &= all(
        found.lower <= design.outcomes[name].upper and design.outcomes[name].lower <= found.upper
        for name, found in outcomes.items()
    )
    terms = hardware / done, false_alarm / done, missed / done, 0.0
    failures = hardware + false_alarm + missed
    return SimulatedReliability(probability, lower, upper, *terms, done, failures, agrees, outcomes)


def _repeat(
    draw: Callable[[int], Ints],
    limits: Callable[[Ints, int], Floats],
    rtol: float,
    most: int,
    all_runs: bool,
) -> tuple[Ints, int]:
    """Add up the counts of batches of missions until the `limits` that they give meet `rtol`."""
    # Each batch steps through the whole window, so a few long missions are best run in one.
    wanted = _FIRST_RUNS if not all_runs and most > 2 * _FIRST_RUNS else most
    batches, done = [], 0
    while done < wanted:
        count = min(wanted - done, _MOST_AT_ONCE)
        with single_threaded_blas():
            batches.append(draw(count))
        done += count
        value, lower, upper = limits(np.sum(batches, axis=0), done)
        excess = (upper - lower) / max(2 * rtol * value, 1e-300)
        if done == wanted and excess > 1:
            wanted = min(most, int(done * 1.1 * min(excess, 3.0) ** 2))
    return np.sum(batches, axis=0), done


def _fraction(count: int, runs: int) -> Floats:
    """Return the fraction of the runs, then its lower and its upper limit."""
    if not runs:
        return np.array([0.0, 0.0, 1.0])
    test = binomtest(int(count), runs)
    return np.array([test.statistic, *test.proportion_ci(_CONFIDENCE)])


def _affordable(cost: float) -> int:
    most = int(_WORK_LIMIT * current_call().effort / cost)
    if most < _LEAST_RUNS:
        raise ValueError(
            f"One mission takes about {cost:.1e} random numbers, too many for a useful "
            "check. Shorten the design's duration, or pass runs to simulate regardless."
        )
    return most
