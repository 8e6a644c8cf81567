import copy
import datetime
import pickle
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ltifdi.study.spec import (
    Study,
    StudyError,
    checked_study,
    read_study,
    study_text,
    template_text,
)
from ltifdi.study.spec.keys import key_text, locate, replaced
from tests.study.studies import EXAMPLES, VERSION_1, VERSION_2, small

FULL_TEXT = (VERSION_1 / "study.toml").read_text(encoding="utf-8")
NEW_TEXT = (VERSION_2 / "study.toml").read_text(encoding="utf-8")
NEW = tomllib.loads(NEW_TEXT)
FULL = tomllib.loads(FULL_TEXT)


def keys_of(node, at=()):
    items = node.items() if isinstance(node, dict) else enumerate(node)
    for step, inner in items:
        yield (*at, step)
        if isinstance(inner, dict | list):
            yield from keys_of(inner, (*at, step))


def sweep(key, subject="false_alarm", **axis):
    axis = {"key": key, **(axis or {"values": [1, 2]})}
    return {"sweeps": {"s": {subject: "main", "vary": {"x": axis}}}}


EWMA = {"kind": "ewma", "weight": 0.5}
OSCILLATION = {"kind": "oscillation", "amplitude": 1, "hertz": [1, 2], "periods": 3}
MISSION = {"kind": "mission", "phases": {"all": {"residual": "white", "duration": 10}}}
PLANT = {"kind": "matrices", "time": "continuous", "D": 1, "sensor_cov": 1}
KALMAN = {"kind": "kalman", "plant": "p", "process_cov": 1, "sensor_cov": 1}


def monitor(name="m", **keys):
    return {"monitors": {name: {"residual": "white"} | keys}}


def varying(**keys):
    table = {"kind": "varying", "residual": "white", "dwell": 1, "scale": {"law": "expon"}}
    return {"residuals": {"v": table | keys}}


