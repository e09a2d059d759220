"""Structs, cells, HDF5, sweeps and channel files; and that each remedy in a message works."""

import gzip
import struct
import tracemalloc
import zlib

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
from reference import Case, draw
from support import SHARED, assert_refused, command, needs_octave, needs_shared, octave

import gobmd_cplex as gobmd

CASES = [draw(seed, antennas=5, users=2, snr_db=0) for seed in range(6)]
H, R = np.array([case.H for case in CASES]), np.array([case.r for case in CASES])
PAGES = {"H": np.moveaxis(H, 0, -1), "r": R.T, "N0": 2.0}
STUDY = {"antennas": 5, "users": 2, "snr_db": 0, "methods": ["zf"], "trials": 50}


@pytest.fixture(autouse=True)
def _in_a_folder_with_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("pages.mat", PAGES)


def assert_solved(*words, noise_var=(2.0,)):
    ran = command("detect", *words, "--json")
    assert ran.status == 0, ran.err
    least = [Case(c.H, c.r, variance).least_log_f() for c in CASES for variance in noise_var]
    np.testing.assert_allclose([one["log_objective"] for one in ran.records], least, atol=1e-6)
    return ran.err


def cell(items):
    cells = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cells[0, k] = item
    return cells


@pytest.fixture(params=["v6", "v7", "v7.3"])
def save(request):
    def write(variables):
        if request.param == "v7.3":
            hdf5storage.savemat(
                "w.mat", variables, store_python_metadata=False, truncate_existing=True
            )
        else:
            scipy.io.savemat("w.mat", variables, do_compression=request.param == "v7")
        return "w.mat"

    return write


def test_structs(save):
    deep = {"sim": {"note": "text", "data": {"H": PAGES["H"], "r": R.T}}, "par": {"N0": 2.0}}
    assert "sim.data.H as the channel, sim.data.r as the samples, par.N0" in assert_solved(
        save(deep)
    )
    assert "using H as" in assert_solved(save(PAGES | {"old": {"H": -PAGES["H"]}}))
    two = save({"a": PAGES | {"H": -PAGES["H"]}, "b": {"H": PAGES["H"]}})
    assert_refused(command("detect", two), "a.H and b.H.*--h-name")
    assert_solved(two, "--h-name", "b.H")


def test_cells(save):
    assert_solved(save(PAGES | {"H": cell(H), "r": cell(R[..., np.newaxis])}))
    assert_solved(save({"data": PAGES | {"H": cell(H), "N0": cell(np.full((6, 1, 1), 2.0))}}))
    uneven = save(PAGES | {"H": cell([H[0], H[1][:4]])})
    assert_refused(command("detect", uneven), r"differ in size, \(4, 2\) and \(5, 2\)")


@needs_octave
def test_what_octave_writes_and_what_it_is_told_to_write():
    octave("""
        load pages.mat
        noise_var = N0; cells.H = num2cell(H, [1 2]); cells.r = num2cell(r, 1); cells.N0 = N0;
        cells.odd = {@sin, 'text', 1:3, sparse(2, 2), {}, true};
        trial = struct('H', cells.H(:)', 'r', cells.r);
        save -hdf5 plain.h5 H r N0
        save -hdf5 cells.h5 cells
        cells.odd(1) = [];
        save -v7 cells.mat cells
        save -v6 trials.mat trial N0
        save -hdf5 trials.h5 trial N0
        save -v4 v4.mat r N0
        save -zip zipped.mat H r N0
        save -ascii ascii.mat N0 N0 N0
        save -v7 problem.mat H r noise_var
        H = sparse(H(:, :, 1)); r = r(:, 1);
        save -v7 sparse.mat H r N0
        H = full(H);
        save -v4 full.mat H r N0
    """)
    for name in ("plain.h5", "cells.h5", "cells.mat", "trials.mat", "trials.h5", "problem.mat"):
        assert_solved(name)
    for name, cause in (("zipped.mat", "gzip"), ("ascii.mat", "plain text")):
        assert_refused(command("detect", name), f"{cause}.*save -v7 problem.mat H r noise_var$")
    assert_refused(command("detect", "sparse.mat"), r"save full\(H\)")
    assert command("detect", "full.mat").status == 0


