"""Estimates of a survival probability and of an alarm probability, on the one particle loop."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..gaussian.innovations import Innovations
from ..hazard import Hazard
from ..logic import Box, SlidingCount
from ..montecarlo.driver import LEAST_BATCHES, Budget, Estimator, estimate
from ..montecarlo.episodes import Episodes, window_for
from ..montecarlo.intervals import WeightedAlarms, weighted_survival
from ..montecarlo.simulator import Ends, Simulator
from ..problem import FirstPassage
from .excursion import BOTH, episode_graph, later_history
from .model import Model
from .survival import output_by_output, survival_model

if TYPE_CHECKING:
    from .particles import Particles, Sampler

NAME = "sequential Monte Carlo, twisted by expectation propagation"
# The twist sees at most so many states, beside the rule's own.
_MOST_FEATURES = 12
# In doubles: the messages of EP, and the filter's factors.
_MOST_ENTRIES = 12e6
# The samples that a steady episode is conditioned on before it starts.
_WARM_UP = 128
_PILOT_RUNS = 4


def obstacle(problem: FirstPassage) -> str | None:
    """Say why the particle loop has no model for a problem, if it has none."""
    logic, process = problem.logic, problem.process
    if logic.box is None and not (
        problem.tail == "survival" and logic.convex and process.outputs == 1
    ):
        return "the rule does not compare each output with limits"
    if problem.tail == "alarm" and not logic.has_episodes:
        return "the rule has no episodes"
    if process.outputs > (_MOST_FEATURES if logic.convex and problem.tail == "survival" else 1):
        return "the residual has too many outputs"
    if isinstance(logic, SlidingCount) and logic.length > 62:
        return "the window does not fit one word"
    return None


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Return None if the model would be too large, or a pilot run shows the twist to be poor."""
    return (_survival if problem.tail == "survival" else _alarm)(problem, budget)


def _survival(problem: FirstPassage, budget: Budget) -> Hazard | None:
    if not (form := _innovations(problem, problem.last)):
        return None
    model = survival_model(problem.logic, form, problem.process.mean(problem.last))
    if not (sampler := _twisted(model, form, 0, budget)):
        return None

    def log_estimate(count: int, rng: np.random.Generator) -> tuple[float, float]:
        ended, moves = sampler.run(count, rng)
        return _log_total(ended.logs), moves * sampler.move_work

    if not (sized := _population(log_estimate, budget)):
        return None
    count, work = sized

    def batch(rng: np.random.Generator) -> Floats:
        return np.array([log_estimate(count, rng)[0]])

    summary = partial(weighted_survival, paths=count)
    return estimate(Estimator(NAME, batch, work, summary), "survival", budget)


