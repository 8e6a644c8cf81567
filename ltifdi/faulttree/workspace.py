"""Safe use of oxidd: bounded managers, a deep enough stack, and its node tables as arrays."""

import os
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from oxidd.bdd import BDDManager
from oxidd.util import DDMemoryError

T = TypeVar("T")

SMALL_BUDGET = 250_000
MOST_NODES = 3_000_000_000  # oxidd numbers its nodes with 32 bits
_SHALLOW = 2_000  # variables that any thread's stack can recurse through
_FEW = 14  # variables for which a small cache is enough, and quicker to clear
_SLACK = 1 << 18  # oxidd hands out nodes in chunks of 65,536

# A manager dropped before its collector thread has started is never freed, and a small tree is
# done that soon. So small managers are kept and used again.
_idle: dict[int, list[Any]] = defaultdict(list)
_settings_lock = threading.Lock()


class Table(NamedTuple):
    """Nodes by falling level, so children first. Node 0 is false and node 1 is true."""

    level: np.ndarray
    high: np.ndarray
    low: np.ndarray
    roots: list[int]


class Workspace:
    """A manager that may create `budget` nodes. Garbage counts, so this limits work as well."""

    def __init__(self, manager: Any, budget: int) -> None:
        self.manager = manager
        self._budget, self._start = budget, manager.approx_num_inner_nodes()
        self._collections = manager.gc_count()
        self._kept: list[Any] = []

    def created(self) -> int:
        """The number of nodes created so far."""
        return self.manager.approx_num_inner_nodes() - self._start

    def keep(self, function: Any) -> Any:
        """Return a new function, but stop the work if that has passed its budget."""
        # With no garbage to collect, an operation that fills the manager fails there and then.
        self._kept.append(function)
        if self.created() > self._budget or self.collected():
            raise DDMemoryError
        return function

    def release(self) -> None:
        """Let go of the functions kept."""
        self._kept.clear()

    def collected(self) -> bool:
        """Whether the manager ran so full that it began to collect garbage."""
        return self.manager.gc_count() != self._collections

    def export(self, roots: Sequence[Any]) -> Table:
        """Copy the nodes under `roots` out of the manager."""
        self.keep(roots)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "nodes.dddmp")
            self.manager.export_dddmp(path, roots, ascii=True)
            return _parse_dddmp(path.read_bytes())


def attempt(work: Callable[[Workspace], T], variables: int, budget: int) -> T | None:
    """Return ``work(workspace)``, or None if it needs more than `budget` nodes."""

    def run() -> T | None:
        small = budget <= SMALL_BUDGET and variables <= _SHALLOW
        size = _FEW if variables <= _FEW else _SHALLOW
        manager = _small_manager(size) if small else _new_manager(budget, variables)
        if variables > manager.num_vars():
            manager.add_vars(variables - manager.num_vars())
        workspace, result = Workspace(manager, budget), None
        try:
            result = work(workspace)
        except DDMemoryError:
            if workspace.collected():
                _await_collector(manager)
        workspace.release()
        if small and not workspace.collected():
            manager.gc()
            _idle[size].append(manager)
        return result

    if variables <= _SHALLOW:
        return run()
    # oxidd recurses once for each variable, and an overflow would end the interpreter.
    with ThreadPoolExecutor(1) as pool:
        with _settings_lock:
            usual = threading.stack_size(_stack_bytes(variables))
            try:
                outcome = pool.submit(run)
            finally:
                threading.stack_size(usual)
        return outcome.result()


def within_limit(work: Callable[[Workspace], T], variables: int, limit: int) -> T | None:
    """Like `attempt`, but try a small manager first."""
    result = attempt(work, variables, min(limit, SMALL_BUDGET))
    if result is None and limit > SMALL_BUDGET:
        result = attempt(work, variables, limit)
    return result


def _stack_bytes(variables: int) -> int:
    return (16 + variables // 512) << 20


def _small_manager(variables: int) -> Any:
    try:
        return _idle[variables].pop()
    except IndexError:
        return _new_manager(SMALL_BUDGET, variables)


def _new_manager(budget: int, variables: int) -> Any:
    # The collector starts at 95 % of the capacity, which must lie beyond the budget.
    capacity = budget + budget // 16 + 2 * variables + _SLACK
    # The cache forgets on collision, and an operation far larger than it takes exponential time.
    cache = 1 << _FEW if variables <= _FEW else min(max(budget // 2, 1 << 19), 1 << 23)
    with _settings_lock:
        # Left alone, each manager reserves a gigabyte for the stack of its worker thread.
        ours = "OXIDD_STACK_SIZE" not in os.environ
        os.environ.setdefault("OXIDD_STACK_SIZE", str(_stack_bytes(variables)))
        try:
            return BDDManager(capacity, cache, 1)
        finally:
            if ours:
                del os.environ["OXIDD_STACK_SIZE"]


def _await_collector(manager: Any) -> None:
    """Let a running collection end: a busy collector misses the signal to free its manager."""
    manager.add_vars(0)  # takes the exclusive lock
    time.sleep(0.05)


def _parse_dddmp(text: bytes) -> Table:
    head, _, body = text.partition(b".nodes\n")
    fields = {line.split()[0]: line.split()[1:] for line in head.splitlines()}
    renumbered = np.zeros(int(fields[b".nnodes"][0]) + 1, dtype=np.intp)
    start = 0
    while (line := body[start : body.index(b"\n", start)]).endswith(b" 0 0"):
        number, terminal = line.split()[:2]
        renumbered[int(number)] = terminal == b"T"
        start += len(line) + 1
    rows = np.fromstring(body[start : body.rindex(b".end")], dtype=np.int64, sep=" ").reshape(-1, 4)
    level = np.array(list(map(int, fields.get(b".permids", []))), dtype=np.intp)[rows[:, 1]]
    order = np.argsort(-level, kind="stable")
    renumbered[rows[order, 0]] = np.arange(2, len(rows) + 2)
    return Table(
        np.concatenate([[-1, -1], level[order]]),
        np.concatenate([[0, 1], renumbered[rows[order, 2]]]),
        np.concatenate([[0, 1], renumbered[rows[order, 3]]]),
        [int(renumbered[int(root)]) for root in fields[b".rootids"]],
    )
