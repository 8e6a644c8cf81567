"""Choosing a discretisation, within limits on size and work."""

from .budget import Plan
from .choice import plan

__all__ = ["Plan", "plan"]
