import hashlib
import json
import shutil

import pytest

import ltifdi as fdi
from ltifdi.study.runner import evaluation, inputs
from tests.study.studies import VERSION_1, saved, small


def model_text(gain):
    return json.dumps({"D": gain, "Ts": 0.1})


@pytest.fixture
def study(tmp_path):
    (tmp_path / "m.json").write_text(model_text(1))
    data = small(residuals={"white": {"kind": "model", "file": "m.json"}})
    data["monitors"]["main"] = {"residual": "white", "rule": 6.0}
    return saved(tmp_path, data)


def save_after(monkeypatch, module, function, file, text):
    """Save `file` again as soon as `function` has first returned."""
    original, texts = getattr(module, function), [text]

    def then_save(*arguments, **options):
        result = original(*arguments, **options)
        if texts:
            file.write_text(texts.pop())
        return result

    monkeypatch.setattr(module, function, then_save)


@pytest.mark.parametrize(
    ("module", "function"), [(inputs, "read_model"), (evaluation, "monitor_result")]
)
def test_hash_is_of_the_model_that_gave_the_numbers(study, monkeypatch, module, function):
    save_after(monkeypatch, module, function, study.with_name("m.json"), model_text(20))
    result = fdi.run_study(study)
    used = model_text(round(result.residuals["white"].std[0])).encode()
    assert result.provenance.inputs == {"m.json": hashlib.sha256(used).hexdigest()}


def test_sweep_does_not_mix_two_versions_of_an_included_tree(tmp_path, monkeypatch):
    for name in ("tree.xml", "events.xml"):
        shutil.copy(VERSION_1 / name, tmp_path)
    axis = {"key": "trees.t.events.battery", "values": [0.1, 0.2]}
    tree = {"files": "tree.xml", "events": {"battery": 0.5}}
    data = small(trees={"t": tree}, sweeps={"s": {"tree": "t", "vary": {"battery": axis}}})
    changed = (tmp_path / "events.xml").read_text().replace("0.01", "0.9")
    save_after(monkeypatch, evaluation, "tree_result", tmp_path / "events.xml", changed)
    with pytest.warns(UserWarning, match="events.xml has changed since this run first read it"):
        result = fdi.run_study(saved(tmp_path, data), workers=1)
    assert result.sweeps["s"].failed == 2


def test_effort_is_recorded(study):
    assert fdi.run_study(study, effort=2).provenance.effort == 2
