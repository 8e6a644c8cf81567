"""The first exit from a ball: one sample is drawn beyond it, by tilting its squared length."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..gaussian.process import GaussianProcess
from ..gaussian.tails import quick_normals
from ..hazard import Hazard
from ..linear import triangular
from ..logic import Automaton, Ball
from ..montecarlo.driver import Budget, Estimator, estimate
from ..montecarlo.episodes import Episodes, window_for
from ..montecarlo.intervals import WeightedAlarms
from ..montecarlo.replicates import systematic
from ..montecarlo.simulator import Ends, Simulator
from ..problem import FirstPassage

NAME = "importance sampling of the exceedances"
# Few tilted draws land just beyond the sphere, so each episode is chosen from this many.
_CANDIDATES = 32
_MOST_ENTRIES = 1e7


class _Starts(NamedTuple):
    """For each first sample, along its own axes: ``r = mean + deviation e``, in radii.

    The next state is ``gain e`` plus noise with the factor `hidden`.
    """

    mean: Floats
    deviation: Floats
    gain: Floats
    hidden: Floats


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    process, logic = problem.process, problem.logic
    assert isinstance(logic, Automaton)
    assert isinstance(logic.region, Ball)
    samples = 1 if problem.stationary else problem.last
    if samples * (process.states + process.outputs) ** 2 > _MOST_ENTRIES:
        return None
    mean, deviation, gain, hidden = _starts(process, logic.region.radius, samples)
    tilt = _tilt(mean, deviation)
    narrowing = 1 - tilt[:, None] * deviation**2
    centre, spread = tilt[:, None] * deviation * mean / narrowing, narrowing**-0.5
    # Chernoff's bound for each start, which is also the largest weight of its draws.
    logs = np.sum(tilt[:, None] * mean**2 / narrowing - np.log(narrowing), axis=1) / 2 - tilt / 2
    log_scale = float(np.logaddexp.reduce(logs))
    cumulative = np.cumsum(np.exp(logs - log_scale))
    window = window_for(problem, 1, logs.max(), budget.negligible, steady=problem.stationary)
    drawing = _CANDIDATES * (30 + 15 * process.outputs)
    simulator = Simulator(process, window.length)
    episodes = Episodes(problem, window, simulator, drawing, problem.stationary)
    count = int(np.clip(0.3 / budget.rtol**2, 256, 4096))
    count = int(np.clip(budget.work / 32 / episodes.work, 16, count))

    def batch(rng: np.random.Generator) -> Floats:
        draws = _CANDIDATES * count
        first = systematic(cumulative, draws, rng) if samples > 1 else np.zeros(1, int)
        noise = centre[first] + spread[first] * quick_normals(rng, (draws, process.outputs))
        beyond = np.einsum("ij,ij->i", *2 * [mean[first] + deviation[first] * noise]) - 1
        weights = np.exp(-tilt[first] * np.abs(beyond) / 2) * (beyond > 0)
        chosen = systematic(np.cumsum(weights), count, rng)
        first = np.broadcast_to(first, draws)[chosen]
        states = np.einsum("sij,sj->is", gain[first], noise[chosen])
        states += np.einsum("sij,js->is", hidden[first], rng.standard_normal(states.shape))
        ends, shares = Ends(states, logic.start(count), first + 1), weights.mean() / count
        curve = episodes.probabilities(np.full(count, shares), first + 1, 0 * first, ends, rng)
        return np.append(curve, 0.0)

    summary = WeightedAlarms(window, problem.steps, log_scale, count, budget.negligible)
    work = count * (drawing + episodes.work + 3 * process.states**2)
    return estimate(Estimator(NAME, batch, work, summary), "alarm", budget)


def _starts(process: GaussianProcess, radius: float, samples: int) -> _Starts:
    outputs, factor, joints = process.outputs, process.start_factor, []
    observe, noise = np.vstack([process.C, process.A]), np.vstack([process.D, process.B])
    for _ in range(1 if process.steady_covariance else samples):
        joints.append(triangular(np.hstack([observe @ factor, noise])))
        factor = triangular(joints[-1][outputs:])
    joint = np.broadcast_to(joints, (samples, *joints[0].shape))
    left, deviation, right = np.linalg.svd(joint[:, :outputs, :outputs])
    mean = np.einsum("sji,sj->si", left, process.mean(samples))
    gain = joint[:, outputs:, :outputs] @ right.mT
    return _Starts(mean / radius, deviation / radius, gain, joint[:, outputs:, outputs:])


def _tilt(mean: Floats, deviation: Floats) -> Floats:
    """Find by bisection the ``t`` for which ``exp(t |r|^2 / 2)`` gives a mean square of 1."""
    low, high = np.zeros(len(mean)), 1 / np.maximum(deviation[:, 0] ** 2, 1e-12)
    for _ in range(40):
        middle = (low + high) / 2
        narrowing = 1 - middle[:, None] * deviation**2
        short = np.sum(deviation**2 / narrowing + (mean / narrowing) ** 2, axis=1) < 1
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return low
