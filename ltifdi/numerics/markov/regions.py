"""The probabilities that one Gaussian sample stays in a region and that it leaves it."""

from itertools import product

import numpy as np

from ..arrays import Floats
from ..gaussian.tails import LOG_ROOT_2PI, log_between, log_complement, log_outside
from ..logic import Ball, Quorum, Region
from .chain import log_sum
from .mesh import gauss_legendre
from .quadratic import ball_chances

MOST_CORRELATED = 3
# The least deviation of an output given the others, as a fraction of its own.
_LEAST_FREEDOM = 0.1


def interval_chance(
    lower: Floats | float, upper: Floats | float, means: Floats | float, std: float, exceeds: int
) -> Floats:
    """Return the log probability of being outside the limits if `exceeds`, and else inside."""
    if not std:
        return np.where(np.logical_or(means < lower, means > upper) == bool(exceeds), 0.0, -np.inf)
    return (log_outside if exceeds else log_between)((lower - means) / std, (upper - means) / std)


def region_obstacle(region: Region, factor: Floats) -> str | None:
    """Say why `log_chances` cannot treat the covariance ``factor @ factor.T``, if it cannot."""
    if isinstance(region, Ball):
        spreads = np.linalg.svd(factor, compute_uv=False)
        if len(spreads) < len(factor) or spreads[-1] < 1e-6 * spreads[0]:
            return "the outputs have a singular covariance"
        return None
    for group in _groups(region.lower, region.upper, factor):
        if len(group) > MOST_CORRELATED:
            return f"more than {MOST_CORRELATED} outputs are correlated"
        rows = factor[group] / np.linalg.norm(factor[group], axis=1, keepdims=True).clip(1e-300)
        if len(group) > 1 and np.linalg.eigvalsh(rows @ rows.T)[0] < _LEAST_FREEDOM**2 / 2:
            return "some outputs nearly repeat each other"
    return None


def correlated_outputs(region: Region, factor: Floats) -> int:
    """Return the dimension of the largest integral that `log_chances` needs a rule for."""
    if isinstance(region, Ball):
        return 2
    return max(map(len, _groups(region.lower, region.upper, factor)), default=1)


