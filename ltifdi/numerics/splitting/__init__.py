"""Multilevel splitting on whole paths: the general method, and the check on the others."""

from .estimators import log_pilot_rate, solve

__all__ = ["log_pilot_rate", "solve"]
