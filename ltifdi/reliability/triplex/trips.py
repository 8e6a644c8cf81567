"""The cumulative hazards of each monitor's trip, from the chains and samplers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from ...detection.missed.solver import deadline_hazard, faulty_hazard
from ...detection.solver import fault_free_hazard, uses_chain
from ...numerics.arrays import Floats, Ints
from ...numerics.hazard import Hazard
from ...numerics.montecarlo.replicates import seed_sequence
from ...rules.base import Detector
from .dependence import excess_share, miscompare_probability, tie_share
from .latency import simulated_hazard
from .system import CHANNELS, LONGEST_FAULT, Triplex, contrast, others

CERTAIN = 700.0  # A cumulative hazard that nothing survives.
LOWER, VALUE, UPPER = range(3)
_UNSEEN = 690.0  # The hazard of a simulation that no run outlasted.
_ROUGH = 0.1  # The accuracy of a rate that matters little, or is only one end of a range.
_LONGEST_SIMULATION = 50_000
_LEAST_HEAD = 1024  # Samples of a slow drift that are followed one by one.
_STRIDE = 0.1  # Deviations.


class Curve(NamedTuple):
    """A cumulative hazard at `steps`, from 0 on. Its rows are `LOWER`, `VALUE` and `UPPER`."""

    steps: Ints
    rows: Floats

    def at(self, steps: Floats | Ints, row: int) -> Floats:
        return np.interp(steps, self.steps, self.rows[row])

    def table(self, steps: Ints) -> Floats:
        return np.array([self.at(steps, row) for row in range(3)])


def ladder(steps: int, density: int) -> Ints:
    """Return the edges of cells that are short at both ends of a window."""
    ends = np.geomspace(1, steps, int(density / 12 * np.log(steps)) + 2)
    edges = np.r_[ends, steps - ends[::2], np.linspace(0, steps, density + 1)]
    return np.unique(edges.round().astype(np.int64))


class Trips:
    """The monitors of a triplex, one at a time, with limits that take in their dependence.

    Monitors with the same law are computed once. `method` is the least exact that ran.
    """

    def __init__(self, triplex: Triplex) -> None:
        self.triplex, self.method = triplex, "markov"
        self._steps = ladder(triplex.steps, 128)
        self._rtol = triplex.rtol / 2
        self._nuisance_rtols = np.full(3, triplex.sampled_nuisance_rtol)
        self._onset = triplex.memory + 1
        # Faults that outlast this trip so seldom that the hazard has become a steady rate.
        self._settling = 10 * triplex.memory
        self._detectors: dict[bytes, Detector] = {}
        self._known: dict[object, Floats] = {}

    @cached_property
    def duplex(self) -> list[Curve]:
        """A false trip of the two channels that are left, against the time since each removal.

        The counters run on through a removal, so the hazard lies between that of a monitor
        switched on then and that of one which has always run.
        """
        curves = []
        for removed in CHANNELS:
            first, second = others(removed)
            rows = self._fault_free(self._detector(first, second), self._steps)
            half = min(np.searchsorted(rows[VALUE], rows[VALUE, -1] / 2), len(self._steps) - 2)
            late = (rows[VALUE, -1] - rows[VALUE, half]) / (self._steps[-1] - self._steps[half])
            steady = np.outer(rows[:, -1] / (rows[VALUE, -1] or 1.0), late * self._steps)
            if rows[VALUE, -1] < CERTAIN and self.triplex.memory:
                rows = _envelope(rows, steady)
            curves.append(Curve(self._steps, rows))
        return curves

    @cached_property
    def false_trips(self) -> tuple[list[Curve], Curve]:
        """The false removal of each channel alone, and a trip that takes the other two along."""
        triplex, alone, together = self.triplex, [], np.zeros((3, len(self._steps)))
        detectors = [self._detector(channel, *others(channel)) for channel in CHANNELS]
        hazards = self._false_hazards(detectors)
        immediate = triplex.logic.is_immediate
        exact = immediate and not triplex.relative.states
        rarest = min(miscompare_probability(x.process, self._level) for x in detectors)
        for channel, (detector, rows) in enumerate(zip(detectors, hazards, strict=True)):
            # Two monitors can only interact if both come near a trip within their memory.
            rivals = Curve(self._steps, np.delete(hazards, channel, axis=0).sum(axis=0))
            rows = rows * _spread(rivals.at(np.array(self._onset), VALUE))
            tie = tie_share(detector.process, self._level, np.zeros((1, 2)))[0]
            excess = 0.0 if exact else excess_share(detector.process, self._level, triplex.memory)
            # Counters fill together only as far as ties are likelier than chance.
            most = max(tie if immediate else tie - rarest, excess)
            ties = np.array([[tie * exact], [tie * immediate], [most]])
            alone.append(Curve(self._steps, rows * (1 - ties[::-1])))
            ties[UPPER] = max(ties[VALUE, 0], 3 * excess)
            together += rows * ties / 3  # Each of the three channels counts the same tie.
        return alone, Curve(self._steps, together)

    def _false_hazards(self, detectors: list[Detector]) -> Floats:
        """Return each channel's hazard. It is at most that of either pair which it is part of."""
        pairs = np.array([curve.rows[UPPER] for curve in self.duplex])
        bounds = np.array([pairs[list(others(channel))].min(axis=0) for channel in CHANNELS])
        hazards = np.zeros((3, 3, len(self._steps)))
        for channel in np.argsort(-bounds[:, -1]):
            detector, rtol = detectors[channel], self._nuisance_rtols[channel]
            negligible = bounds[channel, -1] <= self._rtol / 10 * hazards[:, LOWER, -1].sum()
            if negligible and not uses_chain(detector, "auto"):
                hazards[channel] = np.outer([0, 0.5, 1], bounds[channel])
            else:
                hazards[channel] = self._fault_free(detector, self._steps, rtol)
        return hazards

    def sharpen(self, factor: float) -> None:
        """Divide the sampling error of `false_trips` by `factor`, as far as `rtol` asks."""
        if self.method == "sampling":
            hazards = np.array([curve.rows[VALUE, -1] for curve in self.false_trips[0]]) + 1e-300
            rough = self._nuisance_rtols
            # A channel that seldom trips needs less accuracy than the one that trips most.
            self._nuisance_rtols = np.clip(
                rough / factor * hazards.max() / hazards, self._rtol, rough
            )
            del self.false_trips

    @property
    def nuisance(self) -> Floats:
        """The limits of the probability that a channel is removed in a window without a fault."""
        alone, together = self.false_trips
        return -np.expm1(-np.sum([curve.rows[:, -1] for curve in (*alone, together)], axis=0))

    @cached_property
    def detection(self) -> list[Curve]:
        """The removal of each part's channel against the age of its fault, with three active."""
        return [self._detection(index) for index in range(len(self.triplex.parts))]

    def wrong_removal(self, index: int, *, sample: bool) -> list[Curve]:
        """Return the removal of either healthy channel, against the age of a part's fault.

        A healthy channel must also differ from the other healthy one, so the hazard of that pair
        bounds the sum. Without a chain, the bound has to do unless `sample` is set.
        """
        faulty, detection = self.triplex.parts[index].channel, self.detection[index]
        steps = np.union1d(self._steps, _thinned(detection.steps))
        bound = self.duplex[faulty].table(steps)
        healthy = others(faulty)
        matrices = [contrast(one, [faulty, other]) for one, other in (healthy, healthy[::-1])]
        detectors = [self._detector(one, faulty, other) for one, other in (healthy, healthy[::-1])]
        if not (sample or all(uses_chain(detector, "auto") for detector in detectors)):
            return [Curve(steps, bound * np.array([[0], [0.25], [0.5]]))] * 2
        error, last = self.triplex.errors[index], self._last_age(detection)
        own = np.diff(detection.at(steps, VALUE)) / np.diff(steps) * self._onset
        curves = []
        for detector, matrix in zip(detectors, matrices, strict=True):
            shift = error @ matrix.T
            follow = self._faulty if uses_chain(detector, "auto") else self._simulated
            head = follow(detector, shift, min(last, self._head(detector, shift)))
            whole = head.shape[1] > self._head(detector, shift)
            rows = self._extended(detector, shift, head, last if whole else 0, _ROUGH)
            added = np.diff(rows.table(steps)) * _spread(own)
            # Past the last age that was followed, only the pair's hazard limits it.
            added[UPPER] = np.where(steps[1:] > rows.steps[-1], np.diff(bound[UPPER]), added[UPPER])
            ages = np.minimum(steps[1:], len(shift)) - 1
            distinct, back = np.unique(ages, return_inverse=True)
            added[LOWER] *= 1 - tie_share(detector.process, self._level, shift[distinct])[back]
            curves.append(np.pad(np.cumsum(added, axis=1), ((0, 0), (1, 0))))
        scale = np.minimum(bound / np.maximum(sum(curves), 1e-300), 1.0)
        return [Curve(steps, np.maximum.accumulate(rows * scale, axis=1)) for rows in curves]

    def duplex_miss(self, index: int, partner: int) -> Floats:
        """Return the hazard by the deadline of a part that fails beside one healthy channel.

        The two rows are for a fault right after the removal and for a later one.
        """
        triplex, channel = self.triplex, self.triplex.parts[index].channel
        detector = self._detector(channel, partner)
        shift = _held(triplex.errors[index] @ contrast(channel, [partner]).T, triplex.deadline)
        return np.array(
            [
                self._solve(deadline_hazard, detector, shift, onset)[:, -1]
                for onset in (1, self._onset)
            ]
        )

    @property
    def _level(self) -> float:
        return min(self.triplex.rule.level, 1e100)

    def _detection(self, index: int) -> Curve:
        """Follow a fault until few outlast it, or to the end of the window."""
        triplex, channel = self.triplex, self.triplex.parts[index].channel
        detector = self._detector(channel, *others(channel))
        shift = triplex.errors[index] @ contrast(channel, others(channel)).T
        head = self._head(detector, shift)
        if uses_chain(detector, "auto", shift=shift[:1]):
            rows, length = self._faulty(detector, shift, 1), 4 + triplex.counter_memory
            while rows.shape[1] <= head and not self._is_spent(rows[:, -1]):
                rows, length = self._faulty(detector, shift, min(length, head)), 3 * length
        else:
            rows = self._simulated(detector, shift, min(len(shift) + self._settling, triplex.steps))
        if rows.shape[1] > head and rows[VALUE, -1] < _UNSEEN:
            curve = self._extended(detector, shift, rows, triplex.steps, self._rtol)
        else:
            curve = Curve(np.arange(rows.shape[1]), rows)
        return self._with_tail(curve, detector.process.offset, shift)

    def _with_tail(self, curve: Curve, offset: Floats, shift: Floats) -> Curve:
        """Bound the hazard past its last known age, when few faults are left.

        They may be found at once. If the fault does not fade, then once the monitor has forgotten
        the past, it has as good a chance again as it has had. Half of that is counted.
        """
        age, (lower, value, _), triplex = int(curve.steps[-1]), curve.rows[:, -1], self.triplex
        if age >= triplex.steps:
            return curve
        means = offset + shift
        means = means * np.sign(means[-1])
        grows = (
            means[min(age, len(means)) - 1 :].min(axis=0) >= np.abs(means[:age]).max(axis=0)
        ).all()
        start = min(age + triplex.memory + 1, triplex.steps)
        rate = grows * lower / 2 / (age + triplex.memory)
        steps = np.union1d([age + 1, start], self._steps[self._steps > age])
        tail = [
            lower + rate * np.maximum(steps - start, 0),
            value * steps / age,
            0 * steps + CERTAIN,
        ]
        return Curve(np.r_[curve.steps, steps], np.c_[curve.rows, np.array(tail)])

    def _last_age(self, detection: Curve) -> int:
        """Return the age beyond which next to no fault is still latent."""
        spent = np.flatnonzero(self._is_spent(detection.rows))
        return int(detection.steps[spent[0] if len(spent) else -1])

    def _is_spent(self, hazard: Floats) -> Any:
        """Tell whether the faults that outlast a hazard add next to nothing to the time latent."""
        return np.exp(-hazard[LOWER]) * self.triplex.steps < self._rtol / 100

    def _head(self, detector: Detector, shift: Floats) -> int:
        """Return the age from which a fault is as good as a constant bias to the monitor."""
        head, least = len(shift) + self._settling, max(_LEAST_HEAD, self._settling)
        speed = np.abs(np.diff(shift[least:], axis=0)).max(initial=0.0)
        if speed * self._onset < _stride(detector) / 2:
            head = min(head, least)
        return min(head, self.triplex.steps)

    def _extended(
        self, detector: Detector, shift: Floats, rows: Floats, last: int, rtol: float
    ) -> Curve:
        """Continue the hazard of the head to the age `last`, at the steady rate of each bias.

        The rate is found at knots between which the fault moves little, and their rates bound it.
        """
        head = rows.shape[1] - 1
        travel = np.abs(np.diff(shift[head:last], axis=0)).max(axis=1).cumsum()
        moved = np.flatnonzero(np.diff(travel // max(_stride(detector), 1e-300)))
        knots = np.unique(np.r_[head, head + 2 + moved, last])
        steps, later = list(range(head + 1)), [rows]
        rates: list[Floats] = []
        for knot in knots if head < last else ():
            if self._is_spent(later[-1][:, -1]):
                break
            if knot > len(shift) >= LONGEST_FAULT:
                raise ValueError(
                    f"One of the faults is still changing, and may be undetected, after "
                    f"{LONGEST_FAULT} samples. Shorten duration."
                )
            usual = rates[-1][VALUE] if rates else rows[VALUE, -1] / head
            bias = shift[min(knot, len(shift) - 1)]
            rates.append(self._steady_rate(detector, bias, usual, _ROUGH if len(moved) else rtol))
            if len(rates) > 1:
                added = _mean_rate(*rates[-2:]) * (knot - steps[-1])
                later.append(later[-1][:, -1:] + added[:, None])
                steps.append(knot)
        return Curve(np.array(steps), np.hstack(later))

    def _steady_rate(self, detector: Detector, bias: Floats, guess: float, rtol: float) -> Floats:
        """Return the hazard a sample under a constant bias, over a span that some paths survive."""
        process = replace(detector.process, offset=detector.process.offset + bias)
        start = self._settling if uses_chain(detector, "auto") else self.triplex.memory
        longest = min(100 * self._onset, self.triplex.steps + 1)
        span = int(np.clip(0.5 / max(guess, 1e-300), self._onset, longest))
        steps = np.unique([0, start, start + span])
        rows = self._fault_free(replace(detector, process=process), steps, rtol)
        if rows[UPPER, -1] >= CERTAIN:
            return np.append(rows[:UPPER, -1] / steps[-1], CERTAIN)
        return np.maximum(rows[:, -1] - rows[::-1, -2], 0.0) / span

    def _detector(self, channel: int, *against: int) -> Detector:
        """Return a channel's monitor: the same object for differences of the same law."""
        detector = self.triplex.detector(contrast(channel, against))
        process = detector.process
        covariances = process.autocovariance(2 * process.states + 1).ravel()
        scale = np.sqrt(covariances.max()) or np.abs(process.offset).max() or 1.0
        law = np.r_[np.log(scale), process.offset / scale, covariances / scale**2]
        key = (np.round(law, 13) + 0.0).tobytes()
        return self._detectors.setdefault(key, detector)

    def _fault_free(self, detector: Detector, steps: Ints, rtol: float | None = None) -> Floats:
        key = id(detector.logic), detector.process.offset.tobytes(), steps.tobytes(), rtol
        if key not in self._known:
            hazard = fault_free_hazard(
                detector, steps[1:], method="auto", rtol=rtol or self._rtol, rng=self.triplex.seed
            )
            self._known[key] = self._rows(hazard)
        return np.minimum(self._known[key], CERTAIN)

    def _faulty(self, detector: Detector, shift: Floats, steps: int) -> Floats:
        """Return the hazard of a fault that finds the monitor settled, as most do."""

        def after(onset: int) -> Floats:
            rows = self._solve(faulty_hazard, detector, _held(shift, steps), onset)
            return np.minimum(rows, CERTAIN)

        rows, early = after(self._onset), self.triplex.memory / self.triplex.steps
        if early < self._rtol:
            return rows
        return rows + early * (_envelope(rows, after(1)) - rows)

    def _simulated(self, detector: Detector, shift: Floats, steps: int) -> Floats:
        """Return the same as `_faulty` by plain simulation, which may end before `steps`."""
        if (key := (id(detector.logic), (shift + 0.0).tobytes(), steps)) not in self._known:
            lead, last = np.minimum([2 * self.triplex.counter_memory, steps], _LONGEST_SIMULATION)
            rng = np.random.default_rng(seed_sequence(self.triplex.seed))
            self.method, self._known[key] = (
                "sampling",
                simulated_hazard(detector, shift, lead, last, rng),
            )
        return self._known[key]

    def _solve(
        self, engine: Callable[..., Hazard], detector: Detector, shift: Floats, onset: int
    ) -> Floats:
        if (key := (engine, id(detector.logic), (shift + 0.0).tobytes(), onset)) not in self._known:
            hazard = engine(
                detector, shift, onset=onset, method="auto", rtol=self._rtol, rng=self.triplex.seed
            )
            self._known[key] = self._rows(hazard)
        return self._known[key]

    def _rows(self, hazard: Hazard) -> Floats:
        if hazard.method == "sampling":
            self.method = "sampling"
        logs = np.minimum([hazard.log_lower, hazard.log_value, hazard.log_upper], 200.0)
        return np.pad(np.exp(np.maximum.accumulate(logs, axis=1)), ((0, 0), (1, 0)))


def _held(shift: Floats, steps: int) -> Floats:
    return shift[np.minimum(np.arange(steps), len(shift) - 1)]


def _spread(hazard: Floats) -> Floats:
    """Return the factors on a rate that a rival trip of this hazard leaves open."""
    return np.exp(np.outer([-1, 0, 1], np.minimum(hazard, 3.0)))


def _envelope(rows: Floats, other: Floats) -> Floats:
    lower, upper = np.minimum(rows, other)[LOWER], np.maximum(rows, other)[UPPER]
    return np.array([lower, rows[VALUE], upper])


def _stride(detector: Detector) -> float:
    """Return a change of the bias that is small against the noise."""
    return _STRIDE * float(np.sqrt(detector.process.variances(1).min()))


def _mean_rate(first: Floats, second: Floats) -> Floats:
    """Return the mean of a rate whose logarithm moves steadily, between the limits of its ends."""
    low, high = sorted(max(rate[VALUE], 1e-300) for rate in (first, second))
    mean = high * exprel(np.log(low / high))
    return np.array([min(first[LOWER], second[LOWER]), mean, max(first[UPPER], second[UPPER])])


def _thinned(steps: Ints) -> Ints:
    return steps[np.linspace(0, len(steps) - 1, 200).round().astype(int)]
