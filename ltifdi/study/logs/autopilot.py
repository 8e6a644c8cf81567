"""One signal, named MESSAGE.field, from the messages of an autopilot's log."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...residuals.fitting.log import sample_time
from ..files import FileError
from ..wording import listing, nearest
from .messages import TIME_FIELDS, Message
from .selection import Samples, Selection, as_number, counted_seconds, never, require_two, spelling
from .times import scale_to_seconds

_SIGNAL = re.compile(r"\s*(\w+)(?:\[([^\]]*)\])?\.(.+?)\s*")
_MOST_DISORDERED_SHARE = 0.05


def field_of(signal: str) -> str:
    """Return the field in a signal's name, which may be the field alone."""
    return match[3] if (match := _SIGNAL.fullmatch(signal)) else signal


@dataclass(frozen=True)
class AutopilotLog:
    """The messages of a log, and notes on the state of its file."""

    messages: dict[str, Message]
    notes: list[str]

    def samples(self, signal: str | int | None, selection: Selection, option: str) -> Samples:
        """Return the selected samples of `signal`, which was passed as `option`."""
        message, field, rows = self._find(signal, option)
        elsewhere = {}
        for key, value in selection.where.items():
            if _SIGNAL.fullmatch(str(key)):
                elsewhere[key] = value
            else:
                rows &= _equals(message, _named(str(key), message.units, "where"), value)
        name = _one_instance(message, field, rows, option)
        if selection.time is False:
            if elsewhere:
                raise FileError("A condition on another message needs the time stamps.", "time")
            seconds = counted_seconds(rows.sum(), selection.dt)
        else:
            seconds = _seconds(message, rows, selection)
        keep = selection.in_span(seconds)
        for key, value in elsewhere.items():
            keep &= self._holds(key, value, seconds)
        require_two(keep)
        values, seconds = _numbers(message, field, rows)[keep], seconds[keep]
        ordered, remarks = _in_order(name, seconds)
        values = np.where(np.isfinite(values), values, np.nan)
        return Samples(name, values[ordered], seconds[ordered], self.notes + remarks)

    def signals(self) -> Iterator[tuple[str, int, float, str]]:
        """Yield each signal's name, number of samples, sample time and unit."""
        for message in filter(_time_fields, self.messages.values()):
            for prefix, rows in _instances(message).items():
                seconds = np.unique(_seconds(message, rows, Selection()))
                dt = sample_time(seconds) if len(seconds) > 1 else np.nan
                for field, unit in message.units.items():
                    if field not in (message.instance, *_time_fields(message)):
                        yield f"{prefix}.{field}", int(rows.sum()), dt, unit

    def _find(self, signal: Any, option: str) -> tuple[Message, str, np.ndarray]:
        """Return the message, the field, and the records of the instance that is named."""
        if not self.messages:
            raise FileError(" ".join(["The log holds no records.", *self.notes]))
        if not (match := _SIGNAL.fullmatch(str(signal))):
            raise FileError(
                f"Set {option} to a signal written as MESSAGE.field; log_signals lists them. "
                f"The messages are {listing(list(self.messages))}.",
                option,
            )
        message = self.messages[_named(match[1], self.messages, option, self.notes)]
        field = _named(match[3], message.units, option)
        rows = np.ones(len(message.values[field]), dtype=bool)
        if match[2] is not None:
            instances = _instances(message, always_numbered=True)
            rows = instances[_named(f"{message.name}[{match[2].strip()}]", instances, option)]
        return message, field, rows

    def _holds(self, signal: str, value: Any, seconds: np.ndarray) -> np.ndarray:
        """Tell at which times the latest sample of another message has `value`."""
        message, field, rows = self._find(signal, "where")
        name = _one_instance(message, field, rows, "where")
        times, met = _seconds(message, rows, Selection()), _equals(message, field, value)[rows]
        if (np.diff(times) < 0).any():
            raise FileError(f"The time of {name} goes back, so it cannot be a condition.", "where")
        return np.r_[False, met][np.searchsorted(times, seconds, side="right")]


