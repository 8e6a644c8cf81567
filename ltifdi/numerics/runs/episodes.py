"""The alarm probability of an automaton, as a sum over the last start that would alarm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Ints
from ..hazard import Bounded
from ..logic import Counting, SlidingCount
from ..process import GaussianProcess
from . import envelopes, memory, swings, training
from .aftermath import Aftermath
from .coarse import LEAST_LOG_CHANCE, LONGEST_MEMORY, CoarseChain
from .curves import Curve, Effort, Sampler, Window, estimate, quickest, steady_rate
from .forecasts import Forecasts, Lookahead
from .pairs import Pairs
from .particles import Cloud, Plan, Starts, run
from .paths import Simulator
from .sliding import SlidingPairs
from .transients import STARTS, Schedule

# The work of a sample, of each particle in it, and of a start in a transient.
_SAMPLE_WORK = 500e3
_MOVE_WORK = 280.0
_START_WORK = 400e3
_LAG_WORK = 5.0
_TRIAL_PARTICLES = 2048
# From this count or this patience on, several samplers are tried.
_LONG_COUNT = 12
_LONG_WAIT = 20
_MOST_SWEEPING = 1_000_000


def log_hazards(
    process: GaussianProcess, logic: Counting, steps: Ints, effort: Effort
) -> Bounded | None:
    """Return the log hazard at `steps`, or None if episodes last too long to follow."""
    pairs = (
        SlidingPairs.of_count(logic) if isinstance(logic, SlidingCount) else Pairs.of(logic.table)
    )
    last, longest = int(steps[-1]), training.longest_episode(process.states, effort.work)
    if pairs is None or pairs.shortest > longest or (last > longest and pairs.patience == np.inf):
        return None
    episodes = _Episodes(logic, pairs, longest)
    if process.stationary and len(pairs.orbit.states) == 1:
        steady = episodes.steady(process, last, effort)
        return estimate(steady, steps, effort).at(steps) if steady else None
    length, rate = min(last, memory.LONGEST), None
    if process.stable and last > 8 * pairs.shortest + 200 and not process.steady.noiseless:
        effort = effort.share(0.5)
        steady = episodes.steady(process.steady, last, effort)
        if steady and steady.window.settled:
            start = memory.transient(process, pairs.shortest, steady.log_scale, effort.negligible)
            if (settled := start + pairs.orbit.loop + steady.window.settled) < length:
                length, rate = settled, steady_rate(steady, last, effort)
    schedule = Schedule(process, logic.region, pairs, length)
    early = episodes.transient(schedule, effort)
    if not early:
        return None
    cells = schedule.cells
    curve = estimate(early, np.append(cells, last), effort, rate)
    within = schedule.bracketed(curve.within, steps)
    return Curve(length, within, curve.rate).at(steps, pairs.orbit.period)


@dataclass(frozen=True)
class _Episodes:
    logic: Counting
    pairs: Pairs
    longest: int

    def steady(self, process: GaussianProcess, last: int, effort: Effort) -> Sampler | None:
        """Return the sampler for a stationary process, in which all starts are alike."""
        pairs = self.pairs
        trained = partial(self._guided, process, last, effort, charted=False)
        if pairs.orbit.idle or len(pairs.orbit.states) > 1:
            return trained()
        smooth, oscillating = memory.is_smooth(process), memory.oscillates(process)
        # Regressions serve short episodes, the less so where the first samples fix what follows.
        long_count = _LONG_COUNT // 2 if smooth and process.states > 2 else _LONG_COUNT
        if pairs.shortest < long_count and pairs.patience < _LONG_WAIT:
            return trained()
        candidates = [trained]
        roomy = last > 2 * (pairs.shortest + pairs.patience)
        if roomy and pairs.varied and pairs.sweeping_work <= _MOST_SWEEPING:
            charted = partial(trained, charted=True)
            # Regressions can do better only where two numbers sum up a rough state poorly.
            alone = smooth or oscillating or process.states <= 1
            candidates = [charted] if alone else [charted, trained]
        if process.states > 1 and swings.applies(process, pairs):
            shaped = partial(swings.sampler, process, self.logic, pairs, last, effort)
            candidates.insert(0 if smooth and not oscillating else 1, shaped)
        if envelopes.applies(process, self.logic, pairs.shortest):
            pushed = partial(envelopes.sampler, process, self.logic, pairs.shortest, last, effort)
            candidates.insert(
                0 if (smooth or oscillating) and pairs.varied else len(candidates), pushed
            )
        best = candidates[0]() if len(candidates) == 1 else quickest(candidates, last, effort)
        return best if best or trained in candidates else trained()

    def _guided(
        self, process: GaussianProcess, last: int, effort: Effort, *, charted: bool
    ) -> Sampler | None:
        """Return the sampler of particles, steered by regressions or if `charted` by a chain."""
        orbit = self.pairs.orbit
        places = np.arange(orbit.loop, len(orbit.states))
        cloud = Cloud(
            np.zeros((process.states, orbit.period)),
            1 + places,
            np.zeros_like(places),
            np.full(orbit.period, -np.log(orbit.period)),
            self.pairs.blank_history(orbit.period),
        )
        log_chance, reach = (
            memory.of_exceedance(process, self.logic.region, 1e-3) if charted else (0, 0)
        )
        if reach > LONGEST_MEMORY or log_chance < LEAST_LOG_CHANCE:
            return None
        lookahead = Lookahead(process, self.logic.region, max(self.pairs.shortest, reach // 2))
        starts = Starts(cloud, Forecasts(lookahead, process.start_factor[None]), np.array([last]))

        def window(duration: int, log_rate: float) -> Window:
            return memory.steady_window(
                process, duration, log_rate, last, effort.negligible, orbit.period
            )

        plan = None
        if charted:
            rng = effort.generator()
            chain = CoarseChain.of(starts.forecasts, reach, self.pairs.shortest, rng)
            plan = training.chart(
                self.pairs, starts, chain, longest=min(self.longest, last), rng=rng
            )
        return self._sampler(process, lambda _: starts, window, effort, plan, repeated=True)

    def transient(self, schedule: Schedule, effort: Effort) -> Sampler | None:
        """Return the sampler for the means over a schedule's cells."""
        window = Window(schedule.length)
        return self._sampler(
            schedule.process, schedule.draw, lambda *_: window, effort, repeated=False
        )

    def _sampler(
        self,
        process: GaussianProcess,
        starts: Callable[[np.random.Generator], Starts],
        window_for: Callable[[int, float], Window],
        effort: Effort,
        plan: Plan | None = None,
        *,
        repeated: bool,
    ) -> Sampler | None:
        rng = effort.generator()
        first = starts(rng)
        left = int(first.left.max())
        longest = min(self.longest, left)
        plan = plan or training.train(
            self.pairs, first, repeated=repeated, longest=longest, work=effort.work / 2, rng=rng
        )
        trial = run(plan, first, _TRIAL_PARTICLES, longest, rng)
        if not trial.finished or trial.log_unfinished > trial.log_total + np.log(effort.negligible):
            return None
        log_scale = float(trial.log_total)
        window = window_for(trial.samples, log_scale)
        move_work = _MOVE_WORK * process.outputs + process.states * (4 + process.states / 10)
        if plan.prospects:  # Each move reads the gauge.
            move_work += _LAG_WORK * len(plan.prospects.gauge.lags) * process.outputs
        particle_work = trial.moves * move_work / _TRIAL_PARTICLES
        simulator = Simulator(process, self.logic)
        aftermath = Aftermath(simulator, self.pairs, window.length, repeated, log_scale)
        aftermath = aftermath.tuned(trial, first, particle_work, rng)
        each = particle_work + aftermath.work
        fitting = min(8192, 400_000 / len(simulator.blocks.forced))
        # On a resonance, a small population's estimate has a heavy tail.
        wanted = max(1.5 / effort.rtol**2, 8192 * (process.stable and memory.oscillates(process)))
        size = int(max(min(effort.work / 48 / each, wanted, fitting), 512))

        def draw(grid: Ints, rng: np.random.Generator) -> Floats:
            own = starts(rng)
            curve, survivors = aftermath.curve(run(plan, own, size, longest, rng), own, size, rng)
            return np.append(curve[grid] if repeated else Schedule.means(curve, grid), survivors)

        work = size * each + trial.samples * _SAMPLE_WORK + aftermath.overhead
        return Sampler(window, draw, log_scale, work + (not repeated) * STARTS * _START_WORK)
