"""Absorbing chains, held in logarithms, and what a discretised detector must offer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints
from ..hazard import log_hazard


class Mass(NamedTuple):
    """A distribution over states. A discretisation that interpolates may make entries negative."""

    log: Floats
    sign: Floats | float = 1.0
    support: Any = None

    @staticmethod
    def of(values: Floats, support: Any = None) -> "Mass":
        return Mass(np.log(np.abs(values)), np.sign(values), support)

    @property
    def values(self) -> Floats:
        return self.sign * np.exp(self.log)


class Step(NamedTuple):
    """The law of the survivors of one sample, and the logarithm of that sample's hazard."""

    mass: Mass
    log_hazard: float

    @staticmethod
    def of(survivors: Mass, log_exit: float, counted: Bools | None = None) -> "Step":
        log = survivors.log if counted is None else np.where(counted, survivors.log, -np.inf)
        log_stay = log_total(log, survivors.sign)
        mass = survivors._replace(log=survivors.log - log_stay)
        if log_stay == -np.inf and log.max() > -np.inf:  # Negative entries have swamped the rest.
            return Step(mass, np.nan)
        if log_exit < -1:
            return Step(mass, log_exit if log_exit < -40 else np.log(-np.log1p(-np.exp(log_exit))))
        return Step(mass, np.log(-log_stay))


class Moves(NamedTuple):
    """The entries of a sparse transition matrix. Repeated ones add up."""

    sources: Ints
    targets: Ints
    log: Floats
    sign: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Chain:
    """The transitions of one sample, and each state's probability of alarming in it.

    `gather` and `scatter` convert a model's masses to the chain's states and back. A `narrow`
    chain has sparse triangular factors in its own order; an `alternating` one has slow modes
    that change sign at every sample. States that are not `counted` only keep accounts, and
    hold no probability of their own. The chain of a count that only rises has `layers`, one for
    each count, with the same moves within each and on to the next.
    """

    moves: Moves
    log_exits: Floats
    gather: Callable[[Mass], Mass]
    scatter: Callable[[Mass], Mass]
    narrow: bool = True
    alternating: bool = False
    counted: Bools | None = None
    layers: int = 1

    def scaled(self, mass: Mass, profile: Mass | None = None, log_gain: float = 0.0) -> "Scaled":
        """Leave logarithms, measuring each state against a `profile` if there is one."""
        sources, targets, log, sign = self.moves
        size = len(self.log_exits)
        entries = sign * np.exp(log)
        # Quadrature loses or invents more probability per sample than a rare alarm takes.
        stays = -np.expm1(self.log_exits)
        counted = np.ones(size, dtype=bool) if self.counted is None else self.counted
        ratio = stays / np.bincount(sources, entries * counted[targets], size)
        mend = np.where(counted & (stays > 1e-3) & (np.abs(ratio - 1) < 1e-3), ratio, 1.0)
        log_scale: Floats = np.zeros(size)
        if profile is not None:
            log_scale = self.gather(profile).log
            log_scale = np.maximum(log_scale, log_scale[np.isfinite(log_scale)].min())
            entries = sign * np.exp(log + log_scale[sources] - log_scale[targets] - log_gain)
        forward = csr_array((entries * mend[sources], (targets, sources)), shape=(size, size))
        forward.eliminate_zeros()
        log_exits, start = self.log_exits + log_scale, self.gather(mass)
        unit = peak(log_exits).item()
        values = start.sign * np.exp(start.log - log_scale)
        exits, layers = np.exp(log_exits - unit), self.layers if profile is None else 1
        return Scaled(forward, exits, values, log_scale, counted, unit, log_gain, layers)


