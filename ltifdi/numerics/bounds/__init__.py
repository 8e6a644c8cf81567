"""Upper bounds that involve no random numbers."""

from .engine import log_guaranteed

__all__ = ["log_guaranteed"]
