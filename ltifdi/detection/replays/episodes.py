"""A model against logs, down to the episodes that a rule finds in them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from ..._work import current_call, may_sample
from ...numerics.arrays import Floats
from ...numerics.gaussian.process import GaussianProcess
from ...numerics.linear import free_response
from ...numerics.montecarlo.replicates import Seed, seed_sequence
from ...residuals.fitting import FitCheck, FitResult
from ...residuals.fitting.check import compare, output_index, outside, tabulated
from ...residuals.fitting.pooling import Logs, as_logs
from ...residuals.fitting.statistics import SIGNIFICANCE, Test
from ...residuals.model import Residual, System, as_residual
from ...residuals.validation import Signal
from ...residuals.varying import VaryingNoise
from ...rules.limits import RuleLike, as_rule
from .records import as_records
from .scans import alarm_samples
from .stages import Stages

_SIMULATED_SAMPLES = 4_000_000
_LONGEST_SIMULATED_LOG = 100_000
_SIMULATED_LOGS = 20, 1000


@may_sample
def check_fit(
    sys: System | VaryingNoise | FitResult,
    log: Logs,
    *,
    dt: float | None = None,
    output: Signal | None = None,
    threshold: float | None = None,
    rule: RuleLike | None = None,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
) -> FitCheck:
    """Check a residual's steady, fault-free behaviour against logs.

    Parameters
    ----------
    sys : Residual, StateSpace, TransferFunction, VaryingNoise or FitResult
        The model, at the log's sample time.
    log : Log or array_like, or a list of them
        A fault-free log, or its evenly spaced values with NaN where one is missing.
    dt : float, optional
        The sample time of an array, by default that of the model.
    output : str or int, optional
        The output that was logged, if the model has several.
    threshold : float, optional
        The monitor's threshold, to say how far beyond the log it lies.
    rule : float or rule, optional
        Adds the test ``"episodes"``: the alarms that `replay` finds in the logs, against those in
        up to four million samples simulated from the model.
    rng, effort, progress : optional
        For that simulation, as for `false_alarm`.

    Returns
    -------
    FitCheck

    Examples
    --------
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> heavy_tailed = np.random.default_rng(0).laplace(size=2000)
    >>> check = fdi.check_fit(fdi.ar1(0.0, dt=0.1, std=2**0.5), heavy_tailed)
    >>> check.gaussian, check.consistent
    (False, False)
    """
    model = sys.residual if isinstance(sys, FitResult) else sys
    model = model if isinstance(model, VaryingNoise) else as_residual(model)
    logs = as_logs(log, dt, model.dt)
    check = compare(model, logs, output=output, threshold=threshold)
    if rule is None:
        return check

    rule, residual = as_rule(rule), model.sys if isinstance(model, VaryingNoise) else model
    index = output_index(residual, output)
    stages = Stages.of(rule, residual.dt or logs[0].dt, residual[index, :]._process.steady)
    logic = stages.logic()

    def episodes(values: Floats) -> int:
        return len(alarm_samples(logic, stages.statistic(values)))

    logged = [record.values for record in as_records(logs, None)]
    samples = sum(map(len, logged))
    length = min(samples // len(logs), _LONGEST_SIMULATED_LOG)
    repeats = np.clip(_SIMULATED_SAMPLES // length, *_SIMULATED_LOGS) * current_call().effort
    draw = _simulator(model, index, np.random.default_rng(seed_sequence(rng)))
    counts = np.array(
        [episodes(draw(length)) for _ in range(max(round(repeats), _SIMULATED_LOGS[0]))]
    )
    row = tabulated({"episodes": _count_test(sum(map(episodes, logged)), counts, samples / length)})
    problems = check.problems
    if not (test := row.iloc[0]).passed:
        text = outside("number of episodes", test)
        problems += (f"The log differs from the model under this rule: {text}.",)
    return replace(check, tests=pd.concat([check.tests, row]), problems=problems, rule=rule)


def _count_test(seen: int, counts: Floats, pieces: float) -> Test:
    """Judge a count over `pieces` logs like the simulated ones, by a negative binomial law.

    Its variance holds the clustering of episodes and the error of the simulation. One episode is
    added to those simulated, since none at all does not show that there can be none.
    """
    each = (counts.sum() + 1) / len(counts)
    dispersion = max(counts.var(ddof=1) / each, 1.0) * (1 + pieces / len(counts))
    law = stats.nbinom(pieces * each / (dispersion - 1), 1 / dispersion)
    return Test(seen, pieces * counts.mean(), law.ppf(SIGNIFICANCE / 2), law.isf(SIGNIFICANCE / 2))


def _simulator(
    model: Residual | VaryingNoise, index: int, rng: np.random.Generator
) -> Callable[[int], Floats]:
    """Return a function that draws a steady log of one output, of a given length."""

    def noise(process: GaussianProcess, scales: Floats) -> Floats:
        state = process.start_factor @ rng.normal(size=process.start_factor.shape[1]) * scales[0]
        inputs = rng.normal(size=(len(scales), process.B.shape[1])) * scales[:, None]
        return process.noise.response(inputs) + free_response(
            process.A, process.C, state, len(scales)
        )

    if isinstance(model, Residual):
        process = model[index, :]._process.steady
        return lambda length: process.offset + noise(process, np.ones(length))

    steady, varying = (part[index, :]._process for part in _independent_parts(model))
    values, shares, _ = model._scales
    values, dwell = np.minimum(values, 1e70), model.dwell_steps

    def draw(length: int) -> Floats:
        stretch = (np.arange(length) + rng.integers(dwell)) // dwell
        scales = rng.choice(values, stretch[-1] + 1, p=shares)[stretch]
        return steady.offset + noise(steady, np.ones(length)) + noise(varying, scales)

    return draw


def _independent_parts(model: VaryingNoise) -> tuple[Residual, Residual]:
    """Split a residual into the response to its steady noise and to the noise that varies."""
    residual = model.sys
    varies = np.isin(residual.noise, model.noise)
    if residual.noise_cov[np.ix_(varies, ~varies)].any():
        raise ValueError(
            "Episodes are predicted only if the noise that varies is independent of the rest. "
            "Let all the noise vary, or leave out rule."
        )
    roles = {name: getattr(residual, name) for name in ("faults", "known", "dt")}
    covariance = residual.noise_cov * np.outer(varies, varies)
    return model.at_scale(0.0), Residual(residual.sys, noise_cov=covariance, **roles)
