"""From a plant to residual generators."""

from .kalman import kalman_residual

__all__ = ["kalman_residual"]
