"""What a model defines, and what its names refer to."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..errors import suggestion
from ..expressions import Notes
from .xml import Element

# Holds a name that the format does not allow, so that it survives writing and reading.
ORIGINAL_NAME = "ltifdi-name"
_CONTAINERS = ("opsa-mef", "model-data", "define-fault-tree", "define-component")


@dataclass(frozen=True, eq=False)
class Definition:
    """A gate, event, parameter or common-cause group. A group's member is a basic event."""

    element: Element
    container: tuple[str, ...]
    private: bool
    inherited: tuple[dict[str, str], ...]
    group: "Definition | None" = None

    @property
    def kind(self) -> str:
        return self.element.tag.removeprefix("define-")

    @property
    def path(self) -> str:
        return ".".join([*self.container, self.element.attribute("name")])

    @property
    def name(self) -> str:
        """The name in the tree: the whole path if it is private, since it need not be unique."""
        for attribute in _attributes(self.element):
            if attribute["name"] == ORIGINAL_NAME:
                return attribute["value"]
        return self.path if self.private else self.element.attribute("name")

    def described(self) -> dict[str, Any]:
        """The label and the notes, as attributes of a node."""
        merged = {x["name"]: x for x in (*self.inherited, *_attributes(self.element))}
        merged.pop(ORIGINAL_NAME, None)
        label = " ".join(" ".join(x.text or "" for x in self.element.findall("label")).split())
        notes = Notes(self.element.where, self.container, tuple(merged.values()))
        return {"label": label, "_notes": notes}


def content(element: Element) -> list[Element]:
    """The children of `element`, but for its label and attributes."""
    return [child for child in element.children() if child.tag not in ("label", "attributes")]


def _attributes(element: Element) -> list[dict[str, str]]:
    return [
        {
            **attribute.attrib,
            "name": attribute.attribute("name"),
            "value": attribute.get("value", ""),
        }
        for holder in element.children()
        if holder.tag == "attributes"
        for attribute in holder.children()
    ]


class Namespace:
    """Events, parameters and groups each have their own names."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self.by_path: dict[str, Definition] = {}
        self.by_name: dict[str, Definition] = {}
        self._public: dict[str, Definition] = {}

    def add(self, definition: Definition) -> None:
        keys = [(self.by_path, definition.path), (self.by_name, definition.name)]
        if not definition.private:
            keys.append((self._public, definition.element.attribute("name")))
        for table, key in keys:
            if (first := table.setdefault(key, definition)) is not definition:
                definition.element.refuse(
                    f"The {self._kind} {definition.name!r} is defined twice; the first is at "
                    f"{first.element.where}. Remove or rename one."
                )

    def find(self, name: str, container: tuple[str, ...] = ()) -> Definition | None:
        """Look in the container itself, then among public names, then among whole paths."""
        local = self.by_path.get(".".join([*container, name]))
        return local or self._public.get(name) or self.by_path.get(name)

    def resolve(self, reference: Element, user: Definition) -> Definition:
        name = reference.attribute("name")
        found = self.find(name, user.container)
        if found is None:
            hidden = [path for path in self.by_path if path.endswith(f".{name}")]
            hint = f" For the private one, write {hidden[0]!r}." if hidden else ""
            reference.refuse(
                f"The {self._kind} {name!r}, used by {user.name!r}, is not defined."
                + (hint or suggestion(name, self.by_name))
            )
        return found


class Definitions:
    """All that the files of a model define."""

    def __init__(self, roots: Iterable[Element]) -> None:
        self.events, self.parameters = Namespace("event"), Namespace("parameter")
        self.groups = Namespace("common-cause group")
        self.all: list[Definition] = []
        self.members: dict[Definition, list[Definition]] = {}
        pending = [Definition(root, (), False, ()) for root in roots][::-1]
        while pending:
            item = pending.pop()
            if item.element.tag in _CONTAINERS:
                pending += reversed(_inside(item))
            elif item.kind == "CCF-group":
                self._add(self.groups, item)
                listed: list[Any] = item.element.findall("members/*")
                self.members[item] = [replace(item, element=x, group=item) for x in listed]
                for member in self.members[item]:
                    self._add(self.events, member)
            else:
                self._add(self.parameters if item.kind == "parameter" else self.events, item)

    def _add(self, namespace: Namespace, definition: Definition) -> None:
        if not (definition.name.strip() and definition.name.isprintable()):
            definition.element.refuse(f"The name {definition.name!r} is not printable text.")
        namespace.add(definition)
        self.all.append(definition)


def _inside(container: Definition) -> list[Definition]:
    element, path, inherited = container.element, container.container, container.inherited
    if element.tag.startswith("define-"):
        path, inherited = (*path, element.attribute("name")), (*inherited, *_attributes(element))
        if len(path) > 100:
            element.refuse("Components are nested more than 100 deep.")
    items = []
    for child in content(element):
        role = child.get("role", "private" if container.private else "public").strip()
        if role not in ("public", "private"):
            child.refuse(f"The role must be 'public' or 'private', not {role!r}.")
        items.append(Definition(child, path, role == "private" and bool(path), inherited))
    return items
