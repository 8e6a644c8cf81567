"""Trial runs that aim the samplers of a total count, and choose the quickest of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Ints
from ..gaussian.process import GaussianProcess
from ..linear import lyapunov_factor
from ..logic import Region
from . import memory, swells
from .branching import Branching
from .bursts import Bursts
from .coarse import LEAST_LOG_CHANCE, LONGEST_MEMORY, CoarseChain
from .curves import Effort
from .generating import Extension
from .leaps import Timeline
from .lineups import Lineup, Part
from .outlook import Outlook
from .strides import Striding

_LONGEST_WHOLE = 8000
# Samples times counts in the laws of a head.
_MOST_ENTRIES = 1e7
# Below this count, one exceedance changes the worth too much for strides.
_STRIDING_COUNT = 8


def quickest(
    process: GaussianProcess, region: Region, limit: int, steps: Ints, effort: Effort
) -> Lineup | None:
    """Return the best lineup, trying no more once one is quick enough for the trials spent."""
    rehearsal = _Rehearsal(process, region, limit, steps, effort)
    tried: list[Lineup] = []
    for lineup in filter(None, rehearsal.lineups()):
        tried.append(lineup.piloted(rehearsal.rng))
        # Later lineups seldom win, so from the second on overtime will do.
        allowed = effort.work * (1 if len(tried) == 1 else 4)
        if any(x.scatter < 0.3 and x.needed(effort) < allowed for x in tried):
            break
    tried = [x for x in tried if 0 < x.value < 2 and np.isfinite(x.scatter)]
    # A sampler that overlooks some way of alarming can look precise, but its value is too low.
    floor = max(
        (np.log(x.value) - 2 * x.scatter for x in tried if x.scatter < 0.6), default=-np.inf
    )
    sound = [x for x in tried if np.log(x.value) + x.scatter > floor - 0.1]
    return min(sound, key=lambda x: x.needed(effort), default=None)


class _Rehearsal:
    """Builds lineups for `limit` exceedances.

    An exceedance is felt for `gap` samples, and `span` samples cover a burst and that memory.
    """

    def __init__(
        self, process: GaussianProcess, region: Region, limit: int, steps: Ints, effort: Effort
    ) -> None:
        self.process, self.region, self.limit, self.steps = process, region, limit, steps
        self.work, self.rng, self.last = effort.work, effort.generator(), int(steps[-1])
        self.size = int(np.clip(1.5 / effort.rtol**2, 512, 2048))
        self.steady, negligible = _settled(process), effort.negligible / limit
        self.log_chance, self.gap = memory.of_exceedance(self.steady, region, negligible)
        self.span = _span(self.gap, self.log_chance, limit, self.last)
        transient = memory.transient(process, 1, self.log_chance, negligible)
        self.head = 0 if process.stationary else min(transient + self.span, self.last)

    def lineups(self) -> Iterator[Lineup | None]:
        """Yield the lineups that apply, the most promising first."""
        if min(self.gap, self.last) > LONGEST_MEMORY or self.head * self.limit > _MOST_ENTRIES:
            return
        if self.log_chance < LEAST_LOG_CHANCE:
            # Only a transient can alarm. The steady exceedances are bounded, with a wide margin.
            if self.head:
                yield from self._whole(
                    self.head, np.exp(self.log_chance + 5) * self.process.outputs
                )
            return
        if extends := max(self.span, self.head) < self.last:
            opening = self._timeline(self.process, self.head) if self.head else None
            for kind in self._kinds(opening or self._base):
                if outlook := self._outlook(kind, opening or self._base, 24):
                    yield self._extended(kind, outlook, opening)
        if self.last <= _LONGEST_WHOLE or not extends:
            yield from self._whole(self.last)

    def _timeline(self, process: GaussianProcess, samples: int) -> Timeline:
        return Timeline.of(process, self.region, samples, min(self.gap, self.last))

    @cached_property
    def _base(self) -> Timeline:
        return self._timeline(self.steady, min(self.span, self.last))

    @cached_property
    def _chain(self) -> CoarseChain:
        return CoarseChain.of(self._base.forecasts, self._base.memory, self.limit, self.rng)

    def _kinds(self, timeline: Timeline) -> list[type[Bursts]]:
        """Return the samplers that can afford the samples too crowded for leaps."""
        kinds: list[type[Bursts]] = [Branching]
        crowded, steady = np.count_nonzero(timeline.crowd > 3), self.steady
        if self.limit >= _STRIDING_COUNT and steady.states:
            ringing = steady.outputs > 1 or memory.oscillates(steady)
            first = ringing and steady.radius > 0.93 and self.limit >= 2 * _STRIDING_COUNT
            kinds.insert(not (first or crowded > 300), Striding)
        return [kind for kind in kinds if 8 * crowded * kind.SAMPLE_WORK < max(self.work, 1e10)]

    def _outlook(self, kind: type[Bursts], timeline: Timeline, kept: int) -> Outlook | None:
        horizon = timeline.samples
        if kind is Striding:
            return swells.outlook(self._base, self.limit, horizon, 2 * kept, self.rng)
        if self.log_chance + np.log(horizon) < 0:  # Leaps serve beyond the end of a burst.
            horizon = min(horizon, self.gap // 2 + 2 * self.limit)
        return Outlook.of(self._chain, self.limit, horizon, kept, self._base.forecasts[0])

    def _whole(self, samples: int, unseen: float = 0.0) -> Iterator[Lineup]:
        """Follow all the samples: from an exceedance, if those are rare and all alike."""
        timeline = self._timeline(self.process, samples)
        anchored = self.process.stationary and timeline.crowd[0] < 2
        worth = np.append(np.zeros(self.limit), [1.0, 0.0 if anchored else 1.0])
        for kind in self._kinds(timeline):
            if outlook := self._outlook(kind, timeline, 80 if timeline.crowd[0] > 1 else 40):
                bursts = kind.of(timeline, outlook, worth, anchored=anchored)
                part = Part.tried(bursts, self.size, self.rng).aimed(worth, self.rng)
                if anchored:
                    yield Lineup(Extension(self.steps, samples), part, None)
                else:
                    yield Lineup(Extension(self.steps, 0, samples, unseen), None, part)

    def _extended(
        self, kind: type[Bursts], outlook: Outlook, opening: Timeline | None
    ) -> Lineup | None:
        """Aim at the counts that matter, or return None if the extension is unstable."""
        extension, rng = Extension(self.steps, self.span, self.head), self.rng
        # The first trial finds all counts about equally often.
        typical = outlook.log_tails[1, outlook.row(np.array(self.span)), :, outlook.typical]
        worth = np.append([0, 0], np.exp(np.minimum(typical[0] - typical[:-1], 300), dtype=float))
        steady = Part.tried(kind.of(self._base, outlook, worth, anchored=True), self.size, rng)
        head, values = None, [np.inf]
        if opening:
            worth = extension.head_worth(steady.trial.laws, np.eye(1, len(worth)))
            if not np.isfinite(worth).all():
                return None
            head = Part.tried(kind.of(opening, outlook, worth, anchored=False), self.size, rng)
        for trial in range(7):
            laws = steady.trial.laws, head.trial.laws if head else None
            values.append(extension.last(extension.summary(*laws)))
            if trial > 1 and 0 < values[-2] / 2 < values[-1] < min(2 * values[-2], 2):
                if head:
                    return Lineup.balanced(extension, steady, head, rng)
                return Lineup(extension, steady, None)
            if not np.isfinite(worth := extension.burst_worth(*laws)).all():
                break
            if head:
                head = head.aimed(extension.head_worth(steady.trial.laws, head.trial.laws), rng)
            steady = steady.aimed(worth, rng)
        return None


def _span(gap: int, log_chance: float, limit: int, last: int) -> int:
    """Return the samples to follow: more for large bursts, and fewer where bursts crowd.

    Dividing the series magnifies the noise of other bursts in these samples. Where they crowd,
    the total is reached by many small ones, so the `gap` alone covers them.
    """
    spacing = np.exp(min(-log_chance, 100.0))
    least = min(max(spacing / 4, gap + 8), 2 * gap)
    room = np.sqrt(spacing * last / limit)
    return 2 + int(np.clip(room, least, 2 * gap + min(2 * limit, 4 * gap)))


def _settled(process: GaussianProcess) -> GaussianProcess:
    """Return the steady process in the same coordinates, so that one outlook serves both."""
    if process.stationary:
        return process
    mean, factor = np.zeros(process.states), lyapunov_factor(process.A, process.B)
    return replace(process, start_mean=mean, start_factor=factor, steady_covariance=True)
