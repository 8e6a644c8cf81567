"""Figures of sweeps, and of a model against a log."""

from .fit import fit_plot
from .sweep import sweep_plot

__all__ = ["fit_plot", "sweep_plot"]
