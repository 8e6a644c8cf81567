"""From a plant to residual generators."""

from .generator import ResidualGenerator, design_residual
from .kalman import kalman_residual
from .plant import Plant
from .signatures import fault_signatures

__all__ = ["Plant", "ResidualGenerator", "design_residual", "fault_signatures", "kalman_residual"]
