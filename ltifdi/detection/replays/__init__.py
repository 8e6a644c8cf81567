"""A decision rule run over logs, and a model checked against what it does there."""

from .episodes import check_fit
from .result import Replay, replay

__all__ = ["Replay", "check_fit", "replay"]
