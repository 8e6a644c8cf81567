"""The product-type approximation of Hu and Seiler."""

import math

import numpy as np

from .._checks import probability_value, warn_if_wide, whole_number
from .._work import may_sample
from ..numerics import markov
from ..numerics.bounds.first_exit import log_first_exit
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.hazard import log_alarm, log_hazard
from ..numerics.importance import exceedances
from ..numerics.logic import Box
from ..numerics.margins import Margins
from ..numerics.montecarlo.driver import Budget
from ..numerics.montecarlo.replicates import Seed, single_threaded_blas
from ..residuals.model import System, as_residual
from ..rules.base import require_one_output
from ..rules.limits import RuleLike
from .solver import bind, plain_box
from .window import window_steps

MAX_ORDER = 10_000


@may_sample
def product_bound(
    sys: System,
    threshold: RuleLike,
    order: int,
    *,
    duration: float | None = None,
    steps: int | None = None,
    rtol: float = 1e-3,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> float:
    """Return ``1 - gamma``, with ``gamma = Q[k] (Q[k] / Q[k-1])**(N - k)`` and ``k = order``.

    ``Q[k]`` is the probability of no exceedance in ``k`` samples. This is Theorem 1 of Hu and
    Seiler, "Probability Bounds for False Alarm Analysis of Fault Detection Systems", as published.
    It can fall slightly below the true probability, so for a safety case use
    `FalseAlarm.guaranteed`.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        Stationary, with one output.
    threshold : float or Limits
        The limit on ``|r|``.
    order : int
        From 1, which takes the samples for independent, to the window's length or 10,000.
    duration, steps : optional
        The window in seconds or in samples. The default is one hour.
    rtol, rng : optional
        The accuracy and the seed for orders above 3. Lower orders are good to 1e-8.
    effort, progress : optional
        As for `false_alarm`.

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> print(f"{fdi.product_bound(ct.ss(0.99, 1, 1, 0, dt=0.01), 48.25, 3):.3e}")
    1.177e-06
    """
    residual = as_residual(sys)
    require_one_output(residual._process, "product_bound")
    detector = bind(residual, threshold)
    process, box = detector.process, plain_box(detector.logic)
    steps, order = window_steps(residual.dt, duration, steps), whole_number("order", order)
    rtol = probability_value("rtol", rtol, strict=True)
    if box is None:
        raise ValueError(
            f"product_bound needs a plain threshold, not {threshold!r}. Use false_alarm."
        )
    if not process.stationary:
        raise ValueError(
            "product_bound needs a stationary residual. Drop the initial state, or use false_alarm."
        )
    if order > min(steps, MAX_ORDER):
        raise ValueError(
            f"order is {order}, above the window's {steps} samples or the limit of {MAX_ORDER}."
        )

    margins = Margins.of(process, box, 1)
    log_single = float(margins.log_exceedance[0, 0])
    if order == 1 or not process.states or not -800 < log_single < -1e-12:
        return float(np.exp(log_alarm(log_hazard(log_single) + math.log(steps))))
    if order <= 3:
        return _by_quadrature(process, margins, order, steps)
    if not markov.obstacle(process, detector.logic):
        before, at = markov.hazard(process, detector.logic, np.array([order - 1, order])).log_value
        return float(np.exp(log_alarm(at + math.log1p((steps - order) * -math.expm1(before - at)))))
    return _by_sampling(process, box, order, steps, rtol, rng)


def _by_quadrature(process: GaussianProcess, margins: Margins, order: int, steps: int) -> float:
    above, below = margins.levels[:, 0, 0]
    factor = process.path_factor(order) / margins.deviation[0, 0]
    hazard = last = float(log_hazard(margins.log_exceedance[0, 0]))
    for size in range(2, order + 1):
        # The process is reversible, so the sample that exceeds may come first.
        log_first, _ = log_first_exit(factor[None, :size, :size], below, above, 1e-11)
        if (last := float(log_hazard(log_first[0] + math.exp(hazard)))) == math.inf:
            return 1.0
        hazard = float(np.logaddexp(hazard, last))
    return float(np.exp(log_alarm(hazard + math.log1p((steps - order) * math.exp(last - hazard)))))


def _by_sampling(
    process: GaussianProcess, box: Box, order: int, steps: int, rtol: float, rng: Seed
) -> float:
    with single_threaded_blas():
        hazard = exceedances.extrapolated(process, box, order, steps, Budget.of(rtol, rng))
    value, lower, upper = (float(limit[0]) for limit in hazard.alarm())
    warn_if_wide("the product bound", value, lower, upper, rtol)
    return value
