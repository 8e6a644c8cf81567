"""The false alarms of a counter: its episodes, in strata that each have one mode."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..arrays import Floats
from ..gaussian.innovations import Innovations
from ..hazard import Hazard
from ..logic import ABOVE, BELOW, Box, SlidingCount
from ..montecarlo.driver import Budget, Estimator, estimate
from ..montecarlo.episodes import Episodes, window_for
from ..montecarlo.intervals import WeightedAlarms
from ..montecarlo.simulator import Ends, Simulator
from ..problem import FirstPassage
from .excursion import BOTH, Sides, episode_graph, later_history
from .model import Model
from .pilot import MOST_ENTRIES, NAME, innovations_of, log_total, population, twisted
from .survival import output_by_output

if TYPE_CHECKING:
    from .particles import Particles, Sampler

# The samples that a steady episode is conditioned on before it starts.
_WARM_UP = 128
_MOST_SIDE_CHANGES = 5
_LONGEST_GAP = 4
# The twist's own estimate of a stratum is good to about this factor.
_ROUGH = 10.0


class _Stratum(NamedTuple):
    """With a `majority` side, only the episodes that exceed mostly on that side belong to it."""

    sampler: "Sampler"
    majority: int = 0


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    from .particles import BALANCE, FIRST, HISTORY, NODE, STEP, Particles

    logic, run = problem.logic, problem.logic.shortest_run
    steady = problem.stationary and problem.last > 4 * run
    skipped = _WARM_UP if steady else 0
    if not (form := innovations_of(problem, 2 * skipped + 16 * run if steady else problem.last)):
        return None
    if not (found := _strata(problem, form, steady, budget)):
        return None
    strata, copies, left_out = found
    logs = np.array([stratum.sampler.log_expected for stratum in strata])
    log_scale = float(logsumexp(logs))
    shares, latest = np.maximum(np.exp(logs - log_scale), 1 / 16), [run]

    def episodes_of(count: int, rng: np.random.Generator) -> tuple["Particles", float]:
        parts, work = [], 0.0
        for (sampler, majority), share in zip(strata, shares, strict=True):
            ended, moves = sampler.run(int(count * share), rng)
            belongs = (1 + np.sign(majority * ended.tags[:, BALANCE])) / 2 if majority else 1.0
            with np.errstate(divide="ignore"):
                parts.append(ended._replace(logs=ended.logs + np.log(copies * belongs)))
            work += moves * sampler.move_work
        return Particles(*map(np.concatenate, zip(*parts, strict=True))), work

    def log_estimate(count: int, rng: np.random.Generator) -> tuple[float, float]:
        ended, work = episodes_of(count, rng)
        latest.append(int(np.quantile(np.append(ended.tags[:, STEP], run), 0.999)))
        return log_total(ended.logs[ended.tags[:, NODE] != BOTH]), work

    if not (sized := population(log_estimate, budget)):
        return None
    count, work = sized
    window = window_for(problem, max(latest), log_scale, budget.negligible, steady=steady)
    episodes = Episodes(
        problem, window, Simulator(problem.process, window.length), work / count, steady
    )

    def batch(rng: np.random.Generator) -> Floats:
        (states, tags, log_weights), _ = episodes_of(count, rng)
        times, memory = tags[:, STEP], logic.start(len(tags))
        if isinstance(logic, SlidingCount):
            memory[:, 0] = later_history(tags[:, HISTORY])
        ends = Ends(form.process_states(states, times + skipped, rng), memory, times)
        weights, second = np.exp(log_weights - log_scale), times * (tags[:, NODE] == BOTH)
        curve = episodes.probabilities(weights, tags[:, FIRST], second, ends, rng)
        return np.append(curve, curve[2] * left_out)

    summary = WeightedAlarms(window, problem.steps, log_scale, count, budget.negligible)
    return estimate(Estimator(NAME, batch, work + count * episodes.work, summary), "alarm", budget)


def _strata(
    problem: FirstPassage, form: Innovations, steady: bool, budget: Budget, gaps: int = 0
) -> tuple[list[_Stratum], int, float] | None:
    """Return the strata, the mirror images that each stands for, and the share left out.

    A second burst on the other side is a mode of its own, so a stratum is an order of the sides.
    Where samples change side freely, it is the side that most of them are on.
    """
    box, mean = problem.logic.box, problem.process.mean(1 if steady else problem.last)
    assert box is not None
    mirrored = np.array_equal(box.upper - mean, mean - box.lower)
    open_sides = [x for x, limit in ((ABOVE, box.upper), (BELOW, box.lower)) if np.isfinite(limit)]
    firsts, copies = open_sides[: 2 - mirrored], 1 + mirrored

    def fitted(sides: Sides, majority: int = 0) -> _Stratum | None:
        # A twist that cannot tell a gap from a dip takes every change of side for a jump.
        told = _LONGEST_GAP if sides and len(sides) > 1 else gaps
        model = _model(problem, form, box, steady, sides, told)
        sampler = model and twisted(model, form, majority, budget)
        return _Stratum(sampler, majority) if sampler else None

    strata: list[_Stratum] = []
    free = len(open_sides) == 2 and _changes_side_freely(problem, box)
    for changes in range(_MOST_SIDE_CHANGES + 1):
        orders = [tuple((x, ABOVE + BELOW - x)[k % 2] for k in range(changes + 1)) for x in firsts]
        tried = [fitted(None, 1 if x[0] == ABOVE else -1) if free else fitted(x) for x in orders]
        if len(new := list(filter(None, tried))) < len(tried):
            return None
        added = logsumexp([_log_size(stratum.sampler, budget) for stratum in new])
        before = logsumexp([-np.inf, *(stratum.sampler.log_expected for stratum in strata)])
        if changes and (left_out := _ROUGH * np.exp(min(added - before, 0.0))) < budget.negligible:
            return strata, copies, left_out
        if changes and not gaps:
            # Episodes of several bursts matter, so the twist has to tell a gap from a dip.
            return _strata(problem, form, steady, budget, _LONGEST_GAP)
        strata += [stratum for stratum in new if stratum.sampler.log_expected > -np.inf]
        if not strata:
            return None
        if free or len(open_sides) == 1:
            return strata, copies, 0.0
    return None


def _log_size(sampler: "Sampler", budget: Budget) -> float:
    """Return the twist's own estimate or a pilot's, since a poor twist can be far too low."""
    if sampler.log_expected == -np.inf:
        return -np.inf
    ended, moves = sampler.run(256, budget.generator(), most_moves=5e5)  # It may never end.
    budget.spend(moves * sampler.move_work)
    return max(sampler.log_expected, log_total(ended.logs))


def _changes_side_freely(problem: FirstPassage, box: Box) -> bool:
    """Tell whether one in a hundred exceedances after one on a limit is beyond the other."""
    variance, lagged = problem.process.autocovariance(2)[:, 0, 0]
    level, rho = (box.upper - box.lower)[0] / 2 / np.sqrt(variance), lagged / variance
    same, other = log_ndtr(-level * (1 + np.array([-rho, rho])) / np.sqrt(max(1 - rho**2, 1e-12)))
    return bool(other - same > np.log(0.01))


def _model(
    problem: FirstPassage, form: Innovations, box: Box, steady: bool, sides: Sides, gaps: int
) -> Model | None:
    """In a `steady` problem one start stands for all. Otherwise each sample is a start."""
    layers = 1 if steady else problem.last
    dynamics = output_by_output(form, box, problem.process.mean(layers))
    size, own = dynamics.c.shape[1], len(form.A)
    graph = episode_graph(problem.logic, size, sides, gaps)
    if graph is None or layers * len(graph.successors) > MOST_ENTRIES:
        return None
    # An episode after which the later copy alarms too counts only in the windows that end between.
    graph.log_reward[BOTH] = np.log(
        np.clip(10 * problem.logic.shortest_run / problem.last, 0.05, 1)
    )
    covariances = np.zeros((layers, size, size))
    covariances[:, :own, :own] = form.covariances(layers + steady * _WARM_UP)[-layers:]
    if steady:
        first = min(_WARM_UP, len(dynamics.K) - 1)
        dynamics = dynamics._replace(K=dynamics.K[first:], sigma=dynamics.sigma[first:])
    return Model(dynamics, graph._replace(cyclic=steady), np.zeros(size), covariances)
