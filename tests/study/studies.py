"""Small studies for the tests, and closed forms to check them with."""

import copy
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from ltifdi.study.spec import study_text

VERSION_1 = Path(__file__).parent / "fixtures" / "v1"
VERSION_2 = VERSION_1.parent / "v2"
EXAMPLES = Path(__file__).parents[2] / "examples"

_SMALL = {
    "format_version": 2,
    "residuals": {"white": {"kind": "arma", "dt": 0.1, "std": 1.0}},
    "faults": {"step": {"size": 8.0}},
    "monitors": {"main": {"residual": "white", "rule": 6.0, "fault": "step", "deadline_steps": 3}},
    "lifetimes": {"part": {"mtbf_hours": 1000.0}},
}


def small(**sections):
    """A monitor on white noise, with more tables merged into its sections."""
    data = copy.deepcopy(_SMALL)
    for key, value in sections.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    return data


def saved(folder, data):
    file = folder / "study.toml"
    file.write_text(study_text(data), encoding="utf-8")
    return file


def white_false_alarm(deviations, steps=36_000, sides=2):
    return -np.expm1(steps * np.log1p(-sides * ndtr(-deviations)))
