"""What the particle loop runs: a linear-Gaussian state that moves through a graph."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints

DEAD = -1


class Dynamics(NamedTuple):
    """Steps that each take one normal number ``e`` and test one scalar ``y``.

    ``y = c w + sigma e`` and ``w+ = A w + drift + K e``. A sample takes ``len(A)`` steps, which use
    `A` and `c` in turn. `K` and `sigma` have a row for each step until they no longer change.
    `drift` and `limits` have one for each layer of the graph.

    With a `radius`, the limits only guide the twist. The last state then adds up the squares of a
    sample's outputs, and the true limits keep that sum within a ball about their middle.
    """

    A: Floats
    c: Floats
    K: Floats
    sigma: Floats
    drift: Floats
    limits: Floats
    radius: float = 0.0

    def leading(self, size: int) -> "Dynamics":
        """Keep the first states, which are those that matter most to the future."""
        A, c, K, drift = (
            self.A[:, :size, :size],
            *(x[:, :size] for x in (self.c, self.K, self.drift)),
        )
        return self._replace(A=A.copy(), c=c.copy(), K=K.copy(), drift=drift.copy())


class Graph(NamedTuple):
    """``successors[node, leaves, symbol]`` is the next node, or `DEAD`. Node 0 is the start.

    `leaves` tells whether the sample `lag` steps ago exceeded, which the twist only knows to have
    the chance `leaving`. On arrival the state is multiplied by the node's `mask`. A path ends at
    a `terminal` node or after the last layer, and then earns the node's reward. A `cyclic`
    graph has one layer, which serves every step.
    """

    successors: Ints
    leaving: Floats
    lag: int
    mask: Floats
    alarmed: Bools
    terminal: Bools
    log_reward: Floats
    cyclic: bool

    @staticmethod
    def of(successors: Ints, states: int) -> "Graph":
        """Return the graph in which every path that lasts to the end earns a reward of 1."""
        nodes = len(successors)
        both, never = np.stack([successors, successors], axis=1), np.zeros(nodes, bool)
        mask = np.ones((nodes, states))
        return Graph(both, np.zeros(nodes), 0, mask, never, never, np.zeros(nodes), False)


class Twist(NamedTuple):
    """The twisting function ``exp(constant + slope w - w curvature w / 2)``, by layer and node.

    It approximates the reward still to be expected. Its errors cost variance, never bias.
    """

    constant: Floats
    slope: Floats
    curvature: Floats


class Model(NamedTuple):
    """Paths start at node 0 in one of the first layers, with `mean` and one of `covariances`."""

    dynamics: Dynamics
    graph: Graph
    mean: Floats
    covariances: Floats
    convex: bool = False  # Whether the paths that earn a reward form a convex set.
