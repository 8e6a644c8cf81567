"""Builders of residuals: redundant sensors and linearised monitors."""

from .nonlinear import NonlinearResidual, linearize
from .redundancy import analytical_redundancy, physical_redundancy, washout

__all__ = [
    "NonlinearResidual",
    "analytical_redundancy",
    "linearize",
    "physical_redundancy",
    "washout",
]
