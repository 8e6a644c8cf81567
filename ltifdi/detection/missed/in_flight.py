"""Missing a fault in one window of a flight, with its known inputs and varying noise."""

import numpy as np

from ...numerics.arrays import Floats
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import Seed
from ...rules.base import Detector
from ..faults import Fault
from ..flight.algebra import gained, logs_of, with_logs
from ..flight.scales import scale_average
from ..flight.stretches import WindowHazard
from ..flight.windows import BoundWindow, biased
from ..solver import fault_free_hazard
from .solver import MAX_DEADLINE, deadline_hazard, fault_shift, faulty_hazard


def fault_shift_in(bound: BoundWindow, fault: Fault, steps: int) -> Floats:
    """Return what a fault adds to the statistic in a window."""
    detector = bound.design
    with bound.window.named():
        return fault_shift(bound.window.residual, detector, fault, steps)


def miss_hazard(
    bound: BoundWindow,
    effect: Floats,
    *,
    onset: int,
    whole: bool,
    method: str,
    rtol: float,
    rng: Seed,
) -> WindowHazard:
    """Return the hazard at the end of a fault's `effect`, or at every sample if `whole`."""
    steps, varying = len(effect), bound.window.varying
    engine = faulty_hazard if whole else deadline_hazard
    lead_in, shift = effect[:0], effect
    if bound.window.signals:
        if onset > MAX_DEADLINE:
            raise ValueError(f"With inputs, onset is limited to {MAX_DEADLINE} samples.")
        lead_in, driven = np.split(bound.driven(onset - 1 + steps), [onset - 1])
        shift = effect + driven

    def at_scale(scale: float, accuracy: float, seed: Seed) -> Hazard:
        detector = bound.detector(scale)
        if not lead_in.any():
            return engine(detector, shift, onset=onset, method=method, rtol=accuracy, rng=seed)
        if (lead_in == lead_in[0]).all():
            detector, rest = biased(detector, lead_in[0]), shift - lead_in[0]
            return engine(detector, rest, onset=onset, method=method, rtol=accuracy, rng=seed)
        return after_lead_in(detector, accuracy, seed)

    def after_lead_in(detector: Detector, accuracy: float, seed: Seed) -> Hazard:
        """Divide the survival through lead-in and fault by that through the lead-in."""
        both = engine(detector, np.r_[lead_in, shift], method=method, rtol=0.7 * accuracy, rng=seed)
        counts = np.array([len(lead_in)])
        before = fault_free_hazard(
            detector, counts, method=method, rtol=0.1, rng=seed, shift=lead_in
        )
        _, least, most = (limit[0] for limit in before.log_survival())
        if most - least > 0.5 * accuracy:
            before = deadline_hazard(detector, lead_in, method=method, rtol=accuracy / 4, rng=seed)
        return with_logs(both, gained(logs_of(before), logs_of(both)[:, -steps:]))

    if not varying:
        return WindowHazard(at_scale(1.0, rtol, rng))
    average = scale_average(varying._scales, at_scale, steps, Hazard.log_survival, rtol, rng)
    return WindowHazard(average.hazard, average.shares)
