"""A flight as a sequence of phases."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeAlias

from ..._checks import positive_number, whole_number
from ..._display import Rows, Tabular
from ...residuals.model import System
from ...residuals.varying import VaryingNoise
from ...rules.limits import as_rule
from ..response.timeline import KnownInputs
from ..solver import bind
from ..window import window_steps, window_text
from .windows import Window


@dataclass(frozen=True, repr=False, eq=False)
class Phase(Tabular):
    """A part of a flight, and a window of its own.

    Its residual starts as that residual says, and the rule starts at zero.

    Parameters
    ----------
    sys : Residual, VaryingNoise, StateSpace or TransferFunction
        The residual in this phase.
    duration : float
        Seconds, rounded to whole samples.
    name : str, optional
        The default is its position, as in ``"phase 1"``. Phases of one name are reported together.
    rule : float or rule, optional
        Replaces the mission's rule, and stays as it is when that one is tuned.
    inputs : dict, array or callable, optional
        The known inputs, as for `detection_response`, with time counted from the phase's start.
    repeats : int, optional
        How often the phase is flown.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> fdi.Phase(fdi.ar1(0.9, dt=0.01), 30.0, name="turn", repeats=4)
    Phase
      turn  4 x 3000 samples (30 s)
    """

    sys: Any
    duration: float
    _: KW_ONLY
    name: str | None = None
    rule: Any = None
    inputs: KnownInputs = None
    repeats: int = 1
    _window: Window = field(init=False)

    _not_a_residual = "This needs one residual, not a Phase. Pass its .sys."

    def __post_init__(self) -> None:
        if not (self.name is None or (isinstance(self.name, str) and self.name)):
            raise TypeError(f"A phase's name must be a non-empty string, not {self.name!r}.")
        duration = positive_number("duration", self.duration)
        repeats = whole_number("repeats", self.repeats)
        window = Window.checked(self.sys, duration, None, self.inputs)
        rule = None if self.rule is None else as_rule(self.rule)
        if rule is not None:
            bind(window.residual, rule)
        window = replace(window, name=self.name or "", rule=rule, repeats=repeats)
        checked = {"sys": window.sys, "duration": duration, "rule": rule, "repeats": repeats}
        for name, value in (checked | {"_window": window}).items():
            object.__setattr__(self, name, value)

    def _table(self) -> tuple[str, Rows]:
        return "Phase", [_row(self._window)]


@dataclass(frozen=True, repr=False, eq=False)
class Mission(Tabular):
    """A flight, which goes where a residual does and brings its own window.

    Parameters
    ----------
    phases : sequence of Phase
        In the order flown, and with one sample time. Kept as a tuple.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> climb = fdi.Phase(fdi.ar1(0.9, std=1.1, dt=0.01), 300, name="climb")
    >>> cruise = fdi.Phase(fdi.ar1(0.9, std=1.0, dt=0.01), 3300, name="cruise")
    >>> shares = fdi.false_alarm(fdi.Mission([climb, cruise]), 7.0).shares
    >>> print(f"{shares['climb']:.2f}")
    0.87
    """

    phases: Any
    _windows: tuple[Window, ...] = field(init=False)

    _not_a_residual = (
        "This needs one residual, but a Mission has one for each phase. "
        "Pass the .sys of one of its .phases."
    )

    def __post_init__(self) -> None:
        if not isinstance(self.phases, Iterable):
            raise TypeError(f"phases must be a list of Phase, not a {type(self.phases).__name__}.")
        object.__setattr__(self, "phases", tuple(self.phases))
        if not self.phases:
            raise ValueError("The mission is empty. Give it at least one Phase.")
        windows = []
        for index, phase in enumerate(self.phases):
            if not isinstance(phase, Phase):
                raise TypeError(f"phases[{index}] must be a Phase, not a {type(phase).__name__}.")
            windows.append(replace(phase._window, name=phase.name or f"phase {index + 1}"))
            if abs(phase.sys.dt - self.dt) > 1e-9 * self.dt:
                raise ValueError(
                    f"The phase {windows[-1].name!r} has a sample time of {phase.sys.dt:g} s, but "
                    f"{windows[0].name!r} has {self.dt:g} s. A monitor runs at one rate."
                )
        object.__setattr__(self, "_windows", tuple(windows))
        window_steps(self.dt, None, self.steps)  # Refuses a flight past the limit.

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return float(self.phases[0].sys.dt)

    @property
    def steps(self) -> int:
        """The samples in the whole flight."""
        return sum(window.total_steps for window in self._windows)

    @property
    def duration(self) -> float:
        """The seconds in the whole flight."""
        return self.steps * self.dt

    def _table(self) -> tuple[str, Rows]:
        return f"Mission of {window_text(self.dt, self.steps)}", list(map(_row, self._windows))


Flown: TypeAlias = System | VaryingNoise | Phase | Mission


def as_mission(sys: Flown) -> Mission | None:
    """Return `sys` as a mission, if it is one or a single phase."""
    if isinstance(sys, Phase):
        return Mission([sys])
    return sys if isinstance(sys, Mission) else None


def windows_of(
    sys: Flown, duration: float | None, steps: int | None, inputs: KnownInputs
) -> tuple[Window, ...]:
    """Return the windows of a fault-free flight: a mission's phases, or else just one."""
    if (mission := as_mission(sys)) is None:
        return (Window.checked(sys, duration, steps, inputs),)
    refuse_inputs(inputs)
    given = mission.steps
    if duration is not None or steps is not None:
        given = window_steps(mission.dt, duration, steps)
    # Each phase was rounded to whole samples by itself.
    if abs(given - mission.steps) > sum(window.repeats for window in mission._windows) // 2:
        raise ValueError(
            f"A Mission brings its own duration, {mission.duration:g} s, but "
            f"{given * mission.dt:g} s was asked for. Leave that out, or change the phases."
        )
    return mission._windows


def refuse_inputs(inputs: KnownInputs) -> None:
    """Refuse inputs that were given beside a mission."""
    if inputs is not None:
        raise ValueError("A Mission takes its inputs by phase. Pass them to each Phase.")


def _row(window: Window) -> list[str]:
    times = f"{window.repeats} x " if window.repeats > 1 else ""
    notes = [
        *(["varying noise"] if window.varying else []),
        *([f"inputs on {', '.join(window.signals)}"] if window.signals else []),
        *([repr(window.rule)] if window.rule else []),
    ]
    length = times + window_text(window.residual.dt, window.steps)
    return [window.name or "unnamed", length, "; ".join(notes)]