@dataclass(frozen=True, eq=False)
class Scaled:
    """A chain in floating point, each state in units of ``exp(log_scale)``.

    One sample turns `mass` into ``exp(log_gain) * forward @ mass`` and alarms with probability
    ``exp(log_exit_unit) * exits @ mass``.
    """

    forward: csr_array
    exits: Floats
    mass: Floats
    log_scale: Floats
    counted: Bools
    log_exit_unit: float
    log_gain: float
    layers: int

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_scale) * self.counted

    def unscaled(self, mass: Floats) -> Mass:
        return Mass(np.log(np.abs(mass / (self.weights @ mass))) + self.log_scale, np.sign(mass))

    def log_rate(self, mass: Floats) -> float:
        """Return the logarithm of the next sample's hazard, from the flux where that is small."""
        total = self.weights @ mass
        log_exit = np.log(np.maximum(self.exits @ mass / total, 0.0)) + self.log_exit_unit
        log_stay = np.log(self.weights @ (self.forward @ mass) / total) + self.log_gain
        return float(hazard_of(log_exit, log_stay))

    def squared(self) -> "Scaled":
        """Return the chain that takes two samples at a time."""
        exits = self.exits + np.exp(self.log_gain) * (self.exits @ self.forward)
        return replace(
            self,
            forward=self.forward @ self.forward,
            exits=exits,
            log_gain=2 * self.log_gain,
            layers=1,
        )


class Tail(NamedTuple):
    """Log hazards after some counts of samples, NaN where unknown, and their absolute errors.

    `mass` is the law of the survivors of the last count, if it was asked for and found.
    """

    log_hazard: Floats
    error: Floats
    mass: Mass | None = None

    @staticmethod
    def unknown(counts: int) -> "Tail":
        return Tail(np.full(counts, np.nan), np.full(counts, np.nan))


@dataclass
class Work:
    """What is left of a limit on work, in units of about one multiplication."""

    left: float

    def spend(self, amount: float) -> bool:
        self.left -= amount
        return self.left > 0


class Model(Protocol):
    """A detector at one resolution, under a list of mean levels that `index` points into.

    `depth` is the number of samples that the logic needs to reach all its states, and `memory`
    the time constant with which the chain forgets its start. Both may be rough. A chain may take
    over after two samples and `lead_in` more.
    """

    depth: int
    lead_in: int
    memory: float

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        """Take one sample, the very first if there is no `mass` yet."""

    def chain(self, mass: Mass, index: int, *, fold: bool) -> Chain:
        """Return the chain of a held level. It may merge mirror images if `fold` is set."""


def peak(logs: Floats, axis: int | None = None) -> Floats:
    """Return the largest of some logarithms, or a finite stand-in, keeping the dimensions."""
    return np.maximum(logs.max(axis=axis, keepdims=True, initial=-np.inf), -1e300)


def log_sum(logs: Floats, axis: int) -> Floats:
    """Return ``log(sum(exp(logs)))``. SciPy's version is too slow to call at every sample."""
    top = peak(logs, axis)
    return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)


def log_total(logs: Floats, sign: Floats | float = 1.0) -> float:
    """Return the logarithm of a signed sum, taking a negative sum for zero."""
    top = peak(logs).item()
    return np.log(np.maximum((sign * np.exp(logs - top)).sum(), 0.0)) + top


def hazard_of(log_alarm: Floats | float, log_survival: Floats | float) -> Floats:
    """Return the log hazard from whichever of the two probabilities is the smaller."""
    rare = np.less(log_alarm, -1) & np.greater(log_survival, -1)
    return np.where(rare, log_hazard(log_alarm), np.log(np.negative(log_survival)))


def alike(chain: Scaled, mass: Floats, other: Floats, floor: float = 1e-290) -> bool:
    """Tell whether two normalised masses agree in every state above a `floor`."""
    change, size = np.abs(mass - other), np.abs(mass)
    if mass.min() >= 0:
        return bool(np.all(change <= 5e-10 * size + floor))
    # Entries that cancel are only noise, so compare the whole and the flux into the alarm.
    return bool(
        change.sum() <= 1e-10 * size.sum() and chain.exits @ change <= 5e-10 * (chain.exits @ size)
    )


def settled(chain: Scaled, mass: Floats, earlier: Floats, floor: float = 1e-290) -> bool:
    """Tell whether a normalised mass equals an earlier one, and also its own successor."""
    if not alike(chain, mass, earlier, floor):
        return False
    later = chain.forward @ mass
    return alike(chain, mass, later / (chain.weights @ later), floor)