def series(**parts):
    return {"architectures": {name: {"kind": "series", "parts": x} for name, x in parts.items()}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"titel": "x"}, "titel: Unknown key. Did you mean 'title'?"),
        ({"monitor": {"a": {}}}, "monitor: Unknown key. Did you mean 'monitors'?"),
        (
            {"lifetimes": {"a b": {"MTBF": 1}}},
            "\"a b\".MTBF: Unknown key. Did you mean 'mtbf_hours'",
        ),
        (
            {"rules": {"r": {"kind": "cusun"}}},
            "rules.r.kind: 'cusun' is unknown. Did you mean 'cusum'",
        ),
        ({"rules": {"r": {"threshold": 1, "sides": "uper"}}}, "Did you mean 'upper'?"),
        ({"rules": {"r": {"threshold": "3"}}}, "rules.r.threshold: It must be a finite number"),
        (
            {"rules": {"r": {"kind": "consecutive", "threshold": 3}}},
            "rules.r: Give exactly one of count and duration.",
        ),
        ({"residuals": {"r": {"dt": 1}}}, "residuals.r.kind: This key is required."),
        ({"monitors": {"m": {"residual": "whit", "rule": 1}}}, "Did you mean 'white'?"),
        ({"monitors": {"m": {"residual": "white", "rule": True}}}, "monitors.m.rule: It must be"),
        ({"monitors": {"m": {"residual": "white", "rule": 1, "fault": "step"}}}, "Give both fault"),
        ({"duration": -1}, "duration: It must be above 0, not -1."),
        ({"duration": float("nan")}, "duration: It must be a finite number, not nan."),
        ({"seed": 1.5}, "seed: It must be a whole number"),
        ({"requirements": [{"at_most": 1}]}, "requirements: It must be a table"),
        ({"requirements": {"r": {"at_most": 0.1}}}, "requirements.r: Give exactly one of"),
        ({"requirements": {"r": {"tree": "t", "at_most": 0.1}}}, "not among the trees"),
        ({"logs": {"a": {"file": "data\new.csv"}}}, "backslashes in single quotes"),
        ({"format_version": 3}, "reads up to version 2. Upgrade ltifdi."),
        ({"format_version": True}, "format_version: It must be 1 or 2, not true."),
        ({"format_version": None}, "Start the file with the line format_version = 2."),
        ({"rules": {"r": {"kind": "vote", "k": 1, "threshold": "r"}}}, "It contains itself"),
        ({"rules": {"r": {"kind": "vote", "k": 1, "threshold": "s"}}}, "not among the rules"),
        ({"rules": {"r": EWMA | {"threshold": "s", "sides": "upper"}}}, "Put sides in the rule"),
        (monitor(rule="r") | {"rules": {"r": EWMA}}, "m.rule: The rule 'r' has no threshold"),
        (monitor(), "Give a rule, or nuisance"),
        (monitor(rule=6, nuisance=1e-6), "nuisance sets the threshold"),
        (monitor(rule=6, fault="step", deadline=1, deadline_steps=1), "not both"),
        (monitor(rule=6, inputs={"u": [[1, 0], [0, 1]]}), "with increasing times"),
        (monitor(rule=6, inputs={"u": "flight"}), "not among the logs"),
        (
            monitor(rule=6, fault="f", deadline=1) | {"faults": {"f": OSCILLATION}},
            "m.deadline: An oscillation's deadline is its periods",
        ),
        (varying(residual="v"), "It contains itself: v -> v"),
        (varying(scale={"s": 1}), "v.scale: Write it like"),
        (varying(scale={"values": [1, 1], "shares": [0.5, 0.5]}), "distinct values"),
        (
            {"residuals": {"m": MISSION, "v": varying(residual="m")["residuals"]["v"]}},
            "v.residual: 'm' is a mission",
        ),
        (
            {"plants": {"p": PLANT}, "residuals": {"k": KALMAN}},
            "k.plant: Only the matrices of 'p' count here. Name a plant without sensor_cov.",
        ),
        (
            series(a=["part"]) | {"requirements": {"r": {"loss": "a", "at_most": 0.1}}},
            "Only a triplex has this outcome",
        ),
        (
            sweep("duration")
            | {"residuals": {"m": MISSION}}
            | monitor("main", residual="m", rule=6),
            "duration has no effect",
        ),
        (
            sweep("rules.r.threshold")
            | {"rules": {"r": {"threshold": 6}}}
            | monitor("main", rule="r", nuisance=1e-6),
            "threshold has no effect",
        ),
        (series(a=["b"], b=["a"]), "It contains itself"),
        (series(part=["part"]), "both the lifetimes and architectures"),
        (series(a0=["part"], **{f"a{k + 1}": [f"a{k}"] * 10 for k in range(9)}), "10,000 parts"),
        (sweep("residuals.white.sdt"), "no residuals.white.sdt. Did you mean"),
        (sweep("residuals.white.kind"), "only a number can be varied"),
        (sweep("lifetimes.part.mtbf_hours"), "has no effect on the false_alarm of 'main'"),
        (sweep("faults.step.size"), "has no effect"),
        (sweep("duration", "missed_detection"), "has no effect"),
        (sweep(["duration", "duration"]), "set twice"),
        (sweep("duration = 0 #"), "is not a dotted key"),
        (sweep("monitors.main.deadline_steps", "missed_detection", values=[1.5]), "whole number"),
        (sweep("duration", range=[2, 1], points=2), "low below high"),
        (sweep("duration", range=[0, 1], points=2, logarithmic=True), "range above zero"),
        (sweep("duration", range=[1, 2]), "Give values, or else both range and points."),
    ],
)
def test_mistake_is_reported_by_key(change, message):
    with pytest.raises(StudyError) as caught:
        checked_study(small(**change))
    assert message in str(caught.value)
    assert len(caught.value.mistakes) == 1


def test_all_mistakes_come_in_one_message_that_survives_pickling():
    with pytest.raises(StudyError, match=r"has 2 mistakes.\n  duration: .*\n  rtol: ") as caught:
        checked_study(small(duration=0, rtol=2))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_manual_names_every_key_and_its_examples_are_valid():
    page = (EXAMPLES.parent / "docs" / "formats" / "study.md").read_text(encoding="utf-8")
    tables = Study.model_json_schema()["$defs"].values()
    keys = {*Study.model_fields, *(key for table in tables for key in table["properties"])}
    assert {key for key in keys if not re.search(f"`{key}[` ]", page)} == set()
    examples = "".join(re.findall("```toml\n(.*?)```", page, re.S))
    assert list(checked_study(tomllib.loads(examples)).trees) == ["sensing"]


def test_missed_detection_needs_a_fault():
    data = small(
        monitors={"bare": {"residual": "white", "rule": 1}},
        requirements={"r": {"missed_detection": "bare", "at_most": 0.1}},
    )
    with pytest.raises(StudyError, match="needs a fault and deadline_steps"):
        checked_study(data)


@pytest.mark.parametrize(
    ("key", "more"),
    [
        ("duration", {"events": {"a": "part"}, "mission_hours": 2.0}),
        ("duration", {"events": {"a": 0.1}}),
        ("trees.t.node_limit", {"events": {"a": "part"}, "node_limit": 1000}),
    ],
)
def test_sweep_that_leaves_a_tree_flat_is_refused(key, more):
    tree = {"gates": {"top": {"kind": "or", "inputs": ["a"]}}}
    sweeps = {"s": {"tree": "t", "vary": {"x": {"key": key, "values": [1000, 2000]}}}}
    with pytest.raises(StudyError, match="has no effect on the tree"):
        checked_study(small(trees={"t": tree | more}, sweeps=sweeps))


