"""Running a command, with its warnings and its errors made ready to print."""

from argparse import Namespace
from warnings import warn

import matplotlib

from ..._work import may_sample
from ..runner.design import TOO_LARGE
from ..runner.journal import Journal
from ..runner.store import json_text
from .analyses import false_alarm_command, threshold_command, tree_command
from .logs import fit_command, replay_command, signals_command
from .options import in_terms_of_options, reworded
from .projects import init_command, run_command

_COMMANDS = {
    "false-alarm": false_alarm_command,
    "threshold": threshold_command,
    "tree": tree_command,
    "fit": fit_command,
    "replay": replay_command,
    "signals": signals_command,
    "init": init_command,
    "run": run_command,
}


@may_sample
def execute(
    options: Namespace, *, effort: float = 1.0, progress: bool = True
) -> tuple[str, list[str], str | None]:
    """Return a command's output, warnings and verdict. Bad input raises a ValueError."""
    matplotlib.use("Agg")
    runs_a_study = options.command == "run"  # It has its own bar, warnings and wording.
    try:
        with Journal(1, progress and not runs_a_study) as journal, journal.step(options.command):
            for flag in options.repeated:
                warn(f"{flag} is given more than once, and only the last counts.", stacklevel=1)
            answer = _COMMANDS[options.command](options)
    except OverflowError as error:
        raise ValueError(TOO_LARGE) from error
    except (ValueError, TypeError) as error:
        message = str(error) if runs_a_study else in_terms_of_options(error)
        raise ValueError(message) from error
    warnings = [reworded(entry.message) for entry in journal.warnings]
    if options.json:
        data = answer.data if runs_a_study else answer.data | {"warnings": warnings}
        return json_text(data), warnings, answer.verdict
    return "\n\n".join(map(str, answer.blocks)) + "\n", warnings, answer.verdict
