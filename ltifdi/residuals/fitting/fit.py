"""A bias and an ARMA model for a log, by maximum likelihood."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._checks import whole_number
from ..._display import Rows, Tabular
from ...numerics.montecarlo.replicates import single_threaded_blas
from ..autoregressive import arma
from ..model import Residual
from .check import FitCheck, check_fit, sample_of
from .log import Log, as_log

Order = tuple[int, int]

# Warning filters are process-wide, and statsmodels swaps them too, so fits must not overlap.
_ONE_AT_A_TIME = Lock()
_HIGHEST_ORDER = 20
_SAMPLES_PER_PARAMETER = 10
# The likelihood costs time in proportion to the samples, so a long log gives only its start.
_SAMPLES_FOR_THE_ORDER = 10_000
_SAMPLES_FOR_THE_COEFFICIENTS = 400_000
_SURVEY = {"maxiter": 100}
# The optimiser's usual tolerances stop a standard error short when a pole is near 1.
_POLISH = {"maxiter": 200, "pgtol": 1e-8, "factr": 1e5, "epsilon": 1e-7}
_SIZES_WITHOUT_GAIN = 2
_NOT_NOISE = (
    "No stationary ARMA model fits the log. It may be a drift or a pure tone rather than noise: "
    "select a steady stretch, or set a lower order."
)


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(Tabular):
    """A model fitted to a log, from `fit_residual`.

    Attributes
    ----------
    residual : Residual
        The model, as `arma` builds it: a fault adds to its output.
    ar, ma : tuple of float
        The coefficients, with the signs that `arma` takes.
    bias, noise_std : float
        The log's mean, and the deviation of the driving noise.
    candidates : DataFrame
        The information criterion of each order tried, best first.
    check : FitCheck
        The model against the whole log. Read it before trusting a probability.
    """

    residual: Residual
    ar: tuple[float, ...]
    ma: tuple[float, ...]
    bias: float
    noise_std: float
    candidates: pd.DataFrame
    check: FitCheck

    @property
    def order(self) -> Order:
        """The numbers of autoregressive and moving-average coefficients."""
        return len(self.ar), len(self.ma)

    def plot(self, **options: Any) -> Any:
        """Draw the check; see `fit_plot`."""
        return self.check.plot(**options)

    def _table(self) -> tuple[str, Rows]:
        verdict, check_rows = self.check._table()
        rows = [
            ("sample time", f"{self.residual.dt:g} s"),
            ("bias", f"{self.bias:.6g}"),
            ("ar", ", ".join(f"{value:.6g}" for value in self.ar) or "none"),
            ("ma", ", ".join(f"{value:.6g}" for value in self.ma) or "none"),
            ("noise deviation", f"{self.noise_std:.6g}"),
            ("verdict", verdict),
        ]
        return f"ARMA{self.order} fitted to {self.check.log.name}", [*rows, *check_rows]


class _Estimate(NamedTuple):
    ar: np.ndarray
    ma: np.ndarray
    noise_variance: float
    log_likelihood: float


def fit_residual(
    log: Log | ArrayLike,
    *,
    dt: float | None = None,
    order: Order | None = None,
    max_order: int = 4,
    criterion: str = "bic",
    threshold: float | None = None,
) -> FitResult:
    """Fit a bias and an ARMA model to a fault-free log, and check the fit.

    Gaps and missing values enter the likelihood as unobserved samples; nothing is filled in.
    The order comes from the first 10,000 values and the coefficients from the first 400,000.
    The bias and the check use them all.

    Parameters
    ----------
    log : Log or array_like
        From `read_log`, or evenly spaced values with NaN where one is missing.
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
    log = as_log(log, dt)
    if criterion not in ("bic", "aic"):
        raise ValueError(f"criterion must be 'bic' or 'aic', not {criterion!r}.")
    sample = sample_of(log)
    orders = _orders(order, max_order, sample.count)
    scores = np.where(sample.present, sample.scores, np.nan)

    start = _first_values(scores, _SAMPLES_FOR_THE_ORDER)
    estimates, criteria = _search_orders(start, orders, criterion)
    chosen = min(criteria, key=criteria.__getitem__)
    longer = _first_values(scores, _SAMPLES_FOR_THE_COEFFICIENTS)
    best = _maximise_likelihood(longer, chosen, estimates[chosen], _POLISH) or estimates[chosen]

    noise_std = sample.std * float(np.sqrt(best.noise_variance))
    try:
        residual = arma(best.ar, best.ma, dt=log.dt, noise_std=noise_std, bias=sample.mean)
        residual.autocovariance(0)
    except ValueError:
        raise ValueError(_NOT_NOISE) from None
    check = check_fit(residual, log, threshold=threshold)
    if remarks := [*check.problems, *(log.notes if log.gaps or log.missing or log.uneven else ())]:
        warnings.warn(" ".join(remarks), stacklevel=2)
    candidates = pd.Series(criteria, name=criterion).rename_axis(["ar", "ma"]).sort_values()
    ar, ma = tuple(best.ar.tolist()), tuple(best.ma.tolist())
    return FitResult(residual, ar, ma, sample.mean, noise_std, candidates.to_frame(), check)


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


