"""A counter that never counts down, as a compound Poisson sum of bursts.

The rate of bursts with at least ``k`` exceedances is the probability that a sample exceeds and
exactly ``k - 1`` more follow before the residual has forgotten it. The particle loop estimates
that for each ``k``, and a power of the count's transition matrix carries it over the window.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from .. import bounds, memory
from ..arrays import Floats, Ints
from ..hazard import Hazard, log_hazard
from ..logic import ABOVE, BELOW, Automaton
from ..montecarlo.driver import LEAST_BATCHES, SAMPLING, Budget, Estimator, estimate
from ..montecarlo.intervals import log_limits, relative_error
from ..problem import FirstPassage
from .model import DEAD, Graph
from .pilot import NAME, innovations_of, log_total, twisted
from .survival import from_rest, output_by_output

if TYPE_CHECKING:
    from .particles import Sampler

_LARGEST_TOTAL = 128
_FEWEST_PARTICLES = 64


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Return None after a transient, or if the window is too short to keep bursts apart."""
    process, logic, total = problem.process, problem.logic, problem.logic.total
    assert isinstance(logic, Automaton)
    assert total
    if not (problem.stationary and logic.box and total <= _LARGEST_TOTAL):
        return None
    log_single = bounds.log_guaranteed(process, logic.first_exceedance, 1)
    span = memory.dependence(process, 1, log_single, budget.negligible) + 2 * total
    if 20 * span > problem.last or not (form := innovations_of(problem, span)):
        return None
    dynamics = output_by_output(form, logic.box, process.mean(span))
    mirrored = dynamics.limits[0, 0] == -dynamics.limits[0, 1]
    finite = np.isfinite(dynamics.limits[0])
    sides = [1] if mirrored else [side for side, kept in zip((-1, 1), finite, strict=True) if kept]
    cases = [(count, side) for count in range(1, total + 1) for side in sides]
    samplers: list[Sampler] = []
    for count, side in reversed(cases):  # The largest first, since it may be refused.
        model = from_rest(dynamics, _burst(count, side, dynamics.c.shape[1]))
        if not (sampler := twisted(model, form, side, budget.part(4 / len(cases), 1.0))):
            return None
        if sampler.log_expected == -np.inf:
            return None
        samplers.insert(0, sampler)

    def rates(logs: Floats) -> Floats:
        return np.exp(logsumexp(logs.reshape(total, -1), axis=1)) * (1 + mirrored)

    def run(counts: Ints, rng: np.random.Generator) -> Floats:
        return np.array(
            [log_total(s.run(n, rng)[0].logs) for s, n in zip(samplers, counts, strict=True)]
        )

    counts = np.full(len(cases), _FEWEST_PARTICLES)
    rough = rates(run(4 * counts, budget.generator()))
    if not _tail(rough, problem.steps[-1:])[0] > 1e-280:
        return None
    # Particles go where they move the answer most.
    weights = np.repeat(np.abs(_elasticities(rough, problem.last)), len(sides))
    each = span * samplers[0].move_work
    wanted = min((6 * weights.sum() / budget.rtol) ** 2, budget.work / each) / (2 * LEAST_BATCHES)
    counts += (min(wanted, 2**15) * weights / max(weights.sum(), 1e-300)).astype(int)

    def summary(batches: Floats) -> Hazard:
        mean = batches.mean(axis=0)
        elasticities = _elasticities(mean, problem.last)
        linearised = 1 + (batches / np.maximum(mean, 1e-300) - 1) @ elasticities
        # Bursts within one span of each other are not independent. This is the number of pairs.
        bursts = max(elasticities.sum(), 0.0) + mean[0] * problem.last
        overlap = np.expm1(min(2 * bursts * min(bursts, total) * span / problem.last, 10.0))
        overlap *= elasticities.sum() / max(bursts, 1e-300)
        allowance = overlap + 2 * span / problem.last + budget.negligible
        with np.errstate(divide="ignore"):
            logs = log_limits(linearised[:, None], allowance) + np.log(_tail(mean, problem.steps))
        # The limits are those of the last step. Earlier ones have only the upper that it implies.
        logs[1:, :-1] = [[-np.inf], [np.inf]]
        value, lower, upper = log_hazard(np.minimum(logs, 0.0))
        terms = {SAMPLING: relative_error(linearised), "overlapping bursts": allowance}
        return Hazard(value, lower, upper, "sampling").with_terms(terms)

    estimator = Estimator(NAME, lambda rng: rates(run(counts, rng)), counts.sum() * each, summary)
    return estimate(estimator, "alarm", budget)


def _burst(count: int, side: int, states: int) -> Graph:
    """A node is the number of exceedances, of which the first is at once and on the given side."""
    nodes = np.arange(count + 1)
    successors = np.column_stack([nodes, nodes + 1, nodes + 1])
    successors[0] = successors[-1, 1:] = DEAD
    successors[0, ABOVE if side > 0 else BELOW] = 1
    return Graph.of(successors, states)._replace(log_reward=np.where(nodes == count, 0.0, -np.inf))


def _tail(rates: Floats, steps: Ints) -> Floats:
    """Return the probability that bursts add up to the total. No term is negative."""
    rates = np.maximum.accumulate(np.minimum(rates, 1.0)[::-1])[::-1]
    power = np.pad(np.triu(toeplitz(np.r_[1 - rates[0], -np.diff(rates)])), (0, 1))
    power[:, -1] = np.r_[rates[::-1], 1.0]
    laws = np.eye(1, len(power)).repeat(len(steps), axis=0)
    for bit in range(int(steps[-1]).bit_length()):
        odd = (steps >> bit & 1) == 1
        laws[odd], power = laws[odd] @ power, power @ power
    return laws[:, -1]


def _elasticities(rates: Floats, steps: int) -> Floats:
    """Return the relative change of the answer with that of each rate."""
    moved = [rates, *(rates * (1 + 1e-4 * np.eye(len(rates))))]
    logs = np.log([max(_tail(each, np.array([steps]))[0], 1e-300) for each in moved])
    return (logs[1:] - logs[0]) / 1e-4
