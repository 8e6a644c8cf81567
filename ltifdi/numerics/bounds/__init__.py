"""Upper bounds that involve no random numbers."""

from .engine import log_guaranteed
from .survival import log_ceiling

__all__ = ["log_ceiling", "log_guaranteed"]
