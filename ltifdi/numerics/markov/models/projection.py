"""Integrals against the Lagrange polynomials of a mesh, for integrands that it cannot resolve.

A mass at a node stands for that node's polynomial over its weight, and not for a point.
"""

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Ints
from ..mesh import Mesh, density, gauss_legendre, lagrange, ranges


def shares(mesh: Mesh, fine: Mesh) -> csr_array:
    """Return each node's polynomial times the weights of a `fine` mesh that splits its panels."""
    edges = mesh.edges
    panel = np.clip(edges.searchsorted(fine.nodes) - 1, 0, len(edges) - 2)
    values = lagrange((fine.nodes - edges[panel]) / np.diff(edges)[panel], mesh.order)
    return _weighted(mesh, fine, panel, np.arange(len(panel)), values)


def blurred_shares(mesh: Mesh, fine: Mesh, std: float, reach: float) -> csr_array:
    """Return the same after adding normal noise, which is followed as far as `reach`."""
    edges, (nodes, weights) = mesh.edges, gauss_legendre(48)
    panel, which = ranges(*fine.nodes.searchsorted([edges[:-1] - reach, edges[1:] + reach]))
    left, right, centres = edges[panel, None], edges[panel + 1, None], fine.nodes[which, None]
    low, high = np.maximum(left, centres - reach), np.minimum(right, centres + reach)
    points = low + (high - low) * nodes
    values = np.einsum(
        "ij,ijk->ik",
        (high - low) * weights * density(points, centres, std),
        lagrange((points - left) / (right - left), mesh.order),
    )
    return _weighted(mesh, fine, panel, which, values)


def autoregression(source: Mesh, target: Mesh, pole: float, drive: float) -> Floats:
    """Return the moves ``x+ = pole x + drive + n`` between two meshes, for a unit normal ``n``."""
    before, after = (
        Mesh.over(mesh.edges[0], mesh.edges[-1], 8.0, mesh.order + 8, mesh.edges)
        for mesh in (source, target)
    )
    kernel = density(after.nodes, pole * before.nodes[:, None] + drive, 1.0)
    moves = shares(source, before) @ kernel @ shares(target, after).T
    return np.ascontiguousarray(moves / source.weights[:, None])


def normal_between(mesh: Mesh, low: Floats, high: Floats) -> Floats:
    """Return the masses of a unit normal law between pairs of bounds, along a last axis."""
    edges, (nodes, weights) = mesh.edges, gauss_legendre(mesh.order + 4)
    left, right = (np.clip(x.reshape(-1, 1), edges[:-1], edges[1:]) for x in (low, high))
    whole = (left == edges[:-1]) & (right == edges[1:])
    masses = whole[..., None] * (mesh.weights * density(mesh.nodes, 0, 1)).reshape(-1, mesh.order)
    case, panel = np.nonzero(~whole & (left < right))
    widths = (right - left)[case, panel, None]
    points = left[case, panel, None] + widths * nodes
    values = lagrange((points - edges[panel, None]) / np.diff(edges)[panel, None], mesh.order)
    masses[case, panel] = ((widths * weights * density(points, 0, 1))[:, None] @ values)[:, 0]
    return masses.reshape(*low.shape, -1)


def _weighted(mesh: Mesh, fine: Mesh, panel: Ints, which: Ints, values: Floats) -> csr_array:
    """Assemble the `values` of some panels' polynomials at some of the fine nodes."""
    rows = panel[:, None] * mesh.order + np.arange(mesh.order)
    entries = values * fine.weights[which, None]
    shape = len(mesh.nodes), len(fine.nodes)
    return csr_array((entries.ravel(), (rows.ravel(), which.repeat(mesh.order))), shape=shape)