@needs_octave
def test_octave_computes_with_results_and_studies():
    assert command("detect", "pages.mat", "--out", "found.mat").status == 0
    words = "simulate --antennas 5 --users 2 --snr 0:5:10 --methods zf,native --snr-per user"
    assert command(*words.split(), "--out", "s.mat", "--out", "s.json").status == 0
    printed = octave("""
        load pages.mat; load found.mat; s = load('s.mat');
        signs = 1 - 2 * bits(:, :, 1);
        assert(H(:, :, 1) * signs * [1; 1j], H(:, :, 1) * x(:, 1), 1e-12);
        assert(s.ber, s.bit_errors ./ s.trials / 4, 1e-15);
        printf('%s %s %d %d %d', s.methods{2}, s.settings.snr_per, s.bit_errors(2, :));
    """)
    errors = gobmd.Study.from_json("s.json").bit_errors["native"]
    assert printed.split() == ["native", "user", *map(str, errors)]


@pytest.mark.parametrize("endings", [("r", "i"), ("Re", "Im"), ("REAL", "IMAG")])
def test_two_parts_are_joined_in_any_letter_case(endings):
    np.savez("parts.npz", **{f"H_{endings[0]}": H.real, f"H_{endings[1]}": H.imag}, r=R, N0=2.0)
    assert_solved("parts.npz")


def test_plain_hdf5_of_a_column_major_program():
    with h5py.File("h5write.h5", "w") as turned, h5py.File("pages.h5", "w") as as_they_stand:
        for name, value in PAGES.items():
            turned[name], as_they_stand[name] = np.transpose(value), value
    assert "in reverse" in assert_solved("h5write.h5")
    assert "in reverse" not in assert_solved("h5write.h5", "--batch-axes", "reversed")
    assert "--batch-axes last" in command("detect", "pages.h5").err
    assert "in reverse" not in assert_solved("pages.h5", "--batch-axes", "last")


def test_plain_hdf5_follows_no_link_to_another_file():
    with h5py.File("plain.h5", "w") as file:
        file["run/H_re"], file["run/H_im"], file["run/r"], file["N0"] = H.real, H.imag, R, 2.0
        file["run/again"] = file["run"]  # a circle
    assert_solved("plain.h5")
    assert_solved("plain.h5", "--h-name", "/run/H")
    np.zeros(60).tofile("raw.bin")
    with h5py.File("linked.h5", "w") as file:
        file["r"], file["N0"] = h5py.ExternalLink("plain.h5", "run/r"), 2.0
        file.create_dataset("H", H.shape, "f8", external=[("raw.bin", 0, 480)])
    assert_refused(command("detect", "linked.h5"), "no received vector")
    assert_refused(command("detect", "linked.h5", "--r-name", "N0"), "stored in another file")


def test_an_snr_axis():
    sweep = PAGES | {"r": np.stack([R.T] * 3, axis=-1), "N0": [[2.0, 0.5, 0.1]]}
    scipy.io.savemat("sweep.mat", sweep)
    assert_solved("sweep.mat", noise_var=(2.0, 0.5, 0.1))
    levels = np.arange(1.0, 7.0)
    scipy.io.savemat("square.mat", PAGES | {"r": np.stack([R.T] * 6, axis=-1), "N0": levels})
    assert "as many axes as r" in command("detect", "square.mat").err
    stated = {"r": np.stack([R.T] * 6, axis=-1), "N0": levels.reshape(1, 1, 6)}
    scipy.io.savemat("square.mat", PAGES | stated)
    notes = assert_solved("square.mat", noise_var=levels)
    assert "axes" not in notes
    assert "For block fading" in notes  # six pages could belong to either axis of length 6
    repeated = {"H": np.stack([PAGES["H"]] * 6, axis=-1)}
    scipy.io.savemat("square.mat", PAGES | stated | repeated)
    assert "fit" not in assert_solved("square.mat", noise_var=levels)


def test_an_snr_alone_is_refused_with_a_formula_that_holds():
    scipy.io.savemat("snr.mat", {"H": PAGES["H"], "r": R.T, "SNR_dB": 3.0})
    formula = r"users \* Es \* mean\(\|H\|\^2\) / 10\^\(snr_db / 10\).*--noise-var"
    assert_refused(command("detect", "snr.mat"), formula)
    assert gobmd.random_problem(5, 2, snr_db=3).noise_var == pytest.approx(2 * 2 * 1 / 10**0.3)
    assert_solved("snr.mat", "--noise-var", 2)


