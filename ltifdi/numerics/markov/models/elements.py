"""The law of a reflected sum as polynomials on panels, and what adding a sample does to it."""

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Ints
from ..mesh import gauss_legendre, lagrange, ranges

# A law starts with its atoms, at zero and at the head start.
ZERO, HEAD_START, ATOMS = 0, 1, 2


class Elements:
    """A law is its atoms, then its integrals against each panel's Lagrange polynomials.

    Projecting a moved law back onto them (discontinuous Galerkin) keeps every moment on every
    panel. A panel may then be far wider than a sample, wherever the law is smooth.
    """

    def __init__(self, edges: Floats, order: int, head_start: float) -> None:
        self.edges, self.order, self.head_start = edges, order, head_start
        self.size = ATOMS + order * (len(edges) - 1)
        # The panels that a sum can land in: below zero, between the edges, and past the limit.
        self._landings = np.concatenate([[-np.inf], edges, [np.inf]])

    @property
    def kinks(self) -> Floats:
        """The gains that take an atom to an edge, or an edge to zero or to the limit."""
        edges = self.edges
        return np.concatenate([edges, edges - self.head_start, -edges, edges[-1] - edges])

    def moves(self, gains: Floats) -> csr_array:
        """Return, one row a gain, the flattened matrix from a law to the next.

        The matrix has a row for each entry of the next law, and a last one for the alarm.
        """
        parts = zip(self._from_atoms(gains), self._from_panels(gains), strict=True)
        which, sources, targets, entries = (np.concatenate(part) for part in parts)
        return csr_array(
            (entries, (which, targets * self.size + sources)),
            shape=(len(gains), (self.size + 1) * self.size),
        )

    def _from_atoms(self, gains: Floats) -> list[np.ndarray]:
        sums = gains[:, None] + np.array([0.0, self.head_start])
        landing = np.maximum(self._landings.searchsorted(sums) - 1, 0)
        targets, shares = self._shares(landing, sums[..., None])
        which, sources = np.arange(len(gains))[:, None, None], np.arange(ATOMS)[:, None]
        return [x.ravel() for x in np.broadcast_arrays(which, sources, targets, shares[:, :, 0])]

    def _from_panels(self, gains: Floats) -> list[np.ndarray]:
        edges, (nodes, weights) = self.edges, gauss_legendre(self.order)
        reached = np.maximum(self._landings.searchsorted(gains[:, None] + edges) - 1, 0)
        case, landing = ranges(reached[:, :-1].ravel(), reached[:, 1:].ravel() + 1)
        which, panel = np.divmod(case, len(edges) - 1)
        low = np.maximum(edges[panel], self._landings[landing] - gains[which])
        high = np.minimum(edges[panel + 1], self._landings[landing + 1] - gains[which])
        sums = low[:, None] + (high - low)[:, None] * nodes
        sources, density = self._shares(panel + 1, sums)
        density *= ((high - low) / np.diff(edges)[panel])[:, None, None] * (
            weights[:, None] / weights
        )
        targets, shares = self._shares(landing, sums + gains[which, None])
        entries = shares.transpose(0, 2, 1) @ density
        parts = which[:, None, None], sources[:, None], targets[..., None], entries
        return [x.ravel() for x in np.broadcast_arrays(*parts)]

    def _shares(self, landing: Ints, sums: Floats) -> tuple[Ints, Floats]:
        """Return the entries of each `landing` panel, and their shares of the `sums` in it."""
        order = self.order
        panel = np.clip(landing - 1, 0, len(self.edges) - 2)[..., None]
        inside = panel == landing[..., None] - 1
        places = np.clip((sums - self.edges[panel]) / np.diff(self.edges)[panel], 0, 1)
        outside = np.where(landing == 0, ZERO, self.size)[..., None]
        entries = np.where(inside, ATOMS + order * panel + np.arange(order), outside)
        return entries, np.where(inside[..., None], lagrange(places, order), np.eye(1, order))
