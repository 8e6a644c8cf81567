"""One sample's joins of a message from the past with one from the future, and their clusters."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from . import fences as fencing
from .beliefs import Belief, apply, loosened, merge, outer, tempered
from .slices import Slices

# Links that leave the near end within this many deviations of each other become one Gaussian.
_RADIUS = 1.5
# How far, in logs, a link may fall short of the heaviest in its sample, or else in its class.
# Keeping still lighter ones unsettles the fit: their Gaussians are fitted too far out to be of use.
_SAMPLE_FLOOR, _CLASS_FLOOR = 30.0, 3.0
_TWIN_FLOOR = 15.0
_ROUGHNESS = 6.0
FIRMNESS = 0.4
# A link is held back by its worst fence this often. What it still breaches only costs weight.
_ROUNDS = 2


class Ends(NamedTuple):
    """One end of each link: its part of the vector, and its message's class, way and fences."""

    part: slice
    cell: Ints
    way: Ints
    fences: Floats

    def take(self, index: Ints) -> "Ends":
        return Ends(self.part, self.cell[index], self.way[index], self.fences[index])


class Links(NamedTuple):
    """Laws of ``(u, u+, r)``, before (`free`) and after (`joint`) the sample's cut.

    Messages at the `near` end are being fitted from those at the `far` end. `merit` is the log of
    a link's mass with the fences at both ends. `piece` is its slice.
    """

    piece: Ints
    near: Ends
    far: Ends
    free: Belief
    joint: Belief
    merit: Floats


class Ways(NamedTuple):
    """Clusters of links: their law at the near end, their new slot, and their leader's old one.

    `crowded_out` is the share of the mass that found no leader nearby.
    """

    total: Belief
    fences: Floats
    slot: Ints
    partner: Ints
    crowded_out: float


def cut_links(free: Belief, move: Ints, near: Ends, far: Ends, slices: Slices) -> Links:
    """Cut each uncut link into those of its move's slices that can matter."""
    first = np.searchsorted(slices.move, np.arange(move.max() + 2))
    counts = np.diff(first)[move]
    pair = np.repeat(np.arange(len(move)), counts)
    piece = first[move][pair] + np.arange(len(pair)) - np.repeat(np.cumsum(counts) - counts, counts)
    if slices.outputs == 1:
        kept = _promising(free, near, far, pair, piece, slices)
        pair, piece = pair[kept], piece[kept]
    free, near, far = free.take(pair), near.take(pair), far.take(pair)
    joint = slices.cut(free, piece, 1.0)
    breaching = np.arange(len(pair))
    for rounds_left in range(_ROUNDS, -1, -1):
        margins = fencing.margins(far.fences[breaching], joint.take(breaching), far.part)[0]
        least = margins.min(axis=1)
        breaching, least = breaching[least < 0.5], least[least < 0.5]
        if not (len(breaching) and rounds_left):
            joint.log_mass[breaching] += log_ndtr(least)
            break
        held = fencing.held_back(
            free.take(breaching), joint.take(breaching), far.part, far.fences[breaching], FIRMNESS
        )
        for whole, some in zip(
            free + joint, held + slices.cut(held, piece[breaching], 1.0), strict=True
        ):
            whole[breaching] = some
    merit = joint.log_mass + log_ndtr(fencing.margins(near.fences, joint, near.part)[0].min(axis=1))
    return Links(piece, near, far, free, joint, merit)


def _promising(
    free: Belief, near: Ends, far: Ends, pair: Ints, piece: Ints, slices: Slices
) -> Ints:
    """Find the links that a rough weight, which needs no covariances, cannot rule out."""
    variance = free.cov[:, -1:, -1:]
    sample = slices.cut(Belief(free.log_mass, free.mean[:, -1:], variance).take(pair), piece, 1.0)
    shift = (sample.mean - free.mean[pair, -1:]) / variance[pair, 0]
    rough, most = sample.log_mass, sample.log_mass
    for end in near, far:
        margins, deviations = fencing.margins(end.fences, free, end.part)
        rates = apply(end.fences[..., :-1], free.cov[:, end.part, -1]) / deviations
        rough = rough + fencing.log_passage(rates[pair] * shift - margins[pair], 1)
        most = np.minimum(most, (free.log_mass + fencing.log_passage(-margins, 1))[pair])
    rough = np.minimum(rough, most)
    return np.flatnonzero(most > _floors(rough, near.cell[pair]) - _ROUGHNESS)


def _floors(weights: Floats, cell: Ints) -> Floats:
    """Return the weights below which links matter neither to their sample nor to their class."""
    largest = np.full(cell.max() + 1, -np.inf)
    np.maximum.at(largest, cell, weights)
    return np.minimum(largest.max() - _SAMPLE_FLOOR, largest[cell] - _CLASS_FLOOR)


