"""A system's failure probability as a function of one threshold, shared by some monitors."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...detection.monitor import Monitor
from ...detection.solver import bind
from ...numerics.arrays import Floats
from ..components import deadline_of
from ..exact.channels import WhiteChannel, sweeps_at_once
from ..exact.terms import Evaluator, Terms
from ..system import System, monitor_of

Names = str | Iterable[str] | None

_ELEMENTS_AT_ONCE = 50_000
_TYPICAL_CELLS = 2000


class Points(NamedTuple):
    """The system's terms at some thresholds, and the worst metrics of the tuned monitors."""

    probability: Floats
    lower: Floats
    upper: Floats
    false_alarm: Floats
    missed_detection: Floats
    bad_interaction: Floats
    early_ties: Floats
    p_false_alarm: Floats
    p_missed_detection: Floats


SYSTEM_FIELDS = Points._fields[:6]


class Objective:
    """Evaluates a system with the named components' monitors all at the same threshold."""

    def __init__(self, system: System, names: Sequence[str], evaluator: Evaluator) -> None:
        self.system, self.names, self._evaluator = system, names, evaluator
        self.monitors = {p.name: monitor_of(p) for p in system.components if p.name in names}
        self.method = "closed form"
        fixed = (part for part in system.monitored if part.name not in names)
        self._at_once = all(map(sweeps_at_once, self.monitors.values())) and all(
            evaluator.channel(system, part).memoryless for part in fixed
        )

    def __call__(self, levels: Floats) -> Points:
        pieces = [self._points(terms) for terms in self._terms(levels)]
        return Points(*np.concatenate(pieces, axis=1))

    def _terms(self, levels: Floats) -> Iterable[Terms]:
        system = self.system
        if not self._at_once:
            for level in levels:
                yield self._evaluator.terms(system.at_levels(dict.fromkeys(self.names, level)))
            return
        cells = 1 if all(mode.memoryless for mode in system.onset_modes) else _TYPICAL_CELLS
        count = _ELEMENTS_AT_ONCE // max(cells, *map(deadline_of, system.monitored)) + 1
        for start in range(0, len(levels), count):
            swept = {
                name: WhiteChannel(m, bind(m.sys, m.rule), levels[start : start + count])
                for name, m in self.monitors.items()
            }
            yield self._evaluator.terms(system, swept)

    def _points(self, terms: Terms) -> Floats:
        self.method = terms.method
        misses = [terms.watches[name].respond(1).missed for name in self.names]
        fields = [getattr(terms, name) for name in SYSTEM_FIELDS]
        metrics = terms.early_ties, terms.false_alarm_of(self.names), np.max(misses, axis=0)
        return np.array(np.broadcast_arrays(*fields, *metrics))


def tuned_names(system: System, components: Names) -> list[str]:
    """Return the names of the components to tune, by default all that have a `Monitor`."""
    parts = {part.name: part for part in system.components}
    if components is None:
        names = [part.name for part in system.monitored if isinstance(part.monitor, Monitor)]
    else:
        names = [components] if isinstance(components, str) else list(dict.fromkeys(components))
    if not names:
        raise ValueError("There is no threshold to tune: that takes a component with a Monitor.")
    for name in names:
        if name not in parts:
            raise ValueError(f"There is no component {name!r}. The names are {list(parts)}.")
        monitor_of(parts[name])
    return names
