"""MATLAB's objects, strings and whole workspaces."""

from pathlib import Path

import control as ct
import h5py
import numpy as np
import pytest
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from scipy import io, signal, sparse

from ltifdi import read_model
from ltifdi.study.files import FileError

pytestmark = [
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("error::UserWarning:ltifdi", "error::UserWarning:tests"),
]

FILES = Path(__file__).parent / "files"
A, B, C = np.array([[-0.5, 1.0], [0, -2]]), np.array([[1.0, 0], [3, 2]]), np.array([[1.0, 4]])
EMPTY = np.zeros((0, 0))


@pytest.fixture(params=["v7", "v7.3"])
def read(request, tmp_path):
    def read(variables, **options):
        save_to_mat(tmp_path / "m.mat", variables, version=request.param)
        return read_model(tmp_path / "m.mat", **options)

    return read


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = np.atleast_2d(rows[i][j]) + 0.0
    return array


def struct(**fields):
    array = np.empty((1, 1), dtype=[(key, object) for key in fields])
    array[0, 0] = tuple(fields.values())
    return array


def strings(*texts):
    return np.array(texts, dtype=np.dtypes.StringDType()).reshape(-1, 1)


def model(kind, data, Ts=0.0, delay=0.0, **properties):
    """An object laid out as those in the files that MATLAB wrote."""
    delays = {
        "Input": EMPTY,
        "Output": EMPTY,
        "Internal" if kind == "ss" else "IO": np.array([[delay]]),
    }
    data = {**data, "Delay": struct(**delays), "Ts": np.array([[Ts]])}
    return MatlabOpaque({"Data_": MatlabOpaque(data, f"ltipack.{kind}data"), **properties}, kind)


def ss(a=A, e=EMPTY, **options):
    return model("ss", {"a": a, "b": B, "c": C, "d": np.zeros((1, 2)), "e": e}, **options)


def test_ss_object_keeps_its_names_and_sample_time(read):
    sys = read({"sys": ss(Ts=0.01, InputName_=strings("gust", "fault")), "t": np.ones((9, 1))})
    assert [x.tolist() for x in (sys.A, sys.B, sys.C)] == [x.tolist() for x in (A, B, C)]
    assert (sys.dt, sys.input_labels) == (0.01, ["gust", "fault"])


def test_descriptor_object_is_made_explicit(read):
    e = np.array([[2.0, 1], [0, 1e-2]])
    expected = C @ np.linalg.solve(3j * e - A, B)
    np.testing.assert_allclose(read({"sys": ss(e=e)})(3j), expected, rtol=1e-12)


def test_tf_object_keeps_tiny_gains_and_has_a_shared_pole_once(read):
    num, den = (
        cells([[0, 1e-20], [2, 1]], [[0], [0, 0, 5]]),
        cells([[1, 3], [1, 4]], [[1], [1, 2, 9]]),
    )
    s = 0.7j
    expected = [[1e-20 / (s + 3), (2 * s + 1) / (s + 4)], [0, 5 / (s**2 + 2 * s + 9)]]
    sys = read({"g": model("tf", {"num": num, "den": den})})
    np.testing.assert_allclose(sys(s), expected, rtol=1e-9, atol=1e-35)
    row = {"num": cells([[0, 1], [0, 2]]), "den": cells([[1, -0.5], [1, -0.5]])}
    sys = read({"g": model("tf", row, Ts=0.1)})
    assert (sys.nstates, sys.dt) == (1, 0.1)
    np.testing.assert_allclose(sys.dcgain(), [[2, 4]])


def test_zpk_object_of_high_order_keeps_its_response(read):
    z, p, k = signal.cheby1(13, 1, 0.01, output="zpk")
    data = {"z": cells([z[:10]]), "p": cells([p]), "k": np.array([[k]])}
    at = np.exp(0.02j)
    expected = k * np.prod(at - z[:10]) / np.prod(at - p)
    assert read({"g": model("zpk", data, Ts=1.0)})(at) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        (ss(delay=0.2), "InternalDelay is not zero"),
        (model("tf", {"num": cells([[1]]), "den": cells([[1]])}, delay=1.0), "IODelay is not zero"),
        (ss(e=np.diag([1.0, 0])), "descriptor"),
        (ss(e=np.array([[2, 1], [0, 1e-9]])), "descriptor"),
        (ss(TimeUnit_=np.array(["hours"])), "TimeUnit is 'hours'"),
        (model("tf", {"num": cells([[1, 0]]), "den": cells([[0, 1]])}), "more zeros than poles"),
        (model("ss", {"matrices": A}), r"class ss, in an unknown layout.*ssdata\(sys\); save"),
        (model("frd", {"Response": A}), "sys is a MATLAB object of class frd"),
    ],
)
def test_object_that_would_be_misread_is_refused_by_name(read, sys, message):
    with pytest.raises(FileError, match=message):
        read({"sys": sys})


def test_real_objects(shared_data):
    with pytest.raises(FileError, match=r"'G\.G_cart', 'G\.G_legs'"):
        read_model(shared_data / "mat/stewart_ss_objects.mat")
    sys = read_model(shared_data / "mat/stewart_ss_objects.mat", variable="G.G_legs")
    assert (sys.nstates, sys.dt, sys.input_labels) == (12, 0, [f"F{k}" for k in range(1, 7)])
    assert np.linalg.norm(sys(10j)) == pytest.approx(0.009773714845, rel=1e-9)
    sys = read_model(shared_data / "mat/stewart_tf_object.mat")
    assert (sys.noutputs, sys.ninputs, sys.dt) == (6, 6, 0)


