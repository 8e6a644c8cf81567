"""White noise on a state that only decays from its start, under an automaton."""

from math import ceil, log, sqrt

import numpy as np

from ...arrays import Floats
from ..automata import Counter
from ..chain import Mass, Step, Work, log_sum, log_total
from .first_order import Coupled
from .white import White

# By resolution: the spacing in deviations of the integrand, and the deviations of the start kept.
RESOLUTIONS = ((0.9, 6.6), (0.7, 7.5), (0.45, 10.0), (0.25, 16.0))


class Undriven(White):
    """Given the first state the samples are independent, so a mass has a column for each value.

    These lie on an even grid. They merge after `lead_in` samples, when the state is negligible.
    """

    def __init__(self, form: Coupled, counter: Counter, limits: Floats, resolution: int) -> None:
        pole, _, _, white, mean, std = self.form = form
        self.limits, (fineness, margin) = limits, RESOLUTIONS[resolution]
        super().__init__(counter, counter.log_chances(limits[:, 0], limits[:, 1], 0.0, white))
        # This many samples tell about the state, and together they can pull it toward a limit.
        evidence = 1 / (1 - pole**2)
        pull = counter.distances(limits).max() * min(2 * evidence * (std / white) ** 2, 2.0)
        self.reach = margin * std + min(pull, 40 * std)
        self.spacing = fineness * std / sqrt(1 + (evidence + 20) * (std / white) ** 2)
        largest = (abs(mean) + self.reach) / white * evidence
        self.lead_in = ceil(log(1e-10 / max(largest, 1e-9)) / log(max(abs(pole), 1e-12)))
        self.half = ceil(self.reach / self.spacing) if std else 0
        self.step_cost = 1.5e5 + (2 * self.half + 1) * (200 + 50 * counter.size)

    def step(self, mass: Mass | None, index: int, work: Work) -> Step:
        if mass is not None and mass.support is None:
            return super().step(mass, index, work)
        work.spend(self.step_cost)
        offsets = self.spacing * np.arange(-self.half, self.half + 1)
        if mass is None:
            logs = -((offsets / (self.form.start_std or 1.0)) ** 2) / 2
            mass = Mass(np.log(np.eye(self.counter.size, 1)) + logs - log_total(logs), 1.0, 0)
        states = (self.form.start_mean + offsets) * self.form.pole**mass.support
        lower, upper = self.limits[index]
        chances = self.counter.log_chances(lower, upper, states, self.form.white)
        moved, log_hazard = self._advance(mass.log, chances)
        if mass.support + 1 < self.lead_in:
            return Step(moved._replace(support=mass.support + 1), log_hazard)
        return Step(Mass(log_sum(moved.log, 1)[:, None]), log_hazard)
