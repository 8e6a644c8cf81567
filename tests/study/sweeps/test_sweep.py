import os
import pickle
import socket
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import control as ct
import numpy as np
import pandas as pd
import pytest
from distributed import Client, KilledWorker, LocalCluster
from threadpoolctl import threadpool_info

from ltifdi import AccuracyWarning, sweep
from ltifdi.study.sweeps import task, workers

GRID = {"pole": [0.0, 0.6, 1.0, 0.8], "gain": np.array([1, 3])}


def make_analysis():
    """A closure, which reaches other processes by value."""

    def deviation(pole, gain):
        if gain == 3 and pole == 0:
            warnings.warn("white", stacklevel=1)
        draws = np.random.default_rng(gain).normal(size=(40, 40))
        return {"sigma": gain / (1 - pole**2) ** 0.5, "norm": np.linalg.norm(draws @ draws)}

    return deviation


def table_with(**options):
    with pytest.warns(UserWarning, match="2 of the points failed"):
        return sweep(make_analysis(), GRID, **options).table


def test_table_is_labelled_and_failing_points_do_not_stop_the_rest():
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        result = sweep(make_analysis(), GRID, workers=1)
    assert result.to_pandas().loc[(0.6, 3), "sigma"] == pytest.approx(3.75)
    assert (result.worst["pole"], result.worst["gain"]) == (0.8, 3)
    assert result.failures[["pole", "gain"]].to_numpy().tolist() == [[1, 1], [1, 3]]
    assert result.table["warning"].tolist() == ["", "UserWarning: white"] + [""] * 6
    assert "failed points" in repr(result)


def test_threads_give_the_same_table_and_leave_the_process_as_it_was():
    before = threadpool_info(), warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(3) as threads:
        assert table_with(executor=threads).equals(table_with(workers=1))
    assert (threadpool_info(), warnings.showwarning, warnings.filters) == before


def test_default_processes_give_the_same_table():
    assert table_with().equals(table_with(workers=1))


def test_dask_cluster_on_loopback_gives_the_same_table():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster:
        assert table_with(scheduler=cluster.scheduler_address).equals(table_with(workers=1))
        with Client(cluster, set_as_default=False) as client:
            pids = sweep(lambda k: os.getpid(), {"k": [1]}, executor=client)
    assert pids.worst["value"] != os.getpid()


class Unloadable:
    """Pickles here, and cannot be unpickled anywhere."""

    def __reduce__(self):
        return __import__, ("absent_on_the_workers",)


def test_what_a_dask_cluster_cannot_run_gets_a_message(monkeypatch):
    lock, unloadable, grid = threading.Lock(), Unloadable(), {"k": [1]}
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, protocol="tcp", **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            with pytest.raises(TypeError, match=r"cannot be sent.*workers=1"):
                sweep(lambda k: lock.locked(), grid, executor=client)
            with pytest.raises(ValueError, match=r"worker cannot load.*absent_on_the_workers"):
                sweep(lambda k: unloadable, grid, executor=client)
            monkeypatch.setattr(task._CallOnLoading, "__reduce__", Unloadable.__reduce__)
            with pytest.raises(ValueError, match="worker cannot import ltifdi"):
                sweep(lambda k: k, grid, executor=client)
        with pytest.raises(ConnectionError, match="shut down"):
            sweep(lambda k: k, grid, executor=client)


def test_worker_with_another_release_is_refused(monkeypatch):
    sent = pickle.dumps(task.Task(lambda k: 2 * k, {"k": 3}))
    assert pickle.loads(sent)().values == {"value": 6}
    monkeypatch.setattr(task, "__version__", "0.0.0")
    with pytest.raises(ValueError, match=r"A worker has ltifdi 0\.0\.0"):
        pickle.loads(sent)()


def test_points_that_look_alike_each_get_their_own_answer():
    locks = [threading.Lock(), threading.Lock()]
    locks[1].acquire()
    result = sweep(lambda lock: lock.locked(), {"lock": locks}, workers=1)
    assert result.table["value"].tolist() == [0, 1]


