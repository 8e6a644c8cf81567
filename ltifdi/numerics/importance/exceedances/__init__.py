"""The first exit of a Gaussian process of any order from a box, by rare-event sampling."""

from .planning import extrapolated, hazard

__all__ = ["extrapolated", "hazard"]
