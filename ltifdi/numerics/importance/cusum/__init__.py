"""The alarm of a CUSUM, as the union of the stretches of samples whose total raises it."""

from .estimator import solve

__all__ = ["solve"]