def test_names_as_strings_and_as_a_char_matrix(read):
    for names in strings("gust", "fault"), np.array(["gust ", "fault"]):
        sys = read({"A": sparse.csc_array(A), "B": B, "C": C, "D": EMPTY, "InputName": names})
        assert (sys.input_labels, sys.A.tolist()) == (["gust", "fault"], A.tolist())


def test_time_unit_as_a_string_is_refused_like_the_char_form():
    with pytest.raises(FileError, match="TimeUnit is 'minutes'"):
        read_model(FILES / "time_unit_as_string.mat")


@pytest.mark.parametrize(("stored", "dt"), [(True, True), (np.uint8(1), 1.0)])
def test_logical_sample_time_is_not_one_second(read, stored, dt):
    sys = read({"sys": struct(A=A, B=B, C=C, dt=np.array([[stored]]))})
    assert (sys.dt, type(sys.dt)) == (dt, type(dt))


def test_workspace_with_a_model_and_its_discretisation_asks_which():
    path = FILES / "workspace_with_two_models.mat"
    with pytest.raises(FileError, match=r"Set dt to 0 .* or to 0\.1 for Ad and Bd") as error:
        read_model(path)
    assert error.value.option == "dt"
    continuous, discrete = read_model(path, dt=0), read_model(path, dt=0.1)
    assert (continuous.A.item(), continuous.dt) == (-0.5, 0)
    assert (discrete.A.item(), discrete.dt) == (pytest.approx(np.exp(-0.05)), 0.1)


@pytest.mark.parametrize("names", [("Phi", "Gamma", "Cd", "Dd"), ("A_d", "B_d", "C_d", "D_d")])
def test_discretisation_under_other_names_and_by_other_rules(tmp_path, names):
    sampled = ct.ss(A, B, C, 0).sample(0.4, "bilinear")
    twins = dict(zip(names, ct.ssdata(sampled), strict=True))
    io.savemat(tmp_path / "m.mat", {"A": A, "B": B, "C": C, "Ts": 0.4, **twins})
    with pytest.raises(FileError, match="are continuous"):
        read_model(tmp_path / "m.mat")
    np.testing.assert_allclose(read_model(tmp_path / "m.mat", dt=0.4)(0.3j), sampled(0.3j))


def test_matrices_beside_other_models_keep_their_meaning_with_a_warning(read):
    workspace = {"A": A, "B": B, "C": C, "Ts": np.array([[0.1]])}
    with pytest.warns(UserWarning, match="Ad is not used"):
        assert read(workspace | {"Ad": 9 * A}).dt == 0.1
    with pytest.warns(UserWarning, match="Ad, Bd were read as the discrete model, but"):
        read(workspace | {"Ad": np.eye(2) + 0.1 * A, "Bd": B[::-1]}, dt=0.1)
    with pytest.warns(UserWarning, match="and not 'plant'"):
        assert read(workspace | {"plant": ss(2 * A)}).A.tolist() == A.tolist()
    with pytest.raises(FileError, match="are continuous"):
        read(workspace | {"plant": ss()}, variable="")


def test_damaged_variable_beside_the_model_is_reported(tmp_path):
    record = {"samples": np.random.default_rng(0).normal(size=500)}
    io.savemat(tmp_path / "m.mat", {"A": A, "B": B, "C": C, "run": record}, do_compression=True)
    (tmp_path / "m.mat").write_bytes((tmp_path / "m.mat").read_bytes()[:-50] + bytes(50))
    with pytest.warns(UserWarning, match="'run' in the file is damaged"):
        assert read_model(tmp_path / "m.mat").A.tolist() == A.tolist()
    with pytest.raises(FileError, match="'run' in the file is damaged"):
        read_model(tmp_path / "m.mat", variable="run")


def test_version_4_and_models_in_a_cell_array(tmp_path):
    io.savemat(tmp_path / "v4.mat", {"A": sparse.csc_array(A), "B": B, "C": C}, format="4")
    assert read_model(tmp_path / "v4.mat").A.tolist() == A.tolist()
    save_to_mat(tmp_path / "m.mat", {"bank": np.array([[ss(), ss(2 * A)]], dtype=object)})
    assert read_model(tmp_path / "m.mat", variable="bank{2}").A.tolist() == (2 * A).tolist()


def test_hdf5_file_that_is_not_matlabs_own_is_refused(tmp_path):
    with h5py.File(tmp_path / "other.mat", "w") as file:
        file["A"] = A
    with pytest.raises(FileError, match="row order is unknown"):
        read_model(tmp_path / "other.mat")
    save_to_mat(tmp_path / "m.mat", {"B": B, "C": C})
    with h5py.File(tmp_path / "m.mat", "a") as file:
        file["A"] = h5py.ExternalLink(tmp_path / "other.mat", "A")
    with pytest.raises(ValueError, match="stored in another file"):
        read_model(tmp_path / "m.mat")
