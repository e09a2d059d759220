"""Planes, block fading, the variants of HDF5, and the flags for a user's own points and ADC."""

import h5py
import numpy as np
import pytest
import scipy.io
from reference import Case, draw
from support import SHARED, assert_refused, command, needs_octave, needs_shared, octave

CASES = [draw(seed, antennas=7, users=2, snr_db=5) for seed in range(5)]
H, R = np.array([case.H for case in CASES]), np.array([case.r for case in CASES])
ONE = {"H": H[0], "r": R[0], "noise_var": 2.0}


def best(H, r):
    case = Case(H, r, 2.0)
    return case.vectors()[case.log_f(case.vectors()).argmin()]


BEST = np.array([best(*pair) for pair in zip(H, R, strict=True)])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_answers(expected, *words):
    ran = command("detect", *words, "--json", "--method", "native")
    assert ran.status == 0, ran.err
    np.testing.assert_allclose(ran.x, np.reshape(expected, (-1, np.shape(expected)[-1])))
    return ran.err


def test_planes_are_joined_by_the_flag_that_the_warning_names():
    planes = {name: np.stack([a.real, a.imag], axis=1) for name, a in {"H": H, "r": R}.items()}
    np.savez("planes.npz", **planes, noise_var=2.0)
    assert "give --complex-axis 1;" in command("detect", "planes.npz").err
    assert "axis" not in assert_answers(BEST, "planes.npz", "--complex-axis", 1)
    assert "axis" not in command("detect", "planes.npz", "--batch-axes", "first").err
    assert_refused(command("detect", "planes.npz", "--complex-axis", 0), "not hold two parts")
    np.savez("last.npz", **{k: np.moveaxis(a, 1, -1) for k, a in planes.items()}, noise_var=2.0)
    assert_answers(BEST, "last.npz", "--complex-axis", -1)


@pytest.mark.parametrize("symbols", [3, 5])
def test_block_fading_as_matlab_holds_it(symbols):
    turns = 1j ** np.arange(symbols)
    Y, pages = R.T[:, None, :] * turns[:, None], np.moveaxis(H, 0, -1)
    scipy.io.savemat("blocks.mat", {"H": pages, "Y": Y, "N0": 2.0})
    if symbols == len(H):
        assert "give H the shape (7, 2, 1, 5)" in command("detect", "blocks.mat").err
        scipy.io.savemat("blocks.mat", {"H": pages.reshape(7, 2, 1, 5), "Y": Y, "N0": 2.0})
    assert "fit" not in assert_answers(turns[:, None, None] * BEST, "blocks.mat")


def test_block_fading_whose_shapes_also_fit_the_other_order():
    Y, pages = np.stack([R[:2].T] * 7, axis=1), np.moveaxis(H[:2], 0, -1)
    scipy.io.savemat("blocks.mat", {"H": pages, "Y": Y, "N0": 2.0})
    assert "--batch-axes last" in command("detect", "blocks.mat", "--method", "ep").err
    assert_answers([BEST[:2]] * 7, "blocks.mat", "--batch-axes", "last")


def test_points_outputs_and_offsets_as_lists_or_variables():
    offset, points = np.linspace(-1, 1, 7) * (1 + 1j), np.array([1, 1j, -1, -1j])
    y = H[0] @ points[:2] - offset
    codes = np.digitize(y.real, [-1, 0, 1]) + 1j * np.digitize(y.imag, [-1, 0, 1])
    np.savez("own.npz", H=H[0], r=codes, noise_var=0.01, dither=offset, points=points)
    adc = ("--adc-bits", 2, "--adc-step", 1, "--outputs", "0,1,2,3")
    assert_answers(points[:2], "own.npz", *adc, "--offset", "dither", "--modulation", "points")
    listed = ",".join(map(str, offset))
    assert_answers(points[:2], "own.npz", *adc, "--offset", listed, "--modulation", "-1,1,1i,-1j")
    assert_refused(command("detect", "own.npz", *adc, "--offset", "dit"), "nor a variable.*dither")


def test_unquantized_samples_beside_quantized_ones_name_those():
    scipy.io.savemat("both.mat", {"H": H[0], "y": CASES[0].y, "y_q": R[0], "N0": 2.0})
    assert_refused(command("detect", "both.mat"), "--r-name y_q")
    assert_answers(BEST[0], "both.mat", "--r-name", "y_q")


