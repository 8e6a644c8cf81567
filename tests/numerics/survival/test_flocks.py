import control as ct
import numpy as np
import pytest
from scipy import stats

import ltifdi as fdi
from ltifdi.detection.solver import bind
from ltifdi.numerics import markov
from ltifdi.numerics.logic import Automaton, Ball, Box, ReflectedSum, SlidingCount
from ltifdi.numerics.network import Network
from ltifdi.numerics.survival.certainty import log_ceiling
from ltifdi.numerics.survival.course import course_of
from ltifdi.numerics.survival.flocks import Guided
from ltifdi.numerics.survival.learning import learned
from ltifdi.numerics.survival.paths import Paths
from ltifdi.numerics.survival.rivals import unsteered
from ltifdi.numerics.survival.trails import Scouts, trails_of
from tests.oracles import simulate_outputs, unit_ar1

PAIR = ct.ss(np.diag([0.8, -0.5]), [[0.6, 0], [0.4, 0.7]], [[1, 0], [0.5, 1]], 0, dt=0.01)
BOX = Box(np.array([-1.0, -np.inf]), np.array([1.5, 1.2]))
LOGICS = {
    "box": (PAIR, SlidingCount(BOX, 3, 5)),
    "ball": (PAIR, SlidingCount(Ball(1.8), 3, 5)),
    "table": (PAIR, Automaton(BOX, np.array([[0, 1], [0, 2], [1, -1]]))),
    "both sums": (unit_ar1(0.8), ReflectedSum(3.0, 0.5, (1, -1), 1.0)),
    "lower sum": (unit_ar1(0.8), ReflectedSum(1.0, 0.2, (-1,), 0.0)),
}


def paths_of(sys, shift):
    return Paths.of(fdi.Residual(sys)._process, shift)


def untrained(course, rng):
    inputs = len(course.readings(0, course.start(1))) + course.clock.shape[1]
    return Network(inputs, 8, 3 * course.pieces, rng)


def survives(logic, samples):
    memory, alive = logic.start(samples.shape[1]), True
    for sample in samples:
        memory, alarm = logic.step(memory, sample)
        alive &= ~alarm
    return alive


@pytest.mark.parametrize("case", LOGICS)
def test_a_random_network_gives_the_answer_of_plain_simulation(case):
    (sys, logic), rng = LOGICS[case], np.random.default_rng(0)
    shift = np.outer(np.linspace(0, 1, 8), [1.0, -0.5][: sys.noutputs])
    share = survives(logic, np.array([*simulate_outputs(sys, 100_000, 8)]) + shift[:, None]).mean()
    course = course_of(paths_of(sys, shift), logic)
    network = untrained(course, rng)
    network.layers[-1] += 0.05 * rng.standard_normal(network.layers[-1].shape)
    found = np.exp(Guided(course, network).log_survivals((32, 512), rng)).mean()
    assert found == pytest.approx(share, rel=0.03)


def test_trails_raise_no_alarm_and_add_up_to_the_survival():
    (sys, logic), rng = LOGICS["table"], np.random.default_rng(0)
    share = survives(logic, np.array([*simulate_outputs(sys, 20_000, 6)]) + 1.0).mean()
    paths = paths_of(sys, np.ones((6, 2)))
    for trails in Scouts(course_of(paths, logic), 0)(rng), trails_of(unsteered(paths, logic), rng):
        state, samples = np.zeros((2, len(trails.log_mass))), []
        for K, S, noise in zip(paths.K, paths.S, trails.noises.reshape(6, 2, -1), strict=True):
            samples.append((1.0 + paths.C @ state + S @ noise).T)
            state = paths.A @ state + K @ noise
        assert survives(logic, np.array(samples)).all()
        assert np.exp(trails.log_mass).sum() == pytest.approx(share, rel=0.15)


def test_scouts_show_the_half_that_a_one_sided_network_slights():
    logic, rng = (
        Automaton.immediate(Box(np.array([-3.0]), np.array([3.0]))),
        np.random.default_rng(0),
    )
    course = course_of(paths_of(unit_ar1(0.5), np.zeros((4, 1))), logic)
    trails, network = Scouts(course, 0)(rng), untrained(course, rng)
    assert trails.slighted(trails.log_weights(course, network, rng), 0.0) == 0
    network.layers[-1][3:6, -1] = 8.0  # Every draw is pushed against the upper limit.
    assert trails.slighted(trails.log_weights(course, network, rng), 0.0) > 0.5


def test_learned_steering_of_a_cusum_matches_the_chain():
    detector = bind(fdi.Residual(unit_ar1(0.0)), fdi.Cusum(4, 0.5, "both"))
    shift = np.repeat([[2.5], [-2.5]], 10, axis=0)
    truth = markov.hazard(detector.process, detector.logic, [20], shift=shift).log_survival().value
    course = course_of(Paths.of(detector.process, shift), detector.logic)
    best = learned(course, 0.1, np.random.SeedSequence(0), 1e8)
    assert truth < -15
    assert best.least < truth < best.most < best.least + 0.2


def test_ceiling_is_above_a_binomial_tail():
    logic = SlidingCount(Box(np.array([-np.inf]), np.array([3.0])), 5, 10)
    ceiling = log_ceiling(logic, np.full((5, 1), 15.0), np.ones((5, 1)))
    assert np.log(stats.binom.sf(0, 5, stats.norm.cdf(-12))) < ceiling < stats.norm.logcdf(-10)
    assert log_ceiling(logic, np.full((4, 1), 15.0), np.ones((4, 1))) == 0
