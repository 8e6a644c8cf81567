"""Drawings of fault trees, and plots of what they require of a test."""

from .requirement import requirement_plot, threshold_choice_plot
from .tree import fault_tree_plot

__all__ = ["fault_tree_plot", "requirement_plot", "threshold_choice_plot"]
