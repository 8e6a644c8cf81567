"""The events that splitting is run on: survival, an episode, and an alarm within a window."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..hazard import Hazard
from ..logic import INSIDE, Box, Logic
from ..montecarlo.driver import LEAST_BATCHES, SAMPLING, TRUNCATION, Budget, Estimator, estimate
from ..montecarlo.episodes import Episodes, window_for
from ..montecarlo.intervals import WeightedAlarms, Window, weighted_survival
from ..montecarlo.simulator import Ends, Simulator
from ..problem import FirstPassage
from ..scans import Samples, scan, symbols
from .events import relaxations
from .ladder import Ladder, pilot

NAME = "multilevel splitting"
# The most samples, times outputs, in one path.
LONGEST = 2**14
_LOST = "lost output"


def solve(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Return None if no level makes the event likely, or the paths would be too long."""
    if problem.tail == "survival":
        return _survival(problem, budget)
    if problem.stationary and problem.logic.has_episodes:
        return _episodes(problem, budget)
    return _window(problem, budget)


def log_pilot_rate(problem: FirstPassage, length: int, log_enough: float, budget: Budget) -> float:
    """Return the rough log probability of an alarm in `length` samples, or a bound on it."""
    found = ladder_for(problem, length, partial(alarmed, problem.logic), budget, log_enough)
    return found.log_probability if found else 0.0


def alarms(logic: Logic, samples: Samples) -> np.ndarray:
    return scan(logic, logic.start(len(samples.gain)), samples)[1]


def alarmed(logic: Logic, samples: Samples) -> Bools:
    return alarms(logic, samples) > 0


def ladder_for(
    problem: FirstPassage,
    length: int,
    test: Callable[[Samples], Bools],
    budget: Budget,
    log_enough: float = -np.inf,
    simulator: Simulator | None = None,
) -> Ladder | None:
    if length * problem.process.outputs > LONGEST:
        return None
    events = relaxations(problem, simulator or Simulator(problem.process, length), length, test)
    ladders = list(filter(None, (pilot(event, budget, log_enough) for event in events)))
    # A ladder that has lost a mode comes out low. One that is not nested costs more, so it has to
    # be higher by more than a pilot's scatter.
    ranks = [
        (x.complete or x.nested, x.complete, x.log_probability + 1.5 * x.nested) for x in ladders
    ]
    return ladders[ranks.index(max(ranks))] if ladders else None


def population(ladder: Ladder, budget: Budget) -> int:
    """Return the paths in a replicate: enough that its estimate is not too skewed."""
    fixed = ladder.work(0)
    affordable = (budget.work / LEAST_BATCHES - fixed) / (ladder.work(1) - fixed)
    wanted: float = max(len(ladder.levels) * (24 if budget.rtol < 0.2 else 12), 256)
    wanted = max(
        wanted, min((4 if budget.rtol < 0.2 else 2) * fixed / (ladder.work(1) - fixed), 4096)
    )
    return int(max(min(wanted, affordable, 2**23 / len(ladder.event.mean)), 64)) // 16 * 16


def _driven(
    problem: FirstPassage,
    ladder: Ladder,
    count: int,
    batch: Callable[[np.random.Generator], Floats],
    summary: Callable[[Floats], Hazard],
    budget: Budget,
) -> Hazard:
    estimator = Estimator(NAME, batch, ladder.work(count), summary)
    if ladder.complete:
        return estimate(estimator, problem.tail, budget)
    if not ladder.nested:
        return Hazard.unknown(len(problem.steps))
    # The ladder gives out above the event, so its last rung is only an upper limit.
    hazard = estimate(
        estimator, problem.tail, budget.part(0.2 if problem.tail == "alarm" else 1.0, 0.3)
    )
    return hazard.upper_limit_only(problem.tail, "below the last level")


