"""Following a fault for as long as it matters, where there is no deadline or a very long one."""

from dataclasses import replace

import numpy as np

from ...numerics import choose
from ...numerics import memory as forgetting
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import LOG_UNDERFLOW, Hazard
from ...numerics.logic import ALARM, Automaton, SlidingCount
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...numerics.problem import FirstPassage
from ...rules.base import Detector
from ..solver import fault_free_hazard
from ..window import MAX_STEPS
from .curve import AlarmCurve
from .trends import LONGEST_HEAD, creeps, fades, repeating_steps, settling_steps

_ROUGH_RTOL = 0.3
# A hazard below this, over the monitor's memory, is left to the false-alarm engines.
_RARE = 1.0


def survival_problem(detector: Detector, shift: Floats, steps: Ints, onset: int) -> FirstPassage:
    """State a miss. An m of n from whose window no sample has time to leave is a plain total."""
    logic = detector.logic
    if isinstance(logic, SlidingCount) and onset - 1 + len(shift) <= logic.length:
        totals = np.arange(logic.count)
        logic = Automaton(logic.region, np.column_stack([totals, np.r_[totals[1:], ALARM]]))
    return FirstPassage(detector.process, logic, steps, "survival", shift, onset)


def alarm_curve(
    detector: Detector,
    shift: Floats,
    onset: int,
    *,
    endless: bool,
    method: str,
    rtol: float,
    rng: Seed,
) -> AlarmCurve:
    """Follow a fault until its hazard is steady, or until the survival is negligible.

    `shift` runs to the deadline. If `endless` there is none, and it must be long enough to show
    whether the fault settles, repeats itself or grows. Then only the mean time has to be accurate.
    """
    seed = seed_sequence(rng)
    process = detector.process
    settled = settling_steps(detector, shift, onset, 1e-2 * rtol)
    if endless and creeps(shift):  # Over a long wait, even the slowest drift adds up.
        settled = None
    memory = _memory(detector) if process.stable else 0
    late = None  # The curve under the fault's final value, if alarms are then rare.
    if settled is not None:
        biased = replace(detector, process=replace(process, offset=process.offset + shift[-1]))
        late = _rare_curve(biased, memory, method, rtol, seed)
        if late is not None and onset == 1 and not np.ptp(shift, axis=0).any():  # A mere bias.
            if process.stationary:
                return late
            start = _fault_free_curve(biased, memory, settled + memory, method, rtol / 2, seed)
            return replace(start, rate=late.rate)

    def follow(steps: int, accuracy: float, whole: bool) -> Hazard:
        counts = np.arange(1, steps + 1) if whole else np.array([steps])
        return choose.solve(
            survival_problem(detector, shift[:steps], counts, onset), method, accuracy, seed
        )

    # Paths that outlast the head may wait long for a rare alarm, and then fewer are negligible.
    slowest = late
    if settled is None and process.stable and fades(shift):
        slowest = _rare_curve(detector, memory, method, _ROUGH_RTOL, seed)
    patience = 4.0 * max(len(shift), memory) + (float(slowest.mean().upper) if slowest else 0)
    if settled is not None and late is None:  # Most paths alarm within each memory.
        patience = min(patience, 4.0 * memory)
    with np.errstate(divide="ignore"):
        log_negligible = min(0.0 if endless else LOG_UNDERFLOW, np.log(rtol / 10 / patience))

    repeats = repeating_steps(shift, rtol) if settled is None and process.stable else None
    if settled is None:
        enough = max(repeats or MAX_STEPS, 2 * memory)
    elif late is None:
        enough = 2 * settled + memory
    else:
        enough = max(settled + memory // 3, memory)
    steps, longest = 16, min(enough, LONGEST_HEAD, len(shift))
    while steps < longest:
        if follow(steps, _ROUGH_RTOL, False).log_survival().upper[-1] < log_negligible:
            break
        steps *= 3
    steps = min(steps, longest)
    head = follow(steps, rtol / 2, True)
    with np.errstate(over="ignore"):
        hazard = np.pad(np.exp([head.log_value, head.log_lower, head.log_upper]), ((0, 0), (1, 0)))
    rate, ripple = _recent_rate(hazard)
    curve = AlarmCurve(np.arange(steps + 1), hazard, head.method, rate, estimator=head.estimator)
    if steps >= enough or (repeats and steps == LONGEST_HEAD):
        if late is not None:
            return replace(curve, rate=late.rate)
        return (
            replace(curve, patience=patience)
            if settled is not None
            else replace(curve, ripple=ripple)
        )
    # The later rate could be anything. Only a fault that has settled or has shown limits the wait.
    limited = settled is not None or hazard[1, -1] > 1
    any_rate = np.array([rate[0], 0.0, np.inf])
    return replace(curve, rate=any_rate, patience=patience if limited else np.inf)


def _memory(detector: Detector) -> int:
    process = detector.process
    span = forgetting.of_process(process) + forgetting.of_logic(process, detector.logic)
    return 3 * int(min(span, 1e12))


def _recent_rate(hazard: Floats) -> tuple[Floats, float]:
    """Return the rate over the second half of a full curve, and its ripple about that rate."""
    recent = hazard[:, (hazard.shape[1] - 1) // 2 :]
    if not recent[0, -1] < 1e300:
        return np.full(3, np.inf), 0.0
    span = recent.shape[1] - 1
    ripple = float(np.ptp(recent[0] - np.linspace(recent[0, 0], recent[0, -1], span + 1)))
    return _rate(recent[:, 0], recent[:, -1] + ripple * np.array([0, -1, 1]), span), ripple


def _rate(earlier: Floats, later: Floats, span: int) -> Floats:
    return np.maximum(later - earlier[[0, 2, 1]], 0.0) / span


def _rare_curve(
    detector: Detector, memory: int, method: str, rtol: float, seed: Seed
) -> AlarmCurve | None:
    """Return the curve of a detector that has settled, unless it alarms too soon for its memory."""
    detector = replace(detector, process=detector.process.steady)
    memory = min(memory, MAX_STEPS // 1000)
    rough = fault_free_hazard(
        detector, np.array([memory]), method=method, rtol=_ROUGH_RTOL, rng=seed
    )
    first = float(-rough.log_survival().value[0])
    if first > _RARE and (memory < LONGEST_HEAD or first > 10):
        return None
    last = memory + int(memory * np.clip(0.5 / max(first, 1e-300), 1, 100))
    accuracy = rtol * (0.9 if first * last / memory < 0.05 else 0.3)
    return _fault_free_curve(detector, memory, last, method, accuracy, seed)


def _fault_free_curve(
    detector: Detector, memory: int, last: int, method: str, rtol: float, seed: Seed
) -> AlarmCurve:
    """Return the curve up to the sample `last`, with its rate from the sample `memory` on."""
    steps = np.r_[np.geomspace(1, last, 300), np.linspace(1, last, 700), memory]
    steps = np.unique(np.round(steps).astype(np.int64))
    found = fault_free_hazard(detector, steps, method=method, rtol=rtol, rng=seed)
    hazard = np.exp([found.log_value, found.log_lower, found.log_upper])
    rate = _rate(hazard[:, np.searchsorted(steps, memory)], hazard[:, -1], max(last - memory, 1))
    return AlarmCurve(
        np.r_[0, steps],
        np.pad(hazard, ((0, 0), (1, 0))),
        found.method,
        rate,
        estimator=found.estimator,
    )
