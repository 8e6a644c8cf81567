"""State-space models from .mat, .npz and JSON files."""

from .matrices import state_space_matrices
from .read import read_model

__all__ = ["read_model", "state_space_matrices"]
