"""Zero-mean sample paths of a process, a block of samples per matrix product."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Ints
from ..linear import compressed
from .process import GaussianProcess
from .tails import quick_normals

# An overlapping draw is at most this many windows long.
_LONGEST = 2**12


class Block(NamedTuple):
    """`size` samples ``seen x + own e``, and the state ``leap x + onward e`` after them."""

    size: int
    leap: Floats
    seen: Floats
    own: Floats
    onward: Floats


def block_of(process: GaussianProcess, points: int, stride: int, units: Floats) -> Block:
    """Double a block of every `stride`-th sample until it has `points` points."""
    n, p = process.states, process.outputs
    at_rest = replace(process, start_factor=np.zeros((n, n)), steady_covariance=False)
    pushes = np.linalg.matrix_power(process.A, stride - 1) @ process.B
    rows: list[list[Floats]]
    rows = [[process.D / units[:, None], np.zeros((p, n))], [pushes, at_rest.state_factor(stride)]]
    leap, seen = np.linalg.matrix_power(process.A, stride), process.C / units[:, None]
    while True:
        own, onward = np.vsplit(compressed(np.block(rows)), [len(seen)])
        if len(seen) >= points:
            return Block(len(seen) // p, leap, seen, own, onward)
        rows = [[own, 0 * own], [seen @ onward, own], [leap @ onward, onward]]
        seen, leap = np.vstack([seen, seen @ leap]), leap @ leap


class PathMaker:
    """Makes every `stride`-th sample, in single precision and in multiples of `units`.

    A block's samples and the state after it are drawn together from their joint factor, so a
    sample costs little more than one random number, however many noise inputs there are. A path
    is a row of points: the outputs of its first sample, then those of the next.
    """

    def __init__(self, process: GaussianProcess, samples: int, stride: int, units: Floats) -> None:
        self.points = samples * process.outputs
        # A short path is one block, which needs no state after it.
        wanted = (
            self.points
            if self.points <= 256
            else (64 if process.states <= 16 else 128 if process.states <= 128 else 256)
        )
        size, leap, seen, own, onward = block_of(process, min(wanted, self.points), stride, units)
        self.blocks = -(-samples // size)
        self.start = process.start_factor
        if self.blocks == 1:
            own = compressed(np.hstack([seen @ self.start, own])[: self.points])
            seen, onward = np.zeros((self.points, 0)), np.zeros((0, own.shape[1]))
            self.start = leap = np.zeros((0, 0))
        leaps = [leap]
        while 2 ** len(leaps) <= self.blocks * (_LONGEST if process.stationary else 1):
            leaps.append(leaps[-1] @ leaps[-1] * (np.abs(leaps[-1]).max(initial=0.0) > 1e-50))
        self.leaps = np.array(leaps)
        self.seen, self.own, self.onward = (
            np.ascontiguousarray(single_precision(matrix).T) for matrix in (seen, own, onward)
        )

    def draw(self, rng: np.random.Generator, paths: int) -> Floats:
        """Return independent paths, one a row."""
        start = rng.standard_normal((paths, len(self.start))) @ self.start.T
        return self._make(start, quick_normals(rng, (self.blocks, paths, len(self.own))))[
            :, : self.points
        ]

    def draw_overlapping(self, rng: np.random.Generator, paths: int, shift: int) -> Floats:
        """Return windows `shift` points apart on one long path of a stationary process."""
        blocks = -(-(self.points + (paths - 1) * shift) // self.own.shape[1])
        start = rng.standard_normal((1, len(self.start))) @ self.start.T
        path = self._make(start, quick_normals(rng, (blocks, 1, len(self.own))))[0]
        return sliding_window_view(path, self.points)[::shift][:paths]

    def covariances(self, anchors: Ints) -> Floats:
        """Return the covariance of each anchor point with the whole path.

        That is the path made from the anchor's own weights on the random numbers.
        """
        row, (block, place) = np.arange(len(anchors)), np.divmod(anchors, self.own.shape[1])
        influence = np.zeros((self.blocks, len(anchors), len(self.start)))
        influence[block, row] = self.seen.T[place]
        _accumulate(influence[::-1], self.leaps)
        weights = np.zeros((self.blocks, len(anchors), len(self.own)), np.float32)
        weights[:-1] = single_precision(_times(influence[1:], self.onward.T))
        weights[block, row] = self.own.T[place]
        return self._make(influence[0] @ self.start @ self.start.T, weights)[:, : self.points]

    def _make(self, start: Floats, noise: Floats) -> Floats:
        samples = _times(noise, self.own)
        if start.size:
            # Double precision here: single would move a slow pole.
            states = np.concatenate([start[None], _times(noise[:-1], self.onward)])
            _accumulate(states, self.leaps.mT)
            samples += _times(states.astype(np.float32), self.seen)
        return samples.transpose(1, 0, 2).reshape(len(start), -1)


def _times(stack: Floats, matrix: Floats) -> Floats:
    """Return ``stack @ matrix`` as one product, not one for each block."""
    blocks, paths, columns = stack.shape
    return (stack.reshape(blocks * paths, columns) @ matrix).reshape(blocks, paths, matrix.shape[1])


def _accumulate(states: Floats, leaps: Floats) -> None:
    """Run ``states[k] += states[k - 1] @ leaps[0]`` in place for all ``k``, by halving.

    Each of `leaps` is the square of the one before.
    """
    if len(states) > 1:
        odd, even = states[1::2], states[2::2]
        odd += _times(states[:-1:2], leaps[0])
        _accumulate(odd, leaps[1:])
        even += _times(odd[: len(even)], leaps[0])


def single_precision(matrix: Floats) -> Floats:
    """Convert to single precision without subnormal numbers, which are slow."""
    return np.where(np.abs(matrix) < 1e-18, 0.0, matrix).astype(np.float32)
