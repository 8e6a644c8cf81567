"""One analysis at many points: over a grid, or in search of the worst."""

from .grid import sweep
from .result import SweepResult
from .search import worst_case

__all__ = ["SweepResult", "sweep", "worst_case"]
