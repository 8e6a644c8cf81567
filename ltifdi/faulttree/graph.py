"""Walks over directed graphs, without recursion: a tree may be thousands of gates deep."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

T = TypeVar("T", bound=Hashable)


class CycleError(ValueError):
    """A graph leads back to where it was. `path` starts and ends with the same vertex."""

    def __init__(self, path: list[Any]) -> None:
        super().__init__(path)
        self.path = path


def postorder(roots: Iterable[T], inputs: Callable[[T], Iterable[T]]) -> list[T]:
    """List each vertex below `roots` once, depth first, after all of its inputs."""
    finished: dict[T, None] = {}
    path: dict[T, None] = {}
    pending = [iter(roots)]
    while pending:
        for vertex in pending[-1]:
            if vertex in finished:
                continue
            if vertex in path:
                trail = list(path)
                raise CycleError([*trail[trail.index(vertex) :], vertex])
            path[vertex] = None
            pending.append(iter(inputs(vertex)))
            break
        else:
            pending.pop()
            if path:
                finished[path.popitem()[0]] = None
    return list(finished)
