"""Banks of residual generators that isolate faults, and their probabilities."""

from .bank import ResidualBank
from .design import design_bank

__all__ = ["ResidualBank", "design_bank"]
