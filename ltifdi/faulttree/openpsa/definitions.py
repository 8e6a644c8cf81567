"""What a model defines, and what its names refer to."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..errors import listing, suggestion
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
        self._private: dict[str, list[str]] = {}

    def add(self, definition: Definition) -> None:
        keys = [(self.by_path, definition.path), (self.by_name, definition.name)]
        if not definition.private:
            keys.append((self._public, definition.element.attribute("name")))
        else:
            self._private.setdefault(definition.path.rpartition(".")[2], []).append(definition.path)
        for table, key in keys:
            if (first := table.setdefault(key, definition)) is not definition:
                definition.element.refuse(
                    f"The {self._kind} {definition.name!r} is defined twice; the first is at "
                    f"{first.element.where}. Remove or rename one."
                )

    def substitute(self, old: Definition, new: Definition) -> None:
        """Let every name of `old` lead to `new`."""
        self.by_path[old.path] = self.by_name[old.name] = new
        if not old.private:
            self._public[old.element.attribute("name")] = new

    def namesake(self, definition: Definition) -> Definition | None:
        """Return the definition that has the same path, or the same public name."""
        name = definition.element.attribute("name")
        public = None if definition.private else self._public.get(name)
        return self.by_path.get(definition.path) or public

    def find(self, name: str, container: tuple[str, ...] = ()) -> Definition | None:
        """Look in the container, among public names and whole paths, then in those around it."""
        local = self.by_path.get(".".join([*container, name]))
        outer = self._public.get(name) or self.by_path.get(name)
        return local or outer or self._enclosing(name, container)

    def _enclosing(self, name: str, container: tuple[str, ...]) -> Definition | None:
        paths = (".".join([*container[:depth], name]) for depth in range(len(container), 0, -1))
        return next((self.by_path[path] for path in paths if path in self.by_path), None)

    def hidden(self, name: str) -> list[str]:
        """List the private paths that end as `name` does."""
        return self._private.get(name.rpartition(".")[2], [])

    def resolve(self, reference: Element, user: Definition) -> Definition:
        name = reference.attribute("name")
        found = self.find(name, user.container)
        if found is None:
            hidden = self.hidden(name)
            hint = f" For the private one, write {hidden[0]!r}." if hidden else ""
            reference.refuse(
                f"The {self._kind} {name!r}, used by {user.name!r}, is not defined."
                + (hint or suggestion(name, self.by_name))
            )
        nearer = self._enclosing(name, user.container)
        if nearer and nearer is not found and nearer.private:
            reference.warn(
                f"The name {name!r} in {user.name!r} is ambiguous. It is read as the public "
                f"{self._kind}, as SCRAM reads it; for the private one, write {nearer.path!r}."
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
            else:
                self._add(self.parameters if item.kind == "parameter" else self.events, item)
        for group in self.groups.by_path.values():
            listed: list[Any] = group.element.findall("members/*")
            self.members[group] = [
                self._member(replace(group, element=x, group=group)) for x in listed
            ]
        self.all = [self.events.by_path[x.path] if x.kind == "basic-event" else x for x in self.all]
        self._declare_missing_events()

    def _member(self, member: Definition) -> Definition:
        """Add a group's member. Some programs also define it as a basic event."""
        twin = self.events.namesake(member)
        if twin is None or twin.kind != "basic-event" or twin.group:
            self._add(self.events, member)
            return member
        member = replace(twin, group=member.group)
        self.events.substitute(twin, member)
        return member

    def _declare_missing_events(self) -> None:
        """Take an event that is used but not defined as a basic event without a probability."""
        known, missing = list(self.events.by_name), []
        element: Any
        for gate in [x for x in self.all if x.kind == "gate"]:
            for element in gate.element.iter():
                kind = element.get("type", "basic-event") if element.tag == "event" else element.tag
                if kind != "basic-event":
                    continue
                name = element.attribute("name")
                if not (self.events.find(name, gate.container) or self.events.hidden(name)):
                    missing.append(Element("define-basic-event", name=name))
                    missing[-1].where = element.where
                    self._add(self.events, Definition(missing[-1], (), False, ()))
        if missing:
            names = [element.attribute("name") for element in missing]
            missing[0].warn(
                f"Not defined, and so taken as basic events without a probability: "
                f"{listing(names)}.{suggestion(names[0], known)}"
            )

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
