"""A counter's moves, cut by the range in which the sample falls.

A sample that is pressed against a limit and one that lies well clear of it need different
Gaussians. Slices give each its own, and count nothing twice.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..logic import Ball, Box, Region
from .beliefs import Belief, restrict
from .moves import IMPOSSIBLE, Moves


@dataclass(frozen=True, eq=False)
class Slices:
    """The move that each slice belongs to, and its limits. Several outputs are not cut further."""

    region: Region
    outputs: int
    move: Ints
    exceeds: Bools
    lower: Floats
    upper: Floats

    @staticmethod
    def of(moves: Moves, region: Region, outputs: int, width: float) -> "Slices":
        """Put a strip of the given `width` on either side of each limit."""
        ranges = [(-np.inf, np.inf, False), (-np.inf, np.inf, True)]
        if isinstance(region, Box) and outputs == 1:
            low, high = region.lower[0], region.upper[0]
            inner = min(width, (high - low) / 3)
            edges = [
                -np.inf,
                low - width,
                low,
                low + inner,
                high - inner,
                high,
                high + width,
                np.inf,
            ]
            ranges = [(edges[k], edges[k + 1], not 2 <= k <= 4) for k in range(7)]
        lower, upper, exceeds = map(np.array, zip(*ranges, strict=True))
        fits = (moves.exceeds[:, None] == exceeds) & (lower < upper)
        move, which = np.nonzero(fits & (moves.log_share[:, None] > IMPOSSIBLE))
        return Slices(region, outputs, move, exceeds[which], lower[which], upper[which])

    def cut(self, belief: Belief, which: Ints, firmness: float) -> Belief:
        """Restrict the sample, which is the end of the vector, to the slices `which`."""
        if self.outputs > 1:
            return restrict(belief, self.region, self.outputs, self.exceeds[which], firmness)
        axis = np.eye(belief.mean.shape[-1])[-1]
        return belief.cut(axis, self.lower[which], self.upper[which], firmness)

    def faces(self, samples: Floats, which: Ints) -> Floats:
        """Return half-spaces ``[*normal, bound]`` that enclose the slices, near the `samples`."""
        outward: Floats = np.tile(np.eye(self.outputs), (len(which), 1, 1))
        if self.outputs == 1:
            bounds = np.column_stack([self.upper[which], -self.lower[which]])
        else:
            if isinstance(self.region, Ball):
                outward = samples[:, None] + 1e-100
                outward /= np.linalg.norm(outward, axis=-1, keepdims=True)
                limits = np.full(2, self.region.radius)
            else:
                limits = np.r_[self.region.upper, -self.region.lower]
            bounds = np.where(self.exceeds[which, None], np.inf, limits)
        return np.concatenate([np.hstack([outward, -outward]), bounds[..., None]], axis=-1)