def test_single_system_or_dict_is_held_fixed():
    grid = {"sys": ct.ss(0.5, 1, 1, 0, dt=1), "gains": {"a": 2, "b": 3}, "k": [1, 2]}
    result = sweep(lambda sys, gains, k: k * gains["b"] * sys.A[0, 0], grid, workers=1)
    assert result.table["value"].tolist() == [1.5, 3]


def test_scheduler_that_does_not_answer_gets_a_message(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECTION_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match="No Dask scheduler answers"):
            sweep(lambda k: k, {"k": [1]}, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_point_that_kills_its_worker_is_recorded(monkeypatch):
    monkeypatch.setattr(workers.loky, "cpu_count", lambda: 1)
    with pytest.warns(UserWarning, match="process died"):
        result = sweep(lambda k: os._exit(1) if k == 1 else k, {"k": range(4)})
    np.testing.assert_array_equal(result.table["value"], [0, np.nan, 2, 3])


def test_points_blamed_for_a_dead_dask_worker_are_tried_alone():
    class Blaming(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *task):
            self.submitted += 1
            if self.submitted not in (1, 2, 4):
                return super().submit(*task)
            future = Future()
            future.set_exception(KilledWorker("task", None, 3))
            return future

    with Blaming(1) as executor, pytest.warns(UserWarning, match="process died"):
        result = sweep(lambda k: k, {"k": range(3)}, executor=executor)
    np.testing.assert_array_equal(result.table["value"], [np.nan, 1, 2])


@dataclass
class Answer:
    steps: int
    probability: float
    threshold: float
    curve: np.ndarray


def test_results_become_columns_and_the_probability_ranks_them():
    def answer(threshold):
        return Answer(7, 10.0**-threshold, threshold, np.ones(3))

    result = sweep(answer, pd.DataFrame({"threshold": [200, 100]}), workers=1)
    assert set(result.table.columns[1:-2]) == {"probability", "steps", "threshold_result"}
    assert result.worst["probability"] == 1e-100
    nested = sweep(lambda t: {"miss": answer(t)}, [{"t": 2}, {"t": 1}], worst="min", workers=1)
    assert (nested.value, nested.worst["t"], nested.worst["miss_steps"]) == ("miss", 2, 7)


def test_nan_is_a_failure_and_no_value_has_no_worst_point():
    with pytest.warns(UserWarning, match="gave no value"):
        result = sweep(lambda k: np.nan, {"k": [1, 2]}, workers=1)
    with pytest.raises(ValueError, match="No point gave a value"):
        _ = result.worst


def test_inaccurate_points_keep_their_value_and_warn_once():
    def rough(k):
        warnings.warn("wide", AccuracyWarning, stacklevel=1)
        return k

    with pytest.warns(AccuracyWarning, match="2 of the points") as caught:
        assert sweep(rough, {"k": [1, 2]}, workers=1).worst["value"] == 2
    assert len(caught) == 1


def test_progress_counts_every_point():
    calls = []
    sweep(lambda k: k, {"k": [1, 2, 3]}, workers=1, progress=lambda *counts: calls.append(counts))
    assert calls == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_misspelt_value_stops_the_sweep_at_its_first_point():
    seen = []
    with pytest.raises(ValueError, match="no number 'uper'\\. It gives 'upper'"):
        sweep(lambda k: seen.append(k) or {"upper": k}, {"k": range(9)}, value="uper", workers=1)
    assert seen == [0]


def test_analysis_that_cannot_be_sent_gets_a_message():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="workers=1"):
        sweep(lambda k: lock.locked(), {"k": [1]}, workers=2)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"kk": [1]}, {}, "cannot be called with the keywords kk"),
        ({"k": []}, {}, "k has no values"),
        ({"k": range(10**12)}, {}, "more than 1,000,000 points"),
        ([1, 2], {}, "grid must map"),
        ({"k": [1]}, {"worst": "most"}, "worst must be"),
        ({"k": [1]}, {"workers": 0}, "workers must be"),
        ({"k": [1]}, {"workers": 1, "executor": 1}, "only one of"),
    ],
)
def test_bad_arguments_are_refused(grid, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(lambda k: k, grid, **options)
