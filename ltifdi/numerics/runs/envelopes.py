"""Long counts on an oscillating residual, which alarms by keeping its amplitude up.

A chain on the amplitude and the counter gives each state's worth at each stage of the window.
Particles are pushed up the slope of that worth, whatever their phase, and are resampled by it.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian import quick_normals
from ..innovations import minimum_phase
from ..logic import ALARM, Automaton, Counting
from ..process import GaussianProcess
from . import memory
from .amplitudes import NODES, STAGE, UNIT, Chain, Swing, placed
from .curves import Effort, Sampler
from .weights import log_sum, systematic

_LEAST_COUNT, _MOST_STATES = 32, 512
_LONGEST_WINDOW = 8000
_PARTICLES = 8192
# The first states are drawn with the variance of the largest mode raised by these factors.
_SWELLINGS = np.array([1.0, 1.0, 4.0, 16.0])


def applies(process: GaussianProcess, logic: Counting, shortest: int) -> bool:
    fits = isinstance(logic, Automaton) and len(logic.table) <= _MOST_STATES
    return fits and shortest >= _LEAST_COUNT and process.states > 1


def sampler(
    process: GaussianProcess, logic: Counting, shortest: int, last: int, effort: Effort
) -> Sampler | None:
    """Return the sampler for a stationary process, or None if it would not suit."""
    assert isinstance(logic, Automaton)
    # Energy that an all-pass factor holds back would blur the amplitude.
    if not (process := minimum_phase(process)).states:
        return None
    swing = Swing.of(process)
    if not (chain := Chain.of(swing, logic, effort.generator())) or not (found := _settling(chain)):
        return None
    duration, log_rate = found
    window = memory.steady_window(process, duration, log_rate, last, effort.negligible)
    # Where each exceedance costs more than a factor e, the phase matters as well.
    if window.length > _LONGEST_WINDOW or -log_rate > 0.95 * shortest:
        return None
    rewards = np.ones(-(-window.length // STAGE))
    if window.settled:
        rewards[window.settled // STAGE :] += window.late_weight(last)
    swarm = _Swarm.of(swing, logic, chain, rewards)
    log_scale = log_rate + np.log(window.length)

    def draw(grid: Ints, rng: np.random.Generator) -> Floats:
        return np.append(np.cumsum(swarm.first_alarms(log_scale, rng))[grid], _PARTICLES)

    work = 20 + 5 * swing.forced.shape[1] + swing.free.size / 5
    return Sampler(window, draw, log_scale, (_PARTICLES * work + 30e3) * window.length)


def _settling(chain: Chain) -> tuple[int, float] | None:
    """Return the samples after which the chain alarms at a steady rate, and that rate's log."""
    later, start = chain.alarm, round(1 / UNIT)
    for stage in range(1, _LONGEST_WINDOW // STAGE):
        earlier, later = later, chain.moves @ later
        if later[start] > 1e-250 and abs(later[start] - earlier[start]) < 1e-3 * later[start]:
            return stage * STAGE, float(np.log(later[start] / STAGE))
    return None


@dataclass(frozen=True)
class _Swarm:
    """The log worth of each cell at the start of each stage, and its slope in the amplitude."""

    swing: Swing
    logic: Automaton
    rewards: Floats
    log_worth: Floats
    slopes: Floats

    @staticmethod
    def of(swing: Swing, logic: Automaton, chain: Chain, rewards: Floats) -> "_Swarm":
        """An alarm in each stage is worth its entry of `rewards`."""
        worth = np.zeros((len(rewards) + 1, len(chain.alarm)))
        for stage in reversed(range(len(rewards))):
            worth[stage] = chain.moves @ worth[stage + 1] + rewards[stage] * chain.alarm
        # No state is worth nothing: the chain's trials miss its rarest ways to an alarm.
        logs = np.log(np.maximum(worth[:-1], 1e-12 * worth[0, round(1 / UNIT)] + 1e-290))
        slopes = np.gradient(logs.reshape(len(logs), -1, NODES), UNIT, axis=2).clip(-8.0, 14.0)
        return _Swarm(swing, logic, rewards, logs, slopes.reshape(logs.shape))

    def first_alarms(self, log_scale: float, rng: np.random.Generator) -> Floats:
        """Estimate the probability of the first alarm at each sample, over ``exp(log_scale)``."""
        swing, table = self.swing, self.logic.table.astype(np.intp).ravel()
        states, log_weight = self._start(rng)
        counter, log_weight = np.zeros(_PARTICLES, np.intp), log_weight - log_scale
        found = np.zeros((len(self.rewards), STAGE))
        for stage, (log_worth, slopes) in enumerate(zip(self.log_worth, self.slopes, strict=True)):
            low, share = placed(swing.amplitudes(states))
            cell = counter * NODES + low
            scores = log_weight + (1 - share) * log_worth[cell] + share * log_worth[cell + 1]
            if (top := scores.max(initial=-np.inf)) == -np.inf:
                break
            worth = np.exp(scores - top)
            left, done = np.exp(top) * worth.sum(), self.rewards @ found.sum(axis=1)
            expected = worth * (
                _PARTICLES * np.sqrt((left + 1e-300) / (left + done + 1e-300)) / worth.sum()
            )
            order = np.argsort(cell + share)  # Errors of rounding then cancel between neighbours.
            chosen = order[systematic(expected[order], rng)]
            states, counter = states.take(chosen, axis=1), counter[chosen]
            log_weight = log_weight[chosen] - np.log(expected[chosen])
            for sample, noise in enumerate(_paired(rng, swing.forced.shape[1], len(chosen))):
                coasting, amplitudes, push = swing.coast(states)
                nearest = np.minimum(amplitudes / UNIT + 0.5, NODES - 1).astype(np.intp)
                push *= slopes.take(counter * NODES + nearest)
                log_weight -= np.einsum("ij,ij->j", push, noise + push / 2)
                states, samples = swing.driven(coasting, noise + push)
                counter = table.take(2 * counter + self.logic.region.exceeds(samples))
                if len(alarmed := np.flatnonzero(counter == ALARM)):
                    found[stage, sample] = np.exp(log_weight[alarmed]).sum()
                    log_weight[alarmed], counter[alarmed] = -np.inf, 0
        return np.append(0.0, found)

    def _start(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return steady states, many of them large, and their log weights."""
        normals = rng.standard_normal((self.swing.process.states, _PARTICLES))
        states, tilts, log_masses = self.swing.swollen(np.resize(_SWELLINGS, _PARTICLES), normals)
        kinds = slice(len(_SWELLINGS))
        log_ratios = tilts[kinds, None] * self.swing.amplitudes(states) ** 2 / 2
        log_density = log_sum(log_ratios - log_masses[kinds, None], axis=0)
        return states, -log_density - np.log(_PARTICLES / len(_SWELLINGS))


def _paired(rng: np.random.Generator, inputs: int, count: int) -> Floats:
    """Return a stage's noise, opposite for neighbours, who are often copies of one particle."""
    half = quick_normals(rng, (STAGE, inputs, -(-count // 2), 1)) * np.array([1.0, -1.0])
    return half.reshape(STAGE, inputs, -1)[..., :count]
