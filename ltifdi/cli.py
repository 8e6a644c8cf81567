"""The command line: argument parsing and printing. `ltifdi.study.commands` does the work."""

import argparse
import io
import os
import re
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from . import __version__

_BAD_INPUT, _DEFECT, _INTERRUPTED = 2, 4, 130
_EXIT_CODES = {None: 0, "met": 0, "not met": 1, "undecided": 3}
_REPEATABLE = ("--fault", "--known", "--output", "--where")
_LOG_HELP = "a text table such as CSV, a PX4 .ulg, or an ArduPilot .bin or .log"
_EXIT_HELP = """\
exit codes:
  0  done, and every requirement is met     3  a requirement is undecided
  1  a requirement is not met               4  a defect in ltifdi
  2  bad input                            130  interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = _options(sys.argv[1:] if argv is None else argv)
    try:
        # Imported only now, so that --help and --version need not wait for python-control.
        from .study.commands.dispatch import execute

        output, warnings, verdict = execute(
            options, effort=options.effort, progress=not options.no_progress
        )
    except (ValueError, OSError) as error:
        return _fail(f"error: {error}", _BAD_INPUT)
    except MemoryError:
        return _fail("error: There is not enough memory for this input.", _BAD_INPUT)
    except KeyboardInterrupt:
        resuming = " The same command resumes any sweep." if options.command == "run" else ""
        return _fail(f"interrupted.{resuming}", _INTERRUPTED)
    except Exception:
        # Python's own exit code would read as a requirement not met.
        traceback.print_exc()
        return _fail("This is a defect in ltifdi. Please report it with the lines above.", _DEFECT)
    for warning in warnings:
        print(f"ltifdi: warning: {warning}", file=sys.stderr)
    try:
        print(output, end="", flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return _EXIT_CODES[verdict]


def _options(words: Sequence[str]) -> argparse.Namespace:
    """Parse, and note the flags that were `given`, and those `repeated` that take one value."""
    options = _parser().parse_args(words)
    counts = Counter(word.partition("=")[0] for word in words if word.startswith("--"))
    options.given = set(counts)
    options.repeated = [flag for flag, n in counts.items() if n > 1 and flag not in _REPEATABLE]
    return options


def _fail(message: str, code: int) -> int:
    print(f"ltifdi: {message}", file=sys.stderr)
    return code


class _Parser(argparse.ArgumentParser):
    """Gives one message for a mistake, and takes no abbreviation that a new option could break."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        # Before Python 3.13, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"ltifdi: error: {message} (see '{self.prog} --help')\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ltifdi",
        description="False-alarm, missed-detection and system-failure probabilities.",
        epilog=f"to begin:\n  ltifdi init\n  ltifdi run study.toml --out results\n\n{_EXIT_HELP}",
    )
    parser.add_argument("--version", action="version", version=f"ltifdi {__version__}")
    parser.set_defaults(effort=1.0, no_progress=False)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, add_options, summary, example in (
        ("init", _init, "write a starting study", "my-study.toml"),
        (
            "run",
            _run,
            "run a study; write report.html and results.json",
            "study.toml --out results",
        ),
        ("false-alarm", _false_alarm, "probability of a false alarm", "model.mat --threshold 6.5"),
        ("threshold", _threshold, "threshold for a false-alarm limit", "m.mat --probability 1e-6"),
        ("tree", _tree, "top probability of an Open-PSA fault tree", "tree.xml --cut-sets 10"),
        ("fit", _fit, "fit a residual to a log, and check it", "flight.csv --column residual"),
        (
            "replay",
            _replay,
            "run a rule over logs",
            "flight.bin --column BARO.Alt --minus BAR2.Alt --threshold 5 --consecutive 0.5s",
        ),
        ("signals", _signals, "list the signals of a log", "flight.ulg"),
    ):
        epilog = f"example:\n  ltifdi {name} {example}\n\n{_EXIT_HELP}"
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, epilog=epilog)
        add_options(command)
        command.add_argument("--json", action="store_true", help="print JSON instead of tables")
    return parser


