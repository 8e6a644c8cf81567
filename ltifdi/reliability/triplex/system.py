"""A checked triplex: its channels' differences, their faults, and the rule that compares them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...detection.faults import Fault, latency, signature
from ...detection.onsets import Lifetime
from ...numerics.arrays import Floats, Ints
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.logic import ALARM, Automaton, Counting, SlidingCount
from ...residuals.model import Residual
from ...rules import CountingRule, Threshold, Vote
from ...rules.base import Detector
from ...rules.limits import RuleLike, as_rule
from ..lifetimes import as_lifetime
from ..modes import failure_count_tails, finite_hazard

CHANNELS = (0, 1, 2)
LONGEST_FAULT = 2**21  # Samples of a fault's error that are kept. The last is held.
_UNCORRELATED = 0.01
_FREE_OF_LEVEL = ("relative", "errors", "hardware", "counter_memory", "memory")


class Part(NamedTuple):
    """One way in which a channel fails."""

    channel: int
    fault: Fault
    lifetime: Lifetime

    def profile(self, steps: int, dt: float) -> Floats:
        """Return the fault's samples from the first that is not zero."""
        return self.fault.samples(latency(self.fault) + steps, dt)[-steps:]


def others(channel: int) -> tuple[int, ...]:
    """Return the two other channels."""
    return tuple(other for other in CHANNELS if other != channel)


def contrast(channel: int, against: Sequence[int]) -> Floats:
    """Return the matrix from the three errors to one channel's differences from some others."""
    return np.eye(3)[channel] - np.eye(3)[list(against)]


