"""Names in messages."""

from collections.abc import Iterable
from difflib import get_close_matches


def listing(names: list[str], most: int = 20) -> str:
    """Quote the first `most` names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def nearest(word: object, valid: Iterable[str]) -> str:
    """Offer the valid spelling nearest to `word`, or else list them all."""
    names = list(valid)
    by_folded = {name.casefold(): name for name in names}
    folded = str(word)[:100].casefold()
    close = get_close_matches(folded, by_folded, n=1)
    # A key typed without its unit, as in mtbf for mtbf_hours, is too short to count as close.
    close = close or [name for name in by_folded if folded and name.startswith(folded)]
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from {listing(names)}." if names else "There are none."
