"""XML with line numbers, no entities, and inclusion of local files only."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.parsers import expat

from ..._encodings import BYTE_ORDER_MARKS

ROOTS = ("opsa-mef", "open-psa")  # The second is XFTA's.
_XINCLUDE = ("http://www.w3.org/2001/XInclude}include", "http://www.w3.org/2003/XInclude}include")
_MOST_INCLUDES = 5_000
_MOST_REREAD_BYTES = 16 << 20
_DEEPEST_INCLUDE = 50
_MARKS = (*BYTE_ORDER_MARKS, (b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"))
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_ENTITY = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?]]>|&(?!(?:amp|lt|gt|quot|apos);)([^\s#;&<]+);", re.S
)
_PATH_POINTER = re.compile(r"xpointer\((/[^()|]+)\)")


class Element(ElementTree.Element):
    """An element that knows its file and line."""

    where = ""

    def children(self) -> list["Element"]:
        return list(self)  # type: ignore[arg-type]

    def refuse(self, message: str) -> NoReturn:
        raise ValueError(f"{self.where}: {message}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.where}: {message}", stacklevel=2)

    def attribute(self, name: str) -> str:
        """Return an attribute that must be there."""
        value = self.get(name, "").strip()
        if not value:
            self.refuse(f"<{self.tag}> needs the attribute {name!r}.")
        return value


def load(path: str | os.PathLike[str]) -> Element:
    """Parse a model file, with the files that it includes in their places."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Give each file of a model as an argument of its own, not {path!r}.")
    return _Includer(Path(path)).load(Path(path), ())


def included_files(path: Path) -> list[Path]:
    """List the files that a model file includes, directly or not, relative to its folder."""
    includer = _Includer(path)
    includer.load(path, ())
    return sorted(file.relative_to(includer.folder) for file in includer.seen)


class _Includer:
    def __init__(self, model: Path) -> None:
        self.folder = model.absolute().parent.resolve()
        self.seen: set[Path] = set()
        self._includes = self._reread_bytes = 0

    def load(self, path: Path, including: tuple[Path, ...]) -> Element:
        root = _parse(path)
        including = (*including, path.resolve())
        parents: list[Any] = [x for x in root.iter() if any(map(_is_include, x))]
        for parent in parents:
            children: list[Element] = []
            for child in parent:
                children += (
                    self._included(child, path, including) if _is_include(child) else [child]
                )
            parent[:] = children
        return root

    def _included(
        self, include: Element, source: Path, including: tuple[Path, ...]
    ) -> list[Element]:
        standard = include.tag != "include"
        known = {"href", "xpointer", "parse"} if standard else {"file"}
        for name in include.attrib.keys() - known:
            include.refuse(f"The attribute {name!r} of an include is not supported.")
        if include.get("parse", "xml") != "xml":
            include.refuse(f"An include with parse={include.get('parse')!r} is not supported.")
        for child in include:
            include.refuse(f"<{child.tag.rpartition('}')[2]}> in an include is not supported.")
        name = unquote(include.attribute("href")) if standard else include.attribute("file")
        target = self._local_file(include, name, source)
        if target in including:
            include.refuse(f"The file {name!r} includes itself, directly or through others.")
        self._includes += 1
        self._reread_bytes += target.stat().st_size if target in self.seen else 0
        self.seen.add(target)
        if (
            self._includes > _MOST_INCLUDES
            or self._reread_bytes > _MOST_REREAD_BYTES
            or len(including) > _DEEPEST_INCLUDE
        ):
            include.refuse(
                f"Too many includes: the limits are {_MOST_INCLUDES:,} in all, {_DEEPEST_INCLUDE} "
                f"deep, and {_MOST_REREAD_BYTES >> 20} MB included more than once."
            )
        chosen = _pointed_at(include, self.load(target, including))
        return [x for part in chosen for x in (part.children() if part.tag in ROOTS else [part])]

    def _local_file(self, include: Element, name: str, source: Path) -> Path:
        try:
            target = (source.parent / name).resolve()
            local = not re.match(r"[A-Za-z][\w+.-]+:|//|\\\\", name)
            local = local and target.is_relative_to(self.folder)
            exists = local and target.is_file()
        except (OSError, RuntimeError, ValueError):
            include.refuse(f"The included {name!r} is not a usable file name.")
        if not local:
            include.refuse(
                f"The included {name!r} is not a local file under the model's folder. "
                "Move it there, or pass it as another model file."
            )
        if not exists:
            include.refuse(f"The included file {name!r} does not exist.")
        return target


def _is_include(element: ElementTree.Element) -> bool:
    return element.tag == "include" or element.tag in _XINCLUDE


def _pointed_at(include: Element, root: Element) -> list[Element]:
    pointer = include.get("xpointer")
    if pointer is None:
        return [root]
    document = Element("document")
    document.append(root)
    path = _PATH_POINTER.fullmatch(pointer.strip())
    try:
        chosen = document.findall("." + path[1]) if path else None
    except (SyntaxError, KeyError, TypeError):
        chosen = None
    if chosen is None or document in chosen:
        include.refuse(
            f"The xpointer {pointer!r} is not supported. Use a path, such as xpointer(/opsa-mef/*)."
        )
    if not chosen:
        include.refuse(f"The xpointer {pointer!r} selects nothing.")
    return chosen  # type: ignore[return-value]


def _decoded(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: The file cannot be read ({error.strerror}).") from error
    declared = _DECLARED.match(data[:200])
    encoding = declared[1].decode() if declared else "utf-8"
    if re.match(r"utf-?(16|32)", encoding, re.I):
        encoding = "utf-8"  # the declaration was legible as ASCII, so it is out of date
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: The text is not valid {encoding}. Save the file as UTF-8, or "
            'name its encoding in the first line: <?xml version="1.0" encoding="..."?>.'
        ) from None
    except (LookupError, UnicodeError):
        raise ValueError(f"{path}, line 1: The encoding {encoding!r} is unknown.") from None


def _parse(path: Path) -> Element:
    text = _decoded(path)
    blank_lines = text[: len(text) - len(text.lstrip())].count("\n")
    parser = expat.ParserCreate(namespace_separator="}")
    builder = ElementTree.TreeBuilder(element_factory=Element)
    open_tags: list[str] = []

    def where(line: int | None = None) -> str:
        return f"{path}, line {line or parser.CurrentLineNumber + blank_lines}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(tag, attributes).where = where()  # type: ignore[attr-defined]
        open_tags.append(tag)

    def end(_: str) -> None:
        builder.end(open_tags.pop())

    def characters(data: str) -> None:
        if open_tags[-1] == "label":
            builder.data(data)
        elif data.strip():
            raise ValueError(
                f"{where()}: Unexpected text {data.strip()[:40]!r} in <{open_tags[-1]}>."
            )

    def entity(name: str, *_: object, line: int | None = None) -> NoReturn:
        raise ValueError(
            f"{where(line)}: The entity {name!r} is not supported: entities are never expanded. "
            "Write its text out, or use XInclude for a file."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        inside = f" inside <{open_tags[-1]}>" if open_tags else ""
        raise ValueError(
            f"{where(error.lineno + blank_lines)}: Broken XML{inside}: "
            f"{expat.ErrorString(error.code)}."
        ) from None
    # With an external DTD, expat silently drops an unknown entity from an attribute's value.
    for match in _ENTITY.finditer(text) if "<!DOCTYPE" in text else ():
        if match[1]:
            entity(match[1], line=text.count("\n", 0, match.start()) + 1)
    return builder.close()  # type: ignore[return-value]
