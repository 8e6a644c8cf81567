"""Figures of false-alarm probabilities and of the correlation behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from .._checks import whole_number
from ..detection import false_alarm, product_bound, threshold_for
from ..detection.window import window_text
from ..numerics.montecarlo.replicates import Seed
from ..residuals.model import System, as_residual
from ..residuals.validation import real_array
from ..rules.limits import RuleLike, as_rule
from ._axes import finish, literal, panels


def false_alarm_plot(
    sys: System,
    thresholds: ArrayLike | None = None,
    *,
    rule: RuleLike = 1.0,
    duration: float | None = None,
    steps: int | None = None,
    rtol: float = 0.05,
    rng: Seed = 0,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot the false-alarm probability against the threshold.

    The interval is shaded. The guaranteed bound and the independence estimate are drawn beside it.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual.
    thresholds : array, optional
        By default they span probabilities from 0.5 to 1e-12.
    rule : rule, optional
        A rule whose level is varied, in place of a plain threshold.
    duration, steps, rtol, rng : optional
        As for `false_alarm`.
    ax, label, title : optional
        The axes to draw on, the curve's name and the title.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> plot = fdi.false_alarm_plot(fdi.ar1(0.9, dt=0.01), [12, 14, 16])
    >>> plot.axes[0, 0].get_yscale()
    'log'
    """
    residual, template = as_residual(sys), as_rule(rule)
    options: dict[str, Any] = {"duration": duration, "steps": steps, "rtol": rtol, "rng": rng}
    if thresholds is None:
        low, high = (threshold_for(residual, p, rule=template, **options) for p in (0.5, 1e-12))
        thresholds = np.linspace(low, high, 21)
    levels = np.sort(real_array("thresholds", thresholds).ravel())
    if not levels.size:
        raise ValueError("thresholds is empty.")
    results = [false_alarm(residual, template.at_level(level), **options) for level in levels]

    def column(name: str) -> Any:
        return np.array([getattr(result, name) for result in results], dtype=float)

    (axes,) = panels(ax)
    (line,) = axes.semilogy(levels, column("probability"), label=_named(label, "probability"))
    colour = line.get_color()
    axes.fill_between(levels, column("lower"), column("upper"), color=colour, alpha=0.25, lw=0)
    for name, style, text in (
        ("guaranteed", "--", "guaranteed bound"),
        ("independent", ":", "if samples were independent"),
    ):
        axes.semilogy(levels, column(name), style, color=colour, lw=1, label=_named(label, text))
    axes.set(
        xlabel="Threshold", ylabel=f"Probability in {window_text(residual.dt, results[0].steps)}"
    )
    return finish([axes], title, "False alarm")


def bound_convergence_plot(
    sys: System,
    threshold: float,
    orders: Sequence[int] = (1, 2, 3, 5, 10, 20, 50),
    *,
    duration: float | None = None,
    steps: int | None = None,
    rng: Seed = 0,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot `product_bound` (to 1 %) against its order, with the true probability.

    Parameters
    ----------
    sys, threshold, duration, steps, rng
        As for `product_bound`.
    orders : sequence of int, optional
        Those longer than the window are left out.
    ax, label, title : optional
        The axes to draw on, the curve's name and the title.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> plot = fdi.bound_convergence_plot(fdi.ar1(0.99, dt=0.01), 48.25, [1, 2, 3])
    >>> plot.axes[0, 0].get_xlabel()
    'Order'
    """
    residual = as_residual(sys)
    options: dict[str, Any] = {"duration": duration, "steps": steps, "rtol": 0.01, "rng": rng}
    truth = false_alarm(residual, threshold, **options)
    orders = sorted(order for order in orders if whole_number("order", order) <= truth.steps)
    values = [product_bound(residual, threshold, order, **options) for order in orders]

    (axes,) = panels(ax)
    (line,) = axes.semilogx(orders, values, "o-", label=_named(label, "product bound"))
    colour = line.get_color()
    axes.axhline(truth.probability, color=colour, ls="--", label=_named(label, "true probability"))
    axes.axhspan(truth.lower, truth.upper, color=colour, alpha=0.25, lw=0)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda order, _: f"{order:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.update_datalim([(1, 0)])
    axes.autoscale_view()
    axes.set(xlabel="Order", ylabel=f"Probability in {window_text(residual.dt, truth.steps)}")
    return finish([axes], title, "Convergence of the product bound")


def autocorrelation_plot(
    sys: System,
    lags: int | None = None,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot the steady autocorrelation of each output.

    Parameters
    ----------
    sys : Residual, StateSpace or TransferFunction
        The residual.
    lags : int, optional
        The last lag, in samples. By default it is where the slowest pole has decayed to 1 %.
    ax, label, title : optional
        The axes to draw on, the curve's name and the title.

    Examples
    --------
    >>> import ltifdi as fdi
    >>> plot = fdi.autocorrelation_plot(fdi.ar1(0.5), 2)
    >>> plot.lines[0, 0][0].get_ydata().round(6)
    array([1.  , 0.5 , 0.25])
    """
    residual = as_residual(sys)
    process = residual._process.steady
    if lags is None:
        decay = np.log(0.01) / np.log(max(process.radius, 0.5))
        lags = int(min(max(decay, process.states + 2, 10), 10**6))
    covariances = residual.autocovariance(lags).reshape(-1, process.outputs, process.outputs)
    own = np.diagonal(covariances, axis1=1, axis2=2)
    if not own[0].any():
        raise ValueError("The residual has no noise, so it has no autocorrelation.")

    (axes,) = panels(ax)
    for output, values in zip(residual.output_labels, own.T, strict=True):
        if values[0]:
            name = (
                _named(label, literal(output)) if process.outputs > 1 else literal(label or output)
            )
            lag = np.arange(len(values)) * (residual.dt or 1)
            axes.plot(lag, values / values[0], ".-" if lags <= 60 else "-", label=name)
    axes.set(xlabel="Lag (s)" if residual.dt else "Lag (samples)", ylabel="Correlation")
    return finish([axes], title, "Autocorrelation")


def _named(label: str | None, curve: str) -> str:
    return curve if label is None else f"{literal(label)}: {curve}"
