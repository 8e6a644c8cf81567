import json
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import control as ct
import pytest
from scipy.special import ndtr

import ltifdi as fdi
from ltifdi._work import current_call
from ltifdi.cli import main
from ltifdi.study.commands import dispatch
from ltifdi.study.commands.answer import Answer
from tests.study.studies import VERSION_1, saved, small, white_false_alarm

COMMANDS = ["init", "run", "false-alarm", "threshold", "tree", "fit", "replay", "signals"]
MODELS = {
    "ar1.json": {"A": 0.99, "B": 1, "C": 1, "Ts": 0.01},
    "white.json": {"D": 1, "Ts": 0.1},
    "pair.json": {"D": [[1, 0], [0, 1]], "Ts": 0.1},
    "untimed.json": {"A": -0.5, "B": 1, "C": 1},
    "wide.json": {"D": [[1, 2, 5], [0, 0, 1]], "Ts": 0.1, "inputs": ["a", "b", "f"]},
    "two.json": {"x": {"A": 0, "B": 1, "C": 1, "Ts": 1}, "y": {"A": 0, "B": 3, "C": 1, "Ts": 1}},
}


@pytest.fixture
def ltifdi(tmp_path, monkeypatch, capsys):
    """Run a command line among the models, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    for name, model in MODELS.items():
        Path(name).write_text(json.dumps(model))
    for name in ("tree.xml", "events.xml", "log.csv"):
        Path(name).write_bytes((VERSION_1 / name).read_bytes())

    def run(line, *paths):
        try:
            code = main([*shlex.split(line), *map(str, paths)])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        parse = "--json" in line and out
        return code, json.loads(out, parse_constant=pytest.fail) if parse else out, err

    return run


@pytest.mark.parametrize("arguments", ["--version", "--help", "false-alarm --help"])
def test_help_and_version_import_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ltifdi", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "ltifdi" in done.stdout
    assert "argparse" in imported
    assert not imported & {"control", "numpy", "matplotlib", "pydantic"}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_the_exit_codes(ltifdi, command):
    code, out, _ = ltifdi(f"{command} --help")
    assert code == 0
    assert all(text in out for text in (f"  ltifdi {command} ", "--json", "exit codes"))


def test_false_alarm_gives_the_reference_value(ltifdi):
    code, data, err = ltifdi("false-alarm ar1.json --threshold 48.25 --json")
    assert (code, err, data["steps"], data["warnings"]) == (0, "", 360_000, [])
    assert data["probability"] == pytest.approx(9.648e-7, rel=1e-3, abs=0)
    assert "9.649e-07" in ltifdi("false-alarm ar1.json --threshold 48.25")[1]


P = 2 * ndtr(-2.0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("white.json --threshold 6 --duration 60", white_false_alarm(6, 600)),
        ("white.json --threshold 12 --noise-cov 4 --sides lower", white_false_alarm(6, sides=1)),
        ("white.json --threshold 2 --steps 1 --bias -1e0 --sides upper", ndtr(-3)),
        ("white.json --threshold 2 --steps 3 --consecutive 3", P**3),
        ("white.json --threshold 2 --steps 2 --counter 4 --up 2 --down 0", P**2),
        ("white.json --threshold 2 --steps 3 --m-out-of-n 2 3", 3 * P**2 - 2 * P**3),
        ("white.json --threshold 1.5 --steps 1 --cusum 0.5", P),
        ("white.json --threshold 1 --steps 1 --ewma 0.5", P),
        ("white.json --threshold 0.5 --steps 1 --moving-average 4", P),
        ("white.json --threshold 4 --steps 1 --chi-square", P),
        ("white.json --threshold 2 --steps 3 --consecutive 0.3s", P**3),
        ("white.json --threshold 4 --steps 2 --chi-square --counter 0.2s", P**2),
        ("white.json --threshold 2 --steps 2 --oscillation 2 0.1s", P**2 / 2),
        ("white.json --threshold 1.5 --steps 1 --excess-integral 0.5 1", P),
        ("white.json --threshold 1 --steps 1 --ewma 0.5 --consecutive 1 --sides upper", P / 2),
        ("pair.json --threshold 2 --steps 2 --vote 2 --m-out-of-n 2 0.2s", P**4),
        ("wide.json --threshold 6 --steps 1 --fault f --output 0 --noise-cov 1,2", P),
        ("wide.json --threshold 4 --steps 1 --known 2 --output 0 --noise-cov '2,-.5;-.5,1'", P),
        ("two.json --variable y --threshold 6 --steps 1", P),
        ("untimed.json --time continuous --dt 0.1 --threshold 2 --steps 1", P),
        ("untimed.json --time discrete --threshold 2 --steps 1", 2 * ndtr(-math.sqrt(3))),
        ("ar1.json --threshold 3 --steps 1 --initial-mean 1 --initial-cov 1", ndtr(-2) + ndtr(-4)),
    ],
)
def test_options_reach_the_analysis(ltifdi, options, expected):
    code, data, err = ltifdi(f"false-alarm {options} --json")
    assert code == 0, err
    assert data["probability"] == pytest.approx(expected, rel=0.01, abs=0)


def test_printed_threshold_meets_its_requirement(ltifdi):
    threshold = ltifdi("threshold white.json --probability 1e-6")[1].split()[-1]
    assert white_false_alarm(float(threshold)) == pytest.approx(1e-6, rel=1e-4, abs=0)
    assert ltifdi(f"false-alarm white.json --threshold {threshold} --at-most 1e-6")[0] == 0
    assert ltifdi("threshold white.json --probability 1e-6 --json")[1]["threshold"] == float(
        threshold
    )


def test_tree_lists_cut_sets_and_judges_a_requirement(ltifdi):
    code, data, _ = ltifdi("tree tree.xml --cut-sets 5 --importance 1 --at-most 1e-3 --json")
    assert (code, data["verdict"], data["probability"]) == (1, "not met", pytest.approx(0.005))
    assert [cut["events"] for cut in data["cut_sets"]] == [["battery", "mains"]]
    code, out, _ = ltifdi("tree tree.xml --cut-sets 5 --importance 2 --svg tree.svg")
    assert (code, "battery, mains" in out, "Birnbaum" in out) == (0, True, True)
    assert "mains" in Path("tree.svg").read_text()


def test_fit_takes_the_options_that_settle_a_log(ltifdi):
    code, data, _ = ltifdi(
        "fit log.csv --column 2 --time false --dt 0.5 --where airborne=1 --order 1 0 "
        "--separator , --decimal . --encoding utf-8 --threshold 9 --strict --json"
    )
    assert (code, data["dt"], data["order"], data["false_alarm"]["steps"]) == (0, 0.5, [1, 0], 7200)
    assert (data["bias"], *data["ar"]) == pytest.approx((2, 0.5), abs=0.1)


def test_fit_pools_logs_and_gives_a_threshold_at_a_confidence(ltifdi):
    line = "fit log.csv log.csv --order 1 0 --probability 1e-6 --confidence 0.95 --json"
    code, data, _ = ltifdi(line)
    fit = fdi.fit_residual([fdi.read_log("log.csv")] * 2, order=(1, 0))
    assert (code, data["false_alarm"]["confidence"]) == (0, 0.95)
    assert data["threshold"] == pytest.approx(fdi.threshold_for(fit, 1e-6, confidence=0.95))
    code, data, _ = ltifdi("fit log.csv --order 1 0 --tails varying --law gamma --json")
    assert (code, "gamma" in data["tails"]) == (0, True)


def test_signals_are_listed_and_their_difference_replayed(ltifdi):
    rows = "".join(f"{k / 10},{10 + x},10\n" for k, x in enumerate([0, 4, 0, 3, -5, 0, 1, 0]))
    Path("ab.csv").write_text("time,a,b\n" + rows)
    assert {"a", "b"} <= set(ltifdi("signals ab.csv --json")[1]["signals"])
    line = "replay ab.csv ab.csv --column a --minus b --consecutive 0.2s --strict --threshold"
    code, data, _ = ltifdi(f"{line} 2 --json --plot quiet.png")
    assert (code, data["alarms"], data["logs"]) == (1, [0.4, 0.4], [0, 1])
    assert (data["quiet_level"], Path("quiet.png").exists()) == (pytest.approx(3), True)
    assert ltifdi(f"{line} 3")[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("false-alarm white.json", "--threshold"),
        ("false-alarm absent.mat --threshold 1", "absent.mat: There is no such file"),
        ("false-alarm log.csv --threshold 1", "log.csv: "),
        ("false-alarm white.json --threshold x", "--threshold: must be like"),
        ("false-alarm white.json --threshold nan", "--threshold: It must be a finite number"),
        ("false-alarm white.json --threshold -1 --sides upper", "must be positive"),
        ("false-alarm white.json --threshold 1 --dt 0", "--dt: It must be above 0"),
        ("false-alarm white.json --threshold 1 --up 2", "--up does not go with"),
        ("false-alarm white.json --threshold 1 --ewma 2", "--ewma: It must be at most 1"),
        ("false-alarm white.json --threshold 1 --time continuous", "--time"),
        ("false-alarm untimed.json --threshold 1 --dt 0.1", "continuous or discrete.*--time"),
        ("false-alarm untimed.json --threshold 1 --time continuous", "--dt"),
        ("false-alarm untimed.json --threshold 1 --time discrete", "Give --dt or --steps"),
        ("false-alarm two.json --threshold 1", "several models.*--variable"),
        ("false-alarm wide.json --threshold 1 --cusum 1", "with --output"),
        ("false-alarm wide.json --threshold 1 --noise-cov 1,-1,1", "noise_cov"),
        ("false-alarm white.json --threshold 1 --consecutive 0.5", "whole number"),
        ("false-alarm white.json --threshold 1 --consecutive 0.01s", "less than one sample"),
        ("false-alarm white.json --threshold 1 --m-out-of-n 1s 2s", "--m-out-of-n: "),
        ("false-alarm white.json --threshold 1 --cusum 1 --vote 1", "not go with --vote"),
        ("false-alarm white.json --threshold 1 --oscillation 2 5 --sides upper", "--sides"),
        ("fit log.csv --confidence 0.95", "--confidence does not change the fit"),
        ("replay log.csv absent.csv --threshold 1", "absent.csv: There is no such file"),
        ("signals absent.csv", "absent.csv: There is no such file"),
        ("threshold white.json --probability 2", "must be a probability"),
        ("tree log.csv", "log.csv"),
        ("tree tree.xml --top absent", "absent"),
        ("tree tree.xml --svg absent/tree.svg", "cannot be written"),
        ("fit log.csv --column absent", "--column"),
        ("fit log.csv --time-unit days", "--time-unit: 'days' is unknown"),
        ("run log.csv", "not valid TOML"),
        ("run s.toml --workers 0", "--workers"),
        ("init log.csv/study.toml", "log.csv"),
    ],
)
def test_bad_input_gives_one_line_and_exit_code_2(ltifdi, line, message):
    code, out, err = ltifdi(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert re.match(f"ltifdi: error: .*{message}", err)


def test_init_to_report(ltifdi):
    assert ltifdi("init --json")[:2] == (0, {"path": "study.toml", "warnings": []})
    code, out, err = ltifdi("run study.toml")
    assert (code, err) == (0, "")
    assert "study-results" in out
    assert Path("study-results/report.html").read_text(encoding="utf-8").count("<img") == 3


def test_init_overwrites_only_when_told(ltifdi):
    Path("mine.toml").write_text("mine")
    code, _, err = ltifdi("init mine.toml")
    assert (code, "--force" in err, Path("mine.toml").read_text()) == (2, True, "mine")
    assert ltifdi("init mine.toml --force")[0] == ltifdi("init new/")[0] == 0
    assert Path("mine.toml").read_text() == Path("new/study.toml").read_text()


@pytest.mark.parametrize(("limit", "expected"), [(1e-3, 0), (1e-5, 1), (None, 3)])
def test_exit_code_of_a_run_is_its_verdict(ltifdi, tmp_path, limit, expected):
    span = {"key": "monitors.main.rule", "range": [6, 7]}
    search = {"kind": "search", "false_alarm": "main", "evaluations": 3, "vary": {"x": span}}
    requirement = {"false_alarm": "main"} if limit else {"sweep": "s"}
    requirements = {"r": requirement | {"at_most": limit or 0.1}}
    saved(tmp_path, small(sweeps={"s": search}, requirements=requirements))
    code, data, _ = ltifdi("run study.toml --out out --no-figures --workers 1 --json")
    assert code == expected
    assert data == json.loads(Path("out/results.json").read_text())


@pytest.mark.parametrize(("failure", "expected"), [(KeyError, 4), (KeyboardInterrupt, 130)])
def test_crash_is_never_taken_for_a_verdict(ltifdi, monkeypatch, failure, expected):
    def fail(options):
        raise failure

    monkeypatch.setitem(dispatch._COMMANDS, "init", fail)
    assert ltifdi("init")[0] == expected


def test_saved_matlab_models(ltifdi, shared_data):
    building, heli = shared_data / "mat" / "building.mat", shared_data / "mat" / "heli.mat"
    code, _, err = ltifdi("false-alarm --threshold 1", heli)
    assert (code, "C is missing" in err) == (2, True)
    options = "--time continuous --dt 0.01 --steps 1 --threshold 0.01 --json"
    code, data, _ = ltifdi(f"false-alarm {options}", building)
    deviation = ct.norm(fdi.read_model(building, dt=0), 2)
    assert data["probability"] == pytest.approx(2 * ndtr(-0.01 / deviation), rel=0.01)


def test_real_flights(ltifdi, shared_data):
    plane = shared_data / "flight" / "arduplane_airdata_5hz.csv"
    options = "--column airspeed_residual_mps --order 1 0 --strict --json"
    code, data, err = ltifdi(f"fit {options}", plane)
    assert (code, data["gaussian"], round(data["kurtosis"])) == (1, False, 13)
    assert "ltifdi: warning: " in err
    copter = shared_data / "flight" / "copter_dual_baro_10hz.csv"
    code, data, _ = ltifdi("fit --where airborne=1 --json", copter)
    assert (code, data["order"], data["consistent"]) == (0, [3, 3], True)
    assert data["bias"] > 10 * data["std"]
    line = "replay --column airspeed_residual_mps --threshold 5 --consecutive 5 --json"
    assert ltifdi(line, plane)[1]["quiet_level"] == pytest.approx(4.497, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tree --svg events.xml tree.xml", "must name a .svg file"),
        ("fit log.csv --plot log.csv", "must name a .png file"),
        ("tree tree.xml --max-order 2", "Add --cut-sets"),
        ("tree tree.xml --depth 2", "Add --svg"),
        ("fit log.csv --where mode=1 --where mode=2", "names a column twice"),
    ],
)
def test_option_that_would_be_ignored_or_replace_an_input_is_refused(ltifdi, line, message):
    code, _, error = ltifdi(line)
    assert (code, message in error) == (2, True)
    for name in ("events.xml", "log.csv"):
        assert Path(name).read_bytes() == (VERSION_1 / name).read_bytes()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("false-alarm white.json --threshold 5 --threshold=6", "only the last counts"),
        ("false-alarm white.json --threshold 5 --initial-mean 3", "the system has no state"),
        ("tree tree.xml --mission-hours 10", "--mission-hours is not used"),
        ("fit log.csv --column residual --order 1 0 --max-order 4", "--max-order is not used"),
    ],
)
def test_option_without_effect_is_reported(ltifdi, line, message):
    code, _, errors = ltifdi(line)
    assert code == 0
    assert message in errors


def test_effort_reaches_the_analysis(ltifdi, monkeypatch):
    monkeypatch.setitem(
        dispatch._COMMANDS, "false-alarm", lambda _: Answer([current_call().effort], {})
    )
    line = "false-alarm white.json --threshold 5 --method splitting --no-progress --effort"
    assert ltifdi(f"{line} 2.5") == (0, "2.5\n", "")
    assert ltifdi(f"{line} 0")[0] == 2