def _adder(target: Any) -> Callable[..., None]:
    """Return a short form of ``add_argument``: flag, placeholder, type and help."""

    def add(flag: str, metavar: Any, kind: Any, text: str, **options: Any) -> None:
        if "default" in options:
            text += " (default: %(default)s)"
        if kind is bool:
            target.add_argument(flag, action="store_true", help=text)
        else:
            target.add_argument(flag, metavar=metavar, type=kind, help=text, **options)

    return add


def _work(target: Any, *, samples: bool = True) -> None:
    add = _adder(target)
    if samples:
        add("--effort", "FACTOR", _positive, "multiplies the work limit of sampling", default=1.0)
    add("--no-progress", None, bool, "show no progress bar")


def _init(command: argparse.ArgumentParser) -> None:
    add = _adder(command)
    add("path", "PATH", str, "the file to write", nargs="?", default="study.toml")
    add("--force", None, bool, "replace the file if it exists")


def _run(command: argparse.ArgumentParser) -> None:
    add = _adder(command)
    add("study", "STUDY.toml", str, "the study; 'ltifdi init' writes one")
    add("--out", "DIR", str, "the folder to write to (default: STUDY-results)")
    add("--restart", None, bool, "discard the points that an interrupted sweep had finished")
    add("--no-figures", None, bool, "leave the figures out of the report")
    _work(command)
    add = _adder(command.add_mutually_exclusive_group())
    add("--workers", "N", _count, "processes for sweeps (default: one per core)")
    add("--scheduler", "ADDRESS", str, "run sweeps on this Dask cluster, e.g. tcp://host:8786")


def _false_alarm(command: argparse.ArgumentParser) -> None:
    add = _adder(command)
    add("--threshold", "T", _numbers, "alarm when |r| > T; or T1,T2 for two outputs", required=True)
    add("--at-most", "P", _probability, "a requirement, which sets the exit code")
    _monitor(command)


def _threshold(command: argparse.ArgumentParser) -> None:
    add = _adder(command)
    add("--probability", "P", _probability, "the most false alarm in the window", required=True)
    _monitor(command)


def _monitor(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="A, B, C, D, Ts in .mat, .npz or JSON")
    about = "Name a signal by label, or by index from 0. Numbers are 1, or 1,2 or '1,0;0,2'."
    add = _adder(command.add_argument_group("model", about))
    add("--variable", "NAME", str, "the struct that holds the model, if there are several")
    add("--time", None, str, "if the file has no Ts", choices=["continuous", "discrete"])
    add("--dt", "SECONDS", float, "the monitor's sample time, if the file has none")
    for flag, key, text in (
        ("--fault", "faults", "an input that carries a fault, not noise"),
        ("--known", "known", "an input that carries a known signal, not noise"),
        ("--output", "use_outputs", "an output to use (default: all)"),
    ):
        add(flag, "SIGNAL", _signal, f"{text}; may be repeated", action="append", dest=key)
    noise = "of the noise inputs, per sample; an intensity if continuous (default: 1)"
    add("--noise-cov", "VARIANCES", _numbers, noise)
    add("--bias", "NUMBERS", _numbers, "added to the output")
    add("--initial-mean", "NUMBERS", _numbers, "of the state (default: steady)")
    add("--initial-cov", "VARIANCES", _numbers, "of the state (default: steady)")

    _rule(command)

    group = command.add_argument_group("window and accuracy")
    add = _adder(group.add_mutually_exclusive_group())
    add("--duration", "SECONDS", float, "the window (default: 3600)")
    add("--steps", "N", _count, "the window in samples")
    add = _adder(group)
    add("--rtol", "R", float, "the interval's relative half-width", default=0.01)
    add("--seed", "N", _whole, "for rare-event sampling", default=0)
    methods = ["auto", "markov", "sampling", "splitting"]
    add("--method", None, str, "the engine; splitting is a check", choices=methods, default="auto")
    _work(group)


