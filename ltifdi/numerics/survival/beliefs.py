"""Stacks of weighted Gaussians, and their approximate restriction to a region."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from ..arrays import Bools, Floats, Ints
from ..gaussian.tails import LOG_ROOT_2PI, log_complement
from ..logic import Ball, Box, Region

# Beyond this many deviations, the variance of a tail is lost to rounding.
_DEEPEST = 200.0


class Belief(NamedTuple):
    """Gaussians and the logarithms of their masses, stacked along the leading axes."""

    log_mass: Floats
    mean: Floats
    cov: Floats

    def take(self, index: Ints) -> "Belief":
        return Belief(self.log_mass[index], self.mean[index], self.cov[index])

    def times(self, part: slice, slope: Floats, precision: Floats) -> "Belief":
        """Multiply by ``exp(slope'x - x' precision x / 2)``, for a part ``x`` of the vector."""
        centre, cross = self.mean[..., part], self.cov[..., part]
        stiffness = np.eye(slope.shape[-1]) + precision @ cross[..., part, :]
        yielding = np.linalg.inv(stiffness)
        force = slope - apply(precision, centre)
        move = apply(cross, apply(yielding, force))
        gained = np.vecdot(slope + force, centre) + np.vecdot(force, move[..., part])
        return Belief(
            self.log_mass + (gained - np.linalg.slogdet(stiffness)[1]) / 2,
            self.mean + move,
            self.cov - cross @ (yielding @ precision) @ cross.mT,
        )

    def cut(
        self,
        direction: Floats,
        lower: ArrayLike,
        upper: ArrayLike,
        firmness: float,
        outside: Bools | None = None,
    ) -> "Belief":
        """Restrict ``direction'x`` to an interval or, where `outside` is set, to the rest.

        The mean is matched, but only the share `firmness` of the gain in precision. A cut-off
        Gaussian has an exponential tail, which the matching Gaussian would all but never visit.
        """
        cross = apply(self.cov, direction)
        deviation = np.sqrt(np.maximum(np.vecdot(cross, direction), 1e-250))
        centre = np.vecdot(self.mean, direction)
        log_mass, mean, variance = _standard_moments(
            (lower - centre) / deviation, (upper - centre) / deviation, outside
        )
        variance = tempered(variance, firmness)
        cross = cross / deviation[..., None]
        return Belief(
            self.log_mass + log_mass,
            self.mean + cross * mean[..., None],
            self.cov - outer(cross) * (1 - variance)[..., None, None],
        )


def tempered(variance: Floats, firmness: float) -> Floats:
    """Keep the share `firmness` of a gain in precision from a variance of 1, and all of a loss."""
    variance = np.maximum(variance, 1e-5)
    return np.maximum(1 / (1 - firmness + firmness / variance), variance)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply stacked matrices and vectors."""
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Floats) -> Floats:
    """Return each of the stacked vectors times its transpose."""
    return vectors[..., :, None] * vectors[..., None, :]


def merge(joint: Belief, part: slice, groups: Ints) -> Belief:
    """Match the moments of a part of the vector, over the moves in each group."""
    log_mass, mean, cov = joint.log_mass, joint.mean[..., part], joint.cov[..., part, part]
    if len(groups) == 1:
        return Belief(log_mass, mean, cov)
    order = np.argsort(groups, kind="stable")
    log_mass, mean, cov, groups = log_mass[:, order], mean[:, order], cov[:, order], groups[order]
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    log_total = np.logaddexp.reduceat(log_mass, starts, axis=1)
    weights = np.exp(log_mass - log_total[:, groups])
    weights = (weights / np.add.reduceat(weights, starts, axis=1)[:, groups])[..., None]
    centre = np.add.reduceat(weights * mean, starts, axis=1)
    moments = weights[..., None] * (cov + outer(mean - centre[:, groups]))
    return Belief(log_total, centre, np.add.reduceat(moments, starts, axis=1))


def roots(cov: Floats) -> tuple[Floats, Floats]:
    """Return a factor of each covariance, and the transpose of that factor's inverse."""
    values, vectors = np.linalg.eigh(cov)
    deviations = np.sqrt(np.maximum(values, 1e-14))[..., None, :]
    return vectors * deviations, vectors / deviations


def loosened(cov: Floats, loose: Floats, firmness: float) -> Floats:
    """Apply `tempered` along each axis in which `cov` is tighter than `loose`."""
    root, inverse = roots(loose)
    ratios, turn = np.linalg.eigh(inverse.mT @ cov @ inverse)
    axes = root @ turn
    return (axes * tempered(ratios, firmness)[..., None, :]) @ axes.mT


