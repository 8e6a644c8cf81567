"""Plain simulation, for alarms or misses that are not rare."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..hazard import Hazard
from ..problem import FirstPassage
from .driver import Budget, Estimator, estimate
from .intervals import counted
from .simulator import Simulator

_PILOT_SAMPLES = 2**20
_FEWEST_EVENTS = 8
_FEWEST_PATHS = 64
_LEAST_WORK = 3e7


@dataclass(frozen=True)
class Pilot:
    """A few plain paths, followed for `horizon` samples or to their `alarms`."""

    problem: FirstPassage
    simulator: Simulator
    horizon: int
    alarms: Ints

    @staticmethod
    def of(problem: FirstPassage, budget: Budget, thorough: bool = False) -> "Pilot":
        """Follow the paths for some time constants, or if `thorough`, more and longer."""
        process, logic = problem.process, problem.logic
        memory = 8 / max(1 - process.radius, 2.0**-15)
        horizon = int(
            min(problem.last, max(memory, 2**19 if thorough and not logic.overhead else 4096))
        )
        if problem.tail == "survival":
            horizon = problem.last
        paths = int(np.clip(_PILOT_SAMPLES // (horizon * process.outputs), 16, 1024))
        paths *= 8 if thorough and horizon < 2**17 else 1
        simulator = Simulator(process, horizon)
        alarms = simulator.first_alarms(logic, paths, horizon, budget.generator())
        pilot = Pilot(problem, simulator, horizon, alarms)
        budget.spend(pilot.batch_work(paths, horizon))
        return pilot

    @property
    def share(self) -> float:
        """The share of the paths that show the event of the tail asked for."""
        return float(np.mean((self.alarms > 0) == (self.problem.tail == "alarm")))

    def lifetimes(self, steps: int) -> tuple[float, float]:
        """Return the mean length of a path of up to `steps` samples, and its chance of an alarm."""
        seen = np.where(self.alarms, self.alarms, self.horizon).mean()
        alarmed = float(np.mean(self.alarms > 0))
        rate = max(alarmed, 1e-12) / seen
        later = -np.expm1(-rate * (steps - self.horizon)) * (1 - alarmed)
        return seen + later / rate, alarmed + later

    def batch_work(self, paths: float, steps: int) -> float:
        length = self.lifetimes(steps)[0] + self.simulator.size / 2
        longest = min(steps, length * np.log(2 + paths))
        logic = self.problem.logic
        return paths * length * (self.simulator.cost + logic.cost) + longest * logic.overhead + 2e5

    def paths_needed(self, rtol: float) -> float:
        if self.share * len(self.alarms) < _FEWEST_EVENTS:
            return np.inf
        chance = (
            self.lifetimes(self.problem.last)[1] if self.problem.tail == "alarm" else self.share
        )
        return (3.5 / rtol) ** 2 * (1 - chance) / chance + 5 / rtol

    def work_needed(self, rtol: float) -> float:
        paths = self.paths_needed(rtol)
        return self.batch_work(paths, self.problem.last) if paths < np.inf else np.inf


def solve(pilot: Pilot, budget: Budget, paths: float | None = None) -> Hazard:
    """Simulate each path until it alarms: as many as `rtol` needs, or just so many `paths`."""
    problem, last = pilot.problem, pilot.problem.last
    # Past the longest affordable path, only the lower limit is known.
    while last > pilot.horizon and 2 * pilot.batch_work(_FEWEST_PATHS, last) > budget.work:
        last = max(last // 2, pilot.horizon)
    fixed, each = pilot.batch_work(0, last), pilot.batch_work(1024, last) / 1024
    # Where an alarm is certain few paths would do, but earlier samples deserve a moment's work.
    wanted = max(paths or pilot.paths_needed(budget.rtol), min(_LEAST_WORK / each, 4096))
    wanted = min(wanted, budget.work / each)
    size = int(np.clip(min(wanted / 4, max(2e8, 10 * fixed) / each), _FEWEST_PATHS, 8192))
    grid = np.minimum(problem.steps, last)

    def batch(rng: np.random.Generator) -> Floats:
        alarms = pilot.simulator.first_alarms(problem.logic, size, last, rng)
        alarms = np.sort(alarms[alarms > 0])
        return np.append(np.searchsorted(alarms, grid, side="right"), alarms.sum()).astype(float)

    def summary(batches: Floats) -> Hazard:
        *alarms, waited = batches.sum(axis=0)
        drawn = size * len(batches)
        hazard = counted(np.array(alarms), drawn)
        # Where no path is left or none reaches, the value goes on at the mean rate so far.
        unknown = (problem.steps > last) | np.isposinf(hazard.log_value)
        with np.errstate(divide="ignore"):
            log_rate = np.log(alarms[-1] / (waited + (drawn - alarms[-1]) * last))
        guess = np.maximum(log_rate + np.log(problem.steps.astype(float)), hazard.log_lower)
        value = np.where(unknown, guess, hazard.log_value)
        upper = np.where(unknown, np.inf, hazard.log_upper)
        return replace(hazard, log_value=np.maximum.accumulate(value), log_upper=upper)

    work = pilot.batch_work(size, last)
    if paths:
        budget = budget.part(1.0, np.inf)
    least = max(min(round(wanted / size), int(budget.work / work)), 2) if paths else 4
    estimator = Estimator("plain simulation", batch, work, summary, least)
    return estimate(estimator, problem.tail, budget)