def log_chances(region: Region, means: Floats, factor: Floats, resolution: int = 1) -> Floats:
    """Return the log probabilities of staying and of exceeding, as ``(2, len(means))``.

    Each row of `means` is one sample's mean, and ``factor @ factor.T`` is the covariance. Both
    probabilities keep their relative accuracy. Comparing two resolutions gives their error.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if isinstance(region, Ball):
            return ball_chances(region.radius, means, factor, resolution)
        if isinstance(region, Quorum):
            counts = _log_counts(region, means, factor, resolution)
            sides = counts[: region.votes], counts[region.votes :]
            rarer = np.array([log_sum(side, 0) for side in sides])
            # The larger is the complement of the smaller, or quadrature would leak probability.
            return np.where(rarer > rarer[::-1], log_complement(rarer[::-1]), rarer)
        stay, leave = np.zeros(len(means)), np.full(len(means), -np.inf)
        for group in _groups(region.lower, region.upper, factor):
            lower, upper = region.lower[group], region.upper[group]
            inside, outside = _box(lower, upper, means[:, group], factor[group], resolution)
            stay, leave = stay + inside, np.logaddexp(leave, stay + outside)
        return np.minimum([stay, leave], 0.0)


def _log_counts(region: Quorum, means: Floats, factor: Floats, resolution: int) -> Floats:
    """Return the log probabilities that 0, 1, ... outputs exceed, one row a number."""
    counts = np.full((len(factor) + 1, len(means)), -np.inf)
    counts[0] = 0.0
    for group in _groups(region.lower, region.upper, factor):
        lower, upper = region.lower[group], region.upper[group]
        own = _group_counts(lower, upper, means[:, group], factor[group], resolution)
        # The groups are independent, so their laws convolve. What rolls around is impossible.
        terms = [np.roll(counts, more, axis=0) + chance for more, chance in enumerate(own)]
        counts = log_sum(np.array(terms), 0)
    return counts


def _group_counts(
    lower: Floats, upper: Floats, means: Floats, factor: Floats, resolution: int
) -> Floats:
    """Do the same for one group, by a sum over the cells into which the limits cut the space."""
    if len(factor) == 1:
        return _box(lower, upper, means, factor, resolution)
    edges = np.array([np.full(len(factor), -np.inf), lower, upper, np.full(len(factor), np.inf)])
    counts, outputs = np.full((len(factor) + 1, len(means)), -np.inf), np.arange(len(factor))
    for cell in map(np.array, product(range(3), repeat=len(factor))):
        low, high = edges[cell, outputs], edges[cell + 1, outputs]
        if (low < high).all():
            part = _rectangle(low - means, high - means, factor @ factor.T, resolution)
            exceeding = np.count_nonzero(cell != 1)
            counts[exceeding] = np.logaddexp(counts[exceeding], part)
    return counts


def _groups(lower: Floats, upper: Floats, factor: Floats) -> list[list[int]]:
    """Split the outputs that have a limit into independent groups."""
    covariance = factor @ factor.T
    std = np.sqrt(np.diag(covariance))
    linked = np.abs(covariance) > 1e-14 * np.outer(std, std)
    groups: list[list[int]] = []
    for output in np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)).tolist():
        joined = [group for group in groups if linked[output, group].any()]
        groups = [group for group in groups if group not in joined]
        groups.append([*(member for group in joined for member in group), output])
    return groups


def _box(lower: Floats, upper: Floats, means: Floats, factor: Floats, resolution: int) -> Floats:
    covariance = factor @ factor.T
    if len(covariance) == 1:
        std = covariance.item() ** 0.5
        return np.array([interval_chance(lower[0], upper[0], means[:, 0], std, x) for x in (0, 1)])
    low, high = lower - means, upper - means
    # The first output that exceeds does so above or below, with the earlier ones inside.
    leave = log_outside(low[:, 0] / covariance[0, 0] ** 0.5, high[:, 0] / covariance[0, 0] ** 0.5)
    endless = np.full(len(means), np.inf)
    for last in range(1, len(covariance)):
        order = [last, *range(last)]
        for start, stop in ((-endless, low[:, last]), (high[:, last], endless)):
            if (start < stop).all():
                limits = np.c_[start, low[:, :last]], np.c_[stop, high[:, :last]]
                part = _rectangle(*limits, covariance[np.ix_(order, order)], resolution)
                leave = np.logaddexp(leave, part)
    stay = log_complement(leave)
    if (rare := leave > -0.5).any():
        stay[rare] = _rectangle(low[rare], high[rare], covariance, resolution)
    return np.array([stay, leave])


def _rectangle(low: Floats, high: Floats, covariance: Floats, resolution: int) -> Floats:
    """Return ``log P[low < x < high]``, one row a case, by integrating out the first output."""
    std = covariance[0, 0] ** 0.5
    left, right = low[:, 0] / std, high[:, 0] / std
    if len(covariance) == 1:
        return log_between(left, right)
    if len(low) > 2000:  # Limit the memory.
        halves = zip(np.array_split(low, 2), np.array_split(high, 2), strict=True)
        return np.concatenate([_rectangle(*half, covariance, resolution) for half in halves])
    slopes = covariance[1:, 0] / std
    given = covariance[1:, 1:] - np.outer(slopes, slopes)

    def integrand(points: Floats) -> Floats:
        moved = points[:, :, None] * slopes
        limits = [(side[:, None, 1:] - moved).reshape(-1, len(slopes)) for side in (low, high)]
        rest = _rectangle(limits[0], limits[1], given, resolution).reshape(points.shape)
        return rest - points**2 / 2 - LOG_ROOT_2PI

    # The most likely point of the box locates the integrand's peak to within a few deviations.
    centre, slope = _likeliest(low, high, covariance)
    sharpness = np.sqrt(1 + slopes @ np.linalg.solve(given, slopes))
    reach = 7.0 + resolution
    reach = np.minimum(reach, reach**2 / 2 / np.maximum(slope - 2 * sharpness, 1e-300))
    left, right = np.maximum(left, centre - reach), np.minimum(right, centre + reach)
    panels = int(np.ceil(np.max(right - left) * max(sharpness / 7, 0.25)))
    panels = max(panels, 2) * 2 ** max(resolution - 1, 0)
    nodes, weights = gauss_legendre(14 + 3 * min(resolution, 2))
    width = (right - left)[:, None] / panels
    points = left[:, None] + width * (np.arange(panels)[:, None] + nodes).ravel()
    return log_sum(integrand(points) + np.log(width * np.tile(weights, panels)), 1)


def _likeliest(low: Floats, high: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the first output at the box's mode, in deviations, and the log density's slope."""
    precision = np.linalg.inv(covariance)
    best, least = np.zeros_like(low), np.full(len(low), np.inf)
    for sides in np.ndindex(*(3,) * len(covariance)):  # Each output is free or on a limit.
        fixed = np.flatnonzero(sides)
        values = np.where(np.array(sides) == 1, low, high)[:, fixed]
        point = values @ np.linalg.solve(covariance[np.ix_(fixed, fixed)], covariance[fixed])
        point = np.clip(point, low, high)
        cost = np.sum(point @ precision * point, axis=1)
        better = cost < least
        best[better], least[better] = point[better], cost[better]
    std = covariance[0, 0] ** 0.5
    return best[:, 0] / std, np.abs(best @ precision[0]) * std
