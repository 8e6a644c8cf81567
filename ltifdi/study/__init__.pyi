from .logs import log_signals, read_log
from .models import read_model
from .run import run_study
from .runner import StudyResult, read_results
from .sweeps import SweepResult, sweep, worst_case

__all__ = [
    "StudyResult",
    "SweepResult",
    "log_signals",
    "read_log",
    "read_model",
    "read_results",
    "run_study",
    "sweep",
    "worst_case",
]
