"""Symbol errors and each user's bit errors, in studies, files and stores."""

import contextlib
import csv
import json
import math
import pickle
import shutil
import sqlite3

import numpy as np
import pytest
import scipy.io
from support import ROOT

import gobmd_cplex as gobmd

STORED = ROOT / "tests" / "stored"
SMALL = {"antennas": 4, "users": 2, "snr_db": [-5, 5], "methods": ["gobmd", "zf"], "trials": 20}


def test_symbols_and_users_are_counted_as_a_detector_gets_them_wrong():
    def spoiled(H, r, noise_var):
        bpsk, qpsk, qam = gobmd.detect(H, r, noise_var=noise_var, method="zf", **link).x
        return [bpsk, -qpsk, qam.conjugate()]  # no bit, both bits, and one of four

    link = {"modulation": ["bpsk", "qpsk", "16qam"], "quantizer": gobmd.Quantizer.ideal()}
    study = gobmd.simulate(antennas=8, users=3, snr_db=60, methods=[spoiled], trials=30, **link)
    assert study.user_ber["spoiled"].tolist() == [[0, 1, 0.25]]
    assert (study.symbol_errors["spoiled"], study.ser["spoiled"]) == (60, 2 / 3)
    assert study.ber["spoiled"] == 3 / 7


def test_users_of_unequal_strength_have_the_textbook_rates():
    gains, trials = np.array([1, 0.5]), 20_000
    study = gobmd.simulate(
        **SMALL | {"antennas": 2, "snr_db": 4, "methods": ["zf"], "trials": trials},
        snr_per="user",
        channel=lambda rng, count: np.tile(np.diag(gains + 0j), (count, 1, 1)),
    )
    ber = np.array([math.erfc(gain * math.sqrt(10**0.4 / 2)) / 2 for gain in gains])
    np.testing.assert_allclose(study.user_ber["zf"], [ber], atol=4 * math.sqrt(0.08 / trials))
    assert study.ser["zf"] == pytest.approx(np.mean(1 - (1 - ber) ** 2), rel=0.04)


def test_the_store_and_the_files_have_them(tmp_path):
    fresh, store = gobmd.simulate(**SMALL), tmp_path / "s.db"
    for trials in (7, 20, 20):
        study = gobmd.simulate(**SMALL | {"trials": trials}, store=store)
    np.testing.assert_equal((study.user_ber, study.ser), (fresh.user_ber, fresh.ser))
    study.to_mat(tmp_path / "s.mat")
    mat = scipy.io.loadmat(tmp_path / "s.mat")
    for name in ("ser", "symbol_errors", "user_ber"):
        np.testing.assert_equal(mat[name][1], getattr(study, name)["zf"])
    study.to_csv(tmp_path / "s.csv")
    *_, row, _ = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert json.loads(row["user_ber"]) == study.user_ber["zf"][0].tolist()
    assert int(row["symbol_errors"]) == study.symbol_errors["zf"][0] == 40 * float(row["ser"])


def test_a_batch_that_is_run_again_replaces_its_users_errors(tmp_path):
    def by_size(H, r, noise_var):
        x = np.linalg.solve(H, r[..., None])[..., 0]
        return gobmd.quantize(x if len(H) == 8 else -x)

    link = SMALL | {"antennas": 2, "snr_db": 90, "adc_bits": math.inf, "store": tmp_path / "s.db"}
    link["methods"] = {"mine": gobmd.Batched(by_size, 8)}
    assert gobmd.simulate(**link | {"trials": 5}).ser["mine"] == 1
    assert [gobmd.simulate(**link | {"trials": 8}).ser["mine"] for _ in range(2)] == [0, 0]
    with contextlib.closing(sqlite3.connect(link["store"])) as database:
        assert database.execute("SELECT * FROM user_errors").fetchall() == []


def test_what_an_old_store_or_file_lacks_is_nan(tmp_path):
    longer = SMALL | {"snr_db": [-5, 0], "trials": 30}
    fresh = gobmd.simulate(**longer)
    extended = gobmd.simulate(**longer, store=shutil.copy(STORED / "store_1.db", tmp_path))
    np.testing.assert_equal(extended.bit_errors, fresh.bit_errors)
    extended.to_json(tmp_path / "s.json")
    read = gobmd.Study.from_json(tmp_path / "s.json")
    old = gobmd.Study.from_json(STORED / "study_1.json")
    pickled = pickle.loads((STORED / "objects_1.0.0.pickle").read_bytes())["study"]
    for name in ("ser", "symbol_errors", "user_ber"):
        for lacking, known in (getattr(study, name)["zf"] for study in (extended, read)):
            assert np.isnan(lacking).all()
            np.testing.assert_equal(known, getattr(fresh, name)["zf"][1])
        for values in (getattr(old, name)["zf"], getattr(pickled, name)["ML"]):
            assert values.shape == getattr(fresh, name)["zf"].shape
            assert np.isnan(values).all()
