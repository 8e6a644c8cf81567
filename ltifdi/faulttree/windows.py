"""Warnings that an event's computed probability covers another time than the tree's mission."""

import warnings
from typing import Any

import numpy as np

from .model import Model


def warn_of_default_window(test: str, hours: float | None, mission_hours: float) -> None:
    """Warn unless `hours`, a monitor's default window, is also the mission."""
    if _differ(hours, mission_hours):
        window = "one hour" if hours == 1 else f"{hours:g} hours"
        warnings.warn(
            f"The false alarm of {test!r} is for {window}, but the tree's mission is "
            f"{mission_hours:g} hours. Pass duration, in seconds, to say which you mean.",
            stacklevel=4,
        )


def warn_of_other_windows(model: Model) -> None:
    """Warn of each result among the events whose window is not the mission."""
    for event in model.events:
        estimate = event._estimate
        if estimate and not estimate.monitor and _differ(estimate.hours, model.mission_hours):
            warnings.warn(
                f"The probability of {event.name!r} is for {estimate.hours:g} h, but the tree's "
                f"mission is {model.mission_hours:g} h. Make duration and mission_hours agree.",
                stacklevel=3,
            )


def warn_of_new_mission(model: Model, hours: Any, values: Any) -> None:
    """Warn of each estimate that is not among `values` and stays behind a change of mission."""
    if hours is None or np.all(np.equal(hours, model.mission_hours)):
        return
    replaced = model.checked_values(values)
    for event in model.events:
        estimate = event._estimate
        if estimate and event.name not in replaced and _differ(estimate.hours, hours):
            test = event.name.rpartition("_")[0]
            what = f"false alarm of {test!r}" if estimate.monitor else "probability of a result"
            warnings.warn(
                f"The {what} stays that of {estimate.hours:g} h when mission_hours changes. "
                f"Give a value for {event.name!r}, or compute it for that duration.",
                stacklevel=3,
            )


def _differ(window: float | None, hours: Any) -> bool:
    # A window is a whole number of samples, and so may miss the mission by a little.
    return window is not None and not np.allclose(hours, window, rtol=1e-3, atol=0)