@dataclass(frozen=True, eq=False)
class Triplex:
    """The arguments of `triplex_reliability`, checked."""

    sensors: Residual
    rule: Threshold | CountingRule
    parts: tuple[Part, ...]
    deadline: int
    duration: float
    steps: int
    common_cause: float
    rtol: float
    seed: np.random.SeedSequence

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def at_level(self, level: float) -> Self:
        """Return the same triplex with another threshold."""
        twin = replace(self, rule=self.rule.at_level(level))
        vars(twin).update({x: vars(self)[x] for x in _FREE_OF_LEVEL if x in vars(self)})
        return twin

    @property
    def sampled_nuisance_rtol(self) -> float:
        """A rare vote is dear to sample, and seldom counts in the probability of failure."""
        return max(min(20 * self.rtol, 0.3), self.rtol / 2)

    def process(self, matrix: Floats) -> GaussianProcess:
        """Return some combinations of the errors, without the modes that cancel in them."""
        noise = self.sensors._sampled_noise
        combined = noise._replace(C=matrix @ noise.C, D=matrix @ noise.D)
        offset = matrix @ self.sensors._process.offset
        process = GaussianProcess.build(combined, offset, np.zeros(len(noise.A)), None)
        return process.without_idle_states()

    def detector(self, matrix: Floats) -> Detector:
        """Return the monitor that counts while all of one or two differences are too large."""
        rule: Any = self.rule
        if len(matrix) > 1:
            vote = Vote(rule.level, len(matrix))
            rule = replace(rule, threshold=vote) if isinstance(rule, CountingRule) else vote
        return rule._bind(self.process(matrix), self.sensors.dt)

    @cached_property
    def relative(self) -> GaussianProcess:
        """The errors less the last channel's, which is all that the monitors see."""
        return self.process(np.eye(3) - np.eye(3)[2])

    @cached_property
    def logic(self) -> Counting:
        """The counter, on the distance to the nearest other channel."""
        logic = self.detector(contrast(0, [1])).logic
        assert isinstance(logic, Automaton | SlidingCount)
        return logic

    @cached_property
    def errors(self) -> list[Floats]:
        """What each part's fault adds to the channels, ``(samples, 3)``, until it is constant."""
        steps = max(min(self.steps + self.deadline, LONGEST_FAULT), self.deadline)
        return [_until_constant(self._error(part, steps)) for part in self.parts]

    @cached_property
    def first_parts(self) -> list[int]:
        """The part of each channel that a common cause fails."""
        return [int(np.argmax(self.channels == channel)) for channel in CHANNELS]

    def failure_hazards(self, samples: Floats) -> Floats:
        """Return the cumulative hazard of each part's own failure, then of the common cause."""
        hazards = np.array([self._hazard(part, samples) for part in self.parts])
        totals = np.array([self._hazard(self.parts[i], self.steps) for i in self.first_parts])
        common = self.common_cause * hazards[self.first_parts[np.argmin(totals)]]
        for index, total in zip(self.first_parts, totals, strict=True):
            hazards[index] *= 1 - (self.common_cause * totals.min() / total if total else 0.0)
        return np.concatenate([hazards, [common]])

    @cached_property
    def third_failure(self) -> tuple[Floats, float]:
        """Each part's hazard within the deadline of a second event, and their largest error.

        It is an average over the window, in which second events grow likelier in proportion to
        the time. The error is the change to an even average.
        """
        times = self.steps * (np.arange(200) + 0.5) / 200
        ends = np.minimum(times + self.deadline - 0.5, self.steps)
        *own, common = np.minimum(self.failure_hazards(ends) - self.failure_hazards(times), 50.0)
        hazards = np.array(own)
        hazards[self.first_parts] += common
        means = hazards @ times / times.sum()
        return means, float(np.abs(means - hazards.mean(axis=1)).max())

    @cached_property
    def channels(self) -> Ints:
        """The channel of each part."""
        return np.array([part.channel for part in self.parts])

    @cached_property
    def hardware(self) -> float:
        """The probability that two or three channels fail, which no monitor can avert."""
        *own, common = self.failure_hazards(np.array(float(self.steps)))
        hazards = np.bincount(self.channels, own)
        several = failure_count_tails(2, -np.expm1(-hazards), np.exp(-hazards))[0]
        return float(-np.expm1(-common) + np.exp(-common) * several)

    @cached_property
    def counter_memory(self) -> int:
        """The samples that the counter takes to fill, and then to forget."""
        logic = self.logic
        if isinstance(logic, SlidingCount):
            return min(2 * logic.length, self.steps)
        filling = _walk(logic.table[:, 1], np.zeros(1, dtype=int), ALARM, self.steps) - 1
        forgetting = _walk(logic.table[:, 0], np.arange(len(logic.table)), 0, self.steps)
        return min(filling + forgetting, self.steps)

    @cached_property
    def memory(self) -> int:
        """The samples after which neither the counters nor the differences recall the past."""
        process = self.relative
        if not process.states:
            return self.counter_memory
        decay = np.log(_UNCORRELATED**2) / np.log(max(process.radius, _UNCORRELATED))
        lags = int(min(process.states + decay + 2, self.steps + 1, LONGEST_FAULT))
        pairs = np.array([contrast(*pair)[0] for pair in ((0, [1]), (0, [2]), (1, [2]))])
        covariances = pairs @ process.autocovariance(lags) @ pairs.T
        scale = np.sqrt(np.outer(*[np.diag(covariances[0])] * 2))
        correlated = (np.abs(covariances) > _UNCORRELATED * scale).any(axis=(1, 2))
        return min(self.counter_memory + int(np.flatnonzero(correlated).max(initial=0)), self.steps)

    def _hazard(self, part: Part, samples: Any) -> Floats:
        return finite_hazard(part.lifetime, np.asarray(samples * self.sensors.dt))

    def _error(self, part: Part, steps: int) -> Floats:
        fault = part.fault
        static = fault.input is None or not len(self.sensors._channel(fault.input).A)
        if static and isinstance(fault.size, float):
            steps = 1
        if fault.input is not None:
            return signature(self.sensors, fault, steps)
        return np.outer(part.profile(steps, self.sensors.dt), np.eye(3)[part.channel])


