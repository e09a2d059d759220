"""Problem files as people save them."""

import json
import re
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from reference import Case, draw
from support import SHARED, assert_refused, command, needs_shared

import gobmd_cplex as gobmd
from gobmd_cplex.files.formats import mat5_writing

CASES = [draw(seed, antennas=5, users=2, snr_db=0) for seed in range(6)]
H, R = np.array([case.H for case in CASES]), np.array([case.r for case in CASES])
ONE = {"H": H[0], "r": R[0], "noise_var": 2.0}
REAL = draw(0, antennas=4, users=2, kind="real")
NOISES = np.geomspace(0.1, 10, 6)


def write(folder, kind, variables):
    path = folder / ("problem.npz" if kind == "npz" else "problem.mat")
    variables = {name: value for name, value in variables.items() if value is not None}
    if kind == "npz":
        np.savez(path, **variables)
    elif kind == "v7.3":
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    else:
        scipy.io.savemat(path, variables, do_compression=kind == "v7")
    return path


@pytest.fixture(params=["v6", "v7", "v7.3", "npz"])
def detect(request, tmp_path):
    def run(variables, *flags):
        return command("detect", write(tmp_path, request.param, variables), "--json", *flags)

    run.is_matlab = request.param != "npz"
    return run


def assert_solves(ran, H, r, noise_var):
    """Against enumeration; the arguments are batch first and broadcast."""
    shape = np.broadcast_shapes(H.shape[:-1], r.shape, np.shape(noise_var))
    H, r, noise_var = (
        np.broadcast_to(H, shape + H.shape[-1:]),
        np.broadcast_to(r, shape),
        np.broadcast_to(noise_var, shape),
    )
    least = [Case(H[at], r[at], noise_var[at]).least_log_f() for at in np.ndindex(shape[:-1])]
    assert ran.status == 0, ran.err
    np.testing.assert_allclose([one["log_objective"] for one in ran.records], least, atol=1e-6)


def last(array, own):
    """Batch axes first to batch axes last."""
    return np.moveaxis(array, range(-own, 0), range(own))


@pytest.mark.parametrize(
    "variables",
    [
        {"h": H[0], "Y": R[0][:, None], "N0": np.array([[2.0]])},
        {"CHANNEL": H[0], "R": R[0][None], "no": np.int32(2)},
        {"H": H[0].astype(np.complex64), "r": R[0] / 2**0.5, "Sigma2": np.float32(2)},
        {**ONE, "note": "text", "snr": 3.0, "junk": np.ones((2, 2, 2)), "y": "not numbers"},
        {**ONE, "sigma": 1.0},
    ],
)
def test_one_problem(detect, variables):
    ran = detect(variables)
    assert_solves(ran, H[0], R[0], 2.0)
    assert re.fullmatch(r"gobmd: using .*\n", ran.err)


@pytest.mark.parametrize("r", [REAL.r > 0, REAL.r.astype(np.int8), 0.5 * REAL.r])
def test_real_signs_and_sigma(detect, r):
    assert_solves(detect({"H": REAL.H, "r": r, "sigma": 3.0}), REAL.H, REAL.r, 9.0)