def _rule(command: argparse.ArgumentParser) -> None:
    about = (
        "By default, one exceedance alarms. A filter, a test of each sample and a counter may be\n"
        "combined, and apply in that order. A TIME is in samples, or in seconds as in 0.5s."
    )
    group = command.add_argument_group("rule", about)
    add = _adder(group.add_mutually_exclusive_group())
    add("--ewma", "WEIGHT", float, "filter: the exponentially weighted average")
    add("--moving-average", "TIME", _time, "filter: the mean over TIME")
    add = _adder(group.add_mutually_exclusive_group())
    add("--chi-square", None, bool, "test: r' inv(S) r, with S the steady covariance")
    add("--vote", "K", _count, "test: at least K outputs exceed")
    add = _adder(group.add_mutually_exclusive_group())
    add("--consecutive", "TIME", _time, "alarm after exceedances for TIME in a row")
    add("--counter", "TIME", _time, "alarm when an up-down counter reaches this limit")
    add("--m-out-of-n", ("M", "TIME"), _time, "alarm when M samples within TIME exceed", nargs=2)
    swings = "alarm after N swings to alternate sides, each within TIME of the last"
    add("--oscillation", ("N", "TIME"), _time, swings, nargs=2)
    excess = "alarm when the summed excess has been above LIMIT for TIME"
    add("--excess-integral", ("LIMIT", "TIME"), _time_or_number, excess, nargs=2)
    add("--cusum", "DRIFT", float, "alarm on the cumulative sum of r - DRIFT")
    add = _adder(group)
    add("--up", "N", _count, "the counter's gain on an exceedance (default: 1)")
    add("--down", "N", _whole, "the counter's loss otherwise (default: 1)")
    sides = ["both", "upper", "lower"]
    add("--sides", None, str, "which signs alarm (default: both)", choices=sides)


def _tree(command: argparse.ArgumentParser) -> None:
    add = _adder(command)
    add("files", "FILE", str, "the Open-PSA files that together hold the model", nargs="+")
    add("--top", "GATE", str, "the gate to evaluate (default: the one that no other uses)")
    add("--mission-hours", "H", float, "the system mission time", default=8760.0)
    add("--at-most", "P", _probability, "a requirement, which sets the exit code")
    add("--cut-sets", "N", _whole, "count the minimal cut sets; list the N likeliest", default=0)
    add("--max-order", "N", _count, "with --cut-sets: only those of at most N events")
    add("--importance", "N", _whole, "list the N most critical events", default=0)
    add("--node-limit", "N", _count, "the most decision-diagram nodes to allow")
    add("--svg", "FILE.svg", _ending_in(".svg"), "draw the tree")
    add("--depth", "N", _count, "with --svg: the levels of gates to draw (default: all)")
    _work(command, samples=False)


def _fit(command: argparse.ArgumentParser) -> None:
    _logs(command)
    add = _adder(command)
    add("--order", ("AR", "MA"), _whole, "the numbers of coefficients, if known", nargs=2)
    add("--max-order", "N", _whole, "the most coefficients of each kind to try", default=4)
    add("--criterion", None, str, "chooses the order", choices=["bic", "aic"], default="bic")
    tails, laws = ["gaussian", "varying"], ["lognormal", "gamma", "inverse-gamma"]
    add("--tails", None, str, "whether the noise level wanders", choices=tails, default=tails[0])
    add("--law", None, str, "of a varying noise level (default: lognormal)", choices=laws)
    add("--confidence", "C", _probability, "allow for the fit's uncertainty, e.g. at 0.95")
    add("--plot", "FILE.png", _ending_in(".png"), "draw the log beside the model")
    add("--strict", None, bool, "exit with 1 if the log does not support the model")
    _work(command)
    add = _adder(command.add_mutually_exclusive_group())
    add("--threshold", "T", float, "also give the fitted model's false alarm in one hour")
    add("--probability", "P", _probability, "or the threshold that keeps that within P")
    _rule(command)


