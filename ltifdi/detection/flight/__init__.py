"""The real flight: manoeuvres, phases and varying noise, composed from steady evaluations."""

from .margin import noise_margin
from .phases import Mission, Phase

__all__ = ["Mission", "Phase", "noise_margin"]
