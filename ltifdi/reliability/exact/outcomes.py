"""What becomes of a monitored part's failure, summed over its onset: Eq. 8 of the FTC paper."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...detection.faults import Fault
from ...numerics.arrays import Floats, Ints
from .channels import Channel
from .grid import Grid
from .onset_curve import OnsetCurve, Response
from .race import race


class Outcomes(NamedTuple):
    """Probabilities at each threshold, with the limits of ``missed + bad_interaction``."""

    missed: Floats
    bad_interaction: Floats
    detected: Floats  # From the onset on, and in time.
    early_alarm: Floats  # The right switch, but before the onset.
    early_tie: Floats  # The parts of those two in which a rival alarmed at the same sample.
    late_tie: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Watch:
    """A monitored part among its rivals, the other channels.

    `own` and `rivals` are fault-free hazards at the grid's edges. `unaffected` is the part of
    `rivals` that the fault does not leak into.
    """

    channel: Channel
    fault: Fault | None
    deadline: int
    missed_isolation: float | None
    leaks: Sequence[tuple[Channel, Fault]]
    grid: Grid
    own: Floats
    rivals: Floats
    unaffected: Floats
    memoryless: bool
    _responses: dict[int, Response] = field(default_factory=dict)

    def respond(self, onset: int) -> Response:
        """Return what follows an onset that no alarm came before, at each threshold."""
        if onset not in self._responses:
            self._responses[onset] = self._respond(onset)
        return self._responses[onset]

    def typical(self) -> Response:
        """Return what follows an onset at the first sample, or the mean over a flight."""
        starts = self.grid.phase_starts
        times = np.diff(np.r_[starts, self.grid.window[-1]]) / self.grid.window[-1]
        return Response(
            *np.tensordot(times, [self.respond(start + 1) for start in starts.tolist()], 1)
        )

    def outcomes(self, life: Floats, rtol: float, floor: float, trivial: float = 0.0) -> Outcomes:
        """Sum over the onsets of a part whose cumulative hazard at the window's edges is `life`.

        Errors far below `floor`, a probability, are not worth more work. If a sampled failure is
        less likely than `trivial`, the first onset stands for all, and the limits are a guess.
        """
        curve = None if self.memoryless else self._onset_curve(life, rtol, floor, trivial)
        fine = self._sum(life, curve, np.arange(self.grid.cells + 1))
        if self.grid.exact:
            return fine
        # Halving the cells quarters the error, which gives a correction and a margin for it.
        coarse = np.array([self._sum(life, curve, index) for index in self.grid.coarser()])
        change = np.array(fine) - coarse
        margin = 2 * np.abs(change[:, :2]).sum(axis=1).max(axis=0)
        values = np.maximum(np.array(fine) + change[0] / 3, 0.0)
        return Outcomes(*values)._replace(
            lower=np.maximum(fine.lower - margin, 0.0), upper=fine.upper + margin
        )

    def _sum(self, life: Floats, curve: OnsetCurve | None, index: Ints) -> Outcomes:
        edges = self.grid.edges[index]
        after = curve.at(edges) if curve else Response(*(x[:, None] for x in self.respond(1)))
        # An earlier own alarm never harms and an earlier rival never helps. Best case first.
        own, rivals = self.own[::-1, :, index], self.rivals[..., index]
        onsets = race(life[index], own, rivals, edges.astype(float))
        lost = onsets.wrong + onsets.wrong_then_own
        quiet, right, wrong, wrong_then_own, tied = map(value_of, onsets)
        by_cell = Outcomes(
            missed=(quiet + wrong) * after.missed,
            bad_interaction=wrong_then_own + wrong * after.in_time + quiet * after.misisolated,
            detected=quiet * (after.in_time - after.misisolated),
            early_alarm=right,
            early_tie=tied,
            late_tie=quiet * after.tied,
            lower=lost[0] + onsets.quiet[0] * after.lower,
            upper=lost[-1] + onsets.quiet[-1] * after.upper,
        )
        return Outcomes(*np.broadcast_arrays(*(term.sum(axis=-1) for term in by_cell)))

    def _onset_curve(self, life: Floats, rtol: float, floor: float, trivial: float) -> OnsetCurve:
        window = self.grid.window
        failed = np.exp(-life[:-1]) * -np.expm1(-np.maximum(np.diff(life), 0.0))
        masses = failed * np.exp(-value_of(self.own)[0, : len(failed)])
        channels = [self.channel, *(channel for channel, _ in self.leaks)]
        transients = [channel.transient for channel in channels if channel.transient]
        starts = self.grid.phase_starts
        # The response jumps from phase to phase, so each is known at both ends and between.
        ends = np.r_[starts[1:], window[-1]]
        known = np.r_[starts + 1, (starts + 1 + ends) // 2, ends] if len(starts) > 1 else starts[:0]
        curve_from = partial(OnsetCurve, self.respond, window, masses, transients, known)
        first = self.respond(1)  # Only now is it known whether a fault needs sampling.
        if all(channel.method != "sampling" for channel in channels):
            curve = curve_from(rungs=3)
            curve.refine(rtol / 20, floor / 100, most=200 + len(known))
            return curve
        if not transients and failed.sum() * first.upper.max() < trivial:
            return curve_from(rungs=1)
        # Onsets that false alarms hardly ever let come are also the hardest to sample.
        spared = rtol / 100 * min(floor, failed.sum())
        curve = curve_from(rungs=2, spared=spared)
        curve.refine(rtol / 4, floor / 100, most=48 + len(known))
        return curve

    def _respond(self, onset: int) -> Response:
        contested = self.missed_isolation is None and bool(self.leaks or self.unaffected.any())
        hazard = self.channel.faulty if contested else self.channel.at_deadline
        own = hazard(self.fault, self.deadline, onset)[::-1]
        missed, in_time = np.exp(-own[..., -1]), -np.expm1(-own[..., -1])
        misisolated, tied = np.full_like(missed, self.missed_isolation or 0.0), 0 * missed
        if contested:
            rivals = self._rivals_after(onset)
            alarms = _first_alarms(own)
            misisolated = np.sum(alarms[..., 1:] * -np.expm1(-rivals[..., :-1]), axis=-1)
            tied = np.sum(alarms * _first_alarms(rivals), axis=-1)
        failure = missed + misisolated
        values = map(value_of, (missed, in_time, misisolated, tied))
        return Response(*np.broadcast_arrays(*values, failure.min(axis=0), failure.max(axis=0)))

    def _rivals_after(self, onset: int) -> Floats:
        edges, steps = self.grid.edges, self.deadline
        rates = np.diff(self.unaffected) / np.diff(edges)
        cells = np.searchsorted(edges, onset + np.arange(steps)) - 1
        hazard = np.cumsum(rates[..., cells], axis=-1)
        return sum((channel.faulty(fault, steps, onset) for channel, fault in self.leaks), hazard)


def _first_alarms(hazard: Floats) -> Floats:
    """Return the probability that the first alarm comes at each sample."""
    before = np.zeros_like(hazard)
    before[..., 1:] = hazard[..., :-1]
    return np.exp(-before) * -np.expm1(before - hazard)


def value_of(limits: Floats) -> Floats:
    """Return the value from an array whose first axis holds it alone, or between its limits."""
    return limits[len(limits) // 2]
