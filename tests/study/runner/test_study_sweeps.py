import json
import pickle

import pytest

from ltifdi.cli import main
from ltifdi.study import run_study
from ltifdi.study.runner import Design, Workforce, read_results
from ltifdi.study.runner.inputs import Inputs
from ltifdi.study.runner.sweeps import PointAnalysis
from ltifdi.study.spec import checked_study
from ltifdi.study.sweeps.checkpoint import Checkpoint
from tests.study.studies import saved, small, white_false_alarm


def swept(values=(6, 7, 8), **sections):
    axis = {"key": "monitors.main.rule", "values": list(values)}
    return small(
        sweeps={"s": {"false_alarm": "main", "vary": {"the threshold": axis}}},
        requirements={"r": {"sweep": "s", "at_most": 1e-3}},
        **sections,
    )


def test_each_point_matches_the_closed_form(tmp_path):
    result = run_study(saved(tmp_path, swept()))
    expected = [white_false_alarm(threshold) for threshold in (6, 7, 8)]
    assert list(result.to_pandas("s").probability) == pytest.approx(expected, rel=1e-6, abs=0)
    assert (result.verdict, result.sweeps["s"].worst.at) == ("met", {"the threshold": 6})


@pytest.mark.parametrize(
    ("values", "verdict"), [((-1, 7), "undecided"), ((-1,), "undecided"), ((-1, 4), "not met")]
)
def test_failed_point_is_recorded_and_never_counts_as_met(tmp_path, values, verdict):
    with pytest.warns(UserWarning, match="sweeps.s: 1 of the points failed"):
        result = run_study(saved(tmp_path, swept(values)), out=tmp_path, figures=False)
    assert result.verdict == verdict
    assert "monitors.main: threshold must be positive" in result.sweeps["s"].points[0].error


def test_warning_of_a_point_is_listed(tmp_path):
    axis = {"key": "trees.t.events.a", "values": [0.1, 0.2]}
    tree = {"gates": {"g": {"kind": "not", "inputs": "a"}}, "events": {"a": 0.1, "b": 0.1}}
    data = small(trees={"t": tree}, sweeps={"s": {"tree": "t", "vary": {"a": axis}}})
    with pytest.warns(UserWarning, match="does not depend on 'b'"):
        result = run_study(saved(tmp_path, data))
    assert "At 2 of the points" in result.warnings[-1].message


@pytest.mark.parametrize(
    ("second", "resume", "evaluated"),
    [(swept(), True, 1), (swept(), False, 3), (swept(duration=60), True, 3)],
    ids=["same study", "restart", "changed study"],
)
def test_interrupted_sweep_resumes_only_if_unchanged(
    tmp_path, monkeypatch, second, resume, evaluated
):
    calls, analyse = [], PointAnalysis.__call__

    def interrupted_once(self, **point):
        calls.extend(point.values())
        if len(calls) == 3:
            raise KeyboardInterrupt
        return analyse(self, **point)

    monkeypatch.setattr(PointAnalysis, "__call__", interrupted_once)
    options = {"out": tmp_path / "out", "workers": 1, "figures": False}
    with pytest.raises(KeyboardInterrupt):
        run_study(saved(tmp_path, swept()), **options)
    recorded, record = [], Checkpoint.record
    monkeypatch.setattr(Checkpoint, "record", lambda *given: recorded.append(1) or record(*given))
    result = run_study(saved(tmp_path, second), resume=resume, **options)
    assert len(recorded) == evaluated
    assert result == run_study(saved(tmp_path, second), workers=1)


def test_worker_needs_no_model_file(tmp_path):
    (model := tmp_path / "m.json").write_text(json.dumps({"D": 1, "Ts": 0.1}))
    data = swept(residuals={"white": {"kind": "model", "file": "m.json"}})
    design = Design(checked_study(data), Inputs(tmp_path))
    design.residual("white")
    analysis = pickle.loads(pickle.dumps(PointAnalysis.of(design, "s")))
    model.unlink()
    found = analysis(**{"the threshold": 6})["probability"]
    assert found == pytest.approx(white_false_alarm(6), rel=1e-6, abs=0)


def test_long_sweep_takes_every_core_and_a_choice_always_stands():
    assert Workforce().placement(60)["workers"] is None
    assert Workforce().placement(0.1)["workers"] == 1
    assert Workforce(workers=4).placement(0.1)["workers"] == 4


def test_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    study, out = saved(tmp_path, swept()), tmp_path / "out"
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = ["--out", str(out), "--scheduler", cluster.scheduler_address, "--no-figures"]
        assert main(["run", str(study), *options]) == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 3
    assert read_results(out) == run_study(study, workers=1)
