"""The events' probabilities, from their definitions and from what the caller overrides."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..detection.onsets import failure_and_survival
from .diagram import Chances
from .errors import listing, located, suggestion
from .expressions import Evaluation, Expression
from .nodes import Event


class Values(NamedTuple):
    """The probabilities of all events, and flat arrays for those that vary over `shape`."""

    base: Chances
    varied: dict[int, Chances]
    shape: tuple[int, ...]


def checked_arrays(
    kind: str, given: Mapping[str, Any] | None, known: Collection[str]
) -> dict[str, np.ndarray]:
    """Convert a mapping by name, or a table with a column for each name, to float arrays."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise TypeError(f"Give each {kind}'s value in a mapping by name, not as {given!r}.")
    arrays = {}
    for key, value in given.items():
        name = key if isinstance(key, str) else getattr(key, "name", key)
        if name not in known:
            others = f" Its {kind}s are: {listing(list(known))}." if known else ""
            raise ValueError(f"The tree has no {kind} {name!r}.{suggestion(name, known) or others}")
        arrays[name] = real_array(f"The value of {name!r}", value)
    return arrays


def real_array(what: str, value: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must be a real number or an array of them, not {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite, not {array[~np.isfinite(array)].flat[0]}.")
    return array.astype(float)


def event_values(
    events: Sequence[Event],
    overrides: Mapping[str, np.ndarray],
    parameters: Mapping[str, np.ndarray],
    mission_hours: Any,
    *,
    required: bool = True,
) -> Values:
    """Evaluate every event. One without a probability is NaN, unless they are `required`."""
    shape = _common_shape(
        [*overrides.items(), *parameters.items(), ("mission_hours", mission_hours)]
    )
    formulas = [e.probability for e in events if isinstance(e.probability, Expression)]
    evaluation = Evaluation(formulas, parameters, mission_hours)
    base, varied = Chances(*np.full((2, len(events)), np.nan)), {}
    for index, event in enumerate(events):
        law = overrides.get(event.name, event.probability)
        if law is None:
            if required:
                raise ValueError(
                    located(event._notes.where, f"The event {event.name!r} has no probability.")
                )
            continue
        if isinstance(law, float):
            base.occurs[index], base.absent[index] = law, 1 - law
            continue
        if isinstance(law, Expression):
            pair = evaluation.values[law], evaluation.complement(law)
        elif isinstance(law, np.ndarray):
            pair = law, 1 - law
        else:
            pair = failure_and_survival(law, mission_hours)
        where = "" if event.name in overrides else event._notes.where
        check_probabilities(f"the event {event.name!r}", where, pair[0])
        if np.ndim(pair[0]):
            varied[index] = Chances(*(np.broadcast_to(x, shape).ravel() for x in pair))
        else:
            base.occurs[index], base.absent[index] = pair
    return Values(base, varied, shape)


def check_probabilities(what: str, where: str, values: Any) -> None:
    values = np.asarray(values)
    wrong = values[~((values >= 0) & (values <= 1))]
    if wrong.size:
        cause = (
            "is undefined: an argument of its formula, such as a rate, is out of range"
            if np.isnan(wrong[0])
            else f"must lie between 0 and 1, not {wrong[0]}"
        )
        raise ValueError(located(where, f"The probability of {what} {cause}."))


def _common_shape(named: list[tuple[str, Any]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*{np.shape(value) for _, value in named})
    except ValueError:
        shapes = [f"{name!r} has {np.shape(value)}" for name, value in named if np.ndim(value)]
        raise ValueError(f"The arrays' shapes do not broadcast: {listing(shapes)}.") from None
