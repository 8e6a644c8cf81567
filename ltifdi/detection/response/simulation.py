"""Plain simulation of a monitor, as a check on a linearisation and on computed probabilities."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from ..._checks import non_negative_number, whole_number
from ..._display import Rows
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.linear import spectral_radius
from ...numerics.logic import Automaton, Logic
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.model import System, as_residual, model_of
from ...residuals.structures import NonlinearResidual
from ...residuals.validation import matrices
from ...residuals.varying import VaryingNoise
from ...rules.base import Detector, require_one_output
from ...rules.filters import FilterRule
from .outcomes import StepMetrics
from .paths import (
    FaultPaths,
    LinearPaths,
    NonlinearPaths,
    Running,
    VaryingPaths,
    markov_paths,
    onset_paths,
)
from .random_faults import AnyFault, MarkovFault, as_faults
from .timeline import KnownInputs, Schedule, bind_schedule, known_signals, sample_numbers

MAX_PATHS = 10**7
MAX_PATH_SAMPLES = 10**11
KEPT_PATHS = 10
_TAIL = 0.0005

Paths = LinearPaths | NonlinearPaths


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(StepMetrics):
    """Simulated runs of a monitor.

    Attributes
    ----------
    time, tn, fp, fn, tp, p_detection, p_miss, p_false_alarm : array
        As in `DetectionResponse`, but counted over the paths. A rule that counts or sums stays
        in alarm once it has tripped.
    alarmed : array
        The fraction of paths that have alarmed at or before each time.
    first_alarm, first_fault : array
        For each path, the time in seconds of its first alarm and first fault, or infinity.
    residuals : array
        The first ten paths of the residual, as ``(paths, outputs, times)``.
    paths : int
    """

    first_alarm: Floats
    first_fault: Floats
    residuals: Floats

    _columns: ClassVar[tuple[str, ...]] = (*StepMetrics._columns, "alarmed")

    @property
    def paths(self) -> int:
        return len(self.first_alarm)

    @property
    def alarmed(self) -> Floats:
        return np.searchsorted(np.sort(self.first_alarm), self.time, side="right") / self.paths

    def interval(self, name: str) -> tuple[Floats, Floats]:
        """Return the limits that hold a metric at each time with 99.9 % confidence.

        They are Clopper and Pearson's. `name` is an attribute, such as ``"fn"`` or ``"alarmed"``.
        """
        if name not in (names := (*self._columns, "p_miss")):
            raise ValueError(f"name must be one of {names}, not {name!r}.")
        faulty, healthy = self.tp + self.fn, self.tn + self.fp
        given = {"p_detection": faulty, "p_miss": faulty, "p_false_alarm": healthy}.get(name, 1.0)
        trials = np.rint(given * self.paths)
        hits = np.rint(np.nan_to_num(getattr(self, name)) * trials)
        lower = betaincinv(hits.clip(1), trials - hits + 1, _TAIL)
        upper = betaincinv(hits + 1, (trials - hits).clip(1), 1 - _TAIL)
        return np.where(hits > 0, lower, 0.0), np.where(hits < trials, upper, 1.0)

    def _table(self) -> tuple[str, Rows]:
        return f"Simulation of {self.paths} path(s)", self._rows()


def simulate(
    sys: System | VaryingNoise | NonlinearResidual | ct.NonlinearIOSystem,
    rule: Schedule,
    faults: AnyFault | Iterable[AnyFault] = (),
    timepts: ArrayLike | None = None,
    *,
    paths: int = 1000,
    inputs: KnownInputs = None,
    onset: float | None = None,
    rng: Seed = 0,
) -> Simulation:
    """Run a linear or nonlinear monitor with random noise and faults, under any rule.

    Parameters
    ----------
    sys : Residual, VaryingNoise, NonlinearResidual or any python-control system
    rule, faults, timepts, inputs
        As for `detection_response`, but a threshold array needs a value per sample.
    paths : int, optional
        The number of independent runs: at most 1e7, and 1e11 samples in all.
    onset : float, optional
        The time in seconds at which the faults without a lifetime start.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import ltifdi as fdi
    >>> physical, analytical = fdi.airdata.paper_monitors()
    >>> runs = fdi.simulate(physical.nonlinear, 9.144, timepts=[1.0], paths=20_000)
    >>> lower, upper = runs.interval("p_false_alarm")
    >>> bool(lower[0] < 0.0272 < upper[0])
    True
    """
    if isinstance(sys, ct.NonlinearIOSystem) and not isinstance(sys, ct.StateSpace):
        sys = NonlinearResidual(sys)
    sys = model_of(sys)
    nominal = sys.sys if isinstance(sys, VaryingNoise) else sys
    residual = sys.linearized if isinstance(sys, NonlinearResidual) else as_residual(nominal)
    faults, dt = as_faults(faults), residual.dt
    asked = sample_numbers(timepts, dt)
    last = int(asked.max())
    detector, scale = bind_schedule(residual, rule, np.arange(last + 1))
    paths = _checked_paths(paths, last + 1 + _settling_samples(detector))
    known = known_signals(residual, inputs, last)
    start = None if onset is None else _onset_sample(onset, faults, dt, last)
    generator = np.random.Generator(np.random.SFC64(seed_sequence(rng)))

    entering = [fault.input is not None for fault in faults]
    if not all(entering):
        require_one_output(residual._process, "a fault without an input", ", or name the input")
    entries = [fault.input for fault in faults if fault.input is not None]
    monitor: Paths
    if isinstance(sys, NonlinearResidual):
        monitor = NonlinearPaths(sys, entries, known, paths, generator)
    elif isinstance(sys, VaryingNoise):
        monitor = VaryingPaths(sys, entries, known, last, paths, generator)
    else:
        monitor = LinearPaths(residual, entries, known, last, paths, generator)
    histories = [
        markov_paths(fault, dt, paths, generator)
        if isinstance(fault, MarkovFault)
        else onset_paths(fault, start, dt, last, paths, generator)
        for fault in faults
    ]
    prefilter = _started_prefilter(detector, rule, monitor, paths, dt)
    outputs = _faulty_outputs(monitor, histories, entering, dt)
    return _tally(outputs, prefilter, detector.logic, scale, asked, dt)


def _checked_paths(paths: int, samples: int) -> int:
    paths = whole_number("paths", paths)
    if paths > MAX_PATHS or paths * samples > MAX_PATH_SAMPLES:
        raise ValueError(
            f"{paths} paths of {samples} samples are above the limits of {MAX_PATHS:.0e} paths "
            f"and {MAX_PATH_SAMPLES:.0e} samples in all. Lower paths, or shorten timepts."
        )
    return paths


def _onset_sample(onset: float, faults: Sequence[AnyFault], dt: float, last: int) -> int:
    seconds = non_negative_number("onset", onset)
    if not faults:
        warnings.warn("onset is not used: there is no fault to start.", stacklevel=3)
    elif all(isinstance(x, MarkovFault) or x.lifetime is not None for x in faults):
        raise ValueError(
            "onset starts the faults that have no lifetime, but all of these start at random. "
            "Drop their lifetimes, or onset."
        )
    return round(min(seconds / dt, last + 1))


def _settling_samples(detector: Detector) -> int:
    """Return how long a filter must run before time 0 for its start to have faded to 1e-6."""
    if detector.at_rest:
        return 0
    radius = max(spectral_radius(detector.prefilter.A), 0.1)
    return len(detector.prefilter.A) + math.ceil(math.log(1e-6) / math.log(radius))


def _started_prefilter(
    detector: Detector, rule: Any, monitor: Paths, paths: int, dt: float
) -> Running:
    prefilter = Running(detector.prefilter, paths)
    for _ in range(_settling_samples(detector)):
        prefilter.step(monitor.idle())
    # Nested filters hold their states outermost first, and some may start at zero.
    first = 0
    while isinstance(rule, FilterRule):
        stop = first + len(matrices(rule._filter_at(dt)).A) * detector.process.outputs
        if rule.start == "zero":
            prefilter.states[:, first:stop] = 0.0
        first, rule = stop, rule.threshold
    return prefilter


def _faulty_outputs(
    monitor: Paths, histories: Sequence[FaultPaths], entering: Sequence[bool], dt: float
) -> Iterator[tuple[Floats, Bools]]:
    """Yield the residual at each sample, and the paths on which some fault is present."""
    for sample in count():
        drawn = [(*next(history), flag) for history, flag in zip(histories, entering, strict=True)]
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = monitor.step(sample, [values for values, _, enters in drawn if enters])
        if not np.isfinite(outputs).all():
            raise ValueError(
                f"The residual is NaN or infinite at {sample * dt:g} s: the monitor is unstable, "
                "or has left the range of its equations. Shorten timepts."
            )
        faulty = np.zeros(len(outputs), dtype=bool)
        for values, present, enters in drawn:
            faulty |= present
            outputs = outputs if enters else outputs + values[:, None]
        yield outputs, faulty


def _tally(
    outputs: Iterator[tuple[Floats, Bools]],
    prefilter: Running,
    logic: Logic,
    scale: Floats,
    asked: Ints,
    dt: float,
) -> Simulation:
    """Apply the rule to every sample, and count the outcomes at those `asked` for."""
    paths = len(prefilter.states)
    latches = not (isinstance(logic, Automaton) and logic.is_immediate)
    samples, inverse = np.unique(asked, return_inverse=True)
    first_alarm, first_fault = np.full((2, paths), np.inf)
    memory: Any = logic.start(paths)
    counts: list[Ints] = []
    kept = []
    for sample, (factor, (residuals, faulty)) in enumerate(zip(scale, outputs, strict=False)):
        memory, alarms = logic.step(memory, prefilter.step(residuals) / factor)
        if alarms.any():  # What a logic leaves after an alarm may not be a state to step from.
            memory = np.array(memory)
            memory[alarms] = logic.start(paths)[alarms]
        first_alarm[alarms & (first_alarm == np.inf)] = sample * dt
        first_fault[faulty & (first_fault == np.inf)] = sample * dt
        if sample == samples[len(counts)]:
            alarming = first_alarm < np.inf if latches else alarms
            counts.append(np.bincount(2 * faulty + alarming, minlength=4))
            kept.append(residuals[:KEPT_PATHS].copy())
    tn, fp, fn, tp = np.array(counts)[inverse].T / paths
    traces = np.stack(kept, axis=-1)[..., inverse]
    return Simulation(asked * dt, tn, fp, fn, tp, first_alarm, first_fault, traces)
