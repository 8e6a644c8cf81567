"""What can go wrong with a fault tree, and the wording that the messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class NodeLimitError(ValueError):
    """A fault tree needs more decision-diagram nodes than its ``node_limit`` allows."""


def located(where: str, message: str) -> str:
    """Start `message` with the file and line, where there are any."""
    return f"{where}: {message}" if where else message


def listing(names: Sequence[str], separator: str = ", ", most: int = 12) -> str:
    """Join `names`, leaving out the middle of a long list."""
    if len(names) > most:
        names = [*names[: most - 2], f"({len(names) - most + 1} more)", names[-1]]
    return separator.join(names)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the `known` names, if one is near."""
    close = get_close_matches(str(name), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def node_limit_error(what: str, node_limit: int) -> NodeLimitError:
    return NodeLimitError(
        f"{what} needs more than node_limit={node_limit:,} nodes. Raise node_limit "
        "(each million takes about 50 MB), or analyse an inner gate as the top."
    )