def _alarm(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Each side has its own twist, and counts the episodes that exceed mostly on that side."""
    from .particles import BALANCE, FIRST, HISTORY, NODE, STEP

    logic, box, run = problem.logic, problem.logic.box, problem.logic.shortest_run
    assert box is not None
    steady = problem.stationary and problem.last > 4 * run
    skipped = _WARM_UP if steady else 0
    if not (form := _innovations(problem, 2 * skipped + 16 * run if steady else problem.last)):
        return None
    if not (model := _episode_model(problem, form, box, steady)):
        return None
    mirrored = np.array_equal(model.dynamics.limits[:, 0], -model.dynamics.limits[:, 1])
    limits = {1: box.upper[0], -1: box.lower[0]}
    sides = [1] if mirrored else [side for side in limits if np.isfinite(limits[side])]
    samplers = {side: _twisted(model, form, side, budget) for side in sides}
    if not all(samplers.values()):
        return None
    logs = np.array([sampler.log_expected for sampler in samplers.values() if sampler])
    log_scale = float(np.logaddexp.reduce(logs))
    shares = np.maximum(np.exp(logs - log_scale), 0.05)
    latest = [run]

    def episodes_of(count: int, rng: np.random.Generator) -> tuple["Particles", float]:
        parts, work = [], 0.0
        for (side, sampler), share in zip(samplers.items(), shares, strict=True):
            assert sampler
            ended, moves = sampler.run(int(count * share), rng)
            with np.errstate(divide="ignore"):
                ended.logs[:] += np.log(
                    (1 + np.sign(side * ended.tags[:, BALANCE])) / (2 - mirrored)
                )
            parts.append(ended)
            work += moves * sampler.move_work
        return type(ended)(*map(np.concatenate, zip(*parts, strict=True))), work

    def log_estimate(count: int, rng: np.random.Generator) -> tuple[float, float]:
        ended, work = episodes_of(count, rng)
        latest.append(int(np.quantile(np.append(ended.tags[:, STEP], run), 0.999)))
        return _log_total(ended.logs[ended.tags[:, NODE] != BOTH]), work

    if not (sized := _population(log_estimate, budget)):
        return None
    count, work = sized
    window = window_for(problem, max(latest), log_scale, budget.negligible, steady=steady)
    simulator = Simulator(problem.process, window.length)
    episodes = Episodes(problem, window, simulator, work / count, steady)

    def batch(rng: np.random.Generator) -> Floats:
        (states, tags, log_weights), _ = episodes_of(count, rng)
        times = tags[:, STEP]
        hidden = np.minimum(times + skipped, len(form.hidden) - 1)
        states = form.basis @ states[:, : len(form.A)].T
        for index in np.unique(hidden):
            chosen = np.flatnonzero(hidden == index)
            states[:, chosen] += form.hidden[index] @ rng.standard_normal(
                (len(states), len(chosen))
            )
        memory = logic.start(len(times))
        if isinstance(logic, SlidingCount):
            memory[:, 0] = later_history(tags[:, HISTORY])
        weights, second = np.exp(log_weights - log_scale), times * (tags[:, NODE] == BOTH)
        curve = episodes.probabilities(
            weights, tags[:, FIRST], second, Ends(states, memory, times), rng
        )
        return np.append(curve, 0.0)

    summary = WeightedAlarms(window, problem.steps, log_scale, count, budget.negligible)
    return estimate(Estimator(NAME, batch, work + count * episodes.work, summary), "alarm", budget)


def _episode_model(
    problem: FirstPassage, form: Innovations, box: Box, steady: bool
) -> Model | None:
    """In a `steady` problem one start stands for all. Otherwise each sample is a start."""
    layers = 1 if steady else problem.last
    dynamics = output_by_output(form, box, problem.process.mean(layers))
    size = dynamics.c.shape[1]
    graph = episode_graph(problem.logic, size)
    if graph is None or layers * len(graph.successors) > _MOST_ENTRIES:
        return None
    # An episode after which the later copy alarms too counts only in the windows that end between.
    graph.log_reward[BOTH] = np.log(
        np.clip(10 * problem.logic.shortest_run / problem.last, 0.05, 1)
    )
    covariances = np.zeros((layers, size, size))
    covariances[:, : len(form.A), : len(form.A)] = form.covariances(layers + steady * _WARM_UP)[
        -layers:
    ]
    if steady:
        first = min(_WARM_UP, len(dynamics.K) - 1)
        dynamics = dynamics._replace(K=dynamics.K[first:], sigma=dynamics.sigma[first:])
    return Model(dynamics, graph._replace(cyclic=steady), np.zeros(size), covariances)


def _innovations(problem: FirstPassage, steps: int) -> Innovations | None:
    if min(steps, 4 * problem.process.states + 512) * problem.process.states**2 > 4 * _MOST_ENTRIES:
        return None
    return Innovations.of(problem.process, steps) if steps <= 2**15 else None


def _twisted(model: Model, form: Innovations, side: int, budget: Budget) -> "Sampler | None":
    """Fit the twist on the states that move later samples by a fair part of their own news."""
    from .particles import Sampler
    from .propagation import fit, node_work

    nodes = len(model.dynamics.limits) * len(model.graph.successors)
    visible = np.count_nonzero(form.hankel > 0.03 * np.diagonal(form.S[-1]).min())
    size = max(len(model.mean) - len(form.A) + min(visible, _MOST_FEATURES), 1)
    if nodes * 2 * (size + 1) ** 2 > _MOST_ENTRIES or 6 * nodes * node_work(size) > budget.work / 3:
        return None
    twist, work = fit(model, size, side, budget.work / 4)
    budget.spend(work)
    if not (np.isfinite(twist.slope).all() and np.isfinite(twist.curvature).all()):
        return None
    sampler = Sampler(model, twist)
    return sampler if np.isfinite(sampler.log_expected) else None


def _population(
    log_estimate: Callable[[int, np.random.Generator], tuple[float, float]], budget: Budget
) -> tuple[int, float] | None:
    """Return a number of particles whose estimate is far from skewed, and their work."""
    count = 256
    while True:
        logs, works = np.transpose(
            [log_estimate(count, budget.generator()) for _ in range(_PILOT_RUNS)]
        )
        budget.spend(works.sum())
        each = (works.mean() + 1e5) / count
        spread = np.std(logs, ddof=1) if np.isfinite(logs).all() else np.inf
        most = min(budget.work / LEAST_BATCHES / each, 2**14)
        if spread < 0.25 or 4 * count > most:
            break
        count *= 4
    if spread**2 * count > 0.5**2 * most:
        return None
    # Large populations gain most from the lattice, so aim at few batches.
    wanted = count * (4 * spread / budget.rtol) ** 2 / (2 * LEAST_BATCHES)
    count = int(max(min(max(wanted, count * (spread / 0.1) ** 2), most), count))
    return count, count * each


def _log_total(logs: Floats) -> float:
    top = logs.max(initial=-1e300)
    with np.errstate(divide="ignore"):
        return float(top + np.log(np.exp(logs - top).sum()))
