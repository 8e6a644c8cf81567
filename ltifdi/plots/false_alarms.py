"""Figures of false-alarm probabilities and of the correlation behind them."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from control import ControlPlot
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from .._checks import inaccuracy_tolerated, whole_number
from .._work import may_sample
from ..detection import FalseAlarm, false_alarm, product_bound, threshold_for
from ..detection.flight.phases import Flown
from ..detection.hazard_curve import ROUGH_RTOL, traced
from ..detection.response.timeline import KnownInputs
from ..detection.window import window_text
from ..numerics.arrays import Floats
from ..numerics.hazard import Hazard
from ..numerics.montecarlo.replicates import Seed
from ..residuals.model import System, as_residual, model_of
from ..residuals.validation import real_array
from ..rules.limits import RuleLike, as_rule
from ._axes import finish, literal, panels


@may_sample
def false_alarm_plot(
    sys: Flown,
    thresholds: ArrayLike | None = None,
    *,
    rule: RuleLike = 1.0,
    duration: float | None = None,
    steps: int | None = None,
    inputs: KnownInputs = None,
    rtol: float = 0.05,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot the false-alarm probability against the threshold.

    The interval is shaded. The guaranteed bound and the independence estimate are drawn beside it.
    Where the residual needs sampling, only a few thresholds are evaluated, and the shading takes
    in the error of interpolating between them.

    Parameters
    ----------
    sys : Residual, VaryingNoise, Mission, StateSpace or TransferFunction
        The residual.
    thresholds : array, optional
        By default they span probabilities from 0.5 to 1e-12.
    rule : rule, optional
        A rule whose level is varied, in place of a plain threshold.
    duration, steps, inputs, rtol, rng, effort, progress : optional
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
    sys, template = model_of(sys), as_rule(rule)
    options: dict[str, Any] = {"duration": duration, "steps": steps, "inputs": inputs, "rng": rng}
    if thresholds is None:
        with inaccuracy_tolerated():
            ends = [
                threshold_for(sys, p, rule=template, rtol=3 * ROUGH_RTOL, **options)
                for p in (0.5, 1e-12)
            ]
        thresholds = np.linspace(ends[0], ends[1], 21)
    levels = np.unique(real_array("thresholds", thresholds))
    if not levels.size:
        raise ValueError("thresholds is empty.")
    results: dict[float, FalseAlarm] = {}

    @cache
    def evaluate(level: float) -> Hazard:
        found = results[level] = false_alarm(sys, template.at_level(level), rtol=rtol, **options)
        with np.errstate(divide="ignore"):
            logs = np.log([[found.probability], [found.lower], [found.upper]])
        return Hazard.from_log_alarm(logs[0], logs[1], logs[2], found.method)

    evaluate(levels[0])
    first = results[levels[0]]
    probability, lower, upper = traced(levels, evaluate, first.steps, rtol).alarm()

    (axes,) = panels(ax)
    (line,) = axes.semilogy(levels, probability, label=_named(label, "probability"))
    colour = line.get_color()
    axes.fill_between(levels, lower, upper, color=colour, alpha=0.25, lw=0)
    least = probability[probability > 0].min(initial=1.0) / 100
    for name, style, text in (
        ("guaranteed", "--", "guaranteed bound"),
        ("independent", ":", "if samples were independent"),
    ):
        values = _alongside(levels, probability, {x: getattr(results[x], name) for x in results})
        if (known := np.isfinite(values)).any():
            # Independence can be too low by dozens of decades, and may leave the axes.
            text += " (below the axes)" if values[known].max() < least else ""
            axes.add_artist(
                Line2D(levels, values, ls=style, color=colour, lw=1, label=_named(label, text))
            )
            axes.update_datalim(np.c_[levels, np.maximum(values, least)][known])
    axes.autoscale_view()
    axes.set(xlabel="Threshold", ylabel=f"Probability in {window_text(first.dt, first.steps)}")
    legend_below(axes)
    return finish([axes], title, "False alarm")


@may_sample
def bound_convergence_plot(
    sys: System,
    threshold: float,
    orders: Sequence[int] = (1, 2, 3, 5, 10, 20, 50),
    *,
    duration: float | None = None,
    steps: int | None = None,
    rng: Seed = 0,
    effort: float = 1.0,
    progress: bool = True,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Plot `product_bound` (to 1 %) against its order, with the true probability.

    Parameters
    ----------
    sys, threshold, duration, steps, rng
        As for `product_bound`.
    effort, progress : optional
        As for `false_alarm`.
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
    legend_below(axes)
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


def legend_below(axes: Axes) -> None:
    """Put the legend where it covers no data, if the figure's layout will make room for it."""
    if axes.figure.get_layout_engine():  # type: ignore[union-attr]
        below = axes.transAxes + ScaledTranslation(0, -0.5, axes.figure.dpi_scale_trans)
        place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend(loc="upper center", ncols=2, fontsize="small", frameon=False, **place)


def _alongside(levels: Floats, curve: Floats, known: Mapping[float, float | None]) -> Floats:
    """Fill in probabilities that are `known` at some levels, by their ratio to a similar curve."""
    nodes = np.isin(levels, list(known))
    values = np.array([known.get(level) for level in levels], dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.exp(np.interp(levels, levels[nodes], np.log(values / curve)[nodes]))
    return np.where(nodes, values, np.minimum(curve * ratio, 1.0))


def _named(label: str | None, curve: str) -> str:
    return curve if label is None else f"{literal(label)}: {curve}"
