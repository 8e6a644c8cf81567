"""Composite Gauss-Legendre rules, and what goes into integrals over them."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import roots_legendre

from ..arrays import Floats, Ints
from ..gaussian.tails import LOG_ROOT_2PI


class Mesh(NamedTuple):
    """Increasing nodes and the logarithms of their weights, `order` to a panel."""

    nodes: Floats
    log_weights: Floats
    order: int

    @staticmethod
    def over(
        low: float, high: float, width: float, order: int, cuts: Iterable[float] = ()
    ) -> "Mesh":
        """Cover an interval with panels of at most `width` that end at each of the `cuts`."""
        ends = sorted({low, high, *(cut for cut in cuts if low < cut < high)})
        pieces = []
        for left, right in pairwise(ends):
            panels = ceil((right - left) / width)
            pieces.append(left + (right - left) / panels * np.arange(panels))
        edges = np.concatenate([*pieces, [high]])
        nodes, weights = gauss_legendre(order)
        widths = (edges[1:] - edges[:-1])[:, None]
        return Mesh(
            (edges[:-1, None] + widths * nodes).ravel(), np.log(widths * weights).ravel(), order
        )

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    @property
    def edges(self) -> Floats:
        """The ends of the panels."""
        widths = self.weights.reshape(-1, self.order).sum(axis=1)
        lefts = self.nodes[:: self.order] - widths * gauss_legendre(self.order)[0][0]
        return np.append(lefts, lefts[-1] + widths[-1])


@cache
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights on the unit interval."""
    nodes, weights = roots_legendre(order)  # NumPy vouches for its own only to order 100.
    return (nodes + 1) / 2, weights / 2


def lagrange(places: Floats, order: int) -> Floats:
    """Return the Lagrange polynomials of those nodes at some `places`, along a last axis."""
    nodes, weights = gauss_legendre(order)
    inverse = legvander(2 * nodes - 1, order - 1) * weights[:, None] * (2 * np.arange(order) + 1)
    return legvander(2 * places - 1, order - 1) @ inverse.T


def density(values: Floats, means: Floats | float, std: float) -> Floats:
    """Return a normal density, or zero where products with it would be subnormal and slow."""
    exponent = ((values - means) / std) ** 2 / 2
    return np.exp(-np.minimum(exponent, 390) - LOG_ROOT_2PI) / std * (exponent < 390)


def even_rule(low: float, high: float, spacing: float, exponent: float) -> Floats:
    """Return the nodes and weights of a rule that is as good as an even one of the `spacing`.

    Gauss-Legendre nodes crowd toward the ends. The map of Kosloff and Tal-Ezer spreads them out,
    for an error of about ``exp(-exponent)``.
    """
    panels = ceil((high - low) / spacing / 90)
    half = (high - low) / panels / 2
    orders = np.arange(5, 150)
    strengths = 1 / np.cosh(exponent / 2 / orders)
    widest = half * np.pi / (orders - 2) * strengths / np.arcsin(strengths)
    chosen = np.argmax(widest <= spacing)
    nodes, weights = gauss_legendre(int(orders[chosen]))
    strength = strengths[chosen]
    sines, scale = strength * (2 * nodes - 1), half / np.arcsin(strength)
    centres = low + half * np.arange(1, 2 * panels, 2)[:, None]
    weights = 2 * weights * scale * strength / np.sqrt(1 - sines**2)
    return np.array([(centres + scale * np.arcsin(sines)).ravel(), np.tile(weights, panels)])


def graded(width: float, slope: float) -> list[float]:
    """Return the distances from an edge at which to cut a panel that falls as ``exp(-slope x)``."""
    cuts, distance = [], 9 / max(slope, 1e-300)
    while distance < 0.7 * width:
        cuts.append(distance)
        distance *= 3
    return cuts


def ranges(firsts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return every pair of an index and an integer from that entry of `firsts` up to `stops`."""
    lengths = np.maximum(stops - firsts, 0)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) + np.repeat(
        firsts - np.cumsum(lengths) + lengths, lengths
    )
