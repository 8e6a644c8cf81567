"""A program written against a release keeps working. Never edit a release's record."""

import ast
import re
from pathlib import Path

import pytest

from tests.released.interface import described, options

RECORDS = sorted(Path(__file__).parent.glob("*.txt"))


def arguments(signature):
    """Return the arguments that have a place, in order, and those that have only a name."""
    quoted = re.sub(r"<[^>]*>", lambda match: repr(match[0]), signature)
    found = ast.parse(f"def f{quoted}: pass").body[0].args
    placed = [*found.posonlyargs, *found.args]
    defaults = [None] * (len(placed) - len(found.defaults)) + found.defaults
    pairs = zip([*placed, *found.kwonlyargs], [*defaults, *found.kw_defaults], strict=True)
    pairs = [(argument.arg, default and ast.unparse(default)) for argument, default in pairs]
    stars = len(found.posonlyargs), bool(found.vararg), bool(found.kwarg)
    return stars, pairs[: len(placed)], dict(pairs[len(placed) :])


def still_serves(old, new):
    """Whether `new` takes every call that `old` took, and means the same by it."""
    if new is None or not (old.startswith("(") and new.startswith("(")):
        return old == new
    (stars, placed, named), (new_stars, new_placed, new_named) = arguments(old), arguments(new)
    kept = [*zip(placed, new_placed, strict=False)]
    kept += [(pair, (pair[0], new_named.get(pair[0]))) for pair in named.items()]
    added = [*new_placed[len(placed) :], *(p for p in new_named.items() if p[0] not in named)]
    return (
        stars == new_stars
        and len(placed) <= len(new_placed)
        and named.keys() <= new_named.keys()
        and all(was[0] == now[0] and was[1] in (None, now[1]) for was, now in kept)
        and all(default is not None for _, default in added)
    )


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_every_released_name_argument_attribute_and_option_is_kept(record):
    released = dict(line.partition(" ")[::2] for line in record.read_text().splitlines())
    current = options()
    for name in released:
        if ":" not in name and "." not in name.removeprefix("airdata."):
            current |= described(name)
    broken = {
        name: (old, current.get(name))
        for name, old in released.items()
        if not still_serves(old, current.get(name))
    }
    assert broken == {}


@pytest.mark.parametrize(
    ("new", "serves"),
    [
        ("(a, b=1, *, c=2, d=3)", True),
        ("(a=0, b=1, *, c=2)", True),
        ("(b, a=1, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, b=2, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, b=1)", False),
        (None, False),
    ],
)
def test_only_compatible_changes_pass(new, serves):
    assert still_serves("(a, b=1, *, c=2)", new) == serves
