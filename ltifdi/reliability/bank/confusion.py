"""Which fault a bank names, although its residuals share their noise.

Each residual's own probability of an alarm bounds every joint outcome, whatever the dependence
(Frechet's bounds). Where those are far apart, simulating all the residuals together narrows them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag
from scipy.special import log_ndtr
from scipy.stats import binomtest

from ..._display import Rows, Tabular, plotter
from ..._work import current_call
from ...detection.faults import Fault
from ...detection.missed.solver import deadline_hazard, fault_shift
from ...detection.solver import fault_free_hazard, log_guaranteed
from ...detection.window import window_text
from ...numerics.arrays import Bools, Floats
from ...numerics.gaussian.realisation import conditioned
from ...numerics.hazard import Hazard
from ...numerics.linear import Linear, compressed, lyapunov_factor
from ...numerics.logic import ABOVE, ALARM, Automaton, Ball, Box, Counting
from ...residuals.model import Residual
from ...rules.base import Detector

NO_FAULT, NO_MATCH, NO_ALARM = "(no fault)", "(no match)", "(no alarm)"
_OUTCOMES = ["right", "wrong", "no match", "missed"]
_MOST_PATHS, _MOST_SAMPLES = 20_000, 10**6
# Simulation cannot improve on limits closer than this, nor estimate from fewer paths than that.
_RESOLUTION, _FEW = 1e-3, 10
# A miss that a simple bound puts below this is not worth sampling.
_LOG_NEGLIGIBLE = np.log(1e-12)

Channel = tuple[Residual, Detector]


@dataclass(frozen=True, repr=False, eq=False)
class ConfusionMatrix(Tabular):
    """The result of `ResidualBank.confusion`.

    Attributes
    ----------
    probability, lower, upper : DataFrame
        A row for each fault, and one for none. A column for each fault that may be named, or
        group that cannot be told apart; for alarms that match none; and for no alarm. The limits
        hold with 99.9 % confidence however the residuals share their noise. Where an outcome is
        too rare to simulate, `probability` is the pessimistic limit, so a row may not add up to 1.
    outcomes : DataFrame
        For each fault, the probability that it is named ``right`` or ``wrong``, that the alarms
        have ``no match``, and that it is ``missed``.
    steps, dt
        The deadline in samples, and the sample time.
    """

    probability: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    outcomes: pd.DataFrame
    steps: int
    dt: float | None
    _failed: pd.Series = field(kw_only=True)

    def to_pandas(self) -> pd.DataFrame:
        """Return `probability`."""
        return self.probability.copy()

    def plot(self, *, ax: Any = None, title: str | None = None) -> Any:
        """Plot `probability` as a grid. Returns a ControlPlot."""
        return plotter("bank", "confusion_plot")(self, ax=ax, title=title)

    def _missed_and_failed(self, fault: str) -> tuple[float, float]:
        """Return upper limits on no alarm, and on anything but the right name."""
        failed = float(self._failed[fault])
        return min(float(self.upper.loc[fault, NO_ALARM]), failed), failed

    def _table(self) -> tuple[str, Rows]:
        rows = [
            (str(fault), f"{right:.6f}", *(f"{value:.2e}" for value in others))
            for fault, right, *others in self.outcomes.itertuples()
        ]
        return f"Isolation within {window_text(self.dt, self.steps)}", [
            ("fault", *_OUTCOMES),
            *rows,
        ]


def confusion_matrix(
    channels: Sequence[Channel],
    faults: dict[str, Fault],
    signatures: pd.DataFrame,
    steps: int,
    rtol: float,
    seed: np.random.SeedSequence,
) -> ConfusionMatrix:
    """Return the outcomes of some faults, when the columns of `signatures` may be named."""
    groups: dict[tuple[bool, ...], list[str]] = {}
    for label in signatures.columns[signatures.any()]:
        groups.setdefault(tuple(signatures[label]), []).append(label)
    patterns = np.array([*groups, [False] * len(channels)])
    right = {label: at for at, group in enumerate(groups.values()) for label in group}
    right[NO_FAULT] = len(groups)

    shifts = {
        f: [fault_shift(*each, fault, steps) for each in channels] for f, fault in faults.items()
    }
    shifts[NO_FAULT] = [np.zeros((steps, detector.process.outputs)) for _, detector in channels]
    options: dict[str, Any] = {"method": "auto", "rtol": rtol, "rng": seed}
    quiet = [fault_free_hazard(detector, np.array([steps]), **options) for _, detector in channels]
    limits, failed = {}, {}
    for label, moved in shifts.items():
        hazards = [
            _with_fault(detector, shift, options) if shift.any() else still
            for (_, detector), shift, still in zip(channels, moved, quiet, strict=True)
        ]
        alarm = np.array([np.array(hazard.alarm())[1:, -1] for hazard in hazards]).T
        silent = np.array([np.array(hazard.survival())[1:, -1] for hazard in hazards]).T
        limits[label], other = _frechet(patterns, alarm, silent)
        failed[label] = min(other[right[label]], 1.0) if label in right else 1.0

    wide = {
        f: shifts[f] for f, (lower, upper) in limits.items() if max(upper - lower) > _RESOLUTION
    }
    counts = _simulated(channels, wide, patterns, steps, seed)
    cells, outcomes = [], {}
    for label, (lower, upper) in limits.items():
        is_right = np.arange(len(lower)) == right.get(label)
        value = np.where(is_right, lower, upper)
        if (hits := counts.get(label)) is not None:
            paths = int(hits.sum())
            least, most = np.array([_interval(count, paths) for count in hits]).T
            lower, upper = np.clip(least, lower, upper), np.clip(most, lower, upper)
            value = np.where(is_right, lower, upper)
            counted = np.minimum(hits, paths - hits) >= _FEW
            value[counted] = np.clip(hits / paths, lower, upper)[counted]
            failed[label] = min(failed[label], _interval(hits[~is_right].sum(), paths)[1])
        cells.append([value, lower, upper])
        wrong = min(value[:-2][~is_right[:-2]].sum(), failed[label])
        outcomes[label] = value[is_right].sum(), wrong, value[-1], value[-2]

    names = pd.Index([*map(" or ".join, groups.values()), NO_ALARM, NO_MATCH], name="named")
    index = pd.Index(list(limits), name="fault")
    value, lower, upper = (pd.DataFrame(part, index, names) for part in np.swapaxes(cells, 0, 1))
    summary = pd.DataFrame(list(outcomes.values()), index, _OUTCOMES).drop(NO_FAULT)
    dt = channels[0][0].dt
    return ConfusionMatrix(value, lower, upper, summary, steps, dt, _failed=pd.Series(failed))


def _with_fault(detector: Detector, shift: Floats, options: dict[str, Any]) -> Hazard:
    """Return the hazard at the deadline, accurate for the rarer of an alarm and none."""
    if detector.process.states and (bound := _log_miss_bound(detector, shift)) < _LOG_NEGLIGIBLE:
        return Hazard.from_log_survival([bound], [-np.inf], [bound], "bound")
    if log_guaranteed(detector, len(shift), shift) > np.log(0.1):
        hazard = deadline_hazard(detector, shift, **options)
        if hazard.survival().value[-1] < 0.9:
            return hazard
    return fault_free_hazard(detector, np.array([len(shift)]), shift=shift, **options)


def _log_miss_bound(detector: Detector, shift: Floats) -> float:
    """Bound a counter's miss: it needs a quiet sample in every run long enough to alarm."""
    process, logic = detector.process, detector.logic
    if not (isinstance(logic, Counting) and process.stationary):
        return 0.0
    mean, covariance = process.offset + shift, process.autocovariance(1)[0]
    if isinstance(logic.region, Ball):
        beyond = np.linalg.norm(mean, axis=1) - logic.region.radius
        margins = beyond / np.sqrt(np.linalg.norm(covariance, 2))
    elif isinstance(logic.region, Box):
        beyond = np.maximum(mean - logic.region.upper, logic.region.lower - mean)
        margins = (beyond / np.sqrt(np.diag(covariance).clip(1e-300))).max(axis=1)
    else:
        return 0.0
    if (run := _alarming_run(logic, len(shift))) is None:
        return 0.0
    return float(np.log(run) + log_ndtr(-sliding_window_view(margins, run).min(axis=1).max()))


