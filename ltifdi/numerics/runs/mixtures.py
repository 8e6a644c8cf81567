"""Importance sampling of a smooth residual's paths, moved toward the shapes that alarm.

Every shape is tried at a lattice of times and with both signs. A path is weighted against all the
components near its first alarm, so neither the time nor the phase of an alarm is pinned down.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh, toeplitz
from scipy.signal import fftconvolve

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from .weights import systematic

_MOST_MODES = 160
# The minor modes matter little, so this many paths share one draw of them.
_SHARING = 8
# Components that are narrowed, and those that are not and so keep every weight bounded.
_WIDTHS = np.array([0.8, 0.2])


class Modes(NamedTuple):
    """Stationary samples of one output are their mean plus ``factor @ normals``.

    The first `major` columns carry nearly all the variance, and only they are ever moved.
    """

    factor: Floats
    major: int

    @staticmethod
    def of(process: GaussianProcess, samples: int) -> "Modes":
        variances, axes = eigh(toeplitz(process.autocovariance(samples)[:, 0, 0]), driver="evd")
        variances, axes = variances[::-1], axes[:, ::-1]
        kept = variances > 1e-14 * variances[0]
        major = min(int(np.count_nonzero(variances > 2e-3 * variances[0])), _MOST_MODES)
        return Modes(axes[:, kept] * np.sqrt(variances[kept]), major)

    @property
    def analysis(self) -> Floats:
        """The matrix from centred samples, as rows, to the major normals."""
        major = self.factor[:, : self.major]
        return major / np.sum(major**2, axis=0)


class Shapes(NamedTuple):
    """Linear forms, as rows, in a segment of samples that ends `lead` samples after the alarm.

    Each of `tilts` moves the mean, and all of `grips` together narrow the spread: their squares
    are added to the precision. `shares` has each tilt's probability with either sign.
    """

    tilts: Floats
    grips: Floats
    shares: Floats
    lead: int


class Draw(NamedTuple):
    """Centred `paths` as columns, their major normals, and the cell that each was aimed at."""

    paths: Floats
    normals: Floats
    cells: Ints


@dataclass(frozen=True)
class Mixture:
    """Components by `aims` (a sample from 1), shape, width and sign, with probabilities `shares`.

    `means` and the orthonormal `axes`, along which the precision is raised by `firmness`, are in
    the major normals. The aims are grouped in cells of `cell` each.
    """

    factor: Floats
    aims: Ints
    means: Floats
    axes: Floats
    firmness: Floats
    shares: Floats
    cell: int

    @staticmethod
    def of(process: GaussianProcess, modes: Modes, shapes: Shapes, density: Floats) -> "Mixture":
        """Aim at each sample of the window as often as its `density` says."""
        samples, analysis = len(density), modes.analysis
        tilts, grips = np.split(_placed(process, shapes, samples), [len(shapes.tilts)])
        middle = samples - 1 - shapes.lead
        step = (tilts[:, middle] - tilts[:, middle - 1]) @ analysis
        felt = np.sum(step**2, axis=1) + np.sum((step @ (grips[:, middle] @ analysis).T) ** 2, 1)
        stride = int(np.clip(1.2 / np.sqrt(shapes.shares.sum(axis=1) @ felt + 1e-9), 1, 16))
        aims = np.arange((samples - 1) % stride, samples, stride)
        centres, held = ((x[:, aims] @ analysis).transpose(1, 0, 2) for x in (tilts, grips))
        _, sizes, turns = np.linalg.svd(held, full_matrices=False)
        shares = np.einsum("a,ks,w->akws", density[aims], shapes.shares, _WIDTHS)
        factor, means, axes, firmness = (
            x.astype(np.float32, order="C") for x in (modes.factor, centres, turns, sizes**2)
        )
        cell = int(np.clip(shapes.tilts.shape[1] / stride / 6, 8, 64))
        return Mixture(factor, aims + 1, means, axes, firmness, shares / shares.sum(), cell)

    @property
    def cost(self) -> float:
        """The work of one path."""
        (samples, modes), (_, shapes, major) = self.factor.shape, self.means.shape
        drawn = major + (modes - major) / _SHARING
        return drawn * (25 + samples / 30) + 2 * samples + self.cell * shapes * (15 + major / 10)

    def draw(self, count: int, rng: np.random.Generator) -> Draw:
        """Draw `count` paths, a multiple of `_SHARING`."""
        major = self.means.shape[2]
        chosen = np.resize(systematic(count * self.shares.ravel(), rng), count)
        aim, shape, wide, mirrored = np.unravel_index(chosen, self.shares.shape)
        normals = rng.standard_normal((count, major), dtype=np.float32)
        for at, paths in _groups(aim, wide == 0):
            shrunk = 1 - 1 / np.sqrt(1 + self.firmness[at])
            normals[paths] -= (normals[paths] @ self.axes[at].T * shrunk) @ self.axes[at]
        normals += self.means[aim, shape] * (1 - 2 * mirrored[:, None]).astype(np.float32)
        samples = self.factor[:, :major] @ normals.T
        size = self.factor.shape[1] - major, count // _SHARING
        minor = self.factor[:, major:] @ rng.standard_normal(size, dtype=np.float32)
        samples.reshape(len(samples), _SHARING, -1)[:] += minor[:, None]
        return Draw(samples, normals, aim // self.cell)

    def weigh(self, draw: Draw, times: Ints) -> Iterator[tuple[Ints, Floats, Floats, int]]:
        """Yield groups of the paths that first alarm at `times`, with their log likelihood ratios.

        Only components within a cell of the alarm count, in the ratio and as a path's source. The
        last two entries are their densities, up to a factor, and the first one's flat index.
        """
        cells = np.searchsorted(self.aims, times) // self.cell
        for cell, paths in _groups(cells, (times > 0) & (np.abs(cells - draw.cells) <= 1)):
            near = slice(max(cell - 1, 0) * self.cell, (cell + 2) * self.cell)
            terms = self._log_terms(near, draw.normals[paths].T).reshape(-1, len(paths))
            top = terms.max(axis=0)
            terms -= top
            np.exp(np.maximum(terms, -60, out=terms), out=terms)
            log_weights = -np.log(terms.sum(axis=0, dtype=float)) - top
            yield paths, log_weights, terms, near.start * self.shares[0].size

    def _log_terms(self, near: slice, normals: Floats) -> Floats:
        """Return the log of each component's share times its density over the residual's own."""
        means, axes, firmness = self.means[near], self.axes[near], self.firmness[near]
        held = means @ axes.mT
        pulls = np.stack([means + (held * firmness[:, None]) @ axes, means], axis=2)
        levels = -np.sum(pulls * means[:, :, None], axis=3, dtype=float) / 2
        levels[..., 0] += np.log1p(firmness).sum(axis=1, keepdims=True) / 2
        levels = (levels[..., None] + np.log(self.shares[near] + 1e-300)).astype(np.float32)
        along, across = (
            (x.reshape(-1, len(normals)) @ normals).reshape(*x.shape[:-1], normals.shape[1])
            for x in (pulls, axes * np.sqrt(firmness / 2)[..., None])
        )
        terms = np.empty((*levels.shape, normals.shape[1]), np.float32)
        np.add(levels[..., :1], along, out=terms[..., 0, :])
        np.subtract(levels[..., 1:], along, out=terms[..., 1, :])
        terms[:, :, 0] -= np.einsum("arn,arn->an", across, across)[:, None, None]
        return terms


def _placed(process: GaussianProcess, shapes: Shapes, samples: int) -> Floats:
    """Return the covariance of each form, aimed at each sample, with the window's samples."""
    forms = np.vstack([shapes.tilts, shapes.grips])
    reach = samples + forms.shape[1]
    covariance = process.autocovariance(reach)[:, 0, 0]
    spread = fftconvolve(np.concatenate([covariance[:0:-1], covariance])[None], forms, axes=1)
    alarm = reach + forms.shape[1] - 2 - shapes.lead
    return sliding_window_view(spread, samples, axis=1)[:, alarm : alarm - samples : -1]


def _groups(keys: Ints, included: np.ndarray) -> Iterator[tuple[int, Ints]]:
    """Yield each key with the indices at which it stands."""
    indices = np.flatnonzero(included)
    indices = indices[np.argsort(keys[indices], kind="stable")]
    distinct, firsts = np.unique(keys[indices], return_index=True)
    return zip(distinct.tolist(), np.split(indices, firsts[1:]), strict=False)
