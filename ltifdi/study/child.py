"""Reading a binary file in a process of its own.

On a damaged file the libraries that read MAT-files and autopilot logs may print, hang or crash the
interpreter. Each therefore runs in a small program, which writes a .npz archive to its standard
output, with a slash before each name to keep it apart from the arguments of `numpy.savez`.
"""

import io
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .files import FileError

_SECONDS_ALLOWED = 60
_SLOWEST_BYTES_PER_SECOND = 1e6


def read_in_child(
    program: str, file: Path, arguments: Iterable[str], kind: str
) -> dict[str, np.ndarray]:
    """Run ``python program file arguments``, and return its arrays. The file should be a `kind`."""
    command = [sys.executable, "-P", program, str(file), *arguments]
    seconds = _SECONDS_ALLOWED + file.stat().st_size / _SLOWEST_BYTES_PER_SECOND
    try:
        run = subprocess.run(command, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        cause = f"reading had not ended after {seconds:.0f} s"
    else:
        if run.returncode == 0:
            with np.load(io.BytesIO(run.stdout), allow_pickle=False) as archive:
                return {name[1:]: archive[name] for name in archive.files}
        complaints = run.stderr.decode(errors="replace").strip().splitlines()
        cause = complaints[-1][:200] if run.returncode == 1 and complaints else "the reader crashed"
    raise FileError(f"The file is damaged, or is not {kind} ({cause}).")
