import json
import math
import os

import pytest

from ltifdi.study import run_study
from ltifdi.study.runner import read_results
from tests.study.studies import VERSION_1, saved, small


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_results_are_strict_json_and_repeat_to_the_byte(tmp_path):
    # With no noise, the logarithm of the false-alarm probability is minus infinity.
    study = saved(tmp_path, small(residuals={"white": {"kind": "arma", "dt": 1, "std": 0}}))
    result = run_study(study, out=tmp_path / "a", figures=False)
    run_study(study, out=tmp_path / "b", figures=False)
    files = contents(tmp_path / "a")
    document = json.loads(files["results.json"], parse_constant=pytest.fail)
    assert document["monitors"]["main"]["false_alarm"]["log_probability"] is None
    assert sorted(files) == ["report.html", "results.json"]
    assert files == contents(tmp_path / "b")
    assert read_results(tmp_path / "a") == result


def test_study_kept_in_the_results_gives_them_again(tmp_path):
    first = run_study(saved(tmp_path, small()))
    assert run_study(saved(tmp_path, first.study)).monitors == first.monitors


def test_full_disk_leaves_both_earlier_files_whole(tmp_path, monkeypatch):
    out = tmp_path / "out"
    run_study(saved(tmp_path, small()), out=out, figures=False)
    before, synced = contents(out), []

    def fail_on_the_second_file(descriptor):
        if synced:
            raise OSError(28, "No space left on device")
        synced.append(descriptor)

    monkeypatch.setattr(os, "fsync", fail_on_the_second_file)
    with pytest.raises(ValueError, match="No space left"):
        run_study(saved(tmp_path, small(title="Changed")), out=out, figures=False)
    assert contents(out) == before


def test_unusable_folder_is_refused(tmp_path):
    study = saved(tmp_path, small())
    with pytest.raises(ValueError, match="Results cannot go there"):
        run_study(study, out=study)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "does not hold the results"),
        ({"format_version": 2}, "Upgrade ltifdi"),
        ({"monitors": {"m": {}}}, "damaged at monitors.m.residual"),
        ({"trees": {"t": {"probability": 0.1, "lower": math.nan}}}, "trees.t.lower: .*finite"),
        ({"trees": {"t": {"probability": 0.1, "lower": "inf"}}}, "trees.t.lower: .*finite"),
        ({"added_by_a_later_release": 1}, None),
    ],
)
def test_stored_results_are_checked(tmp_path, change, message):
    document = json.loads((VERSION_1 / "results.json").read_text()) | change
    (tmp_path / "results.json").write_text(json.dumps(document))
    if message is None:
        assert read_results(tmp_path) == read_results(VERSION_1 / "results.json")
    else:
        with pytest.raises(ValueError, match=message):
            read_results(tmp_path)
