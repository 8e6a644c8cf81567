"""Where each definition is written, and under which identifier."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..rewrite import unused_names

# Letters that every edition of XML allows in a name.
_LETTERS = (
    "A-Za-z_\xc0-\xd6\xd8-\xf6\xf8-\u0131\u0391-\u03a1\u03a3-\u03ce\u0410-\u044f\u4e00-\u9fa5"
)
_IDENTIFIER = re.compile(f"[{_LETTERS}][{_LETTERS}0-9]*(-[{_LETTERS}0-9]+)*")


class Address(NamedTuple):
    container: tuple[str, ...]
    identifier: str
    private: bool
    reference: str  # what finds it from any container
    renamed: bool


def identifier(name: str) -> str:
    """`name` if the format allows it, or else the nearest name that it does."""
    if _IDENTIFIER.fullmatch(name):
        return name
    stem = re.sub(f"[^{_LETTERS}0-9]+", "_", name).strip("_")
    return stem if _IDENTIFIER.fullmatch(stem) else f"e_{stem}"


class Names:
    """The addresses within one namespace, of anything that has a name and notes."""

    def __init__(self, things: Iterable[Any], reserved: Iterable[str] = ()) -> None:
        named = [thing for thing in things if thing.name]
        self._trees = {thing._notes.container[:1] for thing in named}
        self._private = {local for thing in named if (local := self._private_name(thing))}
        self._taken = {*reserved, *self._private, *(thing.name for thing in named)}
        self._fresh: dict[str, Any] = {}
        self._addresses: dict[Any, Address] = {}

    def __contains__(self, thing: Any) -> bool:
        return thing in self._addresses

    def is_plain(self, name: str) -> bool:
        """Whether `name` can be written as it is, and means the same in every container."""
        return identifier(name) == name and name not in self._private

    def address(self, thing: Any, stem: str = "") -> Address:
        """The address of `thing`; one without a name is numbered after `stem`."""
        if thing not in self._addresses:
            self._addresses[thing] = self._new_address(thing, stem)
        return self._addresses[thing]

    def _new_address(self, thing: Any, stem: str) -> Address:
        name, container = thing.name, self._container(thing)
        if name and (local := self._private_name(thing)):
            return Address(container, local, True, name, False)
        if name and self.is_plain(name):
            return Address(container, name, False, name, False)
        if name and container and identifier(name) == name:
            return Address(container, name, False, ".".join([*container, name]), False)
        stem = identifier(name or stem)
        chosen = next(self._fresh.setdefault(stem, unused_names(stem, self._taken)))
        self._taken.add(chosen)
        return Address(container, chosen, False, chosen, bool(name))

    def _container(self, thing: Any) -> tuple[str, ...]:
        path = thing._notes.container
        # A component named like a fault tree would capture the paths into that tree.
        ambiguous = any((part,) in self._trees for part in path[1:])
        return () if ambiguous or any(identifier(part) != part for part in path) else path

    def _private_name(self, thing: Any) -> str:
        path, _, local = thing.name.rpartition(".")
        is_private = path and path == ".".join(self._container(thing))
        return local if is_private and identifier(local) == local else ""
