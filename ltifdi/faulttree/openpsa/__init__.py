"""The Open-PSA Model Exchange Format, read and written."""

from .reader import read_top
from .writer import model_text, plain_text
from .xml import included_files

__all__ = ["included_files", "model_text", "plain_text", "read_top"]