def _survival(problem: FirstPassage, budget: Budget) -> Hazard | None:
    log_enough = budget.log_floor + np.log(budget.rtol / 4)
    ladder = ladder_for(
        problem, problem.last, lambda samples: ~alarmed(problem.logic, samples), budget, log_enough
    )
    if ladder is None:
        return None

    def climbed(ladder: Ladder, budget: Budget) -> Hazard:
        count = population(ladder, budget)

        def batch(rng: np.random.Generator) -> Floats:
            return np.array(ladder.climb(count, rng)[:2])

        return _driven(
            problem, ladder, count, batch, partial(weighted_survival, paths=count), budget
        )

    hazard = climbed(ladder, budget.part(0.9, budget.rtol)) if ladder.complete else None
    if not ladder.nested or (hazard and hazard.log_lower[-1] > -np.inf):
        return hazard
    # The event is out of reach, but a likelier one still limits it.
    limit = climbed(ladder.shortened(budget.work), budget)
    return replace(hazard, log_lower=limit.log_lower) if hazard else limit


def _episode_test(logic: Any) -> Callable[[Samples], Bools]:
    """Return the test for an episode from the first sample. A logic that has them has a region."""
    episode = logic.episode()[0]

    def test(samples: Samples) -> Bools:
        begun = samples._replace(centre=samples.centre[:1], deviations=samples.deviations[:1])
        if logic.monotone:
            raised = alarmed(episode, samples)
        else:
            raised = alarmed(logic, samples) | alarmed(logic, samples.after(1))
        return raised & (symbols(logic.region, begun)[0] != INSIDE)

    return test


def _on_each_output(logic: Any) -> list[Logic]:
    """Return copies of a counter on several outputs' limits, each of which heeds only one."""
    if (box := logic.box) is None or not logic.monotone:
        return []
    heeded = np.eye(len(box.lower), dtype=bool)[np.isfinite(box.lower) | np.isfinite(box.upper)]
    if len(heeded) < 2:
        return []
    limits = np.where(heeded, box.lower, -np.inf), np.where(heeded, box.upper, np.inf)
    return [replace(logic, region=Box(*pair)) for pair in zip(*limits, strict=True)]


def _allowing_for(alone: FirstPassage, length: int, hazard: Hazard, budget: Budget) -> Hazard:
    """Add the upper limit for one output `alone`, unless a pilot finds it negligible."""
    log_enough = hazard.log_value[-1] + np.log(budget.negligible / 100 / alone.last)
    ladder = ladder_for(alone, length, _episode_test(alone.logic), budget, log_enough)
    if ladder and ladder.log_probability < log_enough:
        return hazard
    added = (_episodes(alone, budget) or Hazard.unknown(len(alone.steps))).log_upper
    share = np.exp(min(added[-1] - hazard.log_value[-1], 50.0)) / 2
    terms = {**hazard.error_terms, _LOST: hazard.error_terms.get(_LOST, 0.0) + share}
    return replace(hazard, log_upper=np.logaddexp(hazard.log_upper, added), error_terms=terms)


