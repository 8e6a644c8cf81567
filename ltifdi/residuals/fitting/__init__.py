"""Logged residuals: fitting a model to them, and checking a model against them."""

from importlib import import_module
from typing import Any

from .check import FitCheck
from .fit import FitResult, fit_residual
from .log import Log

__all__ = ["FitCheck", "FitResult", "Log", "fit_residual"]


def __getattr__(name: str) -> Any:
    if name == "check_fit":  # Until ltifdi/__init__.pyi takes it from its new place.
        return import_module("ltifdi.detection.replays").check_fit
    raise AttributeError(name)
