"""Oscillations of unknown frequency and phase, with a deadline in periods."""

from .analysis import oscillation_response
from .result import OscillationResponse

__all__ = ["OscillationResponse", "oscillation_response"]