def _episodes(problem: FirstPassage, budget: Budget, shortest: int = 24) -> Hazard | None:
    """Split on one episode. It is cut at a length that hardly any outlasts."""
    logic: Any = problem.logic
    test, (_, length, longest) = _episode_test(logic), logic.episode()
    length, longest, allowed = max(length, shortest), min(longest, problem.last), budget.work
    singles, seen = _on_each_output(logic), []

    def copies(samples: Samples) -> tuple[Floats, Ints, Ints, np.ndarray]:
        """Return each episode's sign, its two alarms, and the memory of the copy that goes on."""
        start = logic.start(len(samples.gain))
        (own, early), (other, late) = (scan(logic, start, samples.after(k)) for k in (0, 1))
        early, late = (np.where(x > 0, x + k, length + 1) for k, x in enumerate((early, late)))
        other[late < early] = own[late < early]
        second = np.maximum(early, late) % (length + 1)
        return np.sign(late - early), np.minimum(early, late), second, other

    def cut_short(signs: Floats, first: Ints) -> float:
        """Return the share of the episodes that come near the cut."""
        near = (first > 0.75 * length) & (length < longest)
        return float(near[signs != 0].mean()) if signs.any() else 0.0

    while True:
        simulator = Simulator(problem.process, length := min(length, longest))
        length = simulator.size * -(-length // simulator.size)
        if not (ladder := ladder_for(problem, length, test, budget, simulator=simulator)):
            return None
        samples = ladder.event.samples(ladder.paths, ladder.levels[-1])
        if cut_short(*copies(samples)[:2]) <= 0.01:
            break
        length += length // 2
    count, event = population(ladder, budget), ladder.event
    window = window_for(problem, length, ladder.log_probability, budget.negligible, steady=True)
    episodes = Episodes(problem, window, simulator, ladder.work(count) / count, True)

    def batch(rng: np.random.Generator) -> Floats:
        log_estimate, error, paths = ladder.climb(count, rng)
        weight = np.exp(log_estimate - ladder.log_probability)
        if not ladder.complete:  # Any episode on the last level might be an alarm.
            return np.append(weight * window.grid(problem.steps), 0.0)
        signs, first, second, memory = copies(samples := event.samples(paths))
        seen.append([weight > 0 and alarmed(single, samples).any() for single in singles])
        ends = Ends(paths[event.centre.size :].astype(float), memory, np.full(count, length))
        curve = episodes.probabilities(signs * weight / count, first, second, ends, rng)
        return np.append(curve, abs(curve[2]) * (cut_short(signs, first) + error))

    summary = WeightedAlarms(
        window, problem.steps, ladder.log_probability, count, budget.negligible
    )
    hazard = _driven(problem, ladder, count, batch, summary, budget)
    cut, sampling = (hazard.error_terms.get(name, 0.0) for name in (TRUNCATION, SAMPLING))
    if length < longest and cut > max(sampling / 2, 0.02) and budget.work > allowed / 2:
        return _episodes(problem, budget, 2 * length)  # The pilot overlooked the long episodes.
    # An output that is rare on the middle rungs can matter on the last, and no scatter shows that.
    for single, found in zip(singles, zip(*seen, strict=True), strict=False):
        if np.mean(found) < 0.25 and np.isfinite(hazard.log_upper[-1]):
            spare = replace(budget, rtol=0.3, work=allowed / 4)
            hazard = _allowing_for(replace(problem, logic=single), length, hazard, spare)
    return hazard


def _window(problem: FirstPassage, budget: Budget) -> Hazard | None:
    """Split on any alarm in a window, which grows until the logic forgets its own start."""
    logic, period = problem.logic, problem.logic.period
    run, log_rate = logic.shortest_run, min(problem.log_bound - np.log(problem.last), -10.0)
    most, steady = LONGEST // problem.process.outputs, problem.stationary and not logic.total

    def forgetful(samples: Samples) -> float:
        """Return the share of the late alarms that a copy switched on later would not raise."""
        if window.settled is None:
            return 0.0
        first, skipped = alarms(logic, samples), window.settled - run
        late = first > window.settled
        again = alarms(logic, samples.after(skipped)) + skipped > window.settled
        return float(np.mean(~again[late])) if late.any() else 1.0

    while True:
        run = period * -(-run // period)
        window = window_for(
            problem, 5 * run // 4, log_rate, budget.negligible, steady=steady, spans=1.0
        )
        if window.settled:
            window = Window(*(period * -(-n // period) for n in (window.length, window.settled)))
        if window.length > most:
            window = Window(min(most, problem.last) // 4)
        ladder = ladder_for(problem, window.length, partial(alarmed, logic), budget)
        if not window.settled:
            break
        if ladder and forgetful(ladder.event.samples(ladder.paths, ladder.levels[-1])) <= 0.04:
            break
        run += run // 2 if ladder else run
    if ladder is None:
        return None
    count, grid = population(ladder, budget), window.grid(problem.steps)

    def batch(rng: np.random.Generator) -> Floats:
        log_estimate, error, paths = ladder.climb(count, rng)
        samples = ladder.event.samples(paths, ladder.levels[-1])
        shares = np.searchsorted(np.sort(alarms(logic, samples)), grid, side="right") / count
        return np.exp(log_estimate - ladder.log_probability) * np.append(
            shares, forgetful(samples) + error
        )

    allowance = budget.negligible + (period - 1) / problem.last
    summary = WeightedAlarms(window, problem.steps, ladder.log_probability, count, allowance)
    return _driven(problem, ladder, count, batch, summary, budget)
