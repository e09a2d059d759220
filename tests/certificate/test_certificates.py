"""Certificates prove what is true, and nothing else."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from reference import KINDS, draw
from support import arguments, output_of, solve

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.native import resumed as certifying

CERTIFYING = gobmd.Native(certificate=True)
CASE = draw(0, antennas=12, users=5, snr_db=0)


def verifies(case, x, certificate):
    given, keywords = arguments(case)
    return gobmd.verify(*given, x, certificate, **keywords)


@pytest.fixture(scope="module")
def found():
    return solve(CASE, CERTIFYING)


def with_leaves(certificate, chosen):
    tables = {name: getattr(certificate, name)[chosen] for name in ("lower", "upper", "points")}
    return replace(certificate, **tables)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("modulation", "bits", "users"),
    [("qpsk", 1, 5), ("16qam", 2, 3), ("64qam", 4, 2), ("bpsk", 1, 6), ("256qam", 3, 1)],
)
def test_the_ml_vector_verifies_and_the_runner_up_does_not(kind, modulation, bits, users):
    for snr_db in (-20, 0, 20, 40, 60):
        case = draw(snr_db + 20, 7, users, snr_db, kind, modulation, bits)
        found = solve(case, CERTIFYING)
        assert verifies(case, found.x, found.certificate)
        log_f = case.log_f(case.vectors())
        worse = np.where(log_f > log_f.min() + 2e-6 + 1e-12 * abs(log_f), log_f, np.inf)
        if np.isfinite(worse.min()):
            assert not verifies(case, case.vectors()[worse.argmin()], found.certificate)


def test_a_proof_past_enumeration():
    case = draw(0, antennas=128, users=32, snr_db=3)
    found = solve(case, CERTIFYING)
    assert len(found.certificate.points) > 4096  # gathered over several slices
    assert verifies(case, found.x, found.certificate)


def test_the_leaves_hold_every_vector_once(found):
    vectors = np.array(list(itertools.product((-1, 1), repeat=10)))[:, np.newaxis]
    inside = ((found.certificate.lower <= vectors) & (vectors <= found.certificate.upper)).all(2)
    assert (inside.sum(axis=1) == 1).all()


def test_a_leaf_missing_repeated_or_spoiled_fails(found):
    proof, numbers = found.certificate, np.arange(len(found.certificate.points))
    for leaf in numbers:
        assert not verifies(CASE, found.x, with_leaves(proof, numbers != leaf))
        assert not verifies(
            CASE, found.x, with_leaves(proof, np.where(numbers == leaf, leaf - 1, numbers))
        )
        for value in (np.nan, np.inf, 1e200):
            points = proof.points.copy()
            points[leaf, 0] = value
            assert not verifies(CASE, found.x, replace(proof, points=points))


def test_forgeries_fail(found):
    proof, ones = found.certificate, np.ones((1, 10))
    for forged in (
        with_leaves(proof, slice(0)),
        replace(proof, lower=-ones, upper=ones, points=0 * ones),
        replace(proof, lower=proof.upper, upper=proof.lower),
        replace(proof, lower=proof.lower * np.nan),
        replace(proof, points=proof.points[:, :4]),
        replace(proof, points=np.zeros_like(proof.points)),
    ):
        assert not verifies(CASE, found.x, forged)
    for x in (found.x * 3, found.x * np.nan, found.x[:2], found.x * 0.5):
        assert not verifies(CASE, x, proof)


def test_a_proof_for_another_problem_fails(found):
    for other in (draw(1, 12, 5, 0), draw(0, 12, 4, 0), replace(CASE, modulation="16qam")):
        assert not verifies(other, solve(other, "native").x, found.certificate)


def test_a_file_round_trip_and_a_checker_without_the_search(tmp_path, found):
    found.certificate.save(tmp_path / "proof")
    np.savez(tmp_path / "problem.npz", H=CASE.H, r=CASE.r, x=found.x, noise_var=CASE.noise_var)
    code = """
        import sys, numpy as np, gobmd_cplex as gobmd
        print(gobmd.verify(certificate=gobmd.Certificate.load("proof"), **np.load("problem.npz")))
        print([name for name in ("numba", "cplex") if name in sys.modules])
    """
    assert output_of(code, cwd=tmp_path) == "True\n[]\n"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"certificate_version": 2}, "format 2"),
        ({"certificate_version": None}, "not a certificate"),
        ({"points": None}, "lacks"),
        ({"points": np.array([{}])}, "pickle"),
        ({"leaf_counts": [1, 2]}, "damaged"),
        ({"lower": np.broadcast_to(np.int8(1), (2**25 + 1,))}, "limit"),
    ],
)
def test_bad_files(tmp_path, found, changes, cause):
    path = tmp_path / "proof.npz"
    found.certificate.save(path)
    with np.load(path) as saved:
        arrays = {**saved, **changes}
    np.savez_compressed(path, **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.Certificate.load(path)


def test_no_proof_means_no_certificate(monkeypatch):
    assert solve(CASE, CERTIFYING, node_limit=1).certificate is None
    with pytest.raises(gobmd.InputError, match="certificate=True"):
        verifies(CASE, CASE.sent, None)
    monkeypatch.setattr(certifying, "MAX_ENTRIES", 20)
    with pytest.warns(UserWarning, match="no certificate"):
        found = solve(CASE, CERTIFYING)
    assert (found.status, found.certificate) == ("optimal", None)
