"""Moving probability from many shifts onto few nodes, so that smooth sums keep their value.

A decision probability is a Gaussian-smoothed function of the shift. Interpolating it between nodes
is the same as sharing each shift's probability out among those nodes, some shares being negative.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import block_diag, coo_array, csr_array

from ...numerics.arrays import Bools, Floats, Ints

STENCIL = 12
MAX_RANK = 96
_DIVISORS = np.array(
    [
        (-1.0) ** (STENCIL - 1 - i) * math.factorial(i) * math.factorial(STENCIL - 1 - i)
        for i in range(STENCIL)
    ]
)


def stencils(positions: Floats) -> tuple[Ints, Floats]:
    """Return the first of the integers around each position, and their Lagrange weights."""
    starts = np.floor(positions) - (STENCIL // 2 - 1)
    offsets = positions - starts
    weights = np.empty((STENCIL, *positions.shape))
    weights[0] = 1.0
    for node in range(1, STENCIL):
        weights[node] = weights[node - 1] * (offsets - (node - 1))
    later = np.ones(positions.shape)
    for node in range(STENCIL - 2, -1, -1):
        later *= offsets - (node + 1)
        weights[node] *= later
    return starts.astype(np.int64), np.moveaxis(weights, 0, -1) / _DIVISORS


def distinct(points: Floats, present: Bools) -> tuple[Ints, csr_array]:
    """Return one point of each set of equal ones, and the matrix from all points to those."""
    keys = np.column_stack([points, present])
    _, nodes, owner = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return nodes, csr_array((np.ones(len(points)), (np.arange(len(points)), owner.ravel())))


def skeleton(points: Floats, present: Bools) -> tuple[Ints, csr_array]:
    """Choose points that stand for all, for functions that are smooth over a unit length.

    Each cluster is treated alone, so that an error is small beside the function's local value.
    """
    pending = [np.flatnonzero(side) for side in (present, ~present) if side.any()]
    members, nodes, blocks = [], [], []
    while pending:
        cluster = pending.pop()
        low, high = points[cluster].min(axis=0), points[cluster].max(axis=0)
        found = _kernel_nodes(points[cluster]) if np.linalg.norm(high - low) <= 2 else None
        if found is None:
            axis = np.argmax(high - low)
            left = points[cluster, axis] <= (low[axis] + high[axis]) / 2
            pending += [cluster[left], cluster[~left]]
        else:
            members.append(cluster)
            nodes.append(cluster[found[0]])
            blocks.append(coo_array(found[1]))
    shares = block_diag(blocks, format="csr")
    return np.concatenate(nodes), shares[np.argsort(np.concatenate(members))]


def _kernel_nodes(points: Floats) -> tuple[list[int], Floats] | None:
    """Interpolate with a Gaussian kernel, by a pivoted Cholesky factor. None if it is too wide."""
    if len(points) == 1:
        return [0], np.ones((1, 1))
    factor, unexplained = np.empty((MAX_RANK, len(points))), np.ones(len(points))
    pivots: list[int] = []
    while unexplained[pivot := int(unexplained.argmax())] > 1e-14:
        if (rank := len(pivots)) == MAX_RANK:
            return None
        kernel = np.exp(-np.sum((points - points[pivot]) ** 2, axis=1) / 2)
        factor[rank] = (kernel - factor[:rank, pivot] @ factor[:rank]) / unexplained[pivot] ** 0.5
        unexplained -= factor[rank] ** 2
        unexplained[pivot] = 0.0
        pivots.append(pivot)
    factor = factor[: len(pivots)]
    return pivots, solve_triangular(factor[:, pivots], factor).T