def _replay(command: argparse.ArgumentParser) -> None:
    _logs(command)
    add = _adder(command)
    add("--threshold", "T", float, "alarm when |r| > T", required=True)
    add("--plot", "FILE.png", _ending_in(".png"), "draw the quiet level against persistence")
    add("--strict", None, bool, "exit with 1 if there is an alarm")
    _rule(command)


def _signals(command: argparse.ArgumentParser) -> None:
    command.add_argument("log", metavar="LOG", help=_LOG_HELP)
    _text(_adder(command))


def _logs(command: argparse.ArgumentParser) -> None:
    command.add_argument("log", metavar="LOG", help=_LOG_HELP)
    command.add_argument("more", metavar="LOG", nargs="*", default=[], help="more, read alike")
    add = _adder(command.add_argument_group("log", "Needed only if the file leaves them open."))
    add("--column", "NAME", str, "the signal, such as BARO.Press, or a column's number from 1")
    add("--minus", "NAME", str, "another signal, to subtract from it")
    add("--time", "NAME", _time_column, "the time column, or 'false' to ignore time stamps")
    add("--dt", "SECONDS", float, "the sample time, if there is no time column")
    add(
        "--where", "NAME=VALUE", _condition, "keep only such rows; may be repeated", action="append"
    )
    add("--start", "SECONDS", float, "drop earlier rows")
    add("--stop", "SECONDS", float, "drop later rows")
    add("--time-unit", "UNIT", str, "of numeric time stamps: ns, us, ms, s, min, h or d")
    add("--date-order", "ORDER", str, "dmy, mdy or ymd")
    _text(add)


def _text(add: Callable[..., None]) -> None:
    add("--decimal", "MARK", str, "'.' or ','")
    add("--separator", "CHARACTER", str, "one character, 'tab' or 'space'")
    add("--encoding", "NAME", str, "such as cp1252")


def _number(wanted: str, kind: type, holds: Callable[[float], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if holds(float(text)):
                return int(text) if text.isdecimal() and kind is int else kind(float(text))
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return convert


_probability = _number("a probability above 0 and below 1", float, lambda x: 0 < x < 1)
_positive = _number("a number above 0", float, lambda x: 0 < x < float("inf"))
_count = _number("a whole number above 0", int, lambda x: x >= 1 and x.is_integer())
_whole = _number("a whole number", int, lambda x: x >= 0 and x.is_integer())


def _time(text: str) -> int | str:
    """Read a count of samples, or check a time in seconds, which keeps its ``s``."""
    return f"{_positive(text[:-1])}s" if text.endswith("s") else _count(text)


def _time_or_number(text: str) -> Any:
    return int(text) if text.isdecimal() else _time(text) if "s" in text else _positive(text)


def _numbers(text: str) -> Any:
    """Read a number, a list or a matrix, spelt as in MATLAB."""
    try:
        rows = [row.replace(",", " ").split() for row in text.strip("[] ").split(";")]
        matrix = [[float(cell) for cell in row] for row in rows]
        first = matrix[0][0]
    except (ValueError, IndexError):
        raise argparse.ArgumentTypeError(
            f"must be like 1.5, 1,2 or '1,0;0,2', not {text!r}"
        ) from None
    return matrix if len(matrix) > 1 else matrix[0] if len(matrix[0]) > 1 else first


def _ending_in(suffix: str) -> Callable[[str], str]:
    """Accept the name of a picture, and so never an input file that follows the option."""

    def check(text: str) -> str:
        if not text.lower().endswith(suffix):
            raise argparse.ArgumentTypeError(f"must name a {suffix} file to write, not {text!r}")
        return text

    return check


def _signal(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _time_column(text: str) -> str | bool:
    return False if text.lower() == "false" else text


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"must be like airborne=1, not {text!r}")
    return name.strip(), value.strip()
