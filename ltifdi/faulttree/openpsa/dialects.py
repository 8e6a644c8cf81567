"""Other programs' models, brought to the standard's fault-tree layer."""

from typing import Any

from ..errors import listing
from ..expressions import MISSION_TIME
from .xml import ROOTS, Element

# These use fault trees but, unlike substitutions and alignments, do not change them.
_EVENT_TREE_LAYER = (
    "define-event-tree",
    "define-initiating-event",
    "define-initiating-event-group",
    "define-consequence",
    "define-consequence-group",
    "define-rule",
)
_LOGICAL = ("define-gate", "define-house-event")


def standardise(root: Element) -> None:
    """Respell XFTA's elements, and take out the event trees with a warning."""
    if root.tag not in ROOTS:
        return
    if root.tag == "open-psa":
        root.tag, root.attrib = "opsa-mef", {}
    unused = [child for child in root.children() if child.tag in _EVENT_TREE_LAYER]
    if unused:
        names = listing([f"<{child.tag}> {child.get('name')!r}" for child in unused])
        unused[0].warn(
            f"Only the fault trees are read. The event tree is not used, nor any house event that "
            f"it sets: {names}."
        )
        root[:] = [child for child in root if child.tag not in _EVENT_TREE_LAYER]
    logical = {x for tag in _LOGICAL for definition in root.iter(tag) for x in definition.iter()}
    element: Any
    for element in root.iter():
        if element.tag == "mission-time":
            element.tag = MISSION_TIME
        elif element.tag in ("true", "false") and not element.attrib:
            element.set("value", element.tag)
            element.tag = "constant" if element in logical else "bool"
