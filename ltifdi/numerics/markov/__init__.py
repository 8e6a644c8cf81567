"""Deterministic alarm probabilities of residuals with up to two states, by Markov chains."""

from .engine import hazard, mean_run_length, obstacle

__all__ = ["hazard", "mean_run_length", "obstacle"]
