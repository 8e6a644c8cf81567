"""The one loop that draws batches until an estimate is accurate or the work is spent."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..._work import current_call
from ..arrays import Floats
from ..hazard import Hazard, relative_width
from ..problem import Tail
from .replicates import Batch, Seed, generator, replicate, seed_sequence

# Work is counted, not timed, so that the digits repeat. A unit is one or two nanoseconds.
WORK_LIMIT = 36e9
SAMPLING, UNSEEN, TRUNCATION = "sampling", "unseen paths", "truncation"
LEAST_BATCHES = 16


@dataclass
class Budget:
    """The accuracy wanted, the work left, and the seeds.

    An estimate that will be added to a probability of ``exp(log_floor)`` needs `rtol` of the sum.
    """

    rtol: float
    work: float
    seeds: np.random.SeedSequence
    log_floor: float = -np.inf
    parent: "Budget | None" = None

    @staticmethod
    def of(rtol: float, rng: Seed) -> "Budget":
        return Budget(rtol, WORK_LIMIT * current_call().effort, seed_sequence(rng))

    @property
    def negligible(self) -> float:
        """The relative size of an effect that may be cut off. The interval allows for it."""
        return min(self.rtol / 25, 2e-3)

    def generator(self) -> np.random.Generator:
        return generator(self.seeds.spawn(1)[0])

    def spend(self, work: float) -> None:
        self.work = max(self.work - work, 0.0)
        if self.parent:
            self.parent.spend(work)

    def part(self, share: float, rtol: float, log_floor: float | None = None) -> "Budget":
        """Return a budget for one part of the answer. What it leaves unspent stays here."""
        floor = self.log_floor if log_floor is None else log_floor
        return Budget(rtol, share * self.work, self.seeds.spawn(1)[0], floor, self)


@dataclass(frozen=True)
class Estimator:
    """`batch` draws independent, unbiased sums for `work` each.

    `summary` is the function of `intervals` that turns a stack of them into a hazard, with the
    error terms of the tail that was asked for in proportion.
    """

    name: str
    batch: Batch
    work: float
    summary: Callable[[Floats], Hazard]
    least: int = LEAST_BATCHES


def estimate(estimator: Estimator, tail: Tail, budget: Budget) -> Hazard:
    """Draw batches until the last probability of the `tail` is within the budget's `rtol`."""
    # Freeing one large block teaches glibc to keep freed memory. Otherwise it returns each batch's
    # arrays to the system, and faulting them back in doubles the time.
    np.empty(30 * 2**20, np.uint8)
    status = current_call().status
    most = max(int(budget.work / estimator.work), min(estimator.least, 8))
    batches: list[Floats] = []
    wanted = expected = min(estimator.least, most)
    status.text = estimator.name
    while len(batches) < wanted:
        seeds = budget.seeds.spawn(wanted - len(batches))
        with closing(replicate(estimator.batch, seeds)) as drawn:  # type: ignore[type-var]
            for batch in drawn:
                batches.append(batch)
                status.done = len(batches) / expected
        summary = estimator.summary(np.array(batches))
        hazard = apportioned(summary, tail)
        needed = len(batches) * _excess(summary, tail, budget) ** 2
        status.text = f"{estimator.name}, ±{sum(hazard.error_terms.values()):.1%} so far"
        if needed > len(batches):
            expected = int(min(1.03 * needed + 1, most))
            # Few batches tell their variance only roughly, so look again on the way.
            wanted = min(expected, 2 * len(batches))
    budget.spend(len(batches) * estimator.work)
    if len(batches) < needed < np.inf:
        status.shortfall = max(status.shortfall, needed / len(batches))
    return replace(hazard, estimator=estimator.name)


def apportioned(hazard: Hazard, tail: Tail) -> Hazard:
    """Scale the error terms to the half-width of the last probability, relative to it."""
    width = hazard.alarm_width() if tail == "alarm" else relative_width(hazard.log_survival())
    terms = {name: float(size) for name, size in hazard.error_terms.items() if size != 0}
    if unbounded := [name for name, size in terms.items() if not size < np.inf]:
        return replace(hazard, error_terms=terms | dict.fromkeys(unbounded, width))
    total = sum(terms.values())
    return replace(hazard, error_terms={name: width * terms[name] / total for name in terms})


def _excess(hazard: Hazard, tail: Tail, budget: Budget) -> float:
    """Return the sampling error over what the other error terms leave of the tolerance."""
    logs = hazard.log_alarm() if tail == "alarm" else hazard.log_survival()
    if budget.rtol == np.inf or logs.upper[-1] <= budget.log_floor + np.log(budget.rtol):
        return 0.0
    # An interval without an upper limit is no measure of the work that is still needed.
    terms = apportioned(hazard, tail).error_terms
    terms = {name: min(size, 2 * hazard.error_terms[name]) for name, size in terms.items()}
    sampling = terms.get(SAMPLING, 0.0)
    if not (hazard.error_terms.get(SAMPLING, 0.0) < np.inf and np.isfinite(logs.value[-1])):
        return np.inf
    rtol = budget.rtol * (1 + np.exp(min(budget.log_floor - logs.value[-1], 50.0)))
    # More batches cannot narrow what the method itself leaves open.
    fixed = sum(size for name, size in terms.items() if name not in (SAMPLING, UNSEEN))
    sampling += terms.get(UNSEEN, 0.0)
    return sampling / (0.995 * rtol - fixed if fixed < 0.8 * rtol else max(min(fixed, 0.2), rtol))