@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        ((H, R, 2.0), (H, R, 2.0)),
        ((H, R[..., None], NOISES), (H, R, NOISES[:, None])),
        ((last(H, 2), R.T, NOISES), (H, R, NOISES[:, None])),
        ((last(H, 2), R.T[:, None], NOISES[None, None]), (H, R, NOISES[:, None])),
        ((last(H, 2), R.T, NOISES[:5, None]), (H, R, NOISES[:5])),
        ((last(H, 2), R[0], 2.0), (H, R[0], 2.0)),
        ((H[0], R, NOISES[:5]), (H[0], R, NOISES[:5])),
        (
            (H[0], R.T, 1 + np.outer(NOISES[:5], NOISES)),
            (H[0], R, 1 + np.outer(NOISES, NOISES[:5])),
        ),
        (
            (last(H[:3], 2), last(R.reshape(3, 2, 5), 1), 2.0),
            (H[:3, None], R.reshape(3, 2, 5), 2.0),
        ),
    ],
)
def test_batches_either_way_round(detect, saved, meant):
    ran = detect(dict(zip(ONE, saved, strict=True)))
    assert_solves(ran, *meant)
    # In NumPy's order, these two shapes are also those of block fading with two antennas.
    fits_as_blocks = (saved[0].shape, saved[1].shape) == ((5, 2, 3), (5, 3, 2))
    doubt = r"gobmd: .*fit both ways.*\n" if fits_as_blocks and not detect.is_matlab else ""
    assert re.fullmatch(rf"{doubt}gobmd: using .*\n", ran.err)


def test_where_both_readings_fit_the_usual_one_is_taken_and_said(detect):
    ran = detect({**ONE, "r": R[:5]})
    assert_solves(ran, H[0], R[:5].T if detect.is_matlab else R[:5], 2.0)
    assert f"batch axes {'last' if detect.is_matlab else 'first'}" in ran.err
    for order, meant in (("first", R[:5]), ("last", R[:5].T)):
        ran = detect({**ONE, "r": R[:5]}, "--batch-axes", order)
        assert_solves(ran, H[0], meant, 2.0)
        assert "both ways" not in ran.err
    assert_refused(detect({**ONE, "r": R}, "--batch-axes", "last"), "do not fit")


def test_flags_pick_variables_and_override_the_noise(detect):
    variables = {"A": H[0], "r": R[1], "y": R[0], "v": 2.0, "sigma": 7.0}
    names = ("--h-name", "a", "--r-name", "y")
    assert_solves(detect(variables, *names, "--noise-name", "v"), H[0], R[0], 2.0)
    assert_solves(detect(variables, *names, "--noise-var", 3), H[0], R[0], 3.0)
    assert_refused(detect(variables, "--h-name", "B"), r"looked for B\).*A \(5, 2\)")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": R[0]}, "more than one candidate.*r and y.*--r-name"),
        ({"N0": 2.0}, "more than one candidate.*--noise-var"),
        ({"sigma": 5.0}, "disagree about the noise"),
        ({"noise_var": None}, r"no noise variance.*H \(5, 2\).*--noise-var"),
        ({"noise_var": None, "sigma": 1.0}, "each real part.*--noise-var"),
        ({"noise_var": -1.0}, "positive"),
        ({"noise_var": NOISES[:3]}, "fits neither"),
        ({"H": last(H[:5], 2), "r": R[:5], "noise_var": NOISES[:5]}, "ambiguous"),
        ({"H": H[0].T}, "transpose"),
        ({"H": np.zeros((0, 0))}, "empty"),
        ({"H": "text"}, "not a full numeric array"),
        ({"H": np.where([[0, 1]], np.nan, H[0])}, r"H\[0, 1\] is nan.*count from 0"),
        ({"r": R[0].real}, "H is complex but r is real"),
        ({"r": CASES[0].y}, "amplitudes"),
        ({"H": REAL.H, "r": (REAL.r > 0).astype(np.uint8)}, "0 and 1"),
        ({"H": np.ones((5, 1025))}, "K <= 1024"),
    ],
)
def test_refusals(detect, changes, cause):
    assert_refused(detect({**ONE, **changes}), cause)


