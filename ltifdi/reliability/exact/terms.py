"""The terms of Eq. 9 of the FTC paper, of which the duplex formula is the smallest case."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...detection.monitor import Monitor
from ...numerics.arrays import Floats
from ..components import Component, deadline_of, own_fault
from ..modes import Mode
from ..system import System
from .channels import Channel, open_channel
from .grid import Grid, graded, one_cell
from .outcomes import Outcomes, Watch, value_of

_ROUNDING = 1e-11
_METHODS = ("closed form", "markov", "sampling")


@dataclass(frozen=True, eq=False)
class Terms:
    """A system's probabilities, as arrays over the thresholds that its channels hold."""

    system: System
    watches: dict[str, Watch]
    outcomes: dict[str, Outcomes]
    any_alarm: Floats  # In a fault-free window, with its limits on the first axis.

    @cached_property
    def false_alarm(self) -> Floats:
        return self.system.tolerated * value_of(self.any_alarm)

    @property
    def missed_detection(self) -> Floats:
        return self._total("missed")

    @property
    def bad_interaction(self) -> Floats:
        return self._total("bad_interaction")

    @property
    def early_ties(self) -> Floats:
        return self._total("early_tie")

    @property
    def ties(self) -> Floats:
        return self.early_ties + self._total("late_tie")

    @cached_property
    def probability(self) -> Floats:
        detection = self.false_alarm + self.missed_detection + self.bad_interaction
        return np.minimum(self.system.hardware + detection, 1.0)

    @property
    def lower(self) -> Floats:
        detection = self.system.tolerated * self.any_alarm[0] + self._total("lower")
        return np.minimum(self.system.hardware + detection, self.probability) * (1 - _ROUNDING)

    @property
    def upper(self) -> Floats:
        detection = self.system.tolerated * self.any_alarm[-1] + self._total("upper")
        upper = np.maximum(self.system.hardware + detection, self.probability)
        return np.minimum(upper * (1 + _ROUNDING), 1.0)

    @property
    def relative_error(self) -> float:
        """The largest half-width of an interval, relative to its probability."""
        return float(np.max((self.upper - self.lower) / (2 * self.probability + 1e-300)))

    @property
    def method(self) -> str:
        """The least exact of the channels' methods."""
        methods = [watch.channel.method for watch in self.watches.values()]
        return max(methods, key=_METHODS.index, default=_METHODS[0])

    def false_alarm_of(self, names: Iterable[str]) -> Floats:
        """Return the probability that one of the named channels alarms in a fault-free window."""
        watches = [self.watches[name] for name in names]
        return -np.expm1(-sum(value_of(watch.own)[:, watch.grid.cells] for watch in watches))

    def _total(self, term: str) -> Floats:
        return sum((getattr(outcome, term) for outcome in self.outcomes.values()), np.zeros(1))


class Evaluator:
    """Evaluates systems, and reuses the work on any monitor that it has met before.

    For a search, failures below the share `trivial` of the false alarms need only be guessed.
    """

    def __init__(self, rtol: float, *, trivial: float = 0.0) -> None:
        self.rtol, self._trivial = rtol, trivial
        self._channels: dict[object, Channel] = {}

    def terms(self, system: System, swept: Mapping[str, Channel] | None = None) -> Terms:
        """Evaluate a system. The `swept` channels stand in for those of the same name."""
        swept = swept or {}
        channels = {
            part.name: swept.get(part.name) or self.channel(system, part)
            for part in system.monitored
        }
        grid = self._grid(system, channels)
        hazards = {name: channel.fault_free(grid.edges) for name, channel in channels.items()}
        watches = _watches(system, channels, hazards, grid)
        total = sum(hazards.values(), np.zeros((1, 1, len(grid.edges))))
        any_alarm = -np.expm1(-total[..., grid.cells])
        floor = system.hardware + system.tolerated * float(any_alarm.min())
        outcomes = {
            name: self.outcomes(system, watch, system.modes.alone[name], floor)
            for name, watch in watches.items()
        }
        terms = Terms(system, watches, outcomes, any_alarm)
        if terms.relative_error > self.rtol:
            sharpened = [channel.sharpen(grid.edges) for channel in channels.values()]
            if any(sharpened):
                return self.terms(system, swept)
        return terms

    def outcomes(self, system: System, watch: Watch, mode: Mode, floor: float) -> Outcomes:
        """Return the probabilities that a mode occurs and ends in each way."""
        life = mode.hazard(watch.grid.window * system.dt)
        weight = max(mode.weight, 1e-300)
        trivial = self._trivial * (floor - system.hardware)
        given_mode = watch.outcomes(life, self.rtol, floor / weight, trivial / weight)
        return Outcomes(*(mode.weight * term for term in given_mode))

    def channel(self, system: System, part: Component) -> Channel:
        """Return the channel of a monitored part."""
        assert part.monitor is not None
        key: object = part.monitor
        try:
            hash(key)
        except TypeError:  # A rule of the user's may hold an array.
            key = object()
        if key not in self._channels:
            self._channels[key] = open_channel(part.monitor, system.dt, self.rtol / 2, system.seed)
        return self._channels[key]

    def _grid(self, system: System, channels: Mapping[str, Channel]) -> Grid:
        deadlines = [deadline_of(part) for part in system.monitored]
        overrun = max(deadlines) if len(deadlines) > 1 else 0
        modes = system.onset_modes
        if all(x.memoryless for x in modes) and all(x.memoryless for x in channels.values()):
            return one_cell(system.steps, overrun)
        lives = [lambda steps, mode=mode: mode.hazard(steps * system.dt) for mode in modes]
        starts = np.unique(np.concatenate([[0], *(x.phase_starts for x in channels.values())]))
        return graded(system.steps, overrun, lives, starts[starts < system.steps], self.rtol)


def _watches(
    system: System, channels: Mapping[str, Channel], hazards: Mapping[str, Floats], grid: Grid
) -> dict[str, Watch]:
    # Sums from both ends leave one channel out, at linear cost and with no subtraction.
    none = np.zeros((1, 1, len(grid.edges)))
    before = list(accumulate(hazards.values(), initial=none))
    after = list(accumulate(reversed(list(hazards.values())), initial=none))[::-1]
    memoryless = all(channel.memoryless for channel in channels.values())
    watches = {}
    for index, part in enumerate(system.monitored):
        rivals = unaffected = before[index] + after[index + 1]
        if leaks := system.leaks[part.name]:
            others = hazards.keys() - {part.name, *leaks}
            unaffected = sum((hazard for name, hazard in hazards.items() if name in others), none)
        watches[part.name] = Watch(
            channel=channels[part.name],
            fault=own_fault(part.monitor) if isinstance(part.monitor, Monitor) else None,
            deadline=deadline_of(part),
            missed_isolation=getattr(part.monitor, "missed_isolation", None),
            leaks=[(channels[name], fault) for name, fault in leaks.items()],
            grid=grid,
            own=hazards[part.name],
            rivals=rivals,
            unaffected=unaffected,
            memoryless=memoryless,
        )
    return watches


def accurate_terms(system: System) -> tuple[Evaluator, Terms]:
    """Evaluate a system, once more with tighter parts if their errors add up to too much."""
    evaluator = Evaluator(system.rtol)
    terms = evaluator.terms(system)
    # A larger excess comes from a work limit, which a tighter rtol would only meet again.
    if 1 < (excess := terms.relative_error / system.rtol) < 3:
        evaluator = Evaluator(0.8 * system.rtol / excess)
        terms = evaluator.terms(system)
    for watch in terms.watches.values():
        watch.channel.warn()
    return evaluator, terms
