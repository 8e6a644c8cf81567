import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

from ltifdi import read_model
from ltifdi.study.files import FileError
from ltifdi.study.models import formats

A, B, C = [[0.5, 1.0], [0.0, 0.2]], [[1.0, 0.0, 3.0], [0.0, 2.0, 0.0]], [[1.0, 4.0]]
MODEL = {"A": A, "B": B, "C": C}


def assert_is_the_model(sys, dt):
    assert [m.tolist() for m in (sys.A, sys.B, sys.C, sys.D)] == [A, B, C, [[0, 0, 0]]]
    assert sys.A.dtype == sys.C.dtype == float
    assert sys.dt == dt
    assert type(sys.dt) is type(dt)


@pytest.fixture
def from_json(tmp_path):
    def read(contents, encoding="utf-8", **options):
        text = contents if isinstance(contents, str) else json.dumps(contents)
        (tmp_path / "m.json").write_text(text, encoding=encoding)
        return read_model(tmp_path / "m.json", **options)

    return read


def test_compressed_mat_with_sparse_and_integer_matrices_inside_a_struct(tmp_path):
    names = np.array(["gust", "p.static", "fault"], dtype=object)
    model = {"A": sparse.csc_array(A), "B": B, "C": np.uint8(C), "Ts": 0.01, "InputName": names}
    io.savemat(tmp_path / "m.mat", {"design": {"filter": model}, "file": "x"}, do_compression=True)
    sys = read_model(tmp_path / "m.mat")
    assert_is_the_model(sys, 0.01)
    assert sys.input_labels == ["gust", "p_static", "fault"]


def test_complex_matrix_beside_a_logical_is_still_refused(tmp_path, in_process):
    io.savemat(tmp_path / "m.mat", {"A": 0.5j, "B": 1.0, "C": 1.0, "dt": True})
    with pytest.raises(ValueError, match="A has complex entries"):
        read_model(tmp_path / "m.mat")


def element(kind, payload):
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def matrix_element(matlab_class, *parts):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


def write_mat(path, *elements):
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + b"".join(elements))


ONE_BY_ONE = element(5, struct.pack("<ii", 1, 1))