def over_future(total: Belief, slope: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Divide by the message from the future. Return the slope and precision of the past's."""
    known = _quotient(total.cov, precision, 1.0)
    return apply(known + precision, total.mean) - slope, known


def over_past(total: Belief, past: Belief, convexity: float) -> tuple[Floats, Floats]:
    """Divide by the message from the past. Return the slope and precision of the future's."""
    known = np.linalg.inv(past.cov)
    precision = _quotient(total.cov, known, -convexity)
    return apply(precision, total.mean) + apply(known, total.mean - past.mean), precision


def _quotient(cov: Floats, precision: Floats, least: float) -> Floats:
    """Return ``inv(cov) - precision``, raised where needed to at least `least` times identity."""
    identity, (root, inverse) = np.eye(cov.shape[-1]), roots(cov)
    excess, turn = np.linalg.eigh(identity - root.mT @ (precision + least * identity) @ root)
    back = inverse @ turn
    return (back * np.maximum(excess, 0.0)[..., None, :]) @ back.mT + least * identity


def restrict(
    belief: Belief, region: Region, outputs: int, exceeds: Bools, firmness: float
) -> Belief:
    """Keep the last `outputs` coordinates inside a region, or outside where `exceeds` is set."""
    axes = np.eye(belief.mean.shape[-1])[-outputs:]
    if isinstance(region, Box) and outputs == 1:
        return belief.cut(
            axes[0], region.lower, region.upper, firmness, exceeds if exceeds.any() else None
        )
    if isinstance(region, Ball):
        inside = _inside_ball(belief, region.radius, axes, firmness)
    else:
        inside = belief
        for axis, lower, upper in zip(axes, region.lower, region.upper, strict=True):
            inside = inside.cut(axis, lower, upper, firmness)
    if not exceeds.any():
        return inside
    # The outside is what remains. Its moments are too inexact to use when little does.
    log_share = np.minimum(inside.log_mass - belief.log_mass, -1e-6)
    odds = np.minimum(1 / np.expm1(np.minimum(-log_share, 500.0)), 10.0)
    away = belief.mean + odds[..., None] * (belief.mean - inside.mean)
    return Belief(
        np.where(exceeds, belief.log_mass + log_complement(log_share), inside.log_mass),
        np.where(exceeds[:, None], away, inside.mean),
        np.where(exceeds[:, None, None], belief.cov, inside.cov),
    )


def _inside_ball(belief: Belief, radius: float, axes: Floats, firmness: float) -> Belief:
    """Replace the ball by its tangent slab at the likeliest point, and a spring across it."""
    outputs = len(axes)
    part = slice(-outputs, None)
    variances, vectors = np.linalg.eigh(belief.cov[..., part, part])
    centre = apply(vectors.mT, belief.mean[..., part]) + 1e-9 * np.sqrt(np.abs(variances))
    spring = np.zeros_like(centre[..., :1])
    for _ in range(8):  # Newton's method on 1 / length, which is nearly linear in the spring.
        shrink = 1 / (1 + spring * variances)
        pulled, spread = centre * shrink, variances * shrink
        square = np.sum(pulled**2 + spread, axis=-1, keepdims=True)
        rate = np.sum(spread * (pulled**2 + spread / 2), axis=-1, keepdims=True)
        spring = np.maximum(spring + (np.sqrt(square) / radius - 1) * square / rate, 0.0)
    along = pulled / np.linalg.norm(pulled, axis=-1, keepdims=True)
    across = np.vecdot(spread, 1 - along**2)
    normal = apply(vectors, along)
    held = belief.times(part, 0 * normal, spring[..., None] * (np.eye(outputs) - outer(normal)))
    reach = np.sqrt(np.maximum(radius**2 - across, radius**2 / outputs))
    held = held._replace(log_mass=held.log_mass + spring[..., 0] * across / 2)
    return held.cut(normal @ axes, -reach, reach, firmness)


def _standard_moments(
    lower: Floats, upper: Floats, outside: Bools | None
) -> tuple[Floats, Floats, Floats]:
    """Return the log-probability, mean and variance of a unit normal in or out of an interval."""
    side = np.where(lower > -upper, -1.0, 1.0)
    low, high = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    width = np.maximum(high - low, 1e-4)
    high = np.minimum(np.maximum(high, -_DEEPEST), _DEEPEST)
    low = np.maximum(high - width, -2 * _DEEPEST)
    log_low, log_high = log_ndtr(low), log_ndtr(high)
    log_mass, sign = log_high + np.log1p(-np.exp(log_low - log_high)), np.ones(())
    if outside is not None:
        log_mass = np.where(outside, np.logaddexp(log_low, log_ndtr(-high)), log_mass)
        sign = np.where(outside, -1.0, 1.0)
    at_low, at_high = (sign * np.exp(-(x**2) / 2 - LOG_ROOT_2PI - log_mass) for x in (low, high))
    mean = at_low - at_high
    return log_mass, side * mean, np.minimum(1 + low * at_low - high * at_high - mean**2, 50.0)
