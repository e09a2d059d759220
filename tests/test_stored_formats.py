"""Files of each released format, kept in `stored/`, must go on opening whole."""

import shutil
from pathlib import Path

import numpy as np
from support import command

import gobmd_cplex as gobmd

STORED = Path(__file__).parent / "stored"
SETTINGS = {"antennas": 4, "users": 2, "snr_db": [-5, 5], "methods": ["gobmd", "zf"], "trials": 20}


def test_certificate_format_1():
    with np.load(STORED / "problem.npz") as problem:
        proof = gobmd.Certificate.load(STORED / "certificate_1.npz")
        assert gobmd.verify(x=gobmd.detect(**problem).x, certificate=proof, **problem)
    assert command("verify", STORED / "problem.npz", STORED / "certificate_1.npz").status == 0


def test_store_format_1_and_study_format_1(tmp_path):
    store = shutil.copy(STORED / "store_1.db", tmp_path)
    saved = gobmd.Study.from_json(STORED / "study_1.json")
    # Equal times show that every trial came from the store.
    resumed = gobmd.simulate(**SETTINGS, store=store)
    np.testing.assert_allclose(resumed.seconds["gobmd"], saved.seconds["gobmd"], rtol=1e-12)
    for study in (resumed, gobmd.simulate(**SETTINGS)):  # and the draws are still the same
        np.testing.assert_equal(study.bit_errors, saved.bit_errors)
        np.testing.assert_equal(study.ml_rate, saved.ml_rate)
