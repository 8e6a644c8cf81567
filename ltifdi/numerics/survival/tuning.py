"""Short trials that choose how to sample. Their estimates are not reused, so they add no bias."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..logic import Automaton, Box, ReflectedSum
from .blocks import in_blocks
from .lookahead import OTHER_STYLES, SOFT_STYLES, Style, fit_lookahead, flat_lookahead
from .particles import Problem
from .trials import trial

_TRIAL = 16, 64
_BLOCKS = 8, 32
# Below this scatter in a trial, the first round of sampling is likely to be enough.
_EASY = 0.04
# Trials are too small to show how much the lattice gains when samples go one at a time.
_BLOCK_HANDICAP = 2.0


def tuned(problem: Problem, seeds: np.random.SeedSequence) -> Problem:
    """Return the problem with the look-ahead, and in the blocks, that promise the least work."""

    def last(candidate: Problem) -> Floats:
        return trial(candidate, _TRIAL, seeds)[:, -1]

    logs = last(problem)
    if logs.mean() < -1500 and logs.std() < 100:
        return problem  # The answer underflows, and its logarithm is accurate already.
    if len(problem.ahead.moves.source) > 1 or not problem.ahead.slope.any():
        return _best_style(problem, logs, last)
    return _best_blocks(problem, logs, last)


def _best_style(problem: Problem, logs: Floats, last: Callable[[Problem], Floats]) -> Problem:
    """Compare mean log-estimates, which fall with the variance and with any mass that is missed."""
    paths, logic, _ = problem
    styles, checks = _rival_styles(problem)

    def is_poor() -> bool:
        return bool(logs.mean() < -1e99 or logs.std() > 0.3 + len(paths) / 2000)

    for index, style in enumerate(styles):
        if index >= checks and not is_poor():
            break
        ahead = (
            fit_lookahead(paths, logic, style=style)[0] if style else flat_lookahead(paths, logic)
        )
        other_logs = last(Problem(paths, logic, ahead))
        gain = other_logs.mean() - logs.mean()
        noise = np.hypot(logs.std(), other_logs.std()) / np.sqrt(len(logs))
        steadier = gain > -noise and other_logs.std() < 0.6 * logs.std()
        if steadier or gain > (0 if is_poor() else 3 * noise):
            problem, logs = Problem(paths, logic, ahead), other_logs
    return problem


def _rival_styles(problem: Problem) -> tuple[list[Style | None], int]:
    """Return the styles to try, with None for no steering, and how many even if all seems well.

    A fit can be too narrow, or settle on some of the ways to survive, and show no sign of it.
    """
    paths, logic, usual = problem
    if len(paths) * usual.moves.classes >= 50_000:
        return [None, OTHER_STYLES[0]], 0
    if isinstance(logic, ReflectedSum) and len(paths.A):
        return [*SOFT_STYLES, None, *OTHER_STYLES[:2]], len(SOFT_STYLES)
    return [None, *OTHER_STYLES], 2 * (usual.moves.classes > 1)


def _best_blocks(problem: Problem, logs: Floats, last: Callable[[Problem], Floats]) -> Problem:
    paths, logic, ahead = problem
    if not (isinstance(logic, Automaton) and isinstance(logic.region, Box)):
        return problem
    if logs.std() < _EASY or not logic.is_immediate:
        return problem
    best, least = problem, logs.var() * problem.cost / _BLOCK_HANDICAP
    for width in _BLOCKS:
        if (length := min(width // len(paths.C), len(paths))) > 1:
            other = in_blocks(paths, logic.region, ahead, length)
            other_logs = last(other)
            misses_mass = other_logs.mean() < logs.mean() - logs.std()
            if (work := other_logs.var() * other.cost) < least and not misses_mass:
                best, least = other, work
    return best
