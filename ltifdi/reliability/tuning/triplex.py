"""What tuning needs to know of a triplex."""

from dataclasses import replace

import numpy as np

from ..triplex.system import Triplex

NAME = "triplex"  # Stands where a tuned component's name would.


def refuse_components(components: object) -> None:
    """Refuse a choice of components, which a triplex would ignore."""
    if components is not None:
        raise ValueError("A triplex has one threshold for all its channels. Drop components.")


def resized(triplex: Triplex, size: float) -> Triplex:
    """Scale each fault until its largest magnitude within the deadline is `size`."""
    peaks = np.abs([x.profile(triplex.deadline, triplex.sensors.dt) for x in triplex.parts]).max(1)
    if not peaks.all():
        raise ValueError("One of the faults is zero, so it cannot be scaled.")
    parts = (
        part._replace(fault=part.fault.scaled(size / peak))
        for part, peak in zip(triplex.parts, peaks, strict=True)
    )
    return replace(triplex, parts=tuple(parts))
