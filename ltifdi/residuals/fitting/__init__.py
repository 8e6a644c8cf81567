"""Logged residuals: fitting a model to them, and checking a model against them."""

from .check import FitCheck
from .fit import FitResult, fit_residual
from .log import Log

__all__ = ["FitCheck", "FitResult", "Log", "fit_residual"]
