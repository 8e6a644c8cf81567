"""Three channels that vote, with real cross-channel monitors."""

from .result import TriplexReliability, triplex_reliability

__all__ = ["TriplexReliability", "triplex_reliability"]