def test_unreadable_is_told_from_damaged(tmp_path):
    whole = (tmp_path / "pages.mat").read_bytes()
    for content, cause in (
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "git lfs pull"),
        (b"\n<!DOCTYPE html>", "web page"),
        (gzip.compress(whole), "unpack it"),
    ):
        (tmp_path / "other.mat").write_bytes(content)
        assert_refused(command("detect", "other.mat"), f"^(?!.*damaged).*{cause}")
    scipy.io.savemat("v7.mat", {"data": PAGES}, do_compression=True)
    whole = (tmp_path / "v7.mat").read_bytes()
    for at in range(140, len(whole), 97):
        (tmp_path / "v7.mat").write_bytes(whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        assert command("detect", "v7.mat").status == 2


def test_limits_hold_inside_structs_before_anything_is_allocated(tmp_path):
    scipy.io.savemat("small.mat", {"data": PAGES | {"c": cell([1.0, 2.0, 3.0])}})
    whole = (tmp_path / "small.mat").read_bytes()
    for old, new, words, cause in (
        ((5, 2, 6), (5, 2, 2**30), [], "limit of 8 GiB"),
        ((8, 1, 3), (8, 2**30, 3), ["--h-name", "c"], "limit of 1000000 items"),
    ):
        body = zlib.compress(
            whole[128:].replace(struct.pack("<3i", *old), struct.pack("<3i", *new))
        )
        (tmp_path / "big.mat").write_bytes(whole[:128] + struct.pack("<II", 15, len(body)) + body)
        command("detect", "big.mat", *words)  # imports
        tracemalloc.start()
        assert_refused(command("detect", "big.mat", *words), cause)
        assert tracemalloc.get_traced_memory()[1] < 2**23
        tracemalloc.stop()


def test_channel_files(monkeypatch, tmp_path):
    expected = gobmd.simulate(**STUDY, channel=H).bit_errors
    np.save("pool.npy", H)
    np.save("four.npy", H.reshape(3, 2, 5, 2))
    scipy.io.savemat("several.mat", {"uplink": PAGES["H"], "downlink": 1j + PAGES["H"]})
    scipy.io.savemat("nested.mat", {"scene": {"H": cell(H), "fc": 3.5e9}})
    with h5py.File("parts.h5", "w") as file:
        file["G_r"], file["G_i"] = H.real, H.imag
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("~/pool.npy", "four.npy", "several.mat:uplink", "nested.mat", "parts.h5"):
        assert gobmd.simulate(**STUDY, channel=name).bit_errors == expected
    words = ["simulate", "--antennas", 5, "--users", 2, "--snr", 0, "--methods", "zf"]
    words += ["--trials", 50, "--channel", "several.mat", "--out", "s.json"]
    assert_refused(command(*words), "--h-name.*FILE:NAME")
    assert command(*words, "--h-name", "uplink").err == "gobmd: using uplink as the channel\n"
    assert gobmd.Study.from_json("~/s.json").bit_errors == expected


@needs_shared
def test_the_shared_faults():
    folder = SHARED / "faults"
    clean = command("detect", folder / "clean.mat", "--json").x
    for name in ("struct", "noise_in_struct", "cells", "octave_hdf5"):
        np.testing.assert_array_equal(command("detect", folder / f"{name}.mat", "--json").x, clean)
    sweep = command("detect", folder / "snr_sweep.mat", "--json").x
    np.testing.assert_array_equal(sweep.reshape(30, 3, 4)[:, 0], clean)
    assert_refused(command("detect", folder / "octave_zip.mat"), "gzip.*-v7")
    assert_refused(command("detect", folder / "snr_only.mat"), "noise_var = ")
    sizes = {"antennas": 16, "users": 4, "snr_db": 10, "trials": 1500, "methods": ["native"]}
    with pytest.warns(UserWarning, match="antennas,users,draws"):
        study = gobmd.simulate(**sizes, channel=folder / "pool_32x16x40.mat")
    assert study.ber["native"] == pytest.approx(7.8e-2, rel=0.02)
