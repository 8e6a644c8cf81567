"""State-space models from .mat, .npz and JSON files."""

from .read import read_model

__all__ = ["read_model"]
