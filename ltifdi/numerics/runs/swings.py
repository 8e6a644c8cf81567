"""Long counts on a smooth or oscillating residual, which alarms in a few typical swings."""

import numpy as np

from ..arrays import Floats, Ints
from ..gaussian.process import GaussianProcess
from ..logic import Counting
from . import memory
from .cross_entropy import find_shapes
from .curves import Effort, Sampler
from .mixtures import Mixture, Modes
from .pairs import Pairs
from .paths import count_scanner

_LONGEST_EPISODE = 800
_LONGEST_WINDOW = 2000
_PATHS = 4096


def applies(process: GaussianProcess, pairs: Pairs) -> bool:
    """Tell whether every alarm is one long excursion of a single output.

    A rule that waits long for more exceedances can also alarm on separate bursts.
    """
    return process.outputs == 1 and pairs.patience / 2 <= pairs.shortest <= _LONGEST_EPISODE


def sampler(
    process: GaussianProcess, logic: Counting, pairs: Pairs, last: int, effort: Effort
) -> Sampler | None:
    """Return the sampler for a stationary process, or None if the window would not suit it."""
    scanner = count_scanner(logic)
    generous = min(pairs.shortest + 3 * int(pairs.patience - 1), last, _LONGEST_EPISODE)
    if (
        found := find_shapes(process, scanner, (pairs.shortest, generous), effort.generator())
    ) is None:
        return None
    shapes, log_rate = found
    window = memory.steady_window(process, shapes.tilts.shape[1], log_rate, last, effort.negligible)
    if window.length > _LONGEST_WINDOW:
        return None
    density = np.where(
        np.arange(window.length + shapes.lead) + shapes.lead < pairs.shortest, 1e-3, 1
    )
    if window.settled:
        density[window.settled - shapes.lead :] += window.late_weight(last)
    mixture = Mixture.of(process, Modes.of(process, len(density)), shapes, density)

    def draw(grid: Ints, rng: np.random.Generator) -> Floats:
        drawn = mixture.draw(_PATHS, rng)
        times, weights = scanner.first_alarms(drawn.paths, process.offset), np.zeros(_PATHS)
        for paths, log_weights, *_ in mixture.weigh(drawn, times):
            weights[paths] = np.exp(log_weights - log_rate) / _PATHS
        curve = np.cumsum(np.bincount(times, weights, len(density)))
        return np.append(curve[grid], np.count_nonzero(weights))

    # A resonance can swing in more ways than the shapes cover.
    caution = 1.6 if memory.oscillates(process) else 1.0
    return Sampler(window, draw, log_rate, _PATHS * mixture.cost, caution)
