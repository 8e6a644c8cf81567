"""A checked system: its components, window and failure modes, as every analysis needs them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._checks import probability_value
from ..detection.faults import Fault
from ..detection.flight.phases import Mission, windows_of
from ..detection.monitor import Monitor
from ..detection.window import HOUR, window_seconds, window_steps, window_text
from ..numerics.montecarlo.replicates import Seed, seed_sequence
from .components import Component, check_unique, common_sample_time, naming
from .leaks import find_leaks
from .modes import Mode, Modes, independent_modes

# Without any sample time, the window is cut so finely that time is as good as continuous.
_CONTINUOUS_STEPS = 10**12


@dataclass(frozen=True, eq=False)
class System:
    """Components, of which the first to be flagged selects the backup controller."""

    components: tuple[Component, ...]
    duration: float
    sample_time: float | None
    steps: int
    find_modes: Callable[[Sequence[Component], float], Modes]
    rtol: float
    seed: np.random.SeedSequence

    @classmethod
    def checked(
        cls,
        components: Sequence[Component],
        duration: float | None,
        rtol: float,
        rng: Seed,
        find_modes: Callable[[Sequence[Component], float], Modes] = independent_modes,
    ) -> Self:
        """Check that the components fit together, and count the window's samples."""
        check_unique(part.name for part in components)
        dt = common_sample_time(components)
        duration = _flight_seconds(components, duration)
        steps = _CONTINUOUS_STEPS if dt is None else window_steps(dt, duration, None)
        rtol = probability_value("rtol", rtol, strict=True)
        return cls(tuple(components), duration, dt, steps, find_modes, rtol, seed_sequence(rng))

    def __getstate__(self) -> dict[str, object]:
        # The cached modes hold closures, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "modes"}

    @property
    def dt(self) -> float:
        return self.sample_time or self.duration / self.steps

    @property
    def seconds(self) -> float:
        """The window, rounded to whole samples."""
        return self.steps * self.dt

    @property
    def window_text(self) -> str:
        if self.sample_time is None:
            return f"{self.duration / HOUR:.4g} h"
        return window_text(self.sample_time, self.steps)

    @cached_property
    def monitored(self) -> list[Component]:
        return [part for part in self.components if part.monitor is not None]

    @cached_property
    def leaks(self) -> dict[str, dict[str, Fault]]:
        return find_leaks(self.components)

    @cached_property
    def modes(self) -> Modes:
        return self.find_modes(self.components, self.seconds)

    @property
    def onset_modes(self) -> list[Mode]:
        """The modes whose outcome depends on when they begin."""
        return [*(self.modes.alone[part.name] for part in self.monitored), *self.modes.together]

    @cached_property
    def fails_alone(self) -> dict[str, float]:
        """The probability that each part, and no other, fails in the window."""
        return {name: mode.probability(self.seconds) for name, mode in self.modes.alone.items()}

    @cached_property
    def tolerated(self) -> float:
        """The probability of a single failure that the primary controller tolerates."""
        return self._alone_in_role("tolerated")

    @cached_property
    def uncovered(self) -> float:
        """The probability of a single failure that no controller survives."""
        return self._alone_in_role("not covered")

    @property
    def hardware(self) -> float:
        """The probability of a failure that no detection could have averted."""
        return min(self.modes.several + self.uncovered, 1.0)

    def changed(self, change: Callable[[Component], Component], names: Sequence[str]) -> Self:
        """Return the system with the named components changed."""
        chosen = set(names)
        parts = (change(part) if part.name in chosen else part for part in self.components)
        return replace(self, components=tuple(parts))

    def at_levels(self, levels: Mapping[str, float]) -> Self:
        """Return the system with the named components' monitors at other thresholds."""
        return self.changed(
            lambda part: replace(part, monitor=monitor_of(part).with_threshold(levels[part.name])),
            list(levels),
        )

    def _alone_in_role(self, role: str) -> float:
        return float(sum(self.fails_alone[p.name] for p in self.components if p.role == role))


def _flight_seconds(parts: Sequence[Component], duration: float | None) -> float:
    """Return the length of the window, which any missions set and must agree on."""
    for part in parts:
        if isinstance(part.monitor, Monitor) and isinstance(mission := part.monitor.sys, Mission):
            with naming(part.name):
                windows_of(mission, duration, None, None)
            duration = mission.duration
    return window_seconds(duration)


def monitor_of(part: Component) -> Monitor:
    """Return a component's `Monitor`, refusing one that has no threshold to vary."""
    if not isinstance(part.monitor, Monitor):
        raise ValueError(f"Component {part.name!r} has no Monitor, so it has no threshold to tune.")
    return part.monitor
