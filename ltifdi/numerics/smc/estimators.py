"""Estimates of a survival probability and of an alarm probability, on the one particle loop."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..gaussian.innovations import Innovations
from ..hazard import Hazard
from ..logic import Box, SlidingCount
from ..montecarlo.driver import Budget, Estimator, estimate
from ..montecarlo.episodes import Episodes, window_for
from ..montecarlo.intervals import WeightedAlarms, weighted_survival
from ..montecarlo.simulator import Ends, Simulator
from ..problem import FirstPassage
from . import totals
from .excursion import BOTH, episode_graph, later_history
from .model import Model
from .pilot import MOST_ENTRIES, MOST_FEATURES, NAME, innovations_of, log_total, population, twisted
from .survival import output_by_output, survival_model

if TYPE_CHECKING:
    from .particles import Particles

# The samples that a steady episode is conditioned on before it starts.
_WARM_UP = 128


def obstacle(problem: FirstPassage) -> str | None:
    """Say why the particle loop has no model for a problem, if it has none."""
    logic, process = problem.logic, problem.process
    convex = problem.tail == "survival" and logic.convex
    if logic.box is None and not convex:
        return "the rule does not compare each output with limits"
    if problem.tail == "alarm" and not (logic.has_episodes or logic.total):
        return "the rule neither returns to idle nor only adds up"
    if process.outputs > (MOST_FEATURES if convex else 1):
        return "the residual has too many outputs"
    if (
        logic.box is None
        and problem.last * (process.outputs * (process.outputs + process.states) ** 2)
        > MOST_ENTRIES
    ):
        return "the model would be too large"
    if isinstance(logic, SlidingCount) and logic.length > 62:
        return "the window does not fit one word"
    return None


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Return None if the model would be too large, or a pilot run shows the twist to be poor."""
    if problem.tail == "alarm" and problem.logic.total:
        return totals.solve(problem, budget)
    return (_survival if problem.tail == "survival" else _alarm)(problem, budget)


def _survival(problem: FirstPassage, budget: Budget) -> Hazard | None:
    if not (form := innovations_of(problem, problem.last)):
        return None
    model = survival_model(problem.logic, form, problem.process.mean(problem.last))
    if not (sampler := twisted(model, form, 0, budget)):
        return None

    def log_estimate(count: int, rng: np.random.Generator) -> tuple[float, float]:
        ended, moves = sampler.run(count, rng)
        return log_total(ended.logs), moves * sampler.move_work

    if not (sized := population(log_estimate, budget)):
        return None
    count, work = sized

    def batch(rng: np.random.Generator) -> Floats:
        return np.array([log_estimate(count, rng)[0], 0.0])

    summary = partial(weighted_survival, paths=count)
    return estimate(Estimator(NAME, batch, work, summary), "survival", budget)


def _alarm(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Each side has its own twist, and counts the episodes that exceed mostly on that side."""
    from .particles import BALANCE, FIRST, HISTORY, NODE, STEP

    logic, box, run = problem.logic, problem.logic.box, problem.logic.shortest_run
    assert box is not None
    steady = problem.stationary and problem.last > 4 * run
    skipped = _WARM_UP if steady else 0
    if not (form := innovations_of(problem, 2 * skipped + 16 * run if steady else problem.last)):
        return None
    if not (model := _episode_model(problem, form, box, steady)):
        return None
    mirrored = np.array_equal(model.dynamics.limits[:, 0], -model.dynamics.limits[:, 1])
    limits = {1: box.upper[0], -1: box.lower[0]}
    sides = [1] if mirrored else [side for side in limits if np.isfinite(limits[side])]
    samplers = {side: twisted(model, form, side, budget) for side in sides}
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
        return log_total(ended.logs[ended.tags[:, NODE] != BOTH]), work

    if not (sized := population(log_estimate, budget)):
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
    if graph is None or layers * len(graph.successors) > MOST_ENTRIES:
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
