"""Flight logs from text tables, and from PX4 and ArduPilot."""

from .read import log_signals, read_log

__all__ = ["log_signals", "read_log"]
