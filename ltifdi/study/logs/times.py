"""Time stamps as seconds, from numbers, clock times or dates."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
from dateutil import parser

from ...residuals.fitting.log import sample_time
from ..files import FileError
from .numbers import Column, evident_mark, parse_numbers

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us \N{GREEK SMALL LETTER MU}s usec micros microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_UNIT_OF = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_TIME_WORD = re.compile(
    r"(?:date|gps|unix|sim)?(?:time(?:stamp)?|zeit(?:stempel)?|uhrzeit|temps|tiempo|tempo|tijd"
    rf"|heure|hora|elapsed|epoch|utc|clock)({'|'.join(_UNIT_OF)})?"
)
# A unit such as [10 ms] or (1/100 s).
_SCALED_UNIT = re.compile(
    rf"[\[(][x*\s]*(?!1\s*[^\W\d]+[\])])\d[\d.,/e^*\s-]*(?:{'|'.join(_UNIT_OF)})[\])]"
)
_DATE_NAMES = ("date", "datum", "fecha", "day")
_STAMP = re.compile(
    r"(?P<date>.*?)[T\s,_]*(?<![\d:])(?P<first>\d{1,4}):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d|60))?(?:[.,](?P<fraction>\d+)|:(?P<millis>\d{3}))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?P<zone>(?:z|utc|gmt)?\s*(?:[+-]\d\d(?::?\d\d)?)?)"
    r"(?P<year>\s\d{4})?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")
_BASIC_ISO = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(?=[.,Z+-]|$)", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d")
# As MATLAB writes a duration: "0.01 sec".
_DURATION = re.compile(
    rf"([+-]?[0-9]+(?:[.,][0-9]*)?(?:e[+-]?[0-9]+)?)\s?({'|'.join(_UNIT_OF)})", re.IGNORECASE
)
_DAY = 86400
_ROUND = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def words(name: str) -> list[str]:
    """Split a heading into words, dropping case and punctuation."""
    return re.findall(r"[^\W_]+", name.casefold())


def is_unit(text: str) -> bool:
    """Tell whether `text` is a unit of time."""
    return text.casefold() in _UNIT_OF


def names_time(name: str) -> bool:
    """Tell whether a heading reads as that of a time column."""
    parts = words(name)
    if parts and (parts[0] in ("t", "seconds", "millis", "micros")):
        return all(part in _UNIT_OF for part in parts[1:])
    return parts == ["x", "value"] or any(_TIME_WORD.fullmatch(part) for part in parts)


def names_date(name: str) -> bool:
    """Tell whether a heading reads as that of a date column."""
    return any(part in _DATE_NAMES for part in words(name))


def is_instant(cell: str) -> bool:
    """Tell whether `cell` is a clock time, with or without a date."""
    return len(cell) < 64 and ":" in (text := _extended(cell)) and bool(_STAMP.fullmatch(text))


def is_date(cell: str) -> bool:
    """Tell whether `cell` is a date in digits."""
    return bool(_NUMERIC_DATE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Tell whether `cell` is a clock time, a date, both, or a number with a unit of time."""
    return is_instant(cell) or is_date(cell) or bool(_DURATION.fullmatch(cell))


def scale_to_seconds(name: str, numbers: np.ndarray, unit: str | None) -> np.ndarray:
    """Convert numeric stamps by `unit`, or else by the unit in the heading."""
    factor = SECONDS_IN[unit or _unit_in(name) or _evident_unit(name, numbers)]
    # Dividing by 1000 is correctly rounded; multiplying by 0.001 is not.
    return numbers * factor if factor >= 1 else numbers / round(1 / factor)


def parse_stamps(column: Column, unit: str | None, date_order: str | None) -> np.ndarray:
    """Return durations in seconds, or seconds since the first of a column of clock times."""
    if _DURATION.fullmatch(column.cell(0)):
        return _durations(column, unit)
    if _ISO.match(column.cell(0)):
        instants = pd.to_datetime(column.texts, format="ISO8601", utc=True, errors="coerce")
        if not instants.hasnans:
            return np.asarray((instants - instants[0]) / pd.Timedelta(seconds=1))
    dates, whole, fractions = [], [], []
    for row, cell in enumerate(column.texts):
        if len(cell) > 80 or not (match := _STAMP.fullmatch(_extended(cell.strip()))):
            raise FileError(
                f"{column.cite(row)} has no time of day that can be read. "
                "Write it like 2024-03-01 14:05:09.25, or as seconds."
            )
        if not (match["third"] or match["fraction"] or match["date"] or match["half"] or unit):
            raise FileError(
                f"{column.cite(row)} could be minutes and seconds or hours and minutes. "
                "Set time_unit to 's' or 'min'.",
                "time_unit",
            )
        dates.append(match["date"] + (match["year"] or ""))
        whole.append(_clock_seconds(match, unit))
        fractions.append(float(f"0.{match['fraction'] or match['millis'] or 0}"))
    clock = np.array(whole)
    if any(dates):
        clock += _DAY * _day_numbers(column, dates, date_order)
    else:
        # A clock without a date passes midnight; one without hours passes the hour.
        period = _DAY if clock.max() >= 3600 else 3600
        clock += period * np.r_[0, np.cumsum(np.diff(clock) < -0.9 * period)]
    return np.round((clock - clock[0]) + (np.array(fractions) - fractions[0]), 9)


