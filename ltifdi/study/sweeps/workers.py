"""Where the points run: here, in a pool of our own, on the user's executor or on Dask."""

import operator
import os
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import loky
from loky.process_executor import TerminatedWorkerError

from ..._checks import whole_number
from .outcome import Analysis, Outcome, Point, evaluate
from .task import Task

Record = Callable[[str, Outcome], None]
Evaluator = Callable[[dict[str, Point], Record], None]

# Enough to keep a cluster busy, without a future for each of a million points.
_QUEUED_ON_AN_EXECUTOR = 4096
_CONNECTION_SECONDS = 10
_IDLE_SECONDS = 300
_DIED = Outcome({}, "The worker process died at this point: a crash, or too little memory.")
_LOST = (
    "The executor dropped a point: it was shut down, or its scheduler was lost. "
    "With a checkpoint, the same call resumes from the points that finished."
)


def check_placement(executor: Any, scheduler: str | None, workers: int | None) -> None:
    """Refuse arguments that do not name one place for the points to run."""
    if sum(choice is not None for choice in (executor, scheduler, workers)) > 1:
        raise ValueError("Give only one of workers, executor and scheduler.")
    if workers is not None:
        whole_number("workers", workers)


@contextmanager
def evaluator(
    analysis: Analysis, executor: Any, scheduler: str | None, workers: int | None
) -> Iterator[Evaluator]:
    """Yield a function that evaluates named points, and records each as soon as it finishes."""
    check_placement(executor, scheduler, workers)
    with ExitStack() as stack:
        if scheduler is not None:
            executor = stack.enter_context(_dask_client(scheduler))
        if hasattr(executor, "get_executor"):
            # Dask would otherwise merge tasks whose arguments hash alike.
            executor = executor.get_executor(pure=False)
        if executor is not None:
            if not callable(getattr(executor, "submit", None)):
                raise TypeError(f"executor must be an Executor or a Dask Client, not {executor!r}.")
            yield partial(_run_on_executor, executor, analysis)
            return
        if workers == 1:
            yield partial(_run_here, analysis)
        else:
            pool = _OwnPool(analysis, int(workers or loky.cpu_count()))
            stack.callback(pool.close)
            yield pool.run


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A scheduler needs Dask: pip install 'ltifdi[dask]'.") from None
    if not isinstance(address, str) or not address.strip():
        raise ValueError(f"scheduler must be an address like 'tcp://host:8786', not {address!r}.")
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with "
            "'dask scheduler', or leave the address out to use this machine."
        ) from None


def _run_here(analysis: Analysis, points: dict[str, Point], record: Record) -> None:
    for name, point in points.items():
        record(name, evaluate(analysis, point))


def _run_on_executor(
    executor: Executor, analysis: Analysis, points: dict[str, Point], record: Record
) -> None:
    suspects: deque[tuple[str, Point]] = deque()

    def record_unless_died(name: str, outcome: Outcome) -> None:
        if outcome is _DIED:
            suspects.append((name, points[name]))
        else:
            record(name, outcome)

    _dispatch(executor, analysis, deque(points.items()), record_unless_died, _QUEUED_ON_AN_EXECUTOR)
    # Dask blames every task that a dead worker held, so each of them is tried alone.
    _dispatch(executor, analysis, suspects, record, 1)


def _dispatch(
    executor: Executor,
    analysis: Analysis,
    waiting: deque[tuple[str, Point]],
    record: Record,
    most_queued: int,
) -> None:
    """Run the `waiting` points. If that stops early, the unfinished ones are put back in front."""
    running: dict[Future[Outcome], tuple[str, Point]] = {}
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while waiting or running:
            if waiting and len(running) < most_queued and finished.empty():
                future = _submit(executor, Task(analysis, waiting[0][1]))
                running[future] = waiting.popleft()
                future.add_done_callback(finished.put)
            else:
                future = finished.get()
                outcome = _outcome_of(future)
                record(running.pop(future)[0], outcome)
    finally:
        unfinished, late = [], []
        for future, (name, point) in running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                late.append((name, future.result()))
            else:
                unfinished.append((name, point))
                # Our own pool is killed instead: loky fails on cancelled futures when it stops.
                if not isinstance(executor, loky.ProcessPoolExecutor):
                    future.cancel()
        waiting.extendleft(reversed(unfinished))
        for name, outcome in late:
            record(name, outcome)


def _submit(executor: Executor, task: Task) -> Future[Outcome]:
    try:
        return executor.submit(operator.call, task)
    except Exception as error:
        # Dask is optional, so its errors are known by name. Older releases have only the text.
        if type(error).__name__ == "ClosedClientError" or "message after closing" in str(error):
            raise ConnectionError(_LOST) from error
        raise


def _outcome_of(future: Future[Outcome]) -> Outcome:
    if future.cancelled():
        raise ConnectionError(_LOST)
    error = future.exception()
    if type(error).__name__ == "KilledWorker":
        return _DIED
    if isinstance(error, ImportError):
        raise ValueError(
            f"A worker cannot import ltifdi ({error}). Install this release on every worker."
        ) from error
    return future.result()


class _OwnPool:
    """Processes that start on first use, and start again if a point kills one."""

    def __init__(self, analysis: Analysis, workers: int) -> None:
        self._analysis = analysis
        self._workers = workers
        self._pool: Any = None

    def run(self, points: dict[str, Point], record: Record) -> None:
        waiting = deque(points.items())
        most_queued = 2 * self._workers
        while not self._survives(waiting, record, most_queued):
            # Any point under way may be the cause, so each of them is tried alone.
            for _ in range(min(most_queued, len(waiting))):
                name, point = waiting.popleft()
                if not self._survives(deque([(name, point)]), record, 1):
                    record(name, _DIED)

    def _survives(self, waiting: deque[tuple[str, Point]], record: Record, queued: int) -> bool:
        if waiting and self._pool is None:
            self._pool = loky.ProcessPoolExecutor(
                self._workers,
                timeout=_IDLE_SECONDS,
                initializer=_follow_parent,
                initargs=(os.getpid(),),
                env=dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
            )
        try:
            _dispatch(self._pool, self._analysis, waiting, record, queued)
        except TerminatedWorkerError:
            self.close()
            return False
        except BaseException:
            self.close(kill=True)
            raise
        return True

    def close(self, kill: bool = False) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=kill)
            self._pool = None


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with the parent even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
