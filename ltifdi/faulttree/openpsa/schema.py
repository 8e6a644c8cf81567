"""Which elements and attributes may stand where. Anything else is refused by name."""

from ..errors import suggestion
from ..expressions import CONSTANTS, MISSION_TIME, OPERATIONS
from ..nodes import KINDS
from .xml import Element

EVENT_REFERENCES = ("event", "gate", "basic-event", "house-event")
UNITS = ("bool", "int", "float", "hours", "hours-1", "years", "years-1", "fit", "demands")

_NOTES = {"label": "empty", "attributes": "attributes"}
_DATA = {
    **_NOTES,
    "define-basic-event": "noted expression",
    "define-house-event": "noted constant",
    "define-parameter": "noted expression",
}
_FORMULA = {
    **dict.fromkeys(KINDS, "formula"),
    **dict.fromkeys((*EVENT_REFERENCES, "constant"), "empty"),
}
_EXPRESSION = {
    **dict.fromkeys(OPERATIONS, "expression"),
    **dict.fromkeys((*CONSTANTS, "parameter", MISSION_TIME), "empty"),
    "switch": "switch",
    "histogram": "histogram",
}
# For each kind of content: the elements that it may hold, and the kind of content of each.
_CONTENT: dict[str, dict[str, str]] = {
    "document": {"opsa-mef": "model"},
    "model": {
        **_DATA,
        "define-gate": "noted formula",
        "define-fault-tree": "container",
        "model-data": "data",
        "define-CCF-group": "group",
    },
    "container": {
        **_DATA,
        "define-gate": "noted formula",
        "define-component": "container",
        "define-CCF-group": "group",
    },
    "data": _DATA,
    "group": {
        **_NOTES,
        "members": "members",
        "distribution": "expression",
        "factors": "factors",
        "factor": "expression",
    },
    "members": {"basic-event": "empty"},
    "factors": {"factor": "expression"},
    "formula": _FORMULA,
    "expression": _EXPRESSION,
    "switch": {**_EXPRESSION, "case": "expression"},
    "histogram": {**_EXPRESSION, "bin": "expression"},
    "noted formula": {**_NOTES, **_FORMULA},
    "noted expression": {**_NOTES, **_EXPRESSION},
    "noted constant": {**_NOTES, "constant": "empty"},
    "attributes": {"attribute": "empty"},
    "empty": {},
}
_ATTRIBUTES = {
    **dict.fromkeys(("opsa-mef", "define-fault-tree", *EVENT_REFERENCES), ("name",)),
    **dict.fromkeys(
        ("define-gate", "define-basic-event", "define-house-event", "define-component"),
        ("name", "role"),
    ),
    **dict.fromkeys((*CONSTANTS, "constant"), ("value",)),
    "define-parameter": ("name", "role", "unit"),
    "define-CCF-group": ("name", "role", "model"),
    "event": ("name", "type"),
    "parameter": ("name", "unit"),
    MISSION_TIME: ("unit",),
    "atleast": ("min",),
    "cardinality": ("min", "max"),
    "factor": ("level",),
    "attribute": ("name", "value", "type"),
}
_SCHEMA_HINTS = "http://www.w3.org/2001/XMLSchema-instance}"


def check_schema(root: Element) -> None:
    """Refuse every element and attribute that the reader would not understand."""
    pending = [(root, "document", "a file, which must hold <opsa-mef>")]
    while pending:
        element, content, place = pending.pop()
        tag, allowed = element.tag, _CONTENT[content]
        if tag not in allowed:
            shown = "{" + tag if "}" in tag else tag
            named = f" (named {element.get('name')!r})" if element.get("name") else ""
            typo = (
                "" if tag.startswith("define-") and content == "model" else suggestion(tag, allowed)
            )
            element.refuse(f"<{shown}>{named} is not supported in {place}.{typo}")
        for name in element.attrib:
            if name not in _ATTRIBUTES.get(tag, ()) and not name.startswith(_SCHEMA_HINTS):
                element.refuse(f"The attribute {name!r} of <{tag}> is not supported.")
        if len(element):
            if tag.startswith("define-") or not place.startswith("<define-"):
                place = f"<{tag}> {element.get('name')!r}" if element.get("name") else f"<{tag}>"
            pending += [(child, allowed[tag], place) for child in reversed(element.children())]
