"""A law under which some stretch of samples has about the total that raises a sum's alarm.

Each stretch between two nodes of a lattice is a component. It multiplies the density by
``min(1, exp(steepness * (total - level)))``, where `level` is the total at which it alarms. The
factor is positive everywhere, so the lattice and the steepness affect only the variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from ...arrays import Floats, Ints
from ...gaussian.totals import Stretches, Totals
from ...montecarlo.intervals import Window
from ...montecarlo.replicates import systematic
from .standings import Standing, Table
from .walks import Walks, soft_count

# The mass of the components, over that of their alarms.
_SOFTNESS = 2.8
# How far the walk strays from a line between two nodes, in e-folds: the aim, and the most to trust.
_SMOOTH, _ROUGH = 0.9, 1.5
# The entries in a table of stretches, if all first nodes are alike and if they are not.
_STEADY_TABLE, _LARGEST_TABLE = 100_000, 4_000_000
_FEWEST_NODES = 32
_GOLDEN = (np.sqrt(5) - 1) / 2


class Pushes(NamedTuple):
    """The total less its mean that each stretch is to have, its variance, and the draw's weight."""

    first: Ints
    end: Ints
    wanted: Floats
    variance: Floats
    weight: Floats

    def take(self, chosen: Ints | slice) -> "Pushes":
        return Pushes._make(part[chosen] for part in self)

    def applied(self, totals: Totals, paths: Floats) -> Floats:
        """Condition centred running totals, one path a row, on one push each."""
        each = np.arange(len(paths))
        present = paths[each, self.end] - paths[each, self.first]
        rows = totals.covariances(Stretches(self.first, self.end))
        rows *= ((self.wanted - present) / self.variance)[:, None]
        rows += paths
        return rows


@dataclass(frozen=True)
class Mixture:
    """`chances` are those of drawing each entry of the table, by side.

    `prior` weights the components by their last node. If the law is not `trusted`, it may all
    but overlook some ways to an alarm.
    """

    walks: Walks
    table: Table
    steepness: float
    prior: Floats
    chances: Floats
    running: Floats
    log_total: float
    trusted: bool

    def choose(self, count: int, rng: np.random.Generator) -> Pushes:
        """Draw components, in random order, and the total that each is to have."""
        drawn = systematic(self.running, count, rng)
        side, places = np.divmod(drawn, self.chances.shape[1])
        first, end, many = self.table.entries(places)
        shift = rng.integers(many)
        first, end = first + shift, end + shift
        deviation, rooms = self.table.standing(self.walks, first, end)
        standing = Standing(deviation, rooms[side, np.arange(count)])
        mass = np.exp(standing.log_mass(self.steepness) - self.log_total) * self.prior[end]
        signs = np.take(self.walks.logic.signs, side)
        lattice = (np.arange(count) * _GOLDEN + rng.random()) % 1
        wanted = signs * standing.drawn(self.steepness, lattice)
        # A total that is as good as known needs no push, which would magnify round-off.
        variance = np.where(self.steepness * deviation > 1e-7, deviation**2, np.inf)
        nodes, weight = self.table.nodes, mass * many / self.chances.flat[drawn]
        pushes = Pushes(nodes[first], nodes[end], wanted, variance, weight)
        return pushes.take(rng.permutation(count))

    def weights(self, paths: Floats) -> Floats:
        """Return the likelihood ratio of centred running totals, over ``exp(log_total)``."""
        limit = self.steepness * self.walks.logic.limit
        walks = self.walks.of(paths, self.table.nodes)
        return 1 / np.sum([soft_count(self.steepness * x, limit, self.prior) for x in walks], 0)


def mixture_for(
    walks: Walks, paths: Floats, window: Window, last: int, *, steady: bool
) -> Mixture | None:
    """Take the coarsest lattice that follows some centred `paths`. None if no total is random."""
    length, stride = window.length, walks.totals.stride
    steepness = _steepness(walks, Table.of(length, stride, _STEADY_TABLE // 4))
    if steepness is None:
        return None
    walk = next(walks.of(paths))
    walk[:, 0] = 0.0
    trusted = steepness * _straying(walk, stride) < _ROUGH
    while (
        2 * stride * _FEWEST_NODES <= length and steepness * _straying(walk, 2 * stride) < _SMOOTH
    ):
        stride *= 2
    table = Table.of(length, stride, _STEADY_TABLE if steady else _LARGEST_TABLE)
    first, end, many = table.entries()
    log_mass = table.standing(walks, first, end).log_mass(steepness)
    prior = _prior(table.nodes, end, logsumexp(log_mass + np.log(many), axis=0), window, last)
    logs = log_mass + np.log(many * prior[end + many - 1])
    log_total = float(logsumexp(logs))
    if not steady and many.max() > 1:
        # Each row should stand for the last of its first nodes too.
        latest = table.standing(walks, first + many - 1, end + many - 1).log_mass(steepness)
        trusted &= float(logsumexp(logs + 2 * (latest - log_mass))) < log_total + 4
    chances = np.exp(logs - log_total)
    return Mixture(walks, table, steepness, prior, chances, np.cumsum(chances), log_total, trusted)


def _steepness(walks: Walks, table: Table) -> float | None:
    """Return the steepness at which a fair share of the draws alarm on their own stretch."""
    first, end, many = table.entries()
    standing = table.standing(walks, first, end)
    if standing.deviation.max() < 1e-139:
        return None
    log_above = standing.log_above() + np.log(many)
    log_alarms, likeliest = logsumexp(log_above), log_above.argmax() % len(many)

    def excess(log_steepness: float) -> float:
        log_below = logsumexp(standing.log_below(np.exp(log_steepness)) + np.log(many))
        return float(log_below - log_alarms - np.log(_SOFTNESS - 1))

    gentle = np.log(0.5 / standing.deviation[likeliest])
    steep = gentle + 16
    if excess(gentle) <= 0 or excess(steep) >= 0:
        return float(np.exp(gentle if excess(gentle) <= 0 else steep))
    return float(np.exp(brentq(excess, gentle, steep, xtol=0.01)))


def _straying(walks: Floats, stride: int) -> float:
    """Return the largest root mean square of the walks' distance from lines between nodes."""
    samples = np.arange(walks.shape[1])
    before = samples // stride * stride
    after = np.minimum(before + stride, samples[-1])
    part = (samples - before) / np.maximum(after - before, 1)
    distances = walks - walks[:, before] * (1 - part) - walks[:, after] * part
    return float(np.sqrt(np.mean(distances**2, axis=0).max()))


def _prior(nodes: Ints, end: Ints, log_mass: Floats, window: Window, last: int) -> Floats:
    """Weight late alarms more, as they are extrapolated. The early ones keep a small share."""
    if window.settled is None:
        return np.ones(len(nodes))
    late = nodes >= 0.85 * window.settled
    boost = np.log(last / (window.length - window.settled))
    boost = min(boost, 2 + logsumexp(log_mass[~late[end]]) - logsumexp(log_mass[late[end]]))
    return np.where(late, np.exp(max(boost, 0.0)), 1.0)
