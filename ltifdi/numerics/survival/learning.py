"""Training a network to steer, for as long as that saves work."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from ..hazard import LOG_UNDERFLOW
from ..network import Network
from .course import Course
from .flocks import Flock, Guided
from .lessons import examples, teach
from .trails import Trails
from .trials import Tried

_WIDTH, _RATE, _BATCH = 32, 0.008, 384
# Rounds in which the fault grows, or else trails lead. Rounds that end a term, and a later term's.
_GROWING, _LED, _SETTLING, _REFINING = 8, 16, 4, 8
# Each term takes this many times the examples of a round, and the network's steps on them.
_EFFORTS = 1.0, 1.5, 2.2, 3.3, 5.0
_EXAMPLES, _DESCENTS = 20_000, 150
# The work of the interpreter at one step of a run, and that of one of the network's steps.
_OVERHEAD = 2000
_TRIAL = 32, 96


def learned(
    course: Course,
    rtol: float,
    seeds: np.random.SeedSequence,
    work: float,
    search: Callable[[np.random.Generator], Trails] | None = None,
) -> Tried:
    """Train in terms of growing effort, while sampling would cost more than the next term.

    Left to itself, the network follows the ways to survive as the fault grows from a size that is
    easily missed. That can lose rival ways. With a `search` it is led along trails instead, and
    each term is tested on fresh ones.
    """
    rng = np.random.default_rng(seeds.spawn(1)[0])
    inputs = len(course.readings(0, course.start(1))) + course.clock.shape[1]
    network = Network(inputs, _WIDTH, 3 * course.pieces, rng)
    trails, best = search(rng) if search else None, None
    rounds = ([course] * _LED if search else _growing(course, rng)) + [course] * _SETTLING
    left = work
    for effort in _EFFORTS:
        if best:
            rounds, cost = [course] * _REFINING, term_work(course, effort)
            left -= cost
            # Rival ways give rare, large weights, which a trial is too short to show.
            sampling = best.work_for(rtol) * (4 if search else 1)
            enough = sampling < 2 * cost and best.slighted < rtol / 8
            if enough or left < 0 or best.most < LOG_UNDERFLOW:
                break
        _term(rounds, network, effort, trails, rng)
        tried = Tried.of(Guided(course, deepcopy(network)), seeds, _TRIAL)
        if search and trails:
            fresh = search(rng)
            log_weights = fresh.log_weights(course, network, rng)
            tried = tried._replace(slighted=fresh.slighted(log_weights, tried.merit))
            trails = trails.joined(fresh)
        best = best.or_better(tried, work) if best else tried
    assert best is not None
    return best


def term_work(course: Course, effort: float = 1.0) -> float:
    """Return about the work of a term of training."""
    sampling = _size(course, effort) * Guided(course, None).cost
    return _REFINING * (sampling + _OVERHEAD * (course.steps + _DESCENTS * effort))


def _term(
    rounds: list[Course],
    network: Network,
    effort: float,
    trails: Trails | None,
    rng: np.random.Generator,
) -> None:
    """Take a round on each course. The last rounds learn more slowly, and explore less."""
    for number, course in enumerate(rounds):
        left, size = len(rounds) - number, _size(course, effort)
        noises = None
        if trails and left > 1:
            if number % 4 == 0:
                log_weights = trails.log_weights(course, network, rng)
            noises = trails.drawn(size, log_weights, rng)
        focus = 0.5 if left > _SETTLING else 0.8
        table = examples(Flock(course, network, (1, size), rng), focus, noises)
        times = np.linspace(number, number + 1, int(_DESCENTS * effort) if len(table) else 0)
        ends = [0, 0.2, len(rounds) - _SETTLING, len(rounds)]
        for rate in _RATE / effort**0.5 * np.interp(times, ends, [0.2, 1, 1, 0.03]):
            teach(network, course, table.take(rng.integers(len(table), size=_BATCH), axis=0), rate)


def _size(course: Course, effort: float) -> int:
    particles = effort * np.clip(_EXAMPLES / course.steps, 128, 2000)
    return int(min(particles, max(2**19 / course.steps, 32)))


def _growing(course: Course, rng: np.random.Generator) -> list[Course]:
    """Scale the mean up, from about the largest share that unsteered particles survive well."""
    easy = 0.0
    for step in 0.5 ** np.arange(1, 5):
        unsteered = Guided(course.scaled(easy + step), None)
        easy += step * (unsteered.log_survivals((1, 64), rng)[0, 0] > -3 - len(course.paths) / 50)
    return [course.scaled(share) for share in np.linspace(easy, 1.0, _GROWING + 1)[1:]]
