import re
from pathlib import Path

import ltifdi as fdi


def test_every_public_name_has_a_docstring_and_an_entry_in_the_reference():
    pages = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert set(re.findall(r"\.\. auto\w+:: (?:ltifdi\.)?(\w+)", text)) == set(fdi.__all__)
    assert [name for name in fdi.__all__ if not getattr(fdi, name).__doc__] == []
