"""Warnings that a monitor's false alarm covers another time than the tree's mission."""

import warnings
from typing import Any

import numpy as np

from ..detection.window import HOUR
from .diagnosis import find_tests, outcome_names
from .model import Model


def warn_of_default_window(test: str, mission_hours: float) -> None:
    """Warn unless the default window, one hour, is also the mission."""
    if mission_hours != 1:
        warnings.warn(
            f"The false alarm of {test!r} is for one hour, but the tree's mission is "
            f"{mission_hours:g} hours. Pass duration, in seconds, to say which you mean.",
            stacklevel=4,
        )


def warn_of_new_mission(model: Model, hours: Any, values: Any) -> None:
    """Warn of each false alarm that is not among `values` and stays behind a change of mission."""
    if hours is None or np.all(np.equal(hours, model.mission_hours)):
        return
    replaced = model.checked_values(values)
    for test in find_tests(model.index):
        event = model.events[model.index[outcome_names(test)[0]]]
        if event._estimate and event.name not in replaced:
            window = (event._estimate.options["duration"] or HOUR) / HOUR
            if not np.allclose(hours, window, atol=0):
                warnings.warn(
                    f"The false alarm of {test!r} stays that of {window:g} h when mission_hours "
                    f"changes. Give a value for {event.name!r}, or add the test with a duration.",
                    stacklevel=3,
                )
