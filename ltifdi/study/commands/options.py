"""Command-line options as tables of a study, so that both are checked and built alike."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ...residuals import Residual
from ...rules import Rule
from ..files import FileError
from ..runner.inputs import Inputs
from ..runner.parts import build_rule
from ..runner.residuals import model_residual
from ..spec.mistakes import mistakes_in
from ..spec.monitors import RuleTable
from ..spec.residuals import LogTable, ModelResidual

_FLAGS = {
    "use_outputs": "--output",
    "faults": "--fault",
    "count": "--consecutive",
    "limit": "--counter",
    "m": "--m-out-of-n",
    "n": "--m-out-of-n",
    "weight": "--ewma",
    "length": "--moving-average",
    "drift": "--cusum",
    "file": "the file name",
}
# The library's messages name arguments in Python's terms.
_REWORDINGS = {
    "with sys[i, :]": "with --output",
    "or use ChiSquare": "or use --chi-square",
    "Choose one with top": "Choose one with --top",
    "Raise node_limit": "Raise --node-limit",
    "Pass steps, or give the system or the Residual a dt": "Give --dt or --steps",
    "Pass initial_cov": "Give --initial-cov",
}


def flag_of(key: str) -> str:
    """Return the option that sets the study key or library argument `key`."""
    return _FLAGS.get(key, "--" + key.replace("_", "-"))


def reworded(message: str) -> str:
    """Return a message of the library with options in place of Python's arguments."""
    for python, options in _REWORDINGS.items():
        message = message.replace(python, options)
    return message


def in_terms_of_options(error: Exception) -> str:
    """Return an error's message, pointing at the option that settles it."""
    message, option = reworded(str(error)), getattr(error, "option", None)
    return f"{message} (See {flag_of(option)}.)" if option else message


def residual_from(options: Namespace, inputs: Inputs) -> Residual:
    """Read the model file, and give its inputs their roles."""
    data = _given(options, ModelResidual) | {"kind": "model", "file": options.model}
    return model_residual(_checked(ModelResidual, data), inputs)


def log_from(options: Namespace) -> LogTable:
    """Collect the options of `read_log`."""
    data = _given(options, LogTable) | {"file": options.log}
    if "where" in data:
        data["where"] = dict(options.where)
        if len(data["where"]) < len(options.where):
            raise ValueError("--where names a column twice. Give each column one value.")
    return _checked(LogTable, data)


def rule_from(options: Namespace, threshold: Any) -> Rule:
    """Build the rule that the options choose, at `threshold`."""
    m, n = options.m_out_of_n or (None, None)
    choices: dict[str, dict[str, Any]] = {
        "consecutive": {"count": options.consecutive},
        "up_down_counter": {"limit": options.counter},
        "m_out_of_n": {"m": m, "n": n},
        "cusum": {"drift": options.cusum},
        "ewma": {"weight": options.ewma},
        "moving_average": {"length": options.moving_average},
        "chi_square" if options.chi_square else "threshold": {},
    }
    kind, keys = next(item for item in choices.items() if None not in item[1].values())
    data = {"kind": kind, "threshold": threshold, **keys}
    for key, fits in (
        ("up", kind == "up_down_counter"),
        ("down", kind == "up_down_counter"),
        ("sides", kind != "chi_square"),
    ):
        if (value := getattr(options, key)) is not None:
            if not fits:
                raise ValueError(f"--{key} does not go with the rule {kind!r}.")
            data[key] = value
    return build_rule(_checked(RuleTable, data))


def here() -> Inputs:
    """Read files from the working directory."""
    return Inputs(Path())


def _given(options: Namespace, table: Any) -> dict[str, Any]:
    values = {key: getattr(options, key, None) for key in table.model_fields}
    return {key: value for key, value in values.items() if value is not None}


def _checked(table: Any, data: dict[str, Any]) -> Any:
    try:
        return TypeAdapter(table).validate_python(data)
    except ValidationError as error:
        key, problem = mistakes_in(error)[0]
        name = next((str(part) for part in reversed(key) if part in data), "")
        raise FileError(f"{flag_of(name)}: {problem}" if name else problem) from None
