"""The law of the number of exceedances in a short window, by guided particles.

Particles follow a burst until it is over. What comes later multiplies its generating function by
``1 + (1 - 1/z) * (sum over later exceedances of z to the count from there on)``. So a particle at
rest is banked, and some leap to a later exceedance, as a generation with one more such factor.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..arrays import Floats, Ints
from .coarse import Places
from .draws import chance_of_exceeding
from .entrances import SHIFTS, Entrance
from .guides import Levels
from .leaps import Timeline
from .ledger import Counted, Generation, Tally
from .outlook import Outlook
from .weights import NOTHING, allotted, lattice, serpentine, systematic

# The first draws fix the height and slope of a smooth burst, so they are many and wide.
OPENING = 3
# The first rows of the levels serve the anchor and the leaps.
ENTRANCE_ROWS = 2 * len(SHIFTS)
# A particle rests once it leads one to expect only this many more exceedances than usual.
_CALM = 0.05
# Later generations are noisier for their worth, which therefore counts this many times.
_FAVOUR = 20
_TINY = 1e-300


@dataclass(frozen=True)
class Bursts(ABC):
    """Spends its particles where counts are worth most. If `anchored`, the first sample exceeds.

    `worths` run from a count of 0 to one over the limit, which stands for all larger ones.
    `log_needs` is what a particle may yet change, as the outlook lays it out. Both have an entry
    for the first generation and one for later ones.

    A subclass has `COPIES` times the particles in the opening, and a `LARGEST` size that fits in
    memory. A sample of a trial takes about `SAMPLE_WORK`. It adds `ROWS` to the `levels`, of which
    the last `STEADY` serve many samples in turn.
    """

    timeline: Timeline
    outlook: Outlook
    anchored: bool
    worths: Floats
    log_needs: Floats
    levels: Levels
    entrances: tuple[Entrance, Entrance]

    COPIES: ClassVar[tuple[int, int, int]]
    LARGEST: ClassVar[int]
    SAMPLE_WORK: ClassVar[float]
    ROWS: ClassVar[int] = 0
    STEADY: ClassVar[int] = 0

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        outlook: Outlook,
        worth: Floats,
        uses: Floats | None = None,
        *,
        anchored: bool,
    ) -> Self:
        """Aim at `worth`, and twist the draws by the `uses` of a trial if there was one."""
        masses = np.tile(Levels().widened(0.3).masses, (ENTRANCE_ROWS + cls.ROWS, 1))
        totals = np.zeros((len(masses), 1))
        if uses is not None:
            totals = uses.sum(axis=1, keepdims=True)
            # Each draw's weight is noise, which adds up over many samples.
            masses[len(masses) - cls.STEADY :] = Levels().widened(0.04).masses
            masses = np.where(totals > 0, 0.25 * masses + 0.75 * uses / (totals + _TINY), masses)
        levels, process = Levels(masses), timeline.process

        def entrance(row: int, *, leading: bool) -> Entrance:
            laws = len(SHIFTS) if leading and process.outputs > 1 and process.states else 1
            used = totals[row : row + laws, 0] + _TINY
            return Entrance(timeline.energy, 0.8 * used / used.sum() + 0.2 / laws, levels, row)

        entrances = entrance(0, leading=True), entrance(len(SHIFTS), leading=not anchored)
        # A leap's factor turns the worth into its differences.
        later = np.maximum(np.abs(np.diff(worth, prepend=0.0)), 0.1 * worth)
        later[-1] = 0.3 * later[-2]
        needs = np.array([outlook.log_needs(worth), outlook.log_needs(later)])
        return cls(timeline, outlook, anchored, np.array([worth, later]), needs, levels, entrances)

    def draw(self, size: int, rng: np.random.Generator) -> Tally:
        """Follow about `size` particles."""
        counts, none = self.worths.shape[1], np.zeros(1, dtype=int)
        tally = Tally(np.zeros((self.timeline.samples, counts)), np.zeros(self.levels.masses.shape))
        cloud = Counted(self.timeline.process.start_mean[:, None], none, none, np.zeros(1), none)
        if self.anchored:
            cloud = self._entered(0, cloud, none, np.zeros(1), self.COPIES[0] * size, rng)
            cloud = cloud._replace(total=cloud.total + 1)
        for number in range(counts - 1):
            own = Generation(number, tally, self.worths[min(number, 1)])
            if age := int(self.anchored or number > 0):
                own.enter(cloud.time, cloud.total, np.exp(cloud.log_weight))
            while len((cloud := own.going_on(cloud)).time):
                cloud, age = self._advanced(cloud, age, size, own, rng), age + 1
            own.close()
            if not (own.resting and len((cloud := self._leapt(own, size, rng)).time)):
                break
        # The total is known far better than any part.
        least = int(self.anchored)
        total = chance_of_exceeding(self.timeline.forecasts[0], 8 * size, rng) if least else 1.0
        tally.laws[:, least] = total - tally.laws[:, least + 1 :].sum(axis=1)
        return tally

    @abstractmethod
    def _advanced(
        self, cloud: Counted, age: int, size: int, own: Generation, rng: np.random.Generator
    ) -> Counted:
        """Resample the particles, move them on, and enter them in their generation.

        Those whose burst is nearly over are mostly dropped. The weight that they were expected to
        keep is banked, less that of the few which go on, so dropping them adds little noise.
        """

    @cached_property
    def _most_leapt(self) -> float:
        """The most exceedances to leap over: their factors cancel badly on a rough worth."""
        return min(self.worths[0].max() / np.abs(np.diff(self.worths[0])).max(), 6.0)

    def _placed(self, cloud: Counted, own: Generation) -> tuple[Places, Floats, Floats, Ints]:
        """Put the calm particles to rest, and look all up in the outlook.

        Returns the places, the log weights left, the chances of no more exceedances, and the rows
        of `log_needs`.
        """
        forecast = self.timeline.forecasts[int(cloud.time.max())]
        places, coming = self.outlook.gauge.read(forecast, cloud.z)
        calm = coming < _CALM + self.outlook.usual
        calm &= self.timeline.crowd[cloud.time] < self._most_leapt
        if calm.any():
            resting = cloud.take(np.flatnonzero(calm))
            own.deposit(resting.time, resting.total, np.exp(resting.log_weight))
            own.resting.append((resting, coming[calm]))
        rows = self.outlook.row(own.samples - 1 - cloud.time)
        over = -np.expm1(places.read(self.outlook.log_again, rows)[0])
        cells = rows * (own.counts - 1) + np.minimum(cloud.total + own.number, own.counts - 2)
        return places, np.where(calm, NOTHING, cloud.log_weight), over, cells

    def _allotted(self, scores: Floats, origin: Ints, age: int, own: Generation) -> Floats:
        """Return each entry's share of the particles, which are fewer as more is settled."""
        tally, possible = own.tally, scores.ravel() > NOTHING / 10
        settled = max(own.settled, 0.0) + tally.settled / _FAVOUR
        scores, worth, share = _weighed(scores.ravel(), settled)
        if age == 1 or (age and self.ROWS):
            used = worth.reshape(-1, len(origin)).sum(axis=0) * (share / worth.sum())
            tally.uses += np.bincount(origin, used, tally.uses.size).reshape(tally.uses.shape)
        copies = self.COPIES[age] if age < OPENING and not own.number else 1
        shares = possible * allotted(scores, worth, exploring=age < OPENING)
        return copies * min(share**0.6, 15 * share) * shares

    def _leapt(self, own: Generation, size: int, rng: np.random.Generator) -> Counted:
        """Return the next generation: particles just after a later exceedance of those at rest."""
        clouds, comings = zip(*own.resting, strict=True)
        cloud = Counted._make(np.concatenate(x, axis=-1) for x in zip(*clouds, strict=True))
        coming = np.concatenate(comings)
        order = serpentine(cloud.total + cloud.time / own.samples, coming)
        log_worth = self.log_needs[1, 1, 1 - own.counts :, self.outlook.typical]
        log_worth = log_worth.take(cloud.total + own.number, mode="clip")
        scores = cloud.log_weight + log_worth + np.log(coming + self.timeline.crowd[cloud.time])
        scores, worth, share = _weighed(scores[order], own.tally.settled / _FAVOUR)
        wanted = size * max(6 * share**0.7, 0.1 * 0.02**own.number)
        # Each leap takes several matrices of the state's size, which its children share.
        states, outputs = self.timeline.gains.shape[:2]
        children = max(4, wanted * states**2 / 1e6)
        expected = wanted / children * allotted(scores, worth, exploring=False)
        if not len(picks := systematic(expected, rng)):
            return cloud.take(picks)
        laws = len(self.entrances[1].shares)
        own.tally.work += len(picks) * (1500 * outputs + 100 * states**2 + 300 * outputs * laws)
        cloud, log_worth = cloud.take(order[picks]), log_worth[order[picks]]
        targets, log_weight = self.timeline.targets(cloud.time, lattice(len(picks), rng))
        cloud = cloud._replace(log_weight=cloud.log_weight + log_weight - np.log(expected[picks]))
        return self._entered(1, cloud, targets, log_worth, children * len(picks), rng)

    def _entered(
        self,
        entrance: int,
        cloud: Counted,
        targets: Ints,
        log_worth: Floats,
        size: float,
        rng: np.random.Generator,
    ) -> Counted:
        """Return about `size` particles just after an exceedance at `targets`."""
        forecast, z = self.timeline.leap(cloud.z, cloud.time, targets)
        parents, innovations, log_weight, origin = self.entrances[entrance].draw(
            forecast, z, cloud.log_weight + log_worth, size, rng
        )
        z = forecast.advance(z[:, parents], parents, innovations)
        # Column by column, since a matrix for each child would not fit in memory.
        for column in forecast.factor.transpose(1, 0, 2):
            z += column[:, parents] * rng.standard_normal(len(parents))
        log_weight += cloud.log_weight[parents]
        return Counted(z, targets[parents] + 1, cloud.total[parents], log_weight, origin)


def _weighed(scores: Floats, settled: float) -> tuple[Floats, Floats, float]:
    """Return scores less the top one, their exponentials, and their share beside the `settled`."""
    top = float(scores.max())
    worth = np.exp(scores := np.maximum(scores - top, -200.0))
    rest = np.exp(min(np.log(settled + _TINY) - top, 600.0))
    return scores, worth, worth.sum() / (worth.sum() + rest)
