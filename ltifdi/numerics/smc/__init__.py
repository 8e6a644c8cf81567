"""Sequential Monte Carlo on the innovations, twisted by expectation propagation."""

from .estimators import obstacle, solve

__all__ = ["obstacle", "solve"]
