"""The steps of a run: the warnings that each raised, its CPU time, and a progress bar."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ..._work import current_call
from ..progress import progress_bar
from ..spec.keys import Key, key_text
from ..sweeps import ABOUT_CODE
from .results import RunWarning

_SECONDS_BETWEEN_REDRAWS = 0.5
_BAR = "{desc} |{bar:20}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"


class Journal(AbstractContextManager["Journal"]):
    """Follows about `steps` steps. The bar shows only in a terminal, and only on long work."""

    def __init__(self, steps: int, progress: bool) -> None:
        self.progress = progress
        self.warnings: dict[RunWarning, type[Warning]] = {}
        self.seconds: dict[Key, float] = {}
        self._bar = progress_bar(steps, progress, miniters=0, bar_format=_BAR)
        self._status = current_call().status
        self._finished = threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)
        self._clock.start()

    def __exit__(self, *exception: object) -> None:
        self._finished.set()
        self._clock.join()
        self._bar.close()

    @contextmanager
    def step(self, *key: str) -> Iterator[None]:
        """Count one step, and keep its warnings under `key` instead of printing them."""
        self._bar.set_description_str(key_text(key), refresh=False)
        start = time.process_time()
        with self.noting(*key):
            yield
        self.seconds[key] = time.process_time() - start
        self._bar.update()

    @contextmanager
    def noting(self, *key: str) -> Iterator[None]:
        """Keep warnings under `key`, without counting a step."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for each in caught:
            if not issubclass(each.category, ABOUT_CODE):
                entry = RunWarning(key_text(key), each.category.__name__, str(each.message))
                self.warnings[entry] = each.category

    def _tick(self) -> None:
        while not self._finished.wait(_SECONDS_BETWEEN_REDRAWS):
            self._bar.set_postfix_str(self._status.text, refresh=False)
            self._bar.update(0)
