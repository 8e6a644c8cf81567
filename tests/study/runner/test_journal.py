import io
import threading

import pytest

from ltifdi.study.runner import journal


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal
        self.drawn = threading.Event()

    def write(self, text):
        if "monitors.slow" in text:
            self.drawn.set()
        return super().write(text)


@pytest.mark.parametrize("terminal", [True, False])
def test_bar_appears_during_a_long_step_only_in_a_terminal(monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr", screen := Screen(terminal))
    monkeypatch.setattr("ltifdi.study.progress.SECONDS_BEFORE_A_BAR", 0.01)
    monkeypatch.setattr(journal, "_SECONDS_BETWEEN_REDRAWS", 0.01)
    with journal.Journal(2, progress=True) as steps, steps.step("monitors", "slow"):
        assert screen.drawn.wait(60 if terminal else 0.3) == terminal
    assert ("0/2" in screen.getvalue()) == terminal
