"""Missions in which exactly one part fails, judged by the papers' definitions of failure."""

from collections.abc import Callable

import numpy as np

from ...detection.monitor import Monitor
from ...numerics.arrays import Floats, Ints
from ..components import Component, deadline_of, own_fault
from ..metrics import DetectionMetrics
from ..modes import Mode
from ..system import System
from .alarms import Runs, Sampler, metrics_sampler, monitor_sampler

_NEVER = 2**62  # No channel sees a tolerated failure.


def draw_onsets(hazard: Callable[[Ints], Floats], drawn: Floats, steps: int) -> Ints:
    """Return the samples at which a cumulative hazard passes those `drawn`, by bisection."""
    before, by = np.zeros(len(drawn), dtype=np.int64), np.full(len(drawn), steps)
    while (by - before > 1).any():
        middle = (before + by + 1) // 2
        failed = hazard(middle) > drawn
        before, by = np.where(failed, before, middle), np.where(failed, middle, by)
    return by


class Missions:
    """Draws which part fails and when, and each channel's first alarm.

    `weight` is the probability of such a mission, and `cost` the random numbers that one takes.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._parts = [part for part in system.components if part.covered]
        self._chances = np.array([system.fails_alone[part.name] for part in self._parts])
        self._deadlines = np.array([deadline_of(part) for part in self._parts])
        self._samplers = {
            index: self._sampler(index, part)
            for index, part in enumerate(self._parts)
            if part.monitor is not None
        }
        self.weight = float(self._chances.sum())
        self.cost = 10 + sum(sampler.cost for sampler in self._samplers.values())

    def failures(self, count: int, rng: np.random.Generator) -> Ints:
        """Count the missions lost to a false alarm, a missed detection and a bad interaction."""
        runs = self._draw_failures(count, rng)
        own, rival = np.full((2, count), np.inf)
        for index, sampler in self._samplers.items():
            alarms = sampler.draw(runs, rng)
            own = np.where(runs.part == index, alarms, own)
            rival = np.where(runs.part == index, rival, np.minimum(rival, alarms))
        monitored = np.isin(runs.part, list(self._samplers))
        # Only the primary controller survives a tolerated failure, so any switch is fatal.
        false_alarm = ~monitored & (rival <= self._system.steps)
        missed = monitored & (own > runs.horizon)
        misisolated = (own >= runs.onset) & (rng.random(count) < self._given_isolation()[runs.part])
        wrong_controller = monitored & ~missed & ((rival < own) | misisolated)
        return np.array([false_alarm.sum(), missed.sum(), wrong_controller.sum()])

    def _draw_failures(self, count: int, rng: np.random.Generator) -> Runs:
        system = self._system
        counts = rng.multinomial(count, self._chances / self.weight)
        part = np.repeat(np.arange(len(counts)), counts)
        onset, horizon = np.full(count, _NEVER), np.full(count, system.steps)
        for index in self._samplers:
            mode = system.modes.alone[self._parts[index].name]
            onset[part == index] = self._draw_onsets(mode, int(counts[index]), rng)
            horizon[part == index] = onset[part == index] + self._deadlines[index] - 1
        return Runs(part, onset, horizon)

    def _draw_onsets(self, mode: Mode, count: int, rng: np.random.Generator) -> Ints:
        """Draw onsets, given that they fall within the window."""
        steps, dt = self._system.steps, self._system.dt
        total = mode.hazard(np.array([steps * dt]))
        hazards = -np.log1p(rng.random(count) * np.expm1(-total))
        return draw_onsets(lambda samples: mode.hazard(samples * dt), hazards, steps)

    def _given_isolation(self) -> Floats:
        """Return the chances of missed isolation given a timely alarm, where a user gave them."""
        return np.array(
            [
                m.missed_isolation / (1 - m.missed_detection)
                if isinstance(m, DetectionMetrics) and m.missed_isolation
                else 0.0
                for m in (part.monitor for part in self._parts)
            ]
        )

    def _sampler(self, index: int, watched: Component) -> Sampler:
        system, monitor = self._system, watched.monitor
        assert monitor is not None
        if not isinstance(monitor, Monitor):
            return metrics_sampler(monitor, index, system.dt)
        faults = [system.leaks[part.name].get(watched.name) for part in self._parts]
        faults[index] = own_fault(monitor)
        seen = self._deadlines[[fault is not None for fault in faults]]
        return monitor_sampler(monitor, faults, int(seen.max()), system.steps)
