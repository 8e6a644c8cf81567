"""The alarm probability of reflected sums, by importance sampling over stretches of samples.

A sum alarms when the total over some stretch passes a level. Each path is pushed along one
stretch, and weighted by how likely all the stretches together were to produce it.
"""

import numpy as np
from scipy.special import log_ndtr

from ... import memory
from ...arrays import Floats
from ...gaussian.process import GaussianProcess
from ...gaussian.totals import running_totals, stretch_variances, totals_of
from ...hazard import Hazard
from ...logic import ReflectedSum
from ...montecarlo.driver import Budget, Estimator, estimate
from ...montecarlo.intervals import WeightedAlarms, Window
from ...montecarlo.replicates import stop_if_abandoned
from ...montecarlo.simulator import Simulator
from ...problem import FirstPassage
from .stretches import mixture_for
from .walks import Walks

NAME = "importance sampling of the CUSUM's stretches"
_LONGEST = 2**19
# An unconditioned path costs more than a push, so each serves several.
_PUSHES = 4
# The paths by which the lattice of stretches is chosen.
_EXAMPLES = 16


def solve(problem: FirstPassage, logic: ReflectedSum, budget: Budget) -> Hazard | None:
    """Return None if no total is random, or the lattice cannot follow the totals."""
    process, last = problem.process, problem.last
    window = Window(int(min(last, _LONGEST, 200 / np.log(max(process.radius, 1 + 1e-9)))))
    steady = _steady_window(process, logic, budget.negligible) if problem.stationary else None
    window = steady if steady and steady.length < window.length else window
    length, grid = window.length, window.grid(problem.steps)
    walks = Walks(logic, totals_of(process, length), running_totals(process.mean(length)[:, 0]))
    simulator = Simulator(process, length)

    def centred_totals(paths: int, rng: np.random.Generator) -> Floats:
        deviations, _ = simulator.advance(simulator.start(paths, rng), length, rng)
        return np.ascontiguousarray(running_totals(deviations[:, 0] * simulator.units).T)

    examples = centred_totals(_EXAMPLES, budget.generator())
    mixture = mixture_for(walks, examples, window, last, steady=problem.stationary)
    if mixture is None or not mixture.trusted:
        return None
    push_work = length * (4 + 6 * len(logic.signs)) + 25 * len(mixture.prior) + 3000
    path_work = simulator.cost * length + _PUSHES * push_work
    chunk = int(np.clip(2**16 // length, 2, 256))
    affordable = min(budget.work / 200 / path_work, 0.1 / budget.rtol**2, 2**22 / length)
    paths = chunk * max(int(affordable / chunk), 1)

    def batch(rng: np.random.Generator) -> Floats:
        centred, changes = centred_totals(paths, rng), np.zeros(length + 1)
        pushes = mixture.choose(paths * _PUSHES, rng)
        for begin in range(0, paths * _PUSHES, chunk):
            stop_if_abandoned()
            some = pushes.take(slice(begin, begin + chunk))
            pushed = some.applied(walks.totals, centred[begin % paths :][:chunk])
            times = walks.first_alarms(pushed)
            alarmed = np.flatnonzero(times)
            weights = some.weight[alarmed] * mixture.weights(pushed[alarmed])
            np.add.at(changes, times[alarmed], weights)
        return np.append(np.cumsum(changes)[grid] / (paths * _PUSHES), 0.0)

    draws = paths * _PUSHES
    summary = WeightedAlarms(window, problem.steps, mixture.log_total, draws, budget.negligible)
    work = paths * path_work + 2e5 * draws / chunk
    return estimate(Estimator(NAME, batch, work, summary), "alarm", budget)


def _steady_window(
    process: GaussianProcess, logic: ReflectedSum, negligible: float
) -> Window | None:
    """Return a window that outlasts the memory and all likely stretches."""
    drift = logic.drift - max(sign * process.offset[0] for sign in logic.signs)
    for longest in (2**10, 2**14, _LONGEST // 2):
        lengths = np.arange(1, longest + 1)
        deviations = np.sqrt(stretch_variances(process, longest)) + 1e-150
        logs = log_ndtr(-np.minimum((logic.limit + drift * lengths) / deviations, 1e4))
        longer = np.logaddexp.accumulate(logs[::-1])[::-1]
        run = int(np.count_nonzero(longer > longer[0] + np.log(negligible)))
        if run < longest / 2:
            settled = run + memory.dependence(process, run, logs.max(), negligible)
            return Window(max(2 * settled, 16), settled)
    return None
