from .grid import MOST_POINTS, sweep
from .outcome import ABOUT_CODE
from .result import SweepResult
from .search import worst_case
from .workers import check_placement

__all__ = ["ABOUT_CODE", "MOST_POINTS", "SweepResult", "check_placement", "sweep", "worst_case"]