def _named(name: str, names: Any, option: str, notes: list[str] | None = None) -> str:
    """Find `name` as written, or else in any letter case."""
    found = [name] if name in names else [x for x in names if x.casefold() == name.casefold()]
    if len(found) != 1:
        message = f"The log has no {name!r}. {nearest(name, names)}"
        raise FileError(" ".join([message, *(notes or [])]), option)
    return found[0]


def _instances(message: Message, always_numbered: bool = False) -> dict[str, np.ndarray]:
    """Return the records of each instance, under a name such as BARO[1]."""
    count = len(next(iter(message.values.values())))
    labels = message.values[message.instance] if message.instance else np.zeros(count)
    distinct = np.unique(labels).tolist()
    if len(distinct) == 1 and not always_numbered:
        return {message.name: np.ones(count, dtype=bool)}
    return {f"{message.name}[{str(x).removesuffix('.0')}]": labels == x for x in distinct}


def _one_instance(message: Message, field: str, rows: np.ndarray, option: str) -> str:
    """Return the signal's full name, if `rows` come from one sensor."""
    names = [f"{key}.{field}" for key, own in _instances(message).items() if (own & rows).any()]
    if len(names) > 1:
        raise FileError(
            f"{message.name} has several instances. Set {option} to one: {listing(names)}.", option
        )
    return names[0] if names else f"{message.name}.{field}"


def _equals(message: Message, field: str, value: Any) -> np.ndarray:
    held = message.values[field]
    if held.dtype.kind == "U":
        same = np.char.lower(held) == spelling(value)
    else:
        same = held == as_number(value)
    if not same.any():
        raise never(f"{message.name}.{field}", value, pd.unique(held).tolist())
    return same


def _numbers(message: Message, field: str, rows: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(invalid="ignore"):  # Autopilots write signalling NaNs.
            return message.values[field][rows].astype(float)
    except ValueError as error:
        raise FileError(f"{message.name}.{field} is not all numbers ({error}).") from None


def _time_fields(message: Message) -> list[str]:
    fields = [field for field in TIME_FIELDS if field in message.units]
    return [field for field in fields if field != "T" or message.name.startswith("GPS")]


def _seconds(message: Message, rows: np.ndarray, selection: Selection) -> np.ndarray:
    """Return the seconds since the autopilot started."""
    fields = _time_fields(message)
    if selection.time is not None:
        fields = [_named(field_of(str(selection.time)), message.units, "time")]
    if not fields:
        raise FileError(
            f"{message.name} has no time stamps. Set time to false and dt to the sample time.",
            "time",
        )
    # PX4 leaves the time of sampling at zero, or repeats it, where it does not know it.
    for field in fields:
        stamps = _numbers(message, field, rows)
        if field != "timestamp_sample" or (np.diff(stamps, prepend=0) > 0).all():
            break
    return scale_to_seconds(field, stamps, selection.time_unit or TIME_FIELDS.get(field))


def _in_order(name: str, seconds: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Leave out the odd record that is out of order, since nobody can edit it out of the file."""
    before, after = np.r_[-np.inf, seconds[:-1]], np.r_[seconds[1:], np.inf]
    plausible = np.where((seconds > after) & (before < after), -np.inf, seconds)
    keep = plausible > np.r_[-np.inf, np.maximum.accumulate(plausible)[:-1]]
    if keep.all():
        return keep, []
    count, first = (~keep).sum(), seconds[keep.argmin()]
    if count > max(1, _MOST_DISORDERED_SHARE * len(keep)):
        raise FileError(
            f"The time of {name} repeats or goes back in {count} of {len(keep)} records, first at "
            f"t = {first:.13g} s. Set where to a field that tells sensors apart; or, if the "
            "stamps are rounded, set time to false and dt to the sample time.",
            "where",
        )
    note = "Records whose time repeats or is out of order passed over: {}. The first has t = {} s."
    return keep, [note.format(count, f"{first:.13g}")]
