"""Flight logs from CSV and TSV files."""

from .read import read_log

__all__ = ["read_log"]
