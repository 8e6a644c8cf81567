"""The Monte Carlo estimate of system failure, and its interval."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binomtest

from ..._checks import probability_value, warn_if_wide, whole_number
from ..._display import Rows, Tabular, interval_text
from ...numerics.montecarlo.replicates import Seed, seed_sequence, single_threaded_blas
from ..results import Reliability, system_of
from .hardware import simulate_hardware
from .missions import Missions

_WORK_LIMIT = 5e8  # Random numbers.
_LEAST_RUNS, _FIRST_RUNS, _MOST_AT_ONCE = 50, 4000, 100_000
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
        The missions simulated, each with one failed part, and how many of them were lost.
    agrees : bool
        Whether the interval overlaps that of the design.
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

    def _table(self) -> tuple[str, Rows]:
        return "Simulated system failure", [
            ("probability", f"{self.probability:.4e}"),
            ("interval", interval_text(self.lower, self.upper)),
            ("missions lost", f"{self.failures} of {self.runs} with one failed part"),
            ("agrees with the design", "yes" if self.agrees else "NO"),
        ]


def simulate_reliability(
    design: Reliability, *, rtol: float = 0.05, runs: int | None = None, rng: Seed = 0
) -> SimulatedReliability:
    """Check a duplex or FTC result by Monte Carlo, from the definition of system failure.

    Each run is a mission in which one part fails, since none is lost without a failure. Missions
    with more failures need no monitor and are drawn apart. White residuals skip from one
    exceedance to the next, so a long window costs little. Other residuals, and a `Cusum`, are
    simulated sample by sample.

    Parameters
    ----------
    design : DuplexReliability or FtcReliability
        The system and its window.
    rtol : float, optional
        Runs are added until the interval's half-width is this fraction of the estimate, or about
        5e8 random numbers are drawn.
    runs : int, optional
        Simulate exactly this many missions instead.
    rng : int or numpy.random.Generator, optional
        The seed.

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
    system = system_of(design)
    rtol = probability_value("rtol", rtol, strict=True)
    missions, generator = Missions(system), np.random.default_rng(seed_sequence(rng))
    most = _affordable(missions) if runs is None else whole_number("runs", runs)
    # Each batch steps through the whole window, so a few long missions are best run in one.
    wanted = _FIRST_RUNS if runs is None and most > 2 * _FIRST_RUNS else most
    hardware = simulate_hardware(system, generator.spawn(1)[0])
    done, lost, limits = 0, np.zeros(3, dtype=int), hardware
    while done < wanted and missions.weight:
        count = min(wanted - done, _MOST_AT_ONCE)
        with single_threaded_blas():
            done, lost = done + count, lost + missions.failures(count, generator)
        test = binomtest(int(lost.sum()), done)
        fractions = np.array([test.statistic, *test.proportion_ci(_CONFIDENCE)])
        limits = np.minimum(hardware + missions.weight * fractions, 1.0)
        excess = (limits[2] - limits[1]) / max(2 * rtol * limits[0], 1e-300)
        if done == wanted and excess > 1:
            wanted = min(most, int(done * 1.1 * min(excess, 3.0) ** 2))
    probability, lower, upper = map(float, limits)
    if runs is None:
        warn_if_wide("the simulation", probability, lower, upper, rtol)
    false_alarm, missed, bad = map(float, missions.weight * lost / max(done, 1))
    agrees = lower <= design.upper and design.lower <= upper
    terms = float(hardware[0]), false_alarm, missed, bad
    return SimulatedReliability(probability, lower, upper, *terms, done, int(lost.sum()), agrees)


def _affordable(missions: Missions) -> int:
    most = int(_WORK_LIMIT / missions.cost)
    if most < _LEAST_RUNS:
        raise ValueError(
            f"One mission takes about {missions.cost:.1e} random numbers, too many for a useful "
            "check. Shorten the design's duration, or pass runs to simulate regardless."
        )
    return most
