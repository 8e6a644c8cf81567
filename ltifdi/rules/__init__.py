"""Decision rules. Each states its logic once; exact chains and simulation both use that."""

from .base import Rule
from .counting import Consecutive, CountingRule, MOutOfN, OscillationCounter, UpDownCounter
from .cusum import Cusum
from .excess import ExcessIntegral
from .filters import Ewma, FilterRule, MovingAverage
from .limits import ChiSquare, Limits, Threshold, Vote
from .recursive import SampleRule

__all__ = [
    "ChiSquare",
    "Consecutive",
    "CountingRule",
    "Cusum",
    "Ewma",
    "ExcessIntegral",
    "FilterRule",
    "Limits",
    "MOutOfN",
    "MovingAverage",
    "OscillationCounter",
    "Rule",
    "SampleRule",
    "Threshold",
    "UpDownCounter",
    "Vote",
]
