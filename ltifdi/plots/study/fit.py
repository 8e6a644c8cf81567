"""A model beside a log."""

from typing import Any

import pandas as pd
from control import ControlPlot
from matplotlib.axes import Axes

from ...residuals.fitting import FitCheck, FitResult
from .._axes import finish, literal, panels
from ._logs import draw_logs, legends_beside


def fit_plot(
    check: FitCheck | FitResult,
    *,
    ax: Any = None,
    label: str | None = None,
    title: str | None = None,
) -> ControlPlot:
    """Draw a log, then its autocorrelation, tails and crossings beside those of a model.

    Parameters
    ----------
    check : FitCheck or FitResult
        From `check_fit` or `fit_residual`.
    ax : array of Axes, optional
        Four axes to draw on.
    label : str, optional
        The model's name in the legends.
    title : str, optional
        The title, by default the verdict.

    Returns
    -------
    ControlPlot

    Examples
    --------
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> check = fdi.check_fit(fdi.ar1(0.0, dt=0.1), np.random.default_rng(0).normal(size=500))
    >>> fdi.fit_plot(check).axes.shape
    (4, 1)
    """
    if isinstance(check, FitResult):
        check = check.check
    axes = panels(ax, 4, sharex=False, figsize=(9, 9))
    label, name = literal(label or "model"), literal(check.log.name)
    _history(axes[0], check, name, label)
    _autocorrelation(axes[1], check, label)
    for panel, kind, counted in zip(
        axes[2:],
        ("beyond", "crossings"),
        ("Samples beyond level", "Outward crossings"),
        strict=True,
    ):
        _counts(panel, check.crossings, kind, label)
        panel.set(xlabel=f"Level of {name}", ylabel=counted)
        panel.ticklabel_format(axis="x", useOffset=False)
    legends_beside(axes)
    verdict = "consistent with the log" if check.consistent else "not supported by the log"
    if not check.gaussian:
        verdict += f", which is not Gaussian (kurtosis {check.kurtosis:.3g})"
    return finish(axes, title, f"Model {verdict}")


def _history(axes: Axes, check: FitCheck, name: str, label: str) -> None:
    draw_logs(axes, [(log.time, log.values, log.dt) for log in check.logs or [check.log]], ["log"])
    bias, std = check.tests.loc[["mean", "deviation"], "predicted"]
    band = f"{label} \N{PLUS-MINUS SIGN} 3 deviations"
    axes.axhspan(bias - 3 * std, bias + 3 * std, color="C1", alpha=0.2, label=band)
    axes.set(ylabel=name)


def _autocorrelation(axes: Axes, check: FitCheck, label: str) -> None:
    table = check.autocorrelation
    seconds = table.index * check.log.dt
    axes.plot(seconds, table["observed"], ".", label="log", zorder=3)
    axes.plot(seconds, table["predicted"], label=label)
    style: dict[str, Any] = {"color": "C1", "alpha": 0.2, "linewidth": 0}
    axes.fill_between(seconds, table["lower"], table["upper"], label="99.9 % range", **style)
    axes.set(xlabel="Lag [s]", ylabel="Autocorrelation")


def _counts(axes: Axes, table: pd.DataFrame, kind: str, label: str) -> None:
    observed, predicted = table[f"observed_{kind}"], table[f"predicted_{kind}"]
    axes.plot(table.index, observed.where(observed > 0), ".", label="log", zorder=3)
    axes.plot(table.index, predicted, label=label)
    axes.set(ylim=(0.03, 2 * max(observed.max(), predicted.max(), 1)), yscale="log")
