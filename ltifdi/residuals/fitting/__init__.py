"""Logged residuals: fitting a model to one, and checking a model against one."""

from .check import FitCheck, check_fit
from .fit import FitResult, fit_residual
from .log import Log

__all__ = ["FitCheck", "FitResult", "Log", "check_fit", "fit_residual"]
