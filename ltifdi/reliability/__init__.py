"""Lifetimes, voting, duplex and fault-tolerant structures, and tuning."""

from .comparison import ArchitectureComparison, compare_architectures
from .components import Component
from .duplex import DuplexReliability, duplex_reliability
from .ftc import FtcReliability, ftc_reliability
from .lifetimes import Exponential, Weibull
from .metrics import DetectionMetrics, SingleFrameMetrics
from .simulation.check import SimulatedReliability, simulate_reliability
from .structures import Structure, k_out_of_n, parallel, series, structure_function
from .triplex import TriplexReliability, triplex_reliability
from .tuning.fault_size import FaultSizeSweep, fault_size_sweep
from .tuning.optimum import ThresholdOptimum, optimal_threshold
from .tuning.roc import RocCurve, roc_curve
from .tuning.sweep import ThresholdSweep, threshold_sweep

__all__ = [
    "ArchitectureComparison",
    "Component",
    "DetectionMetrics",
    "DuplexReliability",
    "Exponential",
    "FaultSizeSweep",
    "FtcReliability",
    "RocCurve",
    "SimulatedReliability",
    "SingleFrameMetrics",
    "Structure",
    "ThresholdOptimum",
    "ThresholdSweep",
    "TriplexReliability",
    "Weibull",
    "compare_architectures",
    "duplex_reliability",
    "fault_size_sweep",
    "ftc_reliability",
    "k_out_of_n",
    "optimal_threshold",
    "parallel",
    "roc_curve",
    "series",
    "simulate_reliability",
    "structure_function",
    "threshold_sweep",
    "triplex_reliability",
]