def test_the_note_says_that_variances_were_read_by_antenna():
    np.savez("list.npz", **ONE | {"noise_var": np.full(7, 2.0)})
    assert "a value for each antenna" in assert_answers(BEST[0], "list.npz")


def _null_reference(file):
    file.create_dataset("references", (2,), h5py.ref_dtype)


def _latin_name(file):
    file["größe".encode("latin-1")] = 1


def _soft_links(file):
    file.move("H", "run/seventh")
    file["H"], file["loop"] = h5py.SoftLink("/run/seventh"), h5py.SoftLink("/loop")


def _attribute_of_the_file(file):
    file.attrs["noise_var"] = file.pop("noise_var")[()]


def _attribute_of_the_samples(file):
    file["r"].attrs["N0"] = file.pop("noise_var")[()]


@pytest.mark.parametrize("user_block", [0, 4096])
@pytest.mark.parametrize(
    "change",
    [_null_reference, _latin_name, _soft_links, _attribute_of_the_file, _attribute_of_the_samples],
)
def test_variants_of_hdf5(change, user_block):
    with h5py.File("problem.h5", "w", userblock_size=user_block) as file:
        file.update(ONE)
        change(file)
    assert_answers(BEST[0], "problem.h5")


def test_a_soft_link_does_not_lead_into_another_file():
    with h5py.File("other.h5", "w") as file:
        file["H"] = H[0]
    with h5py.File("problem.h5", "w") as file:
        file.update(ONE | {"H": h5py.SoftLink("/far/H"), "far": h5py.ExternalLink("other.h5", "/")})
    assert_refused(command("detect", "problem.h5"), "looked for H")


def test_a_missing_compression_plugin_is_named():
    with h5py.File("problem.h5", "w") as file:
        file.update(r=R[0].real, noise_var=2.0)
        packed = {"chunks": (7, 2), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("H", (7, 2), float, **packed).id.write_direct_chunk((0, 0), b"packed")
    assert_refused(command("detect", "problem.h5"), "plugin Zstandard")


@needs_octave
@pytest.mark.parametrize("form", ["-hdf5", "-text"])
def test_a_range_of_octave(form):
    octave(f"H = [2; 1; -1]; r = [-1; -1; 1]; N0 = 1:3; snr = 0:5:20; save {form} range.mat")
    assert_answers([-1], "range.mat")


@needs_shared
@pytest.mark.parametrize("name", ["user_block.h5", "null_reference.h5", "noise_attribute.h5"])
def test_the_shared_hdf5_samples(name):
    assert_answers([-1 + 1j, -1 + 1j, 1 - 1j], SHARED / "faults" / name)


@needs_shared
def test_the_shared_text_sample():
    expected = command("detect", SHARED / "files" / "plain_v7.mat", "--json").x
    assert_answers(expected, SHARED / "faults" / "octave_text.mat")


def test_thresholds_can_be_a_variable():
    samples = np.array([-1.5, 0.5, 1.5])
    np.savez("p.npz", H=np.eye(3), r=samples, noise_var=0.01, tau_db=[-1, 0, 1])
    levels = ("--modulation", "-1.5,-0.5,0.5,1.5")
    assert_answers(samples, "p.npz", "--thresholds", "tau_db", *levels)
    assert_refused(command("detect", "p.npz", "--thresholds", "tau"), "nor a variable.*tau_db")
    both = ("--thresholds", "0", "--thresholds", "tau_db")
    assert_refused(command("detect", "p.npz", *both), "either numbers or one variable")


def test_one_bit_antennas_may_each_report_half_of_their_own_step():
    steps = np.linspace(1, 4, 7)
    np.savez("p.npz", H=H, r=R * steps / 2, noise_var=2.0, bits=np.ones(7), steps=steps)
    assert_answers(BEST, "p.npz", "--adc-bits", "bits", "--adc-step", "steps")
    amplitudes = R * steps / 2
    amplitudes[3, 4] *= 1.5
    np.savez("p.npz", H=H, r=amplitudes, noise_var=2.0, bits=np.ones(7), steps=steps)
    ran = command("detect", "p.npz", "--adc-bits", "bits", "--adc-step", "steps")
    assert_refused(ran, r"amplitudes.*r\[3, 4\]")
