"""Following a model through time: up to the onset, along the shift, and on at its last level."""

import numpy as np

from ..arrays import Floats, Ints
from .chain import Chain, Mass, Model, Scaled, Tail, Work, log_total
from .models.white import White
from .powers.tails import life, tail
from .powers.tally import tally_law, tally_life, tally_tail

# Plain floating point is trusted for hazards above this, and for losses below this per depth.
_RAREST, _STEEPEST = np.log(1e-250), 100.0
RAREST_AFTER_ONSET = np.log(1e-90)
# Once the survival is below the smallest float, only this much more work is spent on its log.
_AFTERLIFE, _UNDERFLOW = 4e8, np.log(800.0)


class Walk:
    """The survivors' law and the log hazard so far. The hazard is NaN once the law is lost."""

    def __init__(self, model: Model, work: Work) -> None:
        self.model, self.work = model, work
        self.mass: Mass | None = None
        self.log_hazards, self.error = [-np.inf], 1e-13

    @property
    def alive(self) -> bool:
        return self.log_hazards[-1] < np.inf

    @property
    def count(self) -> int:
        return len(self.log_hazards) - 1

    def step(self, index: int) -> float:
        """Take one sample at the level `index`, and return its log hazard."""
        if not self.alive:
            return np.nan
        if self.log_hazards[-1] > _UNDERFLOW:
            self.work.left = min(self.work.left, _AFTERLIFE)
        log_hazard = np.nan
        if self.work.left > 0:
            self.mass, log_hazard = self.model.step(self.mass, index, self.work)
        self.log_hazards.append(np.logaddexp(self.log_hazards[-1], log_hazard))
        return log_hazard

    def condition(self, onset: int, *, fold: bool, careful: bool) -> None:
        """Move to just before the onset, given that no alarm has come.

        Unless it is `careful`, this may lose states rarer than `RAREST_AFTER_ONSET`.
        """
        while self.alive and self.count < min(onset - 1, 2 + self.model.lead_in):
            self.step(0)
        if self.alive and self.count < onset - 1:
            self.mass = self._law_at(onset - 1, fold, careful)
            self.log_hazards[-1], self.error = np.nan if self.mass is None else 0.0, 3e-9
        self.log_hazards = [-np.inf if self.alive else self.log_hazards[-1]]

    def follow(self, levels: int, until: float) -> None:
        """Take the levels 1 to `levels`, and the last one again so that its grid is in place."""
        while self.alive and self.count < min(levels + 1 + self.model.lead_in, until):
            self.step(min(self.count + 1, levels))

    def hazards(self, levels: int, steps: Ints) -> tuple[Floats, Floats]:
        """Return the log hazards after `steps` samples and the errors of the time stepping."""
        self.follow(levels, steps[-1])
        value, error = self._recorded(steps), np.zeros(len(steps))
        later = steps > self.count
        if self.alive and later.any():
            value[later], error[later], _ = self._hold(levels, steps[later])
        return value, error + self.error

    def mean(self, levels: int) -> float:
        """Return the mean of the first alarming sample."""
        self.follow(levels, np.inf)
        survival = np.exp(-np.exp(self.log_hazards))
        if self.mass is None or not survival.min() > 0:
            return float(np.nansum(survival)) if 0 in survival else np.nan
        if isinstance(self.model, White) and self.model.counter.is_tally:
            rest = tally_life(self.mass, self.model.log_chances[:, levels])
        else:
            chain = self._chain(levels, fold=True)
            rest = life(self.model, chain, chain.scaled(self.mass), self.work)
        return float(survival[:-1].sum() + survival[-1] * rest)

    def _recorded(self, steps: Ints) -> Floats:
        return np.array(self.log_hazards)[np.minimum(steps, self.count)]

    def _law_at(self, sample: int, fold: bool, careful: bool) -> Mass | None:
        """Return the law of the survivors of a fault-free sample that is still to come."""
        assert self.mass is not None
        model, steps = self.model, np.array([sample])
        if isinstance(model, White) and model.counter.is_tally:
            return tally_law(self.mass, model.log_chances[:, 0], sample - self.count)
        chain = self._chain(0, fold)
        found = Tail.unknown(1) if careful else self._plainly(chain, steps, with_mass=True)
        if found.mass is None:
            profile = self._profile(0, sample)
            if not self.alive or self.count == sample:
                return self.mass if self.alive else None
            found = self._tail(chain, chain.scaled(self.mass, *profile), steps, with_mass=True)
        return None if found.mass is None else chain.scatter(found.mass)

    def _hold(self, index: int, steps: Ints) -> Tail:
        """Go on at one level, in plain floating point as far as its range suffices."""
        assert self.mass is not None
        if isinstance(self.model, White) and self.model.counter.is_tally:
            found = tally_tail(self.mass, self.model.log_chances[:, index], steps - self.count)
            return found._replace(log_hazard=np.logaddexp(self.log_hazards[-1], found.log_hazard))
        chain = self._chain(index, fold=True)
        value, error, _ = (
            Tail.unknown(len(steps)) if self._too_rare() else self._plainly(chain, steps)
        )
        open_ = np.isnan(value)
        if open_.any():
            if not open_[-1]:  # The answer that matters most is in hand.
                self.work.left = min(self.work.left, _AFTERLIFE)
            profile = self._profile(index, steps[open_][-1])
            value[open_], error[open_] = self._recorded(steps[open_]), 0.0
            open_ &= steps > self.count
            if self.alive and open_.any():
                found = self._tail(chain, chain.scaled(self.mass, *profile), steps[open_])
                value[open_], error[open_] = found.log_hazard, found.error
        return Tail(value, error)

    def _chain(self, index: int, fold: bool) -> Chain:
        assert self.mass is not None
        chain = self.model.chain(self.mass, index, fold=fold)
        self.work.spend(60 * len(chain.moves.log))
        return chain

    def _tail(self, chain: Chain, scaled: Scaled, steps: Ints, *, with_mass: bool = False) -> Tail:
        """Return the whole hazards at `steps`. An infinite one can only be a loss of range."""
        found = tail(self.model, chain, scaled, steps - self.count, self.work, with_mass=with_mass)
        total = np.logaddexp(self.log_hazards[-1], found.log_hazard)
        return found._replace(log_hazard=np.where(np.isinf(total), np.nan, total))

    def _plainly(self, chain: Chain, steps: Ints, *, with_mass: bool = False) -> Tail:
        """Follow the chain unscaled, keeping only what that gives accurately."""
        assert self.mass is not None
        value, error, mass = self._tail(chain, chain.scaled(self.mass), steps, with_mass=with_mass)
        hazard = np.exp(value) - np.exp(self.log_hazards[-1])
        steep = (hazard > 250) & (hazard * self.model.depth > _STEEPEST * (steps - self.count))
        lost = steep[-1] or mass is None or np.isnan(mass.log).any()
        return Tail(
            np.where(steep | (value < _RAREST), np.nan, value), error, None if lost else mass
        )

    def _too_rare(self) -> bool:
        """Tell whether the hazard so far is beyond floating point, and not rising fast."""
        earlier, latest = self.log_hazards[-2:]
        return latest < _RAREST - 30 and latest - earlier < 5

    def _profile(self, index: int, until: int) -> tuple[Mass, float]:
        """Step on in logarithms, to learn the size of each state and the loss per sample."""
        depth = self.model.depth
        length = depth * (1 + 16 // depth)
        stop = min(self.count + 3 * length, until)
        while self.alive and self.count < stop - 2 * length:
            self.step(index)
        losses = [0.0]
        while self.alive and self.count < stop - length:
            losses.append(np.exp(self.step(index)))
        rate = np.sum(losses) / length
        rate *= rate * depth > 10
        assert self.mass is not None
        # Averaging over a lap of the logic evens out a mass that circles through its states.
        total, level = self.mass.log, 0.0
        while self.alive and self.count < stop:
            level += rate - np.exp(self.step(index))
            total = np.logaddexp(total, self.mass.log + level)
        return Mass(total - log_total(total), 1.0, self.mass.support), -rate
