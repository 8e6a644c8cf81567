"""Opening and replacing files: the readers' error, the check of a path, and text encodings."""

import codecs
import hashlib
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from .._encodings import BYTE_ORDER_MARKS

T = TypeVar("T")
_READINGS = 3


class FileError(ValueError):
    """A file cannot be read as it stands. `option` is the keyword that settles it, if any."""

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


@contextmanager
def reading(path: str | os.PathLike[str], most_bytes: int) -> Iterator[Path]:
    """Check that `path` is a file of a readable size, and put its name before any error."""
    file = Path(path)
    try:
        if not file.exists():
            raise FileError("There is no such file.")
        if not file.is_file():
            raise FileError("This is a folder or a device, not a file.")
        size = file.stat().st_size
        if size == 0:
            raise FileError("The file is empty.")
        if size > most_bytes:
            raise FileError(
                f"The file has {size / 1e9:.3g} GB and the limit is {most_bytes / 1e9:g} GB. "
                "Save only the part that is needed."
            )
        yield file
    except FileError as error:
        raise FileError(f"{file}: {error}", error.option) from None
    except OSError as error:
        raise FileError(f"{file}: The file cannot be read ({error.strerror or error}).") from None


def read_hashed(
    read: Callable[[], T], files: Callable[[], dict[str, Path]]
) -> tuple[T, dict[str, str]]:
    """Return what `read` gives, and by name the SHA-256 of the `files` as it read them.

    A file that is saved meanwhile is read again.
    """
    for _ in range(_READINGS):
        paths = files()
        stamps = {name: _stamp(path) for name, path in paths.items()}
        contents = read()
        hashes = {name: _sha256(path) for name, path in paths.items()}
        if not (saved := [path for name, path in paths.items() if _stamp(path) != stamps[name]]):
            return contents, hashes
    raise FileError(f"{saved[0]}: The file keeps changing while it is read. Work on a copy.")


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None  # The reader says what is wrong.
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def unicode_encoding(head: bytes) -> str | None:
    """Name the Unicode encoding of a file that starts with `head`; None for a legacy code page."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then give each its own."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}") for path in contents}
    try:
        for path, draft in drafts.items():
            with draft.open("xb") as stream:
                stream.write(contents[path])
                stream.flush()
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise FileError(f"{path}: The file cannot be written ({error.strerror}).") from None
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()