def test_duration_may_be_swept_for_a_tree_of_lifetimes():
    tree = {"gates": {"top": {"kind": "or", "inputs": ["a"]}}, "events": {"a": "part"}}
    sweeps = {"s": {"tree": "t", "vary": {"x": {"key": "duration", "values": [1, 2]}}}}
    assert checked_study(small(trees={"t": tree}, sweeps=sweeps)).sweeps["s"].size == 2


def test_grid_past_the_limit_is_refused():
    axis = {"key": "duration", "range": [1, 2], "points": 1001}
    data = small(sweeps={"s": {"false_alarm": "main", "vary": {"x": axis, "y": axis}}})
    with pytest.raises(StudyError, match="more than 1,000,000 points"):
        checked_study(data)


@pytest.mark.parametrize(
    "text",
    [
        FULL_TEXT,
        NEW_TEXT,
        template_text(),
        *(file.read_text("utf-8") for file in EXAMPLES.glob("*.toml")),
    ],
    ids=lambda text: tomllib.loads(text)["title"],
)
def test_study_round_trips(text):
    study = checked_study(tomllib.loads(text))
    assert checked_study(tomllib.loads(study_text(study.to_dict()))) == study


@given(
    st.text(st.characters(exclude_categories=("Cc", "Cs")), min_size=1).filter(str.strip),
    st.floats(1e-300, 1e300),
)
def test_any_name_and_number_round_trip_and_can_be_swept(name, number):
    key = key_text(("lifetimes", name, "mtbf_hours"))
    study = checked_study(
        small(
            lifetimes={name: {"mtbf_hours": number}},
            architectures={"-": {"kind": "simplex", "lifetime": name}},
            sweeps={"s": {"architecture": "-", "vary": {"x": {"key": key, "values": [1]}}}},
        )
    )
    again = checked_study(tomllib.loads(study_text(study.to_dict())))
    assert again == study
    assert locate(again.to_dict(), key)[1] == number


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_change_nothing(tmp_path, encoding, newline):
    text = FULL_TEXT.replace("Version 1", "Höhe \u0394")
    (file := tmp_path / "s.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_study(file) == checked_study(FULL | {"title": "Höhe \u0394"})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('title = "Höhe"'.encode("cp1252"), "Line 2 is not Unicode text"),
        ("title = \u201cx\u201d".encode(), "curly quotes"),
        (b"duration = 0,5", "decimal mark as a point"),
        (b"duration = .5", "digit on both sides"),
        (b"A = [1 2; 3 4]", r"Write a matrix like"),
        (rb'file = "C:\Users\me.mat"', "single quotes"),
        (b"title = Altitude", "line 2.*Put text in quotes"),
        (b"a = " + b"[" * 5000, "nested too deeply|not valid TOML"),
        (b"a" + b".a" * 100_000 + b" = 1", "Line 2 has a key of too many parts"),
        (b"seed = " + b"9" * 5000, "not valid TOML"),
    ],
    ids=range(10),
)
def test_unreadable_file_names_the_cause(tmp_path, line, message):
    (file := tmp_path / "s.toml").write_bytes(b"format_version = 1\n" + line + b"\n")
    with pytest.raises(ValueError, match=f"s.toml: .*({message})"):
        read_study(file)


SCALARS = st.sampled_from(
    [0, -1, 10**400, 1e308, float("inf"), True, "", "white", "a\0", datetime.date(2020, 1, 1)]
)
VALUES = st.recursive(
    SCALARS | st.text(max_size=4) | st.floats(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["kind", "key", "[key]", ""]), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from([(x, key) for x in (FULL, NEW) for key in keys_of(x)]), VALUES)
def test_any_value_at_any_key_gives_a_study_or_a_mistake(place, value):
    data = copy.deepcopy(replaced(*place, value))
    try:
        study = checked_study(data)
    except StudyError as error:
        message = str(error)
    else:
        assert checked_study(tomllib.loads(study_text(study.to_dict()))) == study
        return
    assert "pydantic" not in message
    assert "Input should" not in message


@settings(max_examples=150)
@given(st.integers(0, len(FULL_TEXT)), st.integers(0, 40), st.binary(max_size=4))
def test_damaged_bytes_give_a_study_or_a_message(tmp_path_factory, start, length, noise):
    content, file = FULL_TEXT.encode(), tmp_path_factory.getbasetemp() / "damaged.toml"
    file.write_bytes(content[:start] + noise + content[start + length :])
    try:
        outcome = str(read_study(file).format_version)
    except ValueError as error:
        outcome = str(error)
    assert outcome in ("1", "2") or outcome.startswith(f"{file}: ")
