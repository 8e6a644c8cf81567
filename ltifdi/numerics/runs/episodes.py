"""The alarm probability of an automaton, as a sum over the last start that would alarm."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..hazard import Bounded
from ..logic import Counting, SlidingCount
from . import broods, learning, memory, swings, training
from .aftermath import Aftermath
from .curves import Curve, Effort, Sampler, Window, estimate, quickest, steady_rate
from .forecasts import Forecasts, Lookahead
from .pairs import Pairs
from .particles import Cloud, Outcome, Starts, run
from .paths import Simulator
from .polish import polished
from .sliding import SlidingPairs
from .steering import Steering
from .transients import STARTS, Schedule

# The work of a start in a transient.
_START_WORK = 400e3
# The work still to do from which a steering is polished once, twice and three times.
_POLISH_FROM = 30e9, 150e9, 1000e9
_TRIAL_PARTICLES, _LARGEST = 2048, 8192
# From this count or this patience on, several samplers are tried.
_LONG_COUNT = 12
_LONG_WAIT = 20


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
class _Task:
    """Where episodes begin, and the window for their length and log rate.

    If `repeated`, one start stands for all.
    """

    process: GaussianProcess
    starts: Callable[[np.random.Generator], Starts]
    window: Callable[[int, float], Window]
    repeated: bool


class _Mover(NamedTuple):
    """`advance` runs a number of particles for at most so many samples.

    It wants from the `fewest` to the `most` in a batch, unless there is much to do. It takes
    `sample_work` for each sample, and `move_work` for each particle in it.
    """

    pairs: Pairs
    advance: Callable[[Starts, int, int, np.random.Generator], Outcome]
    fewest: int
    most: int
    sample_work: float
    move_work: float


@dataclass(frozen=True)
class _Episodes:
    logic: Counting
    pairs: Pairs
    longest: int

    def steady(self, process: GaussianProcess, last: int, effort: Effort) -> Sampler | None:
        """Return the sampler for a stationary process, in which all starts are alike."""
        pairs, orbit = self.pairs, self.pairs.orbit
        places = np.arange(orbit.loop, len(orbit.states))
        cloud = Cloud(
            np.zeros((process.states, orbit.period)),
            1 + places,
            np.zeros_like(places),
            np.full(orbit.period, -np.log(orbit.period)),
            pairs.blank_history(orbit.period),
        )
        lookahead = Lookahead(process, self.logic.region, pairs.shortest)
        starts = Starts(cloud, Forecasts(lookahead, process.start_factor[None]), np.array([last]))

        def window(duration: int, log_rate: float) -> Window:
            return memory.steady_window(
                process, duration, log_rate, last, effort.negligible, orbit.period
            )

        candidates = self._candidates(_Task(process, lambda _: starts, window, True), effort)
        if len(candidates) > 1 and process.states > 1 and swings.applies(process, pairs):
            candidates.insert(1, partial(swings.sampler, process, self.logic, pairs, last, effort))
        return quickest(candidates, last, effort)

    def transient(self, schedule: Schedule, effort: Effort) -> Sampler | None:
        """Return the sampler for the means over a schedule's cells."""
        task = _Task(schedule.process, schedule.draw, lambda *_: Window(schedule.length), False)
        return quickest(self._candidates(task, effort), schedule.length, effort)

    def _candidates(self, task: _Task, effort: Effort) -> list[Callable[[], Sampler | None]]:
        """Return builders of samplers, the most promising first."""
        pairs, process = self.pairs, task.process
        guided, brooded = (partial(x, task, effort) for x in (self._guided, self._brooded))
        if (
            pairs.orbit.idle
            or len(pairs.orbit.states) > 1
            or not process.states
            or pairs.shortest < 2
        ):
            return [guided]
        if pairs.shortest >= _LONG_COUNT or pairs.patience >= _LONG_WAIT:
            return [brooded, guided]
        # Regressions serve short episodes, the less so where the first samples fix what follows.
        if pairs.shortest < 3 or not process.stable:
            return [guided]
        if memory.changes_sign(process):  # Then patterns of signs are rival ways to an alarm.
            return [brooded, guided]
        smooth = pairs.shortest > 5 and process.states > 2 and memory.is_smooth(process.steady)
        return [guided, brooded] if smooth else [guided]

    def _guided(self, task: _Task, effort: Effort) -> Sampler | None:
        """Return the sampler of single draws, which a regression at each sample guides."""
        rng, process = effort.generator(), task.process
        first = task.starts(rng)
        longest = min(self.longest, int(first.left.max()))
        plan = training.train(
            self.pairs,
            first,
            repeated=task.repeated,
            longest=longest,
            work=effort.work / 2,
            rng=rng,
        )
        # On a resonance, a small population's estimate has a heavy tail.
        fewest = 8192 * (process.stable and memory.oscillates(process))
        advance = partial(run, plan)
        mover = _Mover(self.pairs, advance, fewest, _LARGEST, 500e3, 280.0 * process.outputs)
        return self._sampler(task, first, mover, effort, rng)

    def _brooded(self, task: _Task, effort: Effort) -> Sampler | None:
        """Return the sampler of broods, which a learned worth steers."""
        rng, process = effort.generator(), task.process
        first, pairs = task.starts(rng), self.pairs
        if not isinstance(self.logic, SlidingCount):
            pairs = Pairs.of(self.logic.table, ties=True) or pairs
        longest = min(self.longest, int(first.left.max()))
        learned = learning.learn(
            pairs,
            first,
            Simulator(process, self.logic),
            repeated=task.repeated,
            longest=longest,
            rtol=effort.rtol,
            rng=rng,
        )

        # A rough steering may hide a way to an alarm, so a loose tolerance does not excuse it.
        first_from = _POLISH_FROM[0] * min((0.02 / effort.rtol) ** 2, 1.0)
        polish_from = first_from, *_POLISH_FROM[1:]

        def steered(steering: Steering, polishes: int) -> Sampler | None:
            works = broods.works(process.outputs, polished=polishes > 0)
            mover = _Mover(pairs, partial(broods.run, steering), 1024, 2048, *works)
            sampler = self._sampler(task, first, mover, effort, rng)
            if not sampler or polishes == len(_POLISH_FROM):
                return sampler
            refined = partial(improved, steering, polishes)
            return replace(sampler, refined=refined, refining_work=polish_from[polishes])

        def improved(steering: Steering, polishes: int) -> Sampler | None:
            return steered(polished(steering, first, longest, rng), polishes + 1)

        # Outputs take turns to carry a long count, which no sum of splines can follow.
        rivals = process.outputs > 1 and pairs.shortest >= _LONG_COUNT
        return (improved if rivals else steered)(learned, 0) if learned else None

    def _sampler(
        self, task: _Task, first: Starts, mover: _Mover, effort: Effort, rng: np.random.Generator
    ) -> Sampler | None:
        """Size the batches by a trial from `first`."""
        process, repeated, pairs, advance = task.process, task.repeated, mover.pairs, mover.advance
        longest = min(self.longest, int(first.left.max()))
        trial = advance(first, _TRIAL_PARTICLES, longest, rng)
        if not trial.finished or trial.log_unfinished > trial.log_total + np.log(effort.negligible):
            return None
        log_scale = float(trial.log_total)
        window = task.window(trial.samples, log_scale)
        move_work = mover.move_work + process.states * (4 + process.states / 10)
        particle_work = trial.moves * move_work / _TRIAL_PARTICLES
        simulator = Simulator(process, self.logic)
        aftermath = Aftermath(simulator, pairs, window.length, repeated, log_scale)
        aftermath = aftermath.tuned(trial, first, particle_work, rng)
        each = particle_work + aftermath.work
        fitting = min(_LARGEST, 400_000 / len(simulator.blocks.forced))
        wanted = min(max(1.5 / effort.rtol**2, mover.fewest), mover.most)
        usual = int(max(min(effort.work / 48 / each, wanted, fitting), 512))
        fixed = trial.samples * mover.sample_work + aftermath.overhead
        fixed += (not repeated) * STARTS * _START_WORK

        def draw(size: int, grid: Ints, rng: np.random.Generator) -> Floats:
            own = task.starts(rng)
            curve, survivors = aftermath.curve(advance(own, size, longest, rng), own, size, rng)
            return np.append(curve[grid] if repeated else Schedule.means(curve, grid), survivors)

        def enlarged(factor: float) -> Sampler:
            size = int(max(min(factor * usual, fitting), usual))
            return Sampler(window, partial(draw, size), log_scale, size * each + fixed)

        return replace(enlarged(1.0), enlarged=enlarged, overhead=fixed)
