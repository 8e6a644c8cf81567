"""Command-line options as tables of a study, so that both are checked and built alike."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ...residuals import Residual
from ...residuals.fitting import Log
from ...rules import Rule
from ..files import FileError
from ..runner.inputs import Inputs
from ..runner.parts import build_rule
from ..runner.residuals import linear_residual
from ..spec.mistakes import mistakes_in
from ..spec.monitors import RuleTable
from ..spec.residuals import LogTable, ModelResidual
from ..spec.section import as_list

_FLAGS = {
    "use_outputs": "--output",
    "faults": "--fault",
    "file": "the file name",
}
# Each option of a rule, from the innermost: its kind of table, and the keys of its values.
_RULES = {
    "chi_square": ("chi_square", ()),
    "vote": ("vote", ("k",)),
    "consecutive": ("consecutive", ("count",)),
    "counter": ("up_down_counter", ("limit",)),
    "m_out_of_n": ("m_out_of_n", ("m", "n")),
    "oscillation": ("oscillation_counter", ("count", "gap_steps")),
    "excess_integral": ("excess_integral", ("limit", "count")),
    "cusum": ("cusum", ("drift",)),
    "ewma": ("ewma", ("weight",)),
    "moving_average": ("moving_average", ("length",)),
}
# The library's messages name arguments in Python's terms.
_REWORDINGS = {
    "with sys[i, :]": "with --output",
    "or use ChiSquare": "or use --chi-square",
    "Choose one with top": "Choose one with --top",
    "Raise node_limit": "Raise --node-limit",
    "Pass steps, or give the system or the Residual a dt": "Give --dt or --steps",
    'tails="varying"': "--tails varying",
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
    return linear_residual(_checked(ModelResidual, data), inputs)


def logs_from(options: Namespace) -> list[Log]:
    """Read each log with the options of `read_log`."""
    data = _given(options, LogTable)
    if "where" in data:
        data["where"] = dict(options.where)
        if len(data["where"]) < len(options.where):
            raise ValueError("--where names a column twice. Give each column one value.")
    files = [options.log, *options.more]
    return [here().log(_checked(LogTable, data | {"file": file})) for file in files]


def rule_options(options: Namespace) -> list[str]:
    """Return the options of a rule that were given."""
    return [key for key in (*_RULES, "up", "down", "sides") if flag_of(key) in options.given]


def rule_from(options: Namespace, threshold: Any) -> Rule:
    """Build the rule that the options choose at `threshold`, each part around the one before."""
    chosen = [key for key in rule_options(options) if key in _RULES]
    tables = {key: _rule_table(key, getattr(options, key)) for key in chosen}
    tables = tables or {"threshold": {"kind": "threshold"}}
    innermost = next(iter(tables.values()))
    if "cusum" in tables and tables["cusum"] is not innermost:
        raise ValueError(f"--cusum sums the residual, and does not go with {flag_of(chosen[0])}.")
    for key in ("up", "down", "sides"):
        if (value := getattr(options, key)) is not None:
            table = innermost if key == "sides" else tables.get("counter")
            if table is None or table["kind"] in ("chi_square", "oscillation_counter"):
                raise ValueError(f"--{key} does not go with the rule {innermost['kind']!r}.")
            table[key] = value
    innermost["threshold"] = threshold
    rule: Any = None
    for key, table in tables.items():
        rule = build_rule(_checked(RuleTable, table, flag_of(key)), rule)
    return rule


def _rule_table(option: str, given: Any) -> dict[str, Any]:
    """Return the table of one option. Its last value may be a time in seconds, as text."""
    kind, keys = _RULES[option]
    table = dict(zip(keys, as_list(given), strict=False))
    if keys and isinstance(table[keys[-1]], str):
        table["gap" if option == "oscillation" else "duration"] = float(table.pop(keys[-1])[:-1])
    return {"kind": kind, **table}


def here() -> Inputs:
    """Read files from the working directory."""
    return Inputs(Path())


def _given(options: Namespace, table: Any) -> dict[str, Any]:
    values = {key: getattr(options, key, None) for key in table.model_fields}
    return {key: value for key, value in values.items() if value is not None}


def _checked(table: Any, data: dict[str, Any], flag: str = "") -> Any:
    try:
        return TypeAdapter(table).validate_python(data)
    except ValidationError as error:
        key, problem = mistakes_in(error)[0]
        name = next((str(part) for part in reversed(key) if part in data), "")
        flag = flag_of(name) if name == "threshold" or (name and not flag) else flag
        raise FileError(f"{flag}: {problem}" if flag else problem) from None