def _extended(cell: str) -> str:
    """Spell ISO 8601's basic form, 20240305T140500, with its dashes and colons."""
    return _BASIC_ISO.sub(r"\1-\2-\3T\4:\5:\6", cell) if cell[8:9] in "Tt" else cell


def _durations(column: Column, unit: str | None) -> np.ndarray:
    matches = [_DURATION.fullmatch(cell.strip()) for cell in column.texts]
    if None in matches:
        raise FileError(f"{column.cite(matches.index(None))} is not a time such as '0.01 sec'.")
    units = [_UNIT_OF[match[2].casefold()] for match in matches if match]
    if unit and set(units) != {unit}:
        raise FileError(f"{column.cite(0)} states its unit. Leave out time_unit.", "time_unit")
    cells = [match[1] for match in matches if match]
    mark = evident_mark(cells) or column.mark
    numbers = parse_numbers(Column.of_text(column.name, mark, column.lines, cells))
    return np.round(numbers * [SECONDS_IN[each] for each in units], 12)


def _unit_in(name: str) -> str | None:
    if _SCALED_UNIT.search(name.casefold()):
        raise FileError(
            f"Column {name!r} may count in multiples of a unit. Set time_unit if it does not; "
            "otherwise convert it, or set time to false and dt to the sample time.",
            "time_unit",
        )
    for part in reversed(words(name)):
        joined = _TIME_WORD.fullmatch(part)
        if unit := _UNIT_OF.get(joined[1] if joined else part):
            # "Time of day" and "h:m:s" name no unit of a number.
            return None if part == "day" else unit
    return None


def _evident_unit(name: str, numbers: np.ndarray) -> str:
    """Take stamps without a unit as Unix times or as seconds, unless they look like neither."""
    head = numbers[:10_000]
    intervals = np.diff(head)
    step = sample_time(np.unique(head)) if (intervals > 0).any() else 0
    is_whole = (head == np.rint(head)).all()
    for unit in ("s", "ms", "us", "ns"):
        if 6e8 < numbers[0] * SECONDS_IN[unit] < 4e9 and step * SECONDS_IN[unit] < 10:
            return unit
    if step >= 10 or (step >= 1 and is_whole) or (0 < step < 1e-3 and _is_like_days(head, step)):
        raise FileError(
            f"Column {name!r} names no unit and steps by {step:.6g}, which may not be seconds. "
            f"Set time_unit to one of {', '.join(SECONDS_IN)}.",
            "time_unit",
        )
    return "s"


def _is_like_days(stamps: np.ndarray, step: float) -> bool:
    """Tell whether stamps look like a spreadsheet's dates, or its times as fractions of a day."""
    if 2e4 < stamps[0] < 8e4 or 7e5 < stamps[0] < 8e5:
        return True
    return not _is_round(step) and (_is_round(step * _DAY) or 100 * step < stamps[0] < 1)


def _is_round(step: float) -> bool:
    """Tell whether a sample time, or its rate, is one that people choose."""
    mantissas = 10 ** (np.log10([[step], [1 / step]]) % 1)
    return bool((abs(mantissas / _ROUND - 1) < 0.005).any())


def _clock_seconds(match: re.Match[str], unit: str | None) -> int:
    """Return the whole seconds since midnight, in UTC if a zone is given."""
    first, second = int(match["first"]), int(match["second"])
    if not match["third"] and (match["fraction"] or unit == "s") and not match["date"]:
        return 60 * first + second
    if match["half"]:
        first = first % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * first + 60 * second + int(match["third"] or 0)
    if match["zone"] and (zone := re.search(r"([+-])(\d\d):?(\d\d)?", match["zone"])):
        seconds -= int(f"{zone[1]}1") * (3600 * int(zone[2]) + 60 * int(zone[3] or 0))
    return seconds


def _day_numbers(column: Column, dates: list[str], date_order: str | None) -> np.ndarray:
    """Count days from the first date. Its order matters only if the log passes midnight."""
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    if len(distinct) == 1:
        return np.zeros(len(dates), dtype=int)
    orders = [date_order] if date_order else ["dmy", "mdy", "ymd"]
    readings = {days for order in orders if (days := _days_in_order(list(distinct), order))}
    changed = int(np.argmax(codes > 0))
    if not readings:
        raise FileError(
            f"{column.cite(changed)}: the dates cannot all be read in one order of day, month "
            "and year. Write them like 2024-03-01.",
            "date_order",
        )
    if len(readings) > 1:
        raise FileError(
            f"{column.cite(changed)} could have the day, the month or the year first. "
            "Set date_order to 'dmy', 'mdy' or 'ymd'.",
            "date_order",
        )
    return np.array(readings.pop())[codes]


def _days_in_order(dates: list[str], order: str) -> tuple[int, ...] | None:
    try:
        days = [_date(text, order).toordinal() for text in dates]
    except (ValueError, OverflowError):
        return None
    return tuple(day - days[0] for day in days)


def _date(text: str, order: str) -> datetime:
    if not _NUMERIC_DATE.fullmatch(text):
        return parser.parse(text, default=datetime(2000, 1, 1), ignoretz=True)
    numbers = re.findall(r"\d+", text)
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, map(int, numbers), strict=True))
    return datetime(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"])
