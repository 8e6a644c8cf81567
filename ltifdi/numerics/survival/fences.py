"""Limits that a Gaussian message does not feel where it was fitted, but would further away.

A fence multiplies a message by ``Phi(bound - normal'u)``, and is stored as ``[*normal, bound]``.
Without them, a message that meets an unfamiliar state promises a survival that it cannot keep.
"""

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Floats, Ints
from ..gaussian.tails import LOG_ROOT_2PI
from .beliefs import Belief, apply, outer, roots

PER_MESSAGE = 6
# The bound of a fence that holds nothing back.
_OPEN = 1e6
# Deviations between a message's home and its fences. Nearer limits are part of the Gaussian.
_CLEARANCE = 2.5
# The distance in the state at which fences are ranked, and beyond a fence at which it is tested.
_REACH = 5.0


def open_fences(shape: tuple[int, ...], order: int) -> Floats:
    fences = np.zeros((*shape, PER_MESSAGE, order + 1))
    fences[..., -1] = _OPEN
    return fences


def margins(fences: Floats, belief: Belief, part: slice) -> tuple[Floats, Floats]:
    """Return how many deviations each belief lies inside its fences, and those deviations."""
    normals = fences[..., :-1]
    variances = np.vecdot(normals @ belief.cov[:, part, part], normals)
    deviations = np.sqrt(1 + np.maximum(variances, 0.0))
    return (fences[..., -1] - apply(normals, belief.mean[:, part])) / deviations, deviations


def held_back(free: Belief, joint: Belief, part: slice, fences: Floats, firmness: float) -> Belief:
    """Multiply `free` by the Gaussian that stands in for the fence that `joint` breaches most."""
    inside, deviations = margins(fences, joint, part)
    worst = np.arange(len(fences)), inside.argmin(axis=1)
    normal, margin, deviation = fences[..., :-1][worst], inside[worst], deviations[worst]
    log_mass = log_ndtr(margin)
    hazard = np.exp(-(margin**2) / 2 - LOG_ROOT_2PI - log_mass)
    shrinkage = np.where(margin < -100, 1 - 1 / margin**2, hazard * (hazard + margin))
    stiffness = 1 / (1 + deviation**2 * (1 / shrinkage - 1) / firmness)
    gain = 1 + stiffness * (deviation**2 - 1)
    force, centre = -hazard / deviation * gain, np.vecdot(normal, joint.mean[:, part])
    level = log_mass - (force**2 * (deviation**2 - 1) / gain - np.log(gain)) / 2
    level -= centre * (force + stiffness * centre / 2)
    return free._replace(log_mass=free.log_mass + level).times(
        part,
        normal * (force + stiffness * centre)[:, None],
        outer(normal) * stiffness[:, None, None],
    )


def carried(fences: Floats, faces: Floats, link: Belief, far: slice, near: slice) -> Floats:
    """Regress the `fences` on one end of a link, and its sample's `faces`, onto the other end."""
    old, outputs = fences.shape[1], faces.shape[2] - 1
    rows = np.zeros((len(fences), old + faces.shape[1], link.mean.shape[1]))
    rows[:, :old, far], rows[:, old:, -outputs:] = fences[..., :-1], faces[..., :-1]
    cross = rows @ link.cov
    total = np.vecdot(cross, rows) + (np.arange(rows.shape[1]) < old)
    normals = cross[..., near] @ np.linalg.inv(link.cov[:, near, near])
    noise = np.sqrt(np.maximum(total - np.vecdot(normals, cross[..., near]), 1e-8 * total))
    room = np.hstack([fences[..., -1], faces[..., -1]]) - apply(rows, link.mean)
    room = np.maximum(room, _CLEARANCE * np.sqrt(total))
    return _nearest(normals / noise[..., None], room / noise, link.mean[:, near])


def of_merged(total: Belief, members: Belief, fences: Floats, groups: Ints, chiefs: Ints) -> Floats:
    """Return the fences of each group's merged Gaussian, `total`.

    The heaviest member's fences are tried, and two across the direction in which merging widened
    it most. Each is only as firm as it takes to bring `total` down to the sum of the members.
    """
    inverse = roots(total.cov)[1]
    widened = 3 * (inverse @ np.linalg.eigh(inverse.mT @ members.cov[chiefs] @ inverse)[1])[..., 0]
    normals = np.hstack([fences[chiefs, :, :-1], widened[:, None], -widened[:, None]])
    along = normals @ total.cov
    deviations = np.sqrt(np.vecdot(along, normals)) + 1e-30
    room = fences[chiefs, :, -1] - apply(fences[chiefs, :, :-1], total.mean)
    room = np.maximum(np.pad(room, ((0, 0), (0, 2))), _CLEARANCE * deviations)
    depth = 3 + _REACH * deviations
    reach = np.where(room < _OPEN / 2, (room + depth) / deviations, 0.0)
    probes = total.mean[:, None] + along * (reach / deviations)[..., None]

    summed = np.full(room.shape, -np.inf)
    np.logaddexp.at(summed, groups, _log_densities(members, fences, probes[groups]))
    merged = (total.log_mass - np.linalg.slogdet(total.cov)[1] / 2)[:, None] - reach**2 / 2
    scale = np.minimum(np.sqrt(2 * np.maximum(merged - summed - 1, 0.0)) / depth, 1.0) * (reach > 0)
    room = np.maximum(room * scale, _CLEARANCE * np.hypot(1, scale * deviations))
    return _nearest(normals * scale[..., None], np.where(scale > 0, room, _OPEN), total.mean)


def log_passage(breaches: Floats, axis: int) -> Floats:
    """Return a cheap stand-in for the log-probability of passing fences, which errs upward."""
    return -(np.maximum(breaches.max(axis=axis), 0.0) ** 2) / 2


def _log_densities(beliefs: Belief, fences: Floats, points: Floats) -> Floats:
    gaps = points - beliefs.mean[:, None]
    peaks = beliefs.log_mass - np.linalg.slogdet(beliefs.cov)[1] / 2
    falls = np.vecdot(gaps @ np.linalg.inv(beliefs.cov), gaps) / 2
    breaches = points @ fences[..., :-1].mT - fences[:, None, :, -1]
    return peaks[:, None] - falls + log_passage(breaches, 2)


def _nearest(normals: Floats, room: Floats, home: Floats) -> Floats:
    """Keep the fences that a step away from `home` breaches most, given the `room` there."""
    felt = room < _OPEN / 2
    normals, room = np.where(felt[..., None], normals, 0.0), np.where(felt, room, _OPEN)
    kept = np.argsort(room - _REACH * np.linalg.norm(normals, axis=-1), axis=1)[:, :PER_MESSAGE]
    fences = np.concatenate([normals, (room + apply(normals, home))[..., None]], axis=-1)
    return fences[np.arange(len(kept))[:, None], kept]