def test_mat_file_that_is_cut_off_is_not_read_without_its_last_variables(tmp_path):
    io.savemat(tmp_path / "m.mat", {**MODEL, "record": np.ones(99), "Ts": 0.1})
    (tmp_path / "m.mat").write_bytes((tmp_path / "m.mat").read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        read_model(tmp_path / "m.mat")


def test_mat_file_that_crashes_the_library_gives_a_message(tmp_path):
    unknown_type = element(60000, bytes(8))
    write_mat(tmp_path / "m.mat", matrix_element(6, ONE_BY_ONE, element(1, b"A"), unknown_type))
    with pytest.raises(ValueError, match="damaged"):
        read_model(tmp_path / "m.mat")


@pytest.mark.parametrize(("name", "states"), [("building", 48), ("pde", 84)])
def test_benchmark_models_are_read_as_floats(shared_data, in_process, name, states):
    path = shared_data / "mat" / f"{name}.mat"
    sys, stored = read_model(path, dt=0), io.loadmat(path, spmatrix=False)
    assert (sys.nstates, sys.D.tolist(), sys.C.dtype) == (states, [[0]], float)
    # Each file carries its own frequency response.
    np.testing.assert_allclose(abs(sys(1j * stored["w"].ravel())), stored["mag"].ravel(), rtol=1e-6)


def test_helicopter_model_lacks_c(shared_data, in_process):
    with pytest.raises(ValueError, match="C is missing: the file holds 'A', 'B'"):
        read_model(shared_data / "mat" / "heli.mat")


def test_npz_is_read_but_a_pickle_in_it_is_not(tmp_path):
    np.savez(tmp_path / "m.npz", **MODEL, dt=True, extra=np.array([{}]))
    assert_is_the_model(read_model(tmp_path / "m.npz"), True)
    np.savez(tmp_path / "m.npz", **{**MODEL, "A": np.array([{}])})
    with pytest.raises(ValueError, match="A is a pickled"):
        read_model(tmp_path / "m.npz")


def test_matrix_past_the_limit_is_refused_before_it_is_expanded(tmp_path, in_process, monkeypatch):
    io.savemat(tmp_path / "m.mat", {**MODEL, "A": sparse.csc_array((10**6, 10**6))})
    with pytest.raises(ValueError, match="A is larger than the limit"):
        read_model(tmp_path / "m.mat")
    monkeypatch.setattr(formats, "MOST_ENTRIES", 100)
    np.savez_compressed(tmp_path / "m.npz", **{**MODEL, "A": np.zeros((99, 99))})
    with pytest.raises(ValueError, match="A is larger than the limit"):
        read_model(tmp_path / "m.npz")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_in_lower_case_and_any_unicode_encoding(from_json, encoding):
    assert_is_the_model(from_json({"a": A, "b": B, "c": C, "d": 0, "TS": 0.5}, encoding), 0.5)


def test_flat_lists_of_jsonencode_take_the_shape_that_fits(from_json):
    assert from_json({"A": A, "B": [1, 2], "C": [3, 4]}).B.tolist() == [[1], [2]]
    assert from_json({"A": 0.5, "B": [1, 2], "C": 1, "D": [3, 4]}).D.tolist() == [[3, 4]]
    assert from_json({"D": [[1, -1]], "dt": 0.01}).nstates == 0


@pytest.mark.parametrize(
    ("stored", "given", "expected"),
    [
        ({}, None, None),
        ({}, 0, 0.0),
        ({"Ts": 0}, None, 0.0),
        ({"Ts": -1}, None, True),
        ({"dt": True}, None, True),
        ({"dt": 1}, None, 1.0),
        ({"Ts": -1}, 0.1, 0.1),
        ({"Ts": 0.1, "dt": 0.2}, 0.2, 0.2),
    ],
)
def test_sample_time_is_never_guessed(from_json, stored, given, expected):
    assert_is_the_model(from_json(MODEL | stored, dt=given), expected)


def test_several_models_need_a_choice(from_json):
    both = {"plant": {"A": 1, "B": 1, "C": 1}, "filter": MODEL}
    with pytest.raises(FileError, match="'plant', 'filter'") as error:
        from_json(both)
    assert error.value.option == "variable"
    assert_is_the_model(from_json(both, variable="filter"), None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": [[1, 2, 3]]}, r"B has shape \(1, 3\), but the model needs \(2, 3\)"),
        ({"D": 2}, "D has shape"),
        ({"d": [[1, 2, 3]]}, "may or may not be"),
        ({"A": [[1, 2], [3]]}, "rows of A differ"),
        ({"A": [[1, float("nan")], [3, 4]]}, "NaN"),
        ({"E": [[2, 0], [0, 1]]}, "descriptor"),
        ({"InputDelay": [0, 2, 0]}, "InputDelay is not zero"),
        ({"TimeUnit": "minutes"}, "TimeUnit"),
        ({"Ts": 0.1, "dt": 0.2}, "Ts and dt differ"),
        ({"Ts": -3}, "Ts must be"),
        ({"inputs": ["n", "n", "f"]}, "different names"),
    ],
)
def test_what_would_be_misread_is_refused(from_json, change, message):
    with pytest.raises(ValueError, match=message):
        from_json(MODEL | change)


def test_absent_and_foreign_files_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"m\.txt: There is no such file"):
        read_model(tmp_path / "m.txt")
    (tmp_path / "m.txt").write_text("A = 1")
    with pytest.raises(ValueError, match=r"not a \.mat"):
        read_model(tmp_path / "m.txt")


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore:TimeUnit is not text")
@settings(max_examples=150)
@given(
    st.dictionaries(st.sampled_from([*"ABCDE", "Ts", "inputs", "TimeUnit"]), ANYTHING, max_size=2)
)
def test_any_json_gives_a_model_or_a_message(tmp_path_factory, change):
    path = tmp_path_factory.getbasetemp() / "fuzz.json"
    path.write_text(json.dumps(MODEL | change))
    try:
        sys = read_model(path)
    except FileError:
        return
    assert all(np.isfinite(matrix).all() for matrix in (sys.A, sys.B, sys.C, sys.D))
