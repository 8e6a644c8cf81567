"""A residual's amplitude, and a Markov chain on it and a counter, for steering.

The amplitude is the root of the energy that the state has yet to put out, over its usual value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints
from ..linear import lyapunov_factor
from ..logic import ALARM, Automaton
from ..process import GaussianProcess
from .weights import log_sum

# The chain moves by stages of this many samples, between amplitudes a `UNIT` apart.
STAGE, NODES, UNIT = 12, 56, 0.2
_LEADING_STATES = 8
_TRIALS = 2000
# Trials are pushed outward by so many deviations over a stage.
_PUSHES = np.array([0.0, 0.0, 1.5, 3.0, 4.5])
_MOST_ENTRIES = 2e7


@dataclass(frozen=True)
class Swing:
    """A process with a gauge, whose length is the amplitude. Paths lie along the last axis.

    `free` maps a state to the next state, the sample, the next gauge and its gradient in the noise.
    """

    process: GaussianProcess
    gauge: Floats
    free: Floats
    forced: Floats

    @staticmethod
    def of(process: GaussianProcess) -> "Swing":
        A, B, C, D = process.noise
        deviations = np.sqrt(process.variances(1)[0])
        energy = lyapunov_factor(A.T, C.T / np.where(deviations > 0, deviations, np.inf)).T
        axes, sizes, _ = np.linalg.svd(energy @ process.start_factor)
        gauge = axes[:, :_LEADING_STATES].T @ energy / np.linalg.norm(sizes)
        free = np.vstack([A, C, gauge @ A, (gauge @ B).T @ gauge @ A])
        return Swing(process, gauge, free, np.vstack([B, D]))

    def amplitudes(self, states: Floats) -> Floats:
        return _lengths(self.gauge @ states)

    def coast(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the next state and sample without noise, that amplitude, and its gradient."""
        moved, gauged = self.free @ states, len(self.forced) + len(self.gauge)
        amplitudes = _lengths(moved[len(self.forced) : gauged]) + 1e-9
        return moved[: len(self.forced)], amplitudes, moved[gauged:] / amplitudes

    def driven(self, coasting: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Add noise to the first result of `coast`. Returns the states, and the samples as rows."""
        coasting += self.forced @ noise if len(noise) > 1 else self.forced * noise
        return coasting[: self.process.states], coasting[
            self.process.states :
        ].T + self.process.offset

    def swollen(self, swellings: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return steady states whose density is tilted by the squared amplitude.

        A tilt multiplies the variance of the largest mode by its `swelling`. Also returns the
        tilts, and the logs of their normalising constants.
        """
        _, sizes, turn = np.linalg.svd(self.gauge @ self.process.start_factor)
        variances = np.pad(sizes**2, (0, len(turn) - len(sizes)))[:, None]
        tilts = (1 - 1 / swellings) / variances[0]
        gains = 1 / np.sqrt(1 - tilts * variances)
        states = self.process.start_factor @ turn.T @ (gains * normals)
        return states, tilts, np.log(gains).sum(axis=0)


class Chain(NamedTuple):
    """A stage's `moves` between cells ``counter * NODES + node``, and their chance of `alarm`."""

    moves: csr_array
    alarm: Floats

    @staticmethod
    def of(swing: Swing, logic: Automaton, rng: np.random.Generator) -> "Chain | None":
        """Count the moves of trial paths. None stands for a chain that would be too large."""
        node, patterns, amplitudes, weights = _trials(swing, logic, rng)
        size, (patterns, pattern) = len(logic.table), np.unique(patterns, return_inverse=True)
        after = np.tile(np.arange(size), (len(patterns), 1))
        for bit in reversed(range(STAGE)):
            after = np.where(
                after == ALARM, ALARM, logic.table[after, patterns[:, None] >> bit & 1]
            )
        effects, effect = np.unique(after % (size + 1), axis=0, return_inverse=True)
        low, share = placed(amplitudes)
        cells = np.zeros((len(effects), NODES, NODES))
        np.add.at(cells, (effect.ravel()[pattern], node, low), (1 - share) * weights)
        np.add.at(cells, (effect.ravel()[pattern], node, low + 1), share * weights)
        kind, source, target = np.nonzero(cells)
        if len(kind) * size > _MOST_ENTRIES:
            return None
        rows = np.arange(size) * NODES + source[:, None]
        columns = effects[kind] * NODES + target[:, None]
        entries = cells[kind, source, target].repeat(size), (rows.ravel(), columns.ravel())
        whole = csr_array(entries, shape=(size * NODES, (size + 1) * NODES))
        return Chain(whole[:, : size * NODES], whole[:, size * NODES :].sum(axis=1))


def placed(amplitudes: Floats) -> tuple[Ints, Floats]:
    """Return the node below each amplitude, and the share of the way to the next."""
    places = np.minimum(amplitudes / UNIT, NODES - 1.001)
    low = places.astype(np.intp)
    return low, places - low


def _trials(
    swing: Swing, logic: Automaton, rng: np.random.Generator
) -> tuple[Ints, Ints, Floats, Floats]:
    """Return each trial's node, its exceedances as bits, its last amplitude and its weight.

    All nodes use the same random numbers, so that the chain is smooth in the amplitude.
    """
    node, inputs = np.arange(NODES).repeat(_TRIALS), swing.forced.shape[1]
    wanted = node * UNIT + 1e-6
    normals = np.tile(rng.standard_normal((swing.process.states, _TRIALS)), NODES)
    states = swing.swollen(np.maximum(wanted**2, 1.0), normals)[0]
    states *= wanted / swing.amplitudes(states)
    reach = np.sqrt(STAGE * np.mean(_lengths(swing.coast(states[:, -_TRIALS:])[2]) ** 2)) + 1e-9
    slopes = _PUSHES[:, None] / reach
    own = np.resize(slopes, len(node))
    patterns, (along, square) = np.zeros_like(node), np.zeros((2, len(node)))
    for _ in range(STAGE):
        coasting, _, gradient = swing.coast(states)
        noise = np.tile(rng.standard_normal((inputs, _TRIALS)), NODES) + own * gradient
        along += np.sum(gradient * noise, axis=0)
        square += np.sum(gradient**2, axis=0)
        states, samples = swing.driven(coasting, noise)
        patterns = 2 * patterns + logic.region.exceeds(samples)
    weights = np.exp(-log_sum(slopes * along - slopes**2 * square / 2, axis=0))
    return node, patterns, swing.amplitudes(states), weights / np.bincount(node, weights)[node]


def _lengths(columns: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
