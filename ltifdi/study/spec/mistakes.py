"""Mistakes in a study, each reported by its key."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from pydantic import ValidationError

from ..wording import nearest
from .keys import Key, key_text
from .section import shown

_MOST_SHOWN = 10
# In these sections pydantic puts the table's kind into the location, after its name.
_WITH_KINDS = ("plants", "residuals", "rules", "faults", "lifetimes", "architectures", "sweeps")
_WANTED = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number, written without a point or an exponent",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
}


class Mistake(NamedTuple):
    key: Key
    problem: str

    def __str__(self) -> str:
        return f"{key_text(self.key)}: {self.problem}" if self.key else self.problem


class StudyError(ValueError):
    """A study cannot be run as it stands. `mistakes` holds each key and what is wrong there."""

    def __init__(self, mistakes: Iterable[Mistake], file: str = "") -> None:
        self.mistakes, self.file = tuple(mistakes), file
        super().__init__(self.mistakes, file)

    def __str__(self) -> str:
        lines = [str(mistake) for mistake in self.mistakes[:_MOST_SHOWN]]
        if (count := len(self.mistakes)) > 1:
            more = [f"and {count - _MOST_SHOWN} more"] if count > _MOST_SHOWN else []
            lines = [f"The study has {count} mistakes.", *lines, *more]
        return (f"{self.file}: " if self.file else "") + "\n  ".join(lines)


def mistakes_in(error: ValidationError) -> list[Mistake]:
    """Put pydantic's complaints in the words of a study file."""
    return [_mistake(complaint) for complaint in error.errors(include_url=False)]


def _mistake(complaint: Any) -> Mistake:
    key, value, context = complaint["loc"], complaint["input"], complaint.get("ctx", {})
    if len(key) > 2 and key[0] in _WITH_KINDS:
        key = key[:2] + key[3:]
    key = tuple(part for part in key if part != "[key]")
    match complaint["type"]:
        case "unknown_key":
            return Mistake((*key, context["key"]), complaint["msg"])
        case "missing":
            return Mistake(key, "This key is required.")
        case "union_tag_not_found":
            return Mistake((*key, "kind"), "This key is required.")
        case "union_tag_invalid":
            return Mistake((*key, "kind"), _not_a_choice(value["kind"], context["expected_tags"]))
        case "literal_error":
            return Mistake(key, _not_a_choice(value, context["expected"]))
        case "value_error":
            return Mistake(key, str(context["error"]))
        case kind if kind in _WANTED:
            return Mistake(
                key, f"It must be {_WANTED[kind].format(**context)}, not {shown(value)}."
            )
    return Mistake(key, complaint["msg"].replace(" after validation", "") + ".")


def _not_a_choice(value: Any, quoted_choices: str) -> str:
    choices = re.findall("'([^']*)'", quoted_choices)
    return f"{shown(value)} is unknown. {nearest(value, choices)}"
