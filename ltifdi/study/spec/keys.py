"""Dotted keys, such as ``residuals."left port".dt``, and the values that they point at."""

import json
import re
import tomllib
from typing import Any

from ..wording import nearest

Key = tuple[str | int, ...]

_BARE = re.compile(r"[A-Za-z0-9_-]+")
_LONGEST_KEY = 1000


def key_text(key: Key) -> str:
    """Spell a key as TOML does."""
    parts = (str(part) for part in key)
    return ".".join(p if _BARE.fullmatch(p) else json.dumps(p, ensure_ascii=False) for p in parts)


def locate(data: dict[str, Any], text: str) -> tuple[Key, Any]:
    """Follow a dotted key into `data`, and return its parts and value. Lists count from 0."""
    key: Key = ()
    value: Any = data
    for part in _parts(text):
        if isinstance(value, dict) and part in value:
            step: str | int = part
        elif isinstance(value, list) and part.isdecimal() and int(part) < len(value):
            step = int(part)
        else:
            way_out = f" {nearest(part, value)}" if isinstance(value, dict) else ""
            raise ValueError(f"The study has no {key_text((*key, part))}.{way_out}")
        key, value = (*key, step), value[step]
    return key, value


def replaced(data: Any, key: Key, value: Any) -> Any:
    """Return `data` with another value at `key`. Only the containers on the way are copied."""
    if not key:
        return value
    copy = data.copy()
    copy[key[0]] = replaced(data[key[0]], key[1:], value)
    return copy


def _parts(text: str) -> list[str]:
    try:
        table = tomllib.loads(f"{text} = 0") if len(text) <= _LONGEST_KEY else None
    except (tomllib.TOMLDecodeError, RecursionError):
        table = None
    parts = []
    node: Any = table
    while isinstance(node, dict) and len(node) == 1:
        ((part, node),) = node.items()
        parts.append(part)
    if not parts or node != 0 or "=" in re.sub(r"\"(\\.|[^\"])*\"|'[^']*'", "", text):
        raise ValueError(
            f"{text[:80]!r} is not a dotted key. Write it like 'residuals.main.dt', with double "
            "quotes around a name that has spaces or dots."
        )
    return parts