def checked_sensors(sensors: Residual) -> Residual:
    """Refuse a model that is not of three steady errors with a sample time."""
    if sensors._process.outputs != 3:
        raise ValueError(
            f"sensors must have three outputs, each one channel's error, but has "
            f"{sensors._process.outputs}."
        )
    if sensors.dt is None:
        raise ValueError(
            "sensors has no sample time, so its samples cannot be set against a lifetime. "
            "Give the system or the Residual a dt."
        )
    if not sensors._process.stationary:
        raise ValueError(
            "sensors must start stationary, since a channel can be removed at any time. "
            "Drop initial_mean and initial_cov."
        )
    return sensors


def checked_rule(rule: RuleLike) -> Threshold | CountingRule:
    """Refuse a rule that is not one threshold, with or without a counter."""
    given = checked = as_rule(rule)
    if isinstance(given, CountingRule) and not given.needs_side:
        checked = as_rule(given.threshold)
    if not isinstance(checked, Threshold) or np.ndim(checked.threshold):
        raise ValueError(
            "rule must be one threshold on the differences between channels, alone or in a counter "
            f"such as Consecutive, UpDownCounter or MOutOfN, not {rule!r}. To compare filtered "
            "signals, put the filter in sensors."
        )
    assert isinstance(given, Threshold | CountingRule)
    return given


def checked_parts(sensors: Residual, faults: Any, lifetimes: Any) -> tuple[Part, ...]:
    """Pair each channel's faults with their lifetimes."""
    parts = []
    for channel, (ways, lives) in enumerate(
        zip(_per_channel("faults", faults), _per_channel("lifetimes", lifetimes), strict=True)
    ):
        if len(ways) != len(lives) or not ways:
            raise ValueError(
                f"faults[{channel}] has {len(ways)} entries and lifetimes[{channel}] has "
                f"{len(lives)}. Give one of each for every part of the channel."
            )
        for fault, life in zip(ways, lives, strict=True):
            _check_fault(sensors, fault, channel)
            parts.append(Part(channel, fault, as_lifetime(f"lifetimes[{channel}]", life)))
    return tuple(parts)


def _per_channel(name: str, entries: Any) -> list[list[Any]]:
    if not isinstance(entries, list | tuple | np.ndarray):
        raise TypeError(f"{name} must be a list with one entry a channel, not {entries!r}.")
    if len(entries) != 3:
        raise ValueError(f"{name} must have three entries, one a channel, but has {len(entries)}.")
    return [list(entry) if isinstance(entry, list | tuple) else [entry] for entry in entries]


def _check_fault(sensors: Residual, fault: Any, channel: int) -> None:
    if not isinstance(fault, Fault):
        raise TypeError(f"faults[{channel}] must be a Fault, or a list of them, not {fault!r}.")
    if fault.input is None:
        return
    try:
        system = sensors._channel(fault.input)
    except ValueError as error:
        raise ValueError(f"faults[{channel}]: {error}") from None
    response = system.impulse_response(len(system.A) + 1)[..., 0]
    reach = np.abs(response).max(axis=0)
    if reach[channel] < 1e-12 * reach.max():
        raise ValueError(
            f"faults[{channel}] enters at {fault.input!r}, which does not reach the output "
            f"{sensors.output_labels[channel]!r}. Give the faults in the order of the outputs."
        )
    if np.ptp(response[:, others(channel)], axis=1).max() > 1e-9 * reach.max():
        raise ValueError(
            f"faults[{channel}] enters at {fault.input!r}, which also sets the other two channels "
            "apart, so removing its own would not end it. Put a shared part in a fault tree."
        )


def _until_constant(error: Floats) -> Floats:
    changing = np.abs(error - error[-1]) > 1e-9 * np.abs(error).max()
    return error[: np.flatnonzero(changing).max(initial=-1) // 3 + 2].copy()


def _walk(successor: Any, states: Any, end: int, most: int) -> int:
    """Count the steps until all `states` have reached `end`. It is `most` if some never do."""
    for count in range(len(successor) + 1):
        if not len(states := np.unique(states[states != end])):
            return count
        states = successor[states]
    return most