def _first_values(scores: np.ndarray, count: int) -> np.ndarray:
    return scores[: np.flatnonzero(~np.isnan(scores))[:count][-1] + 1]


def _search_orders(
    scores: np.ndarray, orders: list[Order], criterion: str
) -> tuple[dict[Order, _Estimate], dict[Order, float]]:
    """Add coefficients until that has stopped paying."""
    penalty = np.log(np.isfinite(scores).sum()) if criterion == "bic" else 2.0
    estimates: dict[Order, _Estimate] = {}
    criteria: dict[Order, float] = {}
    for ar, ma in orders:
        if (
            criteria
            and ar + ma > sum(min(criteria, key=criteria.__getitem__)) + _SIZES_WITHOUT_GAIN
        ):
            break
        # The likelihood has local maxima, so climb both from a smaller model and afresh.
        smaller = _likeliest([estimates.get((ar - 1, ma)), estimates.get((ar, ma - 1))])
        guesses = [None, smaller] if smaller and ma else [None]
        if estimate := _likeliest(_maximise_likelihood(scores, (ar, ma), g) for g in guesses):
            estimates[ar, ma] = estimate
            criteria[ar, ma] = penalty * (ar + ma + 2) - 2 * estimate.log_likelihood
    if not criteria:
        raise ValueError(_NOT_NOISE)
    return estimates, criteria


def _maximise_likelihood(
    scores: np.ndarray,
    order: Order,
    guess: _Estimate | None,
    options: Mapping[str, float] = _SURVEY,
) -> _Estimate | None:
    """Fit one order, from `guess` or else from statsmodels' start. Return None if that fails."""
    from statsmodels.tsa.arima.model import ARIMA  # Slow to import, and seldom needed.

    ar, ma = order
    start = None
    if guess is not None:
        start = np.r_[
            guess.ar, np.zeros(ar - len(guess.ar)), guess.ma, np.zeros(ma - len(guess.ma))
        ]
    with _ONE_AT_A_TIME, single_threaded_blas(), warnings.catch_warnings():
        # statsmodels warns of poor starting values and slow convergence; the check is the judge.
        warnings.filterwarnings("ignore", module=f"statsmodels|scipy|numpy|{__name__}")
        model = ARIMA(scores, order=(ar, 0, ma), trend="n", concentrate_scale=True)
        try:
            found = np.zeros(0)
            if ar + ma:
                found = model.fit(start, method_kwargs=dict(options), return_params=True)
            fit = model.filter(found, cov_type="none", low_memory=True)
        except (np.linalg.LinAlgError, ValueError):
            return None
    # A filter that breaks down reports a log-likelihood of exactly zero.
    if not (np.isfinite(fit.llf) and fit.llf != 0 and fit.scale > 0):
        return None
    return _Estimate(found[:ar], found[ar:], float(fit.scale), float(fit.llf))


def _likeliest(estimates: Iterable[_Estimate | None]) -> _Estimate | None:
    return max(filter(None, estimates), key=lambda found: found.log_likelihood, default=None)