@pytest.mark.parametrize("kind", ["v6", "v7", "v7.3", "npz"])
def test_a_file_cut_anywhere_is_refused(tmp_path, kind):
    path = write(tmp_path, kind, ONE)
    whole = path.read_bytes()
    for length in [0, 3, *range(100, len(whole) - 8, len(whole) // 23)]:
        path.write_bytes(whole[:length])
        assert_refused(command("detect", path), r"incomplete|It holds" if length else "is empty")


def test_files_of_other_kinds(tmp_path):
    assert_refused(command("detect", tmp_path / "problem.csv"), r"\.mat.*\.npz")
    assert_refused(command("detect", tmp_path / "absent.mat"), "No such file")
    (tmp_path / "text.mat").write_text("Octave-1-L")
    assert_refused(command("detect", tmp_path / "text.mat"), "Octave.*-v7")
    np.savez(tmp_path / "unnamed.npz", *ONE.values())
    assert_refused(command("detect", tmp_path / "unnamed.npz"), "no names.*arr_0.*--h-name")
    sparse = write(tmp_path, "v7", {**ONE, "H": scipy.sparse.csc_array(H[0])})
    assert_refused(command("detect", sparse), "sparse")


class Tripwire:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Tripwire(tmp_path / "tripped")])
    assert command("detect", write(tmp_path, "npz", {**ONE, "other": trap})).status == 0
    assert_refused(command("detect", write(tmp_path, "npz", {**ONE, "H": trap})), "pickle")
    assert not (tmp_path / "tripped").exists()


def test_declared_sizes_are_refused_before_allocating(tmp_path):
    path = write(tmp_path, "npz", {**ONE, "H": None})
    with zipfile.ZipFile(path, "a") as archive, archive.open("H.npy", "w") as member:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**10, 5, 2)}
        np.lib.format.write_array_header_1_0(member, header)
    assert_refused(command("detect", path), "limit of 8 GiB")
    path = write(tmp_path, "v7.3", {**ONE, "H": None})
    with h5py.File(path, "a") as file:
        file.create_dataset("H", (10**10, 2, 5), "f8", chunks=True).attrs["MATLAB_class"] = "double"
    assert_refused(command("detect", path), "limit of 8 GiB")
    wide = {"H": np.ones((10**4, 1, 3, 2)), "r": np.ones((10**4, 3)), "noise_var": 1}
    assert_refused(command("detect", write(tmp_path, "npz", wide)), "limit of 10000000 problems")


@needs_shared
def test_the_shared_files():
    causes = {
        "complex_sigma.mat": "real part.*--noise-var",
        "no_noise.mat": r"H \(8, 3\).*--noise-var",
        "unquantized.mat": "amplitudes, not signs",
        "matlab_complex_sign.mat": r"abs\(y\).*signs of the two parts",
        "zero_one_numbers.mat": "0 and 1",
        "imaginary_part_lost.mat": "complex but r is real",
        "transposed_channel.mat": r"\(3, 8\).*\(8, 1\).*transpose",
        "nan_in_channel.mat": r"NaN: H\[1, 2\]",
        "unnamed.npz": "arr_0.*--h-name",
        "cut_short.mat": "incomplete",
    }
    for name, expected in json.loads((SHARED / "files" / "expected.json").read_text()).items():
        ran = command("detect", SHARED / "files" / name, "--json")
        if name == "octave_text.mat":  # which 1.1.0 refused
            plain = command("detect", SHARED / "files" / "plain_v7.mat", "--json")
            np.testing.assert_array_equal(ran.x, plain.x)
        elif "refuse" in expected:
            assert_refused(ran, causes[name])
        else:
            assert [record["x"] for record in ran.records] == expected["x"], name


def test_a_variable_that_matlab_could_not_load_is_not_written(tmp_path, monkeypatch):
    for values in (np.broadcast_to(1, 2**28), {"x": np.broadcast_to(1j, 2**27)}):
        with pytest.raises(gobmd.InputError, match="big is past the 2 GB"):
            mat5_writing.write_mat(tmp_path / "big.mat", {"big": values})
    monkeypatch.setattr(mat5_writing, "_LIMIT", 2000)  # the fields of a struct count together
    with pytest.raises(gobmd.InputError, match="big is past"):
        mat5_writing.write_mat(tmp_path / "big.mat", {"big": dict.fromkeys("ab", np.ones(150))})
    assert not list(tmp_path.iterdir())
