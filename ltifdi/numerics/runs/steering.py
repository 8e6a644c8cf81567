"""Drawing a particle's brood: children that span its next sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..logic import WORD
from .branches import EXCEEDS, Branches, Interval, split
from .draws import even_normals
from .endings import Ending
from .forecasts import Forecast
from .guides import WIDTHS, Levels
from .habits import Habits
from .particles import Cloud, Starts
from .weights import NOTHING, lattice, serpentine, strata
from .worth import Hunch, Polished, Worth

# The first samples fix the amplitude and the slope, so they get more particles and own levels.
OPENING = (8, 4, 2, 2)
FEWEST_CHILDREN = 4.0
# The worth of so many particles can be worked out within the processor's cache.
_PIECE = 3000
_LATTICE_STEPS = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1, np.sqrt(3) - 1


class Brood(NamedTuple):
    """Children, with their parents' indices, the flat bins of branch and level, and the draws."""

    cloud: Cloud
    parent: Ints
    origin: Ints
    innovations: Floats


@dataclass(frozen=True)
class Steering:
    """`levels` has a law for each branch, at each sample of the opening and then at all others.

    The mean number of `children` goes by age too. If `repeated`, a finished episode counts once
    for each sample left.
    """

    worth: Hunch | Worth | Polished
    habits: Habits
    repeated: bool
    levels: tuple[tuple[Levels, ...], ...] = ((Levels().widened(0.3),) * 3,) * (len(OPENING) + 1)
    children: tuple[float, ...] = (FEWEST_CHILDREN,)
    ending: Ending | None = None

    def brood(
        self, starts: Starts, age: int, cloud: Cloud, sizes: Floats, rng: np.random.Generator
    ) -> Brood:
        """Draw about `sizes` children of particles that have had `age` samples."""
        forecast, situations = starts.forecasts[age], self.worth.situations
        branches = split(forecast, cloud.z, cloud.start, age)
        shifted = False
        if isinstance(self.worth, Polished) and not isinstance(branches, Interval):
            situation = situations.index(cloud.pair, starts.left_of(cloud, age))
            branches.shifts = self.worth.shifts(forecast, cloud.z, cloud.start, situation, age)
            shifted = branches.shifts is not None
        pairs = situations.pairs.table.T.take(cloud.pair, axis=1)
        onward = self.worth.base.take(situations.index(pairs, starts.left_of(cloud, age + 1)))
        points, order = np.empty((3, len(sizes))), _neighbourly(forecast, cloud, branches)
        points[:, order] = [lattice(len(order), rng, step) for step in _LATTICE_STEPS]
        counts, log_counts = _counts(
            onward[EXCEEDS] + branches.log_probability, age, sizes, points[2]
        )
        log_each = cloud.log_weight + branches.log_probability - log_counts
        parts = []
        for branch, levels in enumerate(self.levels[min(age, len(OPENING))]):
            if branch and not counts[branch].any():
                continue
            parent, uniform = strata(counts[branch], points[EXCEEDS[branch]])
            level, log_weight, bins = levels.draw_from(0, uniform)
            # Mirrored draws cancel a slope. Once the shifts have removed that, lattices do better.
            unit = even_normals(len(forecast.spread), len(parent), rng) if shifted else None
            innovations, log_drawn = branches.draw(branch, parent, level, rng, unit)
            log_weight += log_each[branch].take(parent) + log_drawn
            pair = pairs[EXCEEDS[branch]].take(parent)
            parts.append((parent, innovations, pair, log_weight, bins + branch * len(WIDTHS)))
        parent, innovations, pair, log_weight, origin = (
            np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)
        )
        start = cloud.start.take(parent)
        z = forecast.advance(cloud.z.take(parent, 1), start, innovations)
        history, (word, bit) = cloud.history.take(parent, 1), divmod(age, WORD)
        history[word : word + 1, counts[0].sum() :] |= np.uint64(1 << bit)
        return Brood(Cloud(z, pair, start, log_weight, history), parent, origin, innovations)

    def log_worth(self, starts: Starts, age: int, cloud: Cloud) -> Floats:
        """Return the log worth of particles that have had `age` samples."""
        forecast, situations = starts.forecasts[age], self.worth.situations
        situation = situations.index(cloud.pair, starts.left_of(cloud, age))
        pieces = [slice(first, first + _PIECE) for first in range(0, len(situation), _PIECE)]
        logs = np.concatenate(
            [self.worth(forecast, cloud.z[:, p], cloud.start[p], situation[p], age) for p in pieces]
        )
        if len(done := np.flatnonzero(situations.pairs.sign.take(cloud.pair))):
            ended = cloud.take(done)
            left = np.maximum(starts.left_of(ended, age), 0)
            logs[done] = self.repeated * np.log((1.0 + left) / starts.left.max())
            if self.ending:
                logs[done] += self.ending(forecast, ended, left)
        return logs


def _neighbourly(forecast: Forecast, cloud: Cloud, branches: Branches) -> Ints:
    """Order the particles so that neighbours gain alike from an outward draw.

    The draws follow a lattice in this order, and then their errors largely cancel.
    """
    odds, ahead = branches.log_probability[1] - branches.log_probability[0], forecast.lookahead
    if not isinstance(branches, Interval):
        return serpentine(odds, forecast.margins(cloud.z, cloud.start, np.ones(1, int))[0])
    rows = ahead.rows[:, 0]
    in_phase = rows @ forecast.gain[:, 0, 0] @ rows @ ahead.process.A
    return serpentine(odds, branches.side * (in_phase @ cloud.z))


def _counts(log_worth: Floats, age: int, sizes: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Share out the children among the branches. Returns counts and the logs of their means.

    An unlikely branch may lead to a cheap way on, above all in the opening, so it gets more.
    """
    logs = np.maximum(log_worth - log_worth.max(axis=0), -600.0)
    if age < len(OPENING):
        shares = np.exp(logs * (0.1 if age else 0.05))
    else:
        shares = np.exp(logs / 2) + 0.1 * np.exp(logs / 8)
    shares *= log_worth > NOTHING / 10
    expected = shares * (sizes / (shares.sum(axis=0) + 1e-300))
    counts = np.where(expected < 1, points < expected, expected + 0.5).astype(np.intp)
    return counts, np.log(np.where(expected < 1, expected + 1e-300, counts))
