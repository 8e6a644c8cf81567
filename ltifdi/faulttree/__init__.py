"""Fault trees that include the diagnosis, evaluated exactly."""

from .cut_sets import CutSets
from .errors import NodeLimitError
from .importance import Importance
from .nodes import Event, Gate, HouseEvent, at_least
from .plain import build_nodes
from .requirement import Requirement
from .results import Simplification, TopEvent
from .thresholds import ThresholdChoice
from .tree import FaultTree

__all__ = [
    "CutSets",
    "Event",
    "FaultTree",
    "Gate",
    "HouseEvent",
    "Importance",
    "NodeLimitError",
    "Requirement",
    "Simplification",
    "ThresholdChoice",
    "TopEvent",
    "at_least",
    "build_nodes",
]
