"""The search for the least level at which a falling hazard meets a requirement."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._checks import warn_inaccurate
from ..numerics.hazard import Hazard, log_hazard
from .flight.scales import QUADRATURE
from .hazard_curve import ROUGH_RTOL, index_hazard, reliability_index

_MOST_TRIALS = 100
_EXACT = 1e-7
# An upper limit that fails while its value passes by this factor says nothing about the level.
_UNINFORMATIVE = 30.0


class Guess(NamedTuple):
    """A first level, the reliability index's rise with it there, and the range worth trying."""

    level: float
    slope: float
    smallest: float
    largest: float = math.inf


@dataclass(frozen=True)
class Requirement:
    """An alarm probability over `steps` samples that is not to be exceeded."""

    probability: float
    steps: int

    @property
    def log_hazard(self) -> float:
        return float(log_hazard(math.log(self.probability)))

    @property
    def index(self) -> float:
        return float(reliability_index(self.log_hazard, self.steps))

    def is_met(self, hazard: Hazard) -> bool:
        return bool(hazard.log_upper[0] + 1e-12 <= self.log_hazard)


@dataclass
class LevelSearch:
    """A safeguarded secant search on the reliability index, which is nearly linear in the level.

    ``evaluate(level, accuracy)`` gives the hazard. Sampled work goes as ``1 / accuracy**2``, so
    rough evaluations do the travelling, and one at `rtol` often ends the search. No level up to
    `floor` is returned. An excess is ``log(H / requirement)`` near the answer. It ends
    `inconclusive`, with a warning, if the work limit leaves an interval too wide to guide it.
    """

    evaluate: Callable[[float, float], Hazard]
    requirement: Requirement
    guess: Guess
    rtol: float
    floor: float = 0.0
    inconclusive: bool = field(default=False, init=False)
    _seen: list[tuple[float, float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        index, steps = self.requirement.index, self.requirement.steps
        self._per_index = float(np.diff(index_hazard([index + 1e-6, index], steps))[0]) * 1e6
        self._level = max(self.guess.level, self.floor * (1 + 1e-3))
        self._slope = -self.guess.slope * self._per_index
        # Near a probability of 1, a relative step in it is a larger one in the hazard.
        hazard = math.exp(self.requirement.log_hazard)
        self._gain = min(max(math.expm1(hazard) / hazard, 1.0), 20.0)

    def run(self) -> tuple[float, Hazard]:
        """Return the level and its hazard at `rtol`, which fails if all do or if `inconclusive`."""
        for accuracy in (ROUGH_RTOL, 2.5 * self.rtol):
            if self.rtol < accuracy <= ROUGH_RTOL:
                _, hazard = self._stage(accuracy)
                if hazard.method == "markov" or hazard.alarm_width() <= 2.5 * self.rtol:
                    break
        level, hazard = self._stage(self.rtol)
        if self.inconclusive:
            value, _, upper = (float(limit[0]) for limit in hazard.alarm())
            warn_inaccurate(
                "The work limit left the intervals too wide for the search, so the answer is not "
                f"to be relied on. There the probability is about {value:.2e} and at most "
                f"{upper:.2e}, against the {self.requirement.probability:g} asked. Raise effort."
            )
        return level, hazard

    def _stage(self, accuracy: float) -> tuple[float, Hazard]:
        """Find a level whose excess lies in its window, or the first that is not above it."""
        failing, passing = self.floor, math.inf
        hazards: dict[float, Hazard] = {}
        for trial in range(_MOST_TRIALS):
            level = self._level
            hazard = hazards[level] = self.evaluate(level, accuracy)
            excess, least, most = self._judged(hazard, accuracy)
            self._learn(level, hazard)
            proposal = level + ((least + most) / 2 - excess) / self._slope
            if least <= excess <= most:
                self._level = max(proposal, (level + self.floor) / 2)
                return level, hazard
            failing, passing = (level, passing) if excess > most else (failing, level)
            spare = self.requirement.log_hazard - hazard.log_value[0]
            if excess > most and spare > math.log(_UNINFORMATIVE) and hazard.method != "markov":
                self.inconclusive = True
                level = min(hazards)  # Nearest to where the estimates alone led.
                break
            if passing <= self.guess.smallest or failing >= self.guess.largest:
                return level, hazard
            # A bracket in which the hazard should hardly change holds a jump, or only noise.
            flat = (passing - failing) * -self._slope < (most - least) / 4
            if failing and (flat or failing >= passing * (1 - 1e-12)):
                break
            self._level = self._next(proposal, failing, passing, trial)
        self._level = level if math.isinf(passing) else passing
        return self._level, hazards[self._level]

    def _judged(self, hazard: Hazard, accuracy: float) -> tuple[float, float, float]:
        """Return the excess of the upper limit at `rtol`, and the stage's window for it."""
        exact, width = hazard.method == "markov", min(hazard.alarm_width(), 0.3)
        if accuracy == self.rtol:
            # The quadrature's error jumps wherever the level changes its nodes.
            resolution = max(hazard.error_terms.get(QUADRATURE, 0.0), _EXACT)
            window = resolution if exact else 1.3 * max(self.rtol, width)
            return self._excess(hazard.log_upper[0] + 1e-12), -window * self._gain, 0.0
        margin = 0.0 if exact else (min(width, 0.9 * self.rtol) + 0.65 * self.rtol) * self._gain
        window = 4 * accuracy * self._gain
        return self._excess(hazard.log_value[0] + margin), -window, window

    def _excess(self, log_value: float) -> float:
        required = self.requirement
        if abs(log_value - required.log_hazard) < 1e-3:
            return float(log_value - required.log_hazard)
        return (
            required.index - float(reliability_index(log_value, required.steps))
        ) * self._per_index

    def _learn(self, level: float, hazard: Hazard) -> None:
        """Take the slope to the nearest earlier level from which the rise is more than noise."""
        value, lower, upper = (
            self._excess(logs[0]) for logs in (hazard.log_value, hazard.log_lower, hazard.log_upper)
        )
        noise = upper - lower if hazard.method != "markov" else _EXACT
        if not math.isfinite(value + noise):
            return
        for other, earlier, its_noise in sorted(self._seen, key=lambda seen: abs(seen[0] - level)):
            if (value - earlier) * (level - other) < 0 and abs(value - earlier) > noise + its_noise:
                self._slope = (value - earlier) / (level - other)
                break
        self._seen.append((level, value, noise))

    def _next(self, proposal: float, failing: float, passing: float, trial: int) -> float:
        slow = trial >= 6 and trial % 2 == 0
        if math.isinf(passing):
            # Frequent alarms are cheap to sample and very rare ones are not, so do not overshoot.
            return 4 * failing if slow else proposal if proposal < 4 * failing else 2 * failing
        if not failing:
            return max(passing / 30 if slow else max(proposal, passing / 3), self.guess.smallest)
        return proposal if failing < proposal < passing and not slow else (failing + passing) / 2
