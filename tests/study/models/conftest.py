import warnings

import pandas as pd
import pytest

from ltifdi.study.models import formats, matfile

# Importing mat-io switches an option of pandas, which must not reach the other tests.
with warnings.catch_warnings(action="ignore"):
    inferring = pd.get_option("future.infer_string")
    pytest.importorskip("matio")
    pd.set_option("future.infer_string", inferring)


@pytest.fixture
def in_process(monkeypatch):
    """Spare the start of a process for each MAT-file."""
    monkeypatch.setattr(
        formats, "read_in_child", lambda _, file, given, kind: matfile.archive(str(file), *given)
    )