def _alarming_run(logic: Counting, longest: int) -> int | None:
    """Return how many exceedances in a row alarm from every state, if at most `longest`."""
    if not isinstance(logic, Automaton):
        return logic.count if logic.count <= longest else None
    states = np.arange(len(logic.table))
    for run in range(1, longest + 1):
        states = np.setdiff1d(logic.table[states, ABOVE:], [ALARM])
        if not len(states):
            return run
    return None


def _frechet(patterns: Bools, alarm: Floats, silent: Floats) -> tuple[Floats, Floats]:
    """Bound each pattern of alarms and then all the rest, from the limits of each residual alone.

    Also return an upper limit on anything but each pattern.
    """
    agrees = np.where(patterns, alarm[:, None], silent[:, None])
    least, most = np.where(patterns, silent[:, None], alarm[:, None])
    # Sum over the others, and never subtract from 1: that keeps tiny probabilities.
    lower = (agrees[0] - most @ (1 - np.eye(most.shape[1]))).max(axis=1).clip(0)
    upper, other = agrees[1].min(axis=1), most.sum(axis=1)
    others = 1 - np.eye(len(patterns))
    rest_lower = max((least.max(axis=1) - others @ upper).max(), 0.0)
    rest_upper = np.clip((other * (1 + 1e-14) - others @ lower).min(), rest_lower, 1.0)
    return np.array([[*lower, rest_lower], [*upper, rest_upper]]), other


