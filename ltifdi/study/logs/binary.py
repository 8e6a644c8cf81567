"""A program that turns a binary PX4 or ArduPilot log into a .npz archive; see `study.child`.

Usage: ``python binary.py FILE pyulog|pymavlink FIELD...``

The archive holds ``MESSAGE.field`` for each FIELD in any letter case and for each instance field,
and in ``contents`` a JSON list of every message's fields and units, with notes on any damage.
To start quickly the program imports nothing from ltifdi.
"""

import io
import json
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

# ArduPilot marks a message's instance field in FMTU records. Without them, these are its names.
INSTANCE_FIELDS = ("I", "Instance", "C", "IMU")
_RECORD_MARK = (0xA3, 0x95)

# A message's name, its instance field, the units of its fields, and the values of those wanted.
Message = tuple[str, str | None, dict[str, str], dict[str, np.ndarray]]


class _WatchedFile(io.BufferedReader):
    """Remembers its last read, because pyulog stops at a cut or at damage without saying so."""

    ended_cleanly, position, _last = False, 0, 0

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self.ended_cleanly, self._last = size == 3 and not data, len(data)  # 3 is a header.
        return data

    def close(self) -> None:
        if not self.closed:
            self.position = self.tell() - self._last
        super().close()


def px4_messages(path: str, wanted: set[str], notes: list[str]) -> Iterator[Message]:
    """Read a ULog file. The instances of a topic follow one another, told apart by multi_id."""
    from pyulog import ULog

    file = _WatchedFile(io.FileIO(path))
    log = ULog(file)
    if log.file_corruption:
        notes.append(
            "The file is damaged. Records that could not be read are left out, and the last "
            "sample before each gap may be wrong."
        )
    if not file.ended_cleanly:
        notes.append(
            f"The file is cut off or damaged at byte {file.position:,} of "
            f"{os.path.getsize(path):,}. What comes before that was read."
        )
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts) / 1000
        notes.append(f"Dropouts of the logger: {len(log.dropouts)}, of {lost:g} s in all.")
    for name in dict.fromkeys(topic.name for topic in log.data_list):
        topics = [topic for topic in log.data_list if topic.name == name]
        fields = [field for field in topics[0].data if "_padding" not in field]
        values = {
            field: np.concatenate([topic.data[field] for topic in topics])
            for field in fields
            if field.casefold() in wanted
        }
        counts = [len(topic.data[fields[0]]) for topic in topics]
        values["multi_id"] = np.repeat([topic.multi_id for topic in topics], counts)
        yield name, "multi_id", dict.fromkeys([*fields, "multi_id"], ""), values


def ardupilot_messages(path: str, wanted: set[str], notes: list[str]) -> Iterator[Message]:
    """Read a DataFlash file: pymavlink finds and describes the records, and NumPy gathers them."""
    from pymavlink.DFReader import FORMAT_TO_STRUCT, DFReader_binary

    class Reader(DFReader_binary):
        def init_clock(self) -> None:
            """Skip the search for GPS time, which may decode the whole file."""

    data = np.memmap(path, np.uint8, "r")
    reader = Reader(path)
    for kind, starts in _whole_records(reader, data, notes).items():
        form = reader.formats[kind]
        instance = form.instance_field or instance_field(form.columns, form.format)
        units, values, offset = {}, {}, 3
        for field, letter in zip(form.columns, form.format, strict=False):
            code, factor, _ = FORMAT_TO_STRUCT[letter]
            dtype = np.dtype(f"S{code[:-1]}" if code.endswith("s") else f"<{code}")
            if dtype.kind != "S" or field == instance:
                units[field] = form.get_unit(field)
                if field.casefold() in wanted or field == instance:
                    cells = data[starts[:, None] + np.arange(offset, offset + dtype.itemsize)]
                    column = np.ascontiguousarray(cells).view(dtype).ravel()
                    if dtype.kind == "S":
                        column = np.char.decode(column, "latin-1")
                    values[field] = column / round(1 / factor) if factor else column
            offset += dtype.itemsize
        if offset != form.len:
            notes.append(f"{form.name} is left out: its format does not match its length.")
        elif len(starts):
            yield form.name, instance, units, values


def instance_field(fields: list[str], letters: str) -> str | None:
    """Return the one-byte field that is named like an instance number, if there is one."""
    pairs = zip(fields, letters, strict=False)
    return next((name for name, letter in pairs if name in INSTANCE_FIELDS and letter == "B"), None)


def _whole_records(reader: Any, data: np.ndarray, notes: list[str]) -> dict[int, np.ndarray]:
    """Return where the records of each kind start. One is whole if another begins at its end."""
    found = {kind: list(reader.offsets[kind]) for kind in reader.formats}
    # The index ends at the first unknown record, but reading in sequence finds the way on.
    reader.offset = max(at[-1] + reader.formats[kind].len for kind, at in found.items() if at)
    while record := reader.recv_msg():
        found.setdefault(record.fmt.type, []).append(reader.offset - record.fmt.len)
    whole, unread = {}, len(data)
    for kind, offsets in found.items():
        length, starts = reader.formats[kind].len, np.array(offsets, dtype=np.int64)
        intact = starts + length <= len(data)
        for place, byte in enumerate(_RECORD_MARK):
            after = starts + length + place
            intact &= (after >= len(data)) | (data.take(after, mode="clip") == byte)
        whole[kind] = starts[intact]
        unread -= length * len(whole[kind])
    if unread:
        notes.append(
            f"The file is cut off or damaged. Bytes outside whole records: {unread:,} of "
            f"{len(data):,}."
        )
    return whole


def archive(path: str, library: str, *fields: str) -> dict[str, np.ndarray]:
    """Return the arrays that the program writes."""
    notes: list[str] = []
    arrays: dict[str, np.ndarray] = {}
    messages = {}
    read = px4_messages if library == "pyulog" else ardupilot_messages
    for name, instance, units, values in read(path, {field.casefold() for field in fields}, notes):
        messages[name] = {"instance": instance, "units": units}
        arrays |= {f"{name}.{field}": column for field, column in values.items()}
    return arrays | {"contents": np.array(json.dumps({"messages": messages, "notes": notes}))}


if __name__ == "__main__":
    output, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    os.dup2(2, 1)  # The libraries print, from C too.
    packed = io.BytesIO()
    members: dict[str, Any] = {f"/{key}": value for key, value in archive(*sys.argv[1:]).items()}
    np.savez(packed, **members)
    with output:
        output.write(packed.getvalue())
