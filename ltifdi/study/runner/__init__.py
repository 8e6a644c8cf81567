"""From a checked study to its results."""

from .design import Design
from .evaluation import evaluate
from .results import StudyResult
from .store import read_results
from .sweeps import Workforce

__all__ = ["Design", "StudyResult", "Workforce", "evaluate", "read_results"]
