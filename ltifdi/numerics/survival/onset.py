"""How much of the fault-free past a late onset depends on."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..distances import earliest_alarm
from ..gaussian.process import GaussianProcess
from ..logic import ALARM, Automaton, Logic, ReflectedSum, SlidingCount
from .early import log_union
from .lookahead import Lookahead, fit_lookahead, flat_lookahead
from .paths import Paths

LONGEST_LEAD = 4096


@dataclass(frozen=True, eq=False)
class Window:
    """The last `lead` fault-free samples and the faulty ones, with the look-ahead to their end.

    `slack` estimates the error, in the log of the survival, of ignoring the earlier past.
    A state stops mattering after about `memory` samples.
    """

    paths: Paths
    lead: int
    slack: float
    memory: int
    ahead: Lookahead

    def first(self, steps: int, logic: Logic) -> "Window":
        """Return the window that ends after `steps` samples."""
        paths = self.paths.first(steps)
        return replace(self, paths=paths, ahead=fit_lookahead(paths, logic)[0])


def window_of(
    process: GaussianProcess, logic: Logic, shift: Floats, onset: int, tolerance: float
) -> Window:
    """Lengthen the lead until doubling it changes the answer by less than `tolerance`.

    The change is judged on the look-ahead's own approximation, which has no sampling noise.
    """
    past = onset - 1
    memory = memory_of(process, logic, onset + len(shift), tolerance)
    if isinstance(logic, SlidingCount):
        # Its look-ahead has no approximation. A bare threshold, which alarms more readily, shows
        # how far back the fault's peak is felt, and the pattern gets three windows to settle.
        peak = shift[[np.argmax(np.abs(shift).max(axis=1))]]
        bare = window_of(process, Automaton.immediate(logic.region), peak, onset, tolerance)
        lead = min(bare.lead + 3 * logic.length, past, LONGEST_LEAD)
        paths = _paths(process, shift, onset, lead)
        return Window(paths, lead, bare.slack * (lead < past), memory, flat_lookahead(paths, logic))
    needed = min(max(memory_of(process, logic, onset, tolerance), 8), past)
    lead, shorter = min(needed, LONGEST_LEAD), None
    earlier_slack = np.inf
    while True:
        paths = _paths(process, shift, onset, lead)
        if lead == past:
            return Window(paths, lead, 0.0, memory, fit_lookahead(paths, logic)[0])
        if shorter is None:
            half = _paths(process, shift, onset, lead // 2)
            shorter = _conditional(half, logic, lead // 2, tolerance)[1]
        ahead, longer = _conditional(paths, logic, lead, tolerance)
        slack = 2 * abs(longer - shorter) * max(needed / lead, 1.0)
        # Far beyond the memory, a small change that does not shrink is the fit's own error.
        stalled = lead >= 4 * needed and earlier_slack / 2 < slack < 0.05
        if slack <= tolerance or stalled or lead == LONGEST_LEAD:
            return Window(paths, lead, slack if np.isfinite(slack) else np.inf, memory, ahead)
        doubled, earlier_slack = min(2 * lead, past, LONGEST_LEAD), slack
        lead, shorter = doubled, longer if doubled == 2 * lead else None


def _paths(process: GaussianProcess, shift: Floats, onset: int, lead: int) -> Paths:
    with np.errstate(over="ignore", invalid="ignore"):
        start = process.from_sample(onset - lead)
        size = np.abs(np.column_stack([start.start_mean, start.start_factor])).max(initial=0.0)
        growth = np.float64(max(process.radius, 1.0)) ** (lead + len(shift))
    if not max(size, 1.0) * growth < 1e100:
        raise ValueError(
            f"The residual is unstable and overflows by sample {onset + len(shift) - 1}. "
            "Use an earlier onset or a shorter deadline."
        )
    return Paths.of(start, np.pad(shift, ((lead, 0), (0, 0))))


def _conditional(
    paths: Paths, logic: Logic, lead: int, tolerance: float
) -> tuple[Lookahead, float]:
    ahead, log_whole = fit_lookahead(paths, logic, tolerance / 10)
    return ahead, log_whole - fit_lookahead(paths.first(lead), logic, tolerance / 10)[1]


def memory_of(process: GaussianProcess, logic: Logic, sample: int, tolerance: float) -> int:
    """Return about how many samples before `sample` the state still bears on an alarm."""
    return _process_memory(process, sample) + _logic_memory(process, logic, sample, tolerance)


def _process_memory(process: GaussianProcess, onset: int) -> int:
    """Return a lag past which the state's bearing on the output at the onset only fades."""
    lags = [2**power for power in range(3, 40) if 2**power < onset]
    if not process.states:
        return 1
    if not lags:
        return 8
    memory, earlier = 4, np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        whole = np.linalg.norm(
            np.hstack([process.C @ process.state_factor(onset), process.D]), axis=1
        )
        power = np.linalg.matrix_power(process.A, 4)
        for lag in [4, *lags]:
            part = np.linalg.norm(process.C @ power @ process.state_factor(onset - lag), axis=1)
            share = np.max(part / np.maximum(whole, 1e-300))
            if not share <= max(earlier / 2, 0.02):
                memory = 2 * lag
            if share < 1e-6:
                break
            earlier, power = share, power @ power
    return memory


def _logic_memory(process: GaussianProcess, logic: Logic, onset: int, tolerance: float) -> int:
    """Return about how long the logic takes to forget where it started."""
    if isinstance(logic, ReflectedSum):
        deviation = max(float(np.linalg.norm(process.path_factor(1))), 1e-100)
        pull = abs(logic.drift - max(sign * process.offset[0] for sign in logic.signs))
        walk = min(logic.limit / deviation, 1e6) ** 2
        return int(2 * min(walk, 2 * logic.limit / max(pull, 1e-100))) + 1
    if isinstance(logic, SlidingCount):
        return 2 * logic.length
    rise = int(min(earliest_alarm(logic), len(logic.table)))
    quiet = _samples_to_forget(logic)
    if quiet is not None:
        return 2 * (rise + quiet - 1)
    # Exceedances add up for ever, so the whole past counts unless it hardly holds one.
    if process.stationary:
        one = Paths.of(process, np.zeros((1, process.outputs)))
        if log_union(one, logic) + np.log(onset) < np.log(tolerance / 10):
            return 2 * rise
    return onset


def _samples_to_forget(logic: Automaton) -> int | None:
    """Return how many quiet samples, to a power of two, bring all states together, if any do."""
    after = np.append(logic.table[:, 0], ALARM)
    for power in range(len(after).bit_length() + 1):
        if len(np.unique(after[after != ALARM])) <= 1:
            return 2**power
        after = after[after]
    return None