def clustered(links: Links, slices: Slices, most: int) -> Ways:
    """Gather each class's links into at most `most` ways, by where they leave the near end.

    What a slice and a far message say about the near end is one function, so it counts once: as
    seen from the near message that leads its cluster.
    """
    near, item = links.near, links.piece * most + links.far.way
    best = _heaviest(item, links.merit)
    chosen = np.r_[best, _clear_twins(links, item, best) if slices.outputs == 1 else best[:0]]
    way, leader, distance = _leaders(links, chosen, most)
    crowded_out = np.exp(links.merit[chosen] - links.merit.max()) @ (distance > 4)

    link_at = np.full((item.max() + 1, most), -1)
    link_at[item, near.way] = np.arange(len(item))
    members, origin = np.unique(link_at[item[chosen], near.way[leader]], return_index=True)
    members, origin = members[members >= 0], origin[members >= 0]
    leaders, first, groups = np.unique(leader[origin], return_index=True, return_inverse=True)

    free, joint, piece = links.free.take(members), links.joint.take(members), links.piece[members]
    total = _merged(free, joint, near.part, slices.outputs, groups)
    loose = slices.cut(free, piece, FIRMNESS)
    faces = slices.faces(loose.mean[:, -slices.outputs :], piece)
    if (twins := origin >= len(best)).any():  # Each keeps the half that is far from the edge.
        faces[twins, :, 1] = (faces[twins, :, 1] + faces[twins, :, 0] * loose.mean[twins, -1:]) / 2
    fences = fencing.carried(links.far.fences[members], faces, loose, links.far.part, near.part)
    ends = Belief(joint.log_mass, loose.mean[:, near.part], loose.cov[:, near.part, near.part])
    fences = fencing.of_merged(total, ends, fences, groups, _heaviest(groups, joint.log_mass))
    slot, partner = near.cell[leaders] * most + np.array([way[origin[first]], near.way[leaders]])
    return Ways(total, fences, slot, partner, crowded_out)


def _clear_twins(links: Links, item: Ints, best: Ints) -> Ints:
    """Find links that lie clear inside a slice, where its `best` link's Gaussian is blind.

    That Gaussian stands for the edge which its own link is pressed against.
    """
    free, joint, own = links.free, links.joint, best[np.searchsorted(item[best], item)]
    cut, sample, variance = joint.log_mass - free.log_mass, joint.mean[:, -1], joint.cov[:, -1, -1]
    loose = free.cov[own, -1, -1]
    firm = loose * tempered(variance[own] / loose, FIRMNESS)
    gap = sample - sample[own]
    seen = cut[own] + ((sample - free.mean[own, -1]) ** 2 / loose - gap**2 / firm) / 2
    felt = links.merit > links.merit.max() - _TWIN_FLOOR
    clear = np.flatnonzero((seen < -2) & (cut > -0.02) & (gap**2 > 25 * variance) & felt)
    return clear[_heaviest(item[clear], links.merit[clear])]


def _leaders(links: Links, best: Ints, most: int) -> tuple[Ints, Ints, Floats]:
    """Let the heaviest link that is far from all leaders lead next. Each joins the nearest."""
    part, cell, merit = links.near.part, links.near.cell[best], links.merit[best]
    place, worthy = links.joint.mean[best, part], merit > _floors(merit, cell)
    way, leader, square = 0 * best, best.copy(), np.full(len(best), np.inf)
    for number in range(most):
        far = np.flatnonzero(worthy & (square > _RADIUS**2))
        if not len(far):
            break
        new = far[_heaviest(cell[far], merit[far])]
        own = np.minimum(np.searchsorted(cell[new], cell), len(new) - 1)
        rivals = np.flatnonzero(cell[new][own] == cell)
        own = own[rivals]
        gaps = place[rivals] - place[new][own]
        metric = np.linalg.inv(links.free.cov[best[new], part, part])
        squares = np.vecdot(gaps, apply(metric[own], gaps))
        closer = squares < square[rivals]
        won = rivals[closer]
        way[won], leader[won], square[won] = number, best[new][own[closer]], squares[closer]
    return way, leader, np.sqrt(np.abs(square))


def _merged(free: Belief, joint: Belief, part: slice, outputs: int, groups: Ints) -> Belief:
    """Match each group's moments, and loosen what the cuts tightened.

    That is judged with the sample in view. In the state alone, it would also loosen what the
    dynamics make of a sample that is pinned to its limit.
    """
    size, order = joint.mean.shape[1], part.stop - part.start
    kept = np.r_[part, size - outputs : size]
    weights, mean = joint.log_mass[None], joint.mean[None][..., kept]
    cut, uncut = (belief.cov[:, kept][None][..., kept] for belief in (joint, free))
    total = merge(Belief(weights, mean, cut), slice(None), groups)
    loose = merge(Belief(weights, 0 * mean, uncut), slice(None), groups).cov[0]
    units = outer(np.sqrt(np.diagonal(loose, axis1=1, axis2=2)))
    cov = units * loosened(total.cov[0] / units, loose / units, FIRMNESS)
    return Belief(total.log_mass[0], total.mean[0, :, :order], cov[:, :order, :order])


def _heaviest(groups: Ints, weights: Floats) -> Ints:
    """Return the index of the largest weight in each group, in the order of the groups."""
    order = np.lexsort((-weights, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]