def _simulated(
    channels: Sequence[Channel],
    shifts: dict[str, list[Floats]],
    patterns: Bools,
    steps: int,
    seed: np.random.SeedSequence,
) -> dict[str, Floats]:
    """Count, for each fault, the paths that end in each pattern of alarms and in none."""
    if not shifts:
        return {}
    paths = max(int(current_call().effort * min(_MOST_PATHS, _MOST_SAMPLES / steps)), 1)
    generator, logics = np.random.default_rng(seed), [detector.logic for _, detector in channels]
    parts, start, factor = _joint(channels)
    A, B = block_diag(*(part.A for part in parts)), factor[: len(start)]
    C, D = block_diag(*(part.C for part in parts)), factor[len(start) :]
    edges = np.cumsum([len(part.D) for part in parts])[:-1]
    state = generator.standard_normal((paths, len(A))) @ start.T
    memory: dict[str, list[Any]] = {
        label: [logic.start(paths) for logic in logics] for label in shifts
    }
    alarmed = {label: np.zeros((len(logics), paths), dtype=bool) for label in shifts}
    for step in range(steps):
        noise = generator.standard_normal((paths, B.shape[1]))
        samples, state = (
            np.split(state @ C.T + noise @ D.T, edges, axis=1),
            state @ A.T + noise @ B.T,
        )
        for label, moved in shifts.items():
            for at, logic in enumerate(logics):
                # A path's memory is arbitrary after its alarm, so it takes no further part.
                if len(live := np.flatnonzero(~alarmed[label][at])):
                    kept, alarms = logic.step(
                        memory[label][at], samples[at][live] + moved[at][step]
                    )
                    memory[label][at], alarmed[label][at, live] = kept[~alarms], alarms
    matches = {
        f: (patterns[:, :, None] == ends).all(axis=1).sum(axis=1) for f, ends in alarmed.items()
    }
    return {label: np.append(hits, paths - hits.sum()) for label, hits in matches.items()}


def _joint(channels: Sequence[Channel]) -> tuple[list[Linear], Floats, Floats]:
    """Return the systems of the statistics, a factor of their first state, and ``[B; D]``."""
    parts, running = [], []
    for residual, detector in channels:
        noise = conditioned(residual._sampled_noise)
        parts.append(noise.then(detector.prefilter))
        running += [True] * len(noise.A) + [not detector.at_rest] * len(detector.prefilter.A)
    A, B = block_diag(*(part.A for part in parts)), np.vstack([part.B for part in parts])
    start = lyapunov_factor(A, B) * np.array(running)[:, None]
    return parts, start, compressed(np.vstack([B, *(part.D for part in parts)]))


def _interval(hits: float, paths: int) -> tuple[float, float]:
    return tuple(binomtest(int(hits), paths).proportion_ci(0.999))
