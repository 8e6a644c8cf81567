"""Drawing the time of one channel's first alarm, for many runs at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, norm

from ...detection.faults import Fault
from ...detection.monitor import Monitor
from ...detection.solver import bind
from ...numerics.arrays import Floats, Ints
from ...numerics.linear import power_rows
from ...numerics.logic import ALARM, Automaton, Box, Quorum
from ...residuals.model import as_residual
from ...rules.base import Detector
from ..exact.channels import is_white, statistic_shift
from ..metrics import Metrics

_BLOCK = 32


class Runs(NamedTuple):
    """For each run: which part fails, at which sample, and the last sample that matters."""

    part: Ints
    onset: Ints
    horizon: Ints


class Sampler(NamedTuple):
    """`draw` gives each run's first alarm, or infinity. `cost` counts random numbers per run."""

    draw: Callable[[Runs, np.random.Generator], Floats]
    cost: float


def metrics_sampler(metrics: Metrics, own: int, dt: float) -> Sampler:
    """Draw geometric times before and after the failure of part number `own`."""
    false_rate, detection_rate = metrics._hazards_per_sample(dt)

    def draw(runs: Runs, rng: np.random.Generator) -> Floats:
        early, late = (
            _geometric(rate, len(runs.part), rng) for rate in (false_rate, detection_rate)
        )
        return np.where((runs.part != own) | (early < runs.onset), early, runs.onset - 1 + late)

    return Sampler(draw, 10)


def monitor_sampler(
    monitor: Monitor, faults: Sequence[Fault | None], deadline: int, steps: int
) -> Sampler:
    """Simulate a monitor that sees ``faults[i]`` for up to `deadline` samples if part i fails."""
    residual = as_residual(monitor.sys)  # Refuses a mission, and varying noise.
    detector = bind(residual, monitor.rule)
    shifts = np.zeros((len(faults), deadline + 1, detector.process.outputs))  # Age 0 is fault-free.
    for part, fault in enumerate(faults):
        if fault is not None:
            shifts[part, 1:] = statistic_shift(residual, detector, fault, deadline)
    chance = _white_exceedance(detector)
    if chance is None:
        size = detector.process.noise.D.shape[1] + detector.process.states / 20
        return Sampler(
            lambda runs, rng: _from_paths(detector, shifts, runs, rng),
            (steps + deadline) * max(size, 1),
        )
    events = 1 if getattr(detector.logic, "is_immediate", False) else 1 + steps * chance / 2
    return Sampler(
        lambda runs, rng: _from_events(detector, chance, shifts, runs, rng), 10 * events + deadline
    )


def _white_exceedance(detector: Detector) -> float | None:
    """Return the probability of an exceedance, if a run can skip from one to the next."""
    process, logic = detector.process, detector.logic
    if not (isinstance(logic, Automaton) and logic.table[0, 0] == 0 and is_white(process)):
        return None
    if logic.signed or isinstance(logic.region, Quorum):
        return None
    deviation = np.sqrt(process.variances(1)[0])
    if isinstance(logic.region, Box):
        law = norm(process.offset, deviation)
        each = np.minimum(law.cdf(logic.region.lower) + law.sf(logic.region.upper), 1 - 1e-16)
        return float(-np.expm1(np.log1p(-each).sum()))
    if process.offset.any() or np.abs(deviation - 1).max() > 1e-12:
        return None
    return float(chi2.sf(logic.region.radius**2, process.outputs))


def _from_events(
    detector: Detector, chance: float, shifts: Floats, runs: Runs, rng: np.random.Generator
) -> Floats:
    """Jump between exceedances until the onset, and draw the faulty samples one by one."""
    process, logic = detector.process, detector.logic
    assert isinstance(logic, Automaton)
    affected = np.any(shifts, axis=(1, 2)).take(runs.part)
    quiet_until = np.where(affected, runs.onset - 1, runs.horizon)
    rate = -np.log1p(-min(chance, 1 - 1e-16))
    time, memory = np.zeros(len(affected)), logic.start(len(affected))
    active = np.arange(len(affected))
    while len(active):
        resting = memory[active] == 0
        time[active] += np.where(resting, _geometric(rate, len(active), rng), 1)
        exceeds = resting | (rng.random(len(active)) < chance)
        within = time[active] <= quiet_until[active]
        active = active[within]
        memory[active] = logic.table[memory[active], exceeds[within].astype(int)]
        active = active[memory[active] != ALARM]
    alarms = np.where(memory == ALARM, time, np.inf)
    active, deviation = np.flatnonzero(affected & (memory != ALARM)), process.variances(1) ** 0.5
    for age in range(1, shifts.shape[1]):
        if not len(active):
            break
        noise = rng.standard_normal((len(active), process.outputs)) * deviation
        samples = process.offset + shifts[runs.part[active], age] + noise
        memory[active], alarmed = logic.step(memory[active], samples)
        alarms[active[alarmed]] = runs.onset[active[alarmed]] + age - 1
        active = active[~alarmed]
    return alarms


def _from_paths(detector: Detector, shifts: Floats, runs: Runs, rng: np.random.Generator) -> Floats:
    """Simulate every sample of the residual, a block at a time."""
    process, logic = detector.process, detector.logic
    observe = power_rows(process.A, process.C, _BLOCK).reshape(_BLOCK * process.outputs, -1)
    through, reach = process.noise.toeplitz(_BLOCK), process.noise.reach(_BLOCK)
    leap = np.linalg.matrix_power(process.A, _BLOCK)
    alarms, active = np.full(len(runs.part), np.inf), np.arange(len(runs.part))
    spread = rng.standard_normal((process.start_factor.shape[1], len(active)))
    state = process.start_mean[:, None] + process.start_factor @ spread
    memory, done = logic.start(len(active)), 0
    while len(active):
        noise = rng.standard_normal((reach.shape[1], len(active)))
        block = (observe @ state + through @ noise).reshape(_BLOCK, process.outputs, -1)
        samples = block.transpose(0, 2, 1) + process.offset
        faulty = np.flatnonzero(runs.onset[active] <= done + _BLOCK)
        ages = done + 2 + np.arange(_BLOCK)[:, None] - runs.onset[active[faulty]]
        samples[:, faulty] += shifts[runs.part[active[faulty]], ages.clip(0, shifts.shape[1] - 1)]
        if isinstance(logic, Automaton) and logic.is_immediate:
            alarmed = logic.region.exceeds(samples)
        else:
            alarmed = np.empty(samples.shape[:2], dtype=bool)
            for row, sample in enumerate(samples):
                memory, alarmed[row] = logic.step(memory, sample)  # type: ignore[arg-type]
        hit = np.asarray(alarmed.any(axis=0))
        alarms[active[hit]] = done + 1 + alarmed[:, hit].argmax(axis=0)
        done += _BLOCK
        going = ~hit & (runs.horizon[active] > done)
        state, memory, active = (
            (leap @ state + reach @ noise)[:, going],
            memory[going],
            active[going],
        )
    return alarms


def _geometric(hazard: float, count: int, rng: np.random.Generator) -> Floats:
    """Draw the first success, from 1, as a float: it may lie beyond any integer."""
    return np.floor(rng.standard_exponential(count) / max(hazard, 1e-300)) + 1
