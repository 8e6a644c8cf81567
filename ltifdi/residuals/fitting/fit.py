"""A bias, an ARMA model and the law of its noise level for a log, by maximum likelihood."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._checks import whole_number
from ..._display import Rows, Tabular
from ...numerics.arrays import Floats
from ...numerics.montecarlo.replicates import single_threaded_blas
from ..autoregressive import arma
from ..model import MAX_LAGS, Residual
from ..varying import VaryingNoise
from .check import FitCheck, compare, paragraph, resolved
from .likelihood import (
    Arma,
    Estimate,
    Order,
    maximise_likelihood,
    parameter_covariance,
    regression_start,
)
from .pooling import Logs, as_logs, first_scores, joined, notes_of, samples_of
from .scales import CLEAR_GAIN, LAWS, ScaleFit, fit_scales
from .statistics import level_exceeded

_HIGHEST_ORDER = 20
_SAMPLES_PER_PARAMETER = 10
# The likelihood costs time in proportion to the samples, so a long log gives only its start.
_SAMPLES_FOR_THE_ORDER = 10_000
_SAMPLES_FOR_THE_COEFFICIENTS = 400_000
# The gains in log-likelihood at which a climb ends.
_SURVEY, _POLISH = 0.01, 1e-6
_SIZES_WITHOUT_GAIN = 2
_TAIL_PROBABILITIES = ("1e-03", "1e-06", "1e-09", "1e-12")
_WHITE = Arma(np.zeros(0), np.zeros(0))
_NOT_NOISE = (
    "No stationary ARMA model fits the log. It may be a drift or a pure tone rather than noise: "
    "select a steady stretch, or set a lower order."
)


class Parameters(NamedTuple):
    """A fitted model, and what its uncertainty depends on.

    `covariance` is that of the parameters of `shape`. `samples` gave the noise level, and the
    bias is worth `independent` independent ones.
    """

    shape: Arma
    noise_std: float
    bias: float
    dt: float
    scale: ScaleFit | None
    covariance: Floats
    samples: int
    independent: float = np.inf

    def build(self) -> Residual | VaryingNoise:
        ar, ma = self.shape.ar, self.shape.ma
        residual = arma(ar, ma, dt=self.dt, noise_std=self.noise_std, bias=self.bias)
        if self.scale is None:
            return residual
        return VaryingNoise(residual, self.scale.law, self.scale.dwell * self.dt)


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(Tabular):
    """A model fitted to a log, from `fit_residual`.

    It goes where a residual does, and then warns if its log contradicts it. `false_alarm` and
    `threshold_for` take its uncertainty into account with ``confidence=``.

    Attributes
    ----------
    residual : Residual or VaryingNoise
        The model, as `arma` builds it: a fault adds to its output. With ``tails="varying"`` its
        noise is multiplied by a scale whose mean square is 1.
    ar, ma : tuple of float
        The coefficients, with the signs that `arma` takes.
    bias, noise_std : float
        The log's mean, and the deviation of the driving noise.
    candidates : DataFrame
        The information criterion of each order tried, best first.
    check : FitCheck
        The model against the whole log. Read it before trusting a probability.
    tails : DataFrame or None
        With ``tails="varying"``, a row for each law: the ``spread`` of the scale (roughly the
        deviation of its logarithm), the ``dwell`` in seconds, the ``gain`` in log-likelihood over
        a steady level, and the distance from the bias that a sample exceeds with the probabilities
        ``"1e-03"``, ``"1e-06"``, ``"1e-09"`` and ``"1e-12"``.
    """

    residual: Any
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    bias: float
    noise_std: float
    candidates: pd.DataFrame
    check: FitCheck
    tails: pd.DataFrame | None = None
    _parameters: Parameters | None = field(default=None, kw_only=True)

    @property
    def order(self) -> Order:
        """The numbers of autoregressive and moving-average coefficients."""
        return len(self.ar), len(self.ma)

    @property
    def logs_agree(self) -> bool:
        """Whether one model suits each of several logs; see ``check.by_log``."""
        return self.check.logs_agree

    def plot(self, **options: Any) -> Any:
        """Draw the check; see `fit_plot`."""
        return self.check.plot(**options)

    def _fitted_model(self) -> Any:
        """Return the model for use in an analysis, with a warning if its log contradicts it."""
        if not self.check.consistent:
            problems = " ".join(self.check.problems)
            warnings.warn(f"This fit is contradicted by its own log. {problems}", stacklevel=5)
        return self.residual

    def _table(self) -> tuple[str, Rows]:
        verdict, check_rows = self.check._table()
        rows = [
            ("sample time", f"{self.residual.dt:g} s"),
            ("bias", resolved(self.bias, self.noise_std / 100)),
            ("ar", ", ".join(f"{value:.6g}" for value in self.ar) or "none"),
            ("ma", ", ".join(f"{value:.6g}" for value in self.ma) or "none"),
            ("noise deviation", f"{self.noise_std:.6g}"),
            *self._tail_rows(),
            ("verdict", verdict),
        ]
        return f"ARMA{self.order} fitted to {self.check._subject}", [*rows, *check_rows]

    def _tail_rows(self) -> list[tuple[str, str]]:
        if self.tails is None or self._parameters is None or not (used := self._parameters.scale):
            return []
        chances = ", ".join(_TAIL_PROBABILITIES)
        rows = [
            (
                "noise level",
                f"{used.name}, spread {used.spread:.3g}, dwell {self.residual.dwell:.3g} s",
            ),
            ("far tail by law", f"distance from the bias that a sample exceeds with {chances}"),
        ]
        for name, row in self.tails.iterrows():
            levels = ", ".join(f"{row[chance]:.3g}" for chance in _TAIL_PROBABILITIES)
            rows.append((f"  {name}", f"{levels} (log-likelihood {row['gain']:+.1f})"))
        likeliest = self.tails["gain"].idxmax()
        if self.tails.loc[likeliest, "gain"] > used.gain + CLEAR_GAIN:
            rows += paragraph("", f"The log clearly prefers law={likeliest!r}.")
        return rows


def fit_residual(
    log: Logs,
    *,
    dt: float | None = None,
    order: Order | None = None,
    max_order: int = 4,
    criterion: str = "bic",
    threshold: float | None = None,
    tails: str = "gaussian",
    law: str | None = None,
) -> FitResult:
    """Fit a bias and an ARMA model to fault-free logs, and check the fit.

    Gaps and missing values enter the likelihood as unobserved samples; nothing is filled in.
    The order comes from the first 10,000 values and the coefficients and tails from the first
    400,000, shared among several logs. The bias and the check use them all.

    Parameters
    ----------
    log : Log or array_like, or a list of them
        From `read_log`, or evenly spaced values with NaN where one is missing. Several logs share
        one model, and the check says whether they agree.
    dt : float, optional
        The sample time of an array, in seconds.
    order : (int, int), optional
        The numbers of AR and MA coefficients. By default `criterion` chooses them.
    max_order : int, optional
        The most coefficients of each kind to try.
    criterion : {"bic", "aic"}, optional
        The information criterion.
    threshold : float, optional
        The monitor's threshold, to say how far beyond the log it lies.
    tails : {"gaussian", "varying"}, optional
        ``"varying"`` also fits the law and the dwell of a noise level that wanders.
    law : {"lognormal", "gamma", "inverse-gamma"}, optional
        The law of that noise's variance in the model, by default the first. All three are fitted.

    Returns
    -------
    FitResult

    Warns
    -----
    UserWarning
        If the log does not support the model, or has gaps, missing values or uneven intervals.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> import ltifdi as fdi
    >>> values = 5 + lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=3000))
    >>> fit = fdi.fit_residual(values, dt=0.1)
    >>> fit.order, round(fit.ar[0], 1), round(fit.bias), fit.check.consistent
    ((1, 0), 0.8, 5, True)
    """
    logs = as_logs(log, dt)
    if criterion not in ("bic", "aic"):
        raise ValueError(f"criterion must be 'bic' or 'aic', not {criterion!r}.")
    if order is not None and (max_order, criterion) != (4, "bic"):
        warnings.warn("max_order and criterion are not used, since order is given.", stacklevel=2)
    law = _law(tails, law)
    samples = samples_of(logs)
    pooled = joined(samples)
    orders = _orders(order, max_order, pooled.count)

    with single_threaded_blas():
        # About a common mean, logs whose biases differ pass for a slow mode. About their own
        # means, many short logs seem to lack one. Either error adds coefficients.
        searches = [
            _search_orders(
                first_scores(samples, pooled, _SAMPLES_FOR_THE_ORDER, own_means=own),
                orders,
                criterion,
            )
            for own in ([False, True] if len(logs) > 1 else [False])
        ]
        chosen, criteria = min(searches, key=lambda search: len(search[0].model.vector))
        scores = first_scores(samples, pooled, _SAMPLES_FOR_THE_COEFFICIENTS)
        best = maximise_likelihood(scores, chosen.model, _POLISH) or chosen
        covariance = parameter_covariance(best.model, scores)
    deviation = float(np.sqrt(best.noise_variance))
    innovations = best.model.innovations(scores)[0] / deviation
    scales = fit_scales(innovations) if law else {}

    noise_std, dt = pooled.std * deviation, float(np.mean([each.dt for each in logs]))
    scale = scales[law] if law else None
    found = Parameters(best.model, noise_std, pooled.mean, dt, scale, covariance, len(innovations))
    try:
        residual = found.build()
        steady = residual.sys if isinstance(residual, VaryingNoise) else residual
        autocovariance = steady.autocovariance(min(len(pooled.grid), MAX_LAGS) - 1)
    except ValueError:
        raise ValueError(_NOT_NOISE) from None
    check = compare(residual, logs, threshold=threshold)
    flawed = any(each.gaps or each.missing or each.uneven for each in logs)
    if remarks := [*check.problems, *(notes_of(logs) if flawed else ())]:
        warnings.warn(" ".join(remarks), stacklevel=2)
    candidates = pd.Series(criteria, name=criterion).rename_axis(["ar", "ma"]).sort_values()
    independent = pooled.independent(autocovariance / autocovariance[0])
    return FitResult(
        residual,
        tuple(best.model.ar.tolist()),
        tuple(best.model.ma.tolist()),
        pooled.mean,
        noise_std,
        candidates.to_frame(),
        check,
        _far_tails(steady, scales) if law else None,
        _parameters=found._replace(independent=independent),
    )


def _law(tails: str, law: str | None) -> str | None:
    """Return the law of the noise level, or None for a steady one."""
    if tails not in ("gaussian", "varying"):
        raise ValueError(f"tails must be 'gaussian' or 'varying', not {tails!r}.")
    if law is None:
        return "lognormal" if tails == "varying" else None
    if tails != "varying":
        raise ValueError("law is that of a varying noise level, so it needs tails='varying'.")
    if not isinstance(law, str) or law not in LAWS:
        raise ValueError(f"law must be one of {list(LAWS)}, not {law!r}.")
    return law


def _far_tails(steady: Residual, scales: dict[str, ScaleFit]) -> pd.DataFrame:
    rows = {}
    for name, fit in scales.items():
        values, shares, _ = VaryingNoise(steady, fit.law, steady.dt)._scales
        finite = np.isfinite(values)
        rows[name] = [fit.spread, fit.dwell * steady.dt, fit.gain] + [
            level_exceeded(shares[finite], values[finite] * steady.std, float(chance))
            for chance in _TAIL_PROBABILITIES
        ]
    columns = ["spread", "dwell", "gain", *_TAIL_PROBABILITIES]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("law")


def _orders(order: Order | None, max_order: int, count: int) -> list[Order]:
    """List the orders that may be tried, smallest first."""
    if order is not None and np.shape(order) != (2,):
        raise ValueError(f"order must be a pair (AR, MA), not {order!r}.")
    name, given = ("max_order", (max_order, max_order)) if order is None else ("order", order)
    ar, ma = (whole_number(name, number, least=0) for number in given)
    if max(ar, ma) > _HIGHEST_ORDER:
        raise ValueError(f"{name} must be at most {_HIGHEST_ORDER}, not {max(ar, ma)}.")
    affordable = count // _SAMPLES_PER_PARAMETER
    if order is None:
        return sorted((o for o in np.ndindex(ar + 1, ma + 1) if sum(o) <= affordable), key=sum)
    if ar + ma > affordable:
        raise ValueError(f"{count} values are too few for {ar + ma} coefficients. Lower the order.")
    return [(ar, ma)]


def _search_orders(
    scores: Floats, orders: list[Order], criterion: str
) -> tuple[Estimate, dict[Order, float]]:
    """Add coefficients until that has stopped paying. An order that fails is passed over."""
    penalty = np.log(np.isfinite(scores).sum()) if criterion == "bic" else 2.0
    estimates: dict[Order, Estimate] = {}
    criteria: dict[Order, float] = {}
    for order in orders:
        if (
            criteria
            and sum(order) > sum(min(criteria, key=criteria.__getitem__)) + _SIZES_WITHOUT_GAIN
        ):
            break
        # The likelihood has local maxima, so climb both afresh and from the smaller models.
        ar, ma = order
        smaller = [estimates[o].model for o in ((ar - 1, ma), (ar, ma - 1)) if o in estimates]
        starts = [regression_start(scores, order), *(m.padded(order) for m in smaller or [_WHITE])]
        if found := [each for s in starts if (each := maximise_likelihood(scores, s, _SURVEY))]:
            estimates[order] = max(found, key=lambda each: each.log_likelihood)
            criteria[order] = penalty * (ar + ma + 2) - 2 * estimates[order].log_likelihood
    if not criteria:
        raise ValueError(_NOT_NOISE)
    return estimates[min(criteria, key=criteria.__getitem__)], criteria
