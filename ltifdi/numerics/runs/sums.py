"""The alarm probability of reflected sums, by importance sampling over stretches of samples.

A sum alarms when the total over some stretch passes a level. Each path is pushed along one
stretch, and weighted by how likely all the stretches together were to produce it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded
from ..logic import ReflectedSum
from . import memory, plain
from .curves import Effort, Sampler, Window, estimate, steady_rate
from .paths import BLOCK, BLOCK_WORK, Blocks, Simulator
from .stretches import mixture_for
from .totals import running_totals, stretch_variances, totals_of
from .walks import Walks

_LONGEST = 2**19
# An unconditioned path costs more than a push, so each serves several.
_PUSHES = 6
# The paths by which the lattice of stretches is chosen.
_EXAMPLES = 16
# A factor on the sampling error that leaves no upper limit.
_DISTRUST = 1e12


def log_hazards(
    process: GaussianProcess, logic: ReflectedSum, steps: Ints, effort: Effort
) -> Bounded | None:
    """Return the log hazard at `steps`, or None if no total is random."""
    last, rate = int(steps[-1]), None
    whole = Window(int(min(last, _LONGEST, 200 / np.log(max(process.radius, 1 + 1e-9)))))
    window, transient = _settling(process, logic, effort.negligible) or (whole, 0)
    if window.length + transient >= whole.length:
        window, simulator = whole, Simulator(process, logic)
        if plain.alarms_in_the_end(simulator, whole.length, effort.generator()):
            return plain.log_hazards(simulator, steps, effort)
    elif logic.head_start or not process.stationary:
        # Stragglers from the start could swamp a much lower steady rate, so that is found apart.
        effort = effort.share(0.5)
        if steady := _sampler(process.steady, replace(logic, head_start=0.0), window, last, effort):
            rate = steady_rate(steady, last, effort)
        window = Window(window.length + transient)
    sampler = _sampler(process, logic, window, last, effort)
    return estimate(sampler, steps, effort, rate).at(steps) if sampler else None


def _sampler(
    process: GaussianProcess, logic: ReflectedSum, window: Window, last: int, effort: Effort
) -> Sampler | None:
    length = window.length
    walks = Walks(logic, totals_of(process, length), running_totals(process.mean(length)[:, 0]))
    blocks = Blocks(replace(process, offset=0 * process.offset, start_mean=0 * process.start_mean))
    examples = _running_totals(blocks, _EXAMPLES, length, effort.generator())
    steady = process.stationary and not logic.head_start
    mixture = mixture_for(walks, examples, window, last, steady=steady)
    if mixture is None:
        return None
    push_work = length * (4 + 6 * len(logic.signs)) + 25 * len(mixture.prior) + 3000
    path_work = blocks.cost * length + _PUSHES * push_work
    chunk = int(np.clip(2**16 // length, 2, 256))
    affordable = min(effort.work / 200 / path_work, 0.1 / effort.rtol**2, 2**22 / length)
    paths = chunk * max(int(affordable / chunk), 1)

    def draw(grid: Ints, rng: np.random.Generator) -> Floats:
        centred, changes = _running_totals(blocks, paths, length, rng), np.zeros(length + 1)
        pushes = mixture.choose(paths * _PUSHES, rng)
        for begin in range(0, paths * _PUSHES, chunk):
            some = pushes.take(slice(begin, begin + chunk))
            pushed = some.applied(walks.totals, centred[begin % paths :][:chunk])
            times = walks.first_alarms(pushed)
            alarmed = np.flatnonzero(times)
            np.add.at(
                changes, times[alarmed], some.weight[alarmed] * mixture.weights(pushed[alarmed])
            )
        return np.append(np.cumsum(changes)[grid] / (paths * _PUSHES), paths * _PUSHES)

    work = paths * path_work + BLOCK_WORK * (length / BLOCK + 4 * _PUSHES * paths / chunk)
    return Sampler(window, draw, mixture.log_total, work, 1.0 if mixture.trusted else _DISTRUST)


def _settling(
    process: GaussianProcess, logic: ReflectedSum, negligible: float
) -> tuple[Window, int] | None:
    """Return a window that outlasts the memory and all likely stretches, and the transient."""
    if not process.stable:
        return None
    drift = logic.drift - max(sign * process.offset[0] for sign in logic.signs)
    for longest in (2**10, 2**14, _LONGEST // 2):
        lengths = np.arange(1, longest + 1)
        deviations = np.sqrt(stretch_variances(process, longest)) + 1e-150
        logs = log_ndtr(-np.minimum((logic.limit + drift * lengths) / deviations, 1e4))
        longer = np.logaddexp.accumulate(logs[::-1])[::-1]
        run = int(np.count_nonzero(longer > longer[0] + np.log(negligible)))
        if run < longest / 2:
            settled = run + memory.dependence(process, run, logs.max(), negligible)
            transient = memory.transient(process, run, logs.max(), negligible)
            return Window(max(2 * settled, 16), settled), transient
    return None


def _running_totals(blocks: Blocks, paths: int, length: int, rng: np.random.Generator) -> Floats:
    """Return unconditioned running totals, one path a row."""
    states = blocks.start(rng.standard_normal((blocks.process.states, paths)))
    totals = np.zeros((paths, length + BLOCK))
    for done in range(0, length, BLOCK):
        samples, states = blocks.advance(states, rng.standard_normal((len(blocks.forced), paths)))
        totals[:, done + 1 : done + BLOCK + 1] = samples[:, 0].T
    return np.cumsum(totals, axis=1, out=totals)[:, : length + 1]
