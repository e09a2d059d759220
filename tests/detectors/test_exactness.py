"""One contract for every exact method: "optimal" is reached, and is true."""

import itertools

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings, strategies as st
from reference import KINDS, Case, draw, receive
from support import (
    EXACT_METHODS,
    FORCED,
    SHARED,
    TOLERANCE,
    arguments,
    assert_optimal,
    assert_valid_result,
    certified_least,
    needs_shared,
    solve,
)

import gobmd_cplex as gobmd

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
every_method = pytest.mark.parametrize("method", EXACT_METHODS + FORCED)


@every_method
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_channel_across_the_range(method, kind):
    for snr_db in (-20, 0, 20, 40, 60):
        case = draw(snr_db + 100, antennas=7, users=4, snr_db=snr_db, kind=kind)
        assert_optimal(case, solve(case, method))


@every_method
@seeded
@given(seeds, st.integers(1, 12), st.integers(1, 6), st.floats(-20, 60), st.sampled_from(KINDS))
def test_one_bit_qpsk_against_enumeration(method, seed, antennas, users, snr_db, kind):
    # Understating the noise adds 50 dB; the test above takes that to its end.
    case = draw(seed, antennas, users, min(snr_db, 30) if kind == "understated" else snr_db, kind)
    assert_optimal(case, solve(case, method))


@every_method
@pytest.mark.parametrize(
    ("modulation", "users"), [("bpsk", 7), ("qpsk", 4), ("16qam", 3), ("64qam", 2), ("256qam", 2)]
)
def test_each_resolution_and_modulation(method, modulation, users):
    kinds = itertools.cycle(kind for kind in KINDS if kind != "understated")
    for seed, (bits, snr_db) in enumerate(itertools.product((1, 2, 3, 4), (-10, 10, 30, 50))):
        case = draw(seed, 6, users, snr_db, next(kinds), modulation, bits)
        assert_optimal(case, solve(case, method))


@pytest.mark.filterwarnings("ignore::gobmd_cplex.FitWarning")  # one sample is put in by hand
@every_method
@pytest.mark.parametrize("thresholds", [(0.7,), (-2.0, 0.1, 0.1 + 1e-7, 3.0), (-1e9, 0.0, 1e9)])
def test_uneven_thresholds(method, thresholds):
    for seed in range(3):
        drawn = draw(seed, snr_db=15)
        drawn.y[0] = 0.1 + 5e-8 + 0.1j  # inside the narrow cell
        case = Case(drawn.H, drawn.y, drawn.noise_var, thresholds=thresholds)
        assert_optimal(case, solve(case, method))


@every_method
@pytest.mark.parametrize("snr_db", [-100, 80, 100, 140, 400])
def test_beyond_the_range_is_right_or_unproven(method, snr_db):
    for seed, kind in enumerate(KINDS):
        case = draw(seed, antennas=5, snr_db=snr_db, kind=kind)
        found = solve(case, method)
        assert found.status in ("optimal", "unproven")
        assert_valid_result(case, found, case.least_log_f())


@every_method
def test_a_tie_that_rounding_could_decide_is_unproven(method):
    found = solve(Case(np.array([[1.0, 1e-17]]), np.ones(1), 1e-14), method)
    assert found.status == "unproven"


@every_method
def test_a_channel_of_zeros(method):
    found = solve(Case(np.zeros((3, 4)), np.array([1, -1, 1]), 1.0), method)
    assert (found.status, found.objective) == ("optimal", pytest.approx(3 * np.log(2)))


@pytest.mark.parametrize("method", ["gobmd", "native", *FORCED])
def test_many_silent_users_do_not_multiply_the_search(method):
    case = draw(0, antennas=8, users=3, snr_db=60)
    H = np.hstack([case.H, np.zeros((8, 20))])
    found = solve(Case(H, case.r, case.noise_var), method, node_limit=5000)
    assert found.status == "optimal"
    assert found.log_objective == pytest.approx(case.least_log_f(), abs=TOLERANCE)


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "modulation", "bits"),
    [
        (64, 16, -5, "qpsk", 1),
        (64, 16, 0, "qpsk", 1),
        (64, 16, 20, "qpsk", 1),
        (64, 16, 60, "qpsk", 1),
        (96, 24, 0, "qpsk", 1),
        (48, 8, 15, "16qam", 2),
        (32, 6, 25, "64qam", 3),
    ],
)
def test_both_solvers_past_enumeration(antennas, users, snr_db, modulation, bits):
    for seed in range(4):
        case = draw(seed, antennas, users, snr_db, "rayleigh", modulation, bits)
        least = certified_least(case)
        for method in ("native", "gobmd"):
            assert_optimal(case, solve(case, method), least)
        assert least <= case.log_f(case.sent) + TOLERANCE


@pytest.mark.parametrize("method", FORCED)
@pytest.mark.parametrize(("modulation", "users"), [("qpsk", 7), ("16qam", 4), ("64qam", 2)])
def test_the_quadratic_bound_where_trees_are_deep(method, modulation, users):
    for seed, kind in enumerate(KINDS):
        case = draw(seed, 8, users, (-15, -5, 5)[seed % 3], kind, modulation, bits=1 + seed % 4)
        assert_optimal(case, solve(case, method))


@pytest.mark.parametrize(
    ("antennas", "users", "snr_db", "modulation", "bits"),
    [
        (100, 24, -1, "qpsk", 1),
        (80, 22, 0, "qpsk", 3),
        (64, 16, 0, "16qam", 2),
        (64, 18, 10, "16qam", 2),
        (56, 14, 5, "64qam", 3),
    ],
)
def test_past_enumeration_against_certified_answers(antennas, users, snr_db, modulation, bits):
    nodes = np.zeros(2)
    for seed, kind in enumerate(["rayleigh", "real", "twins", "near_twins", "uneven_noise"]):
        case = draw(seed, antennas, users, snr_db, kind, modulation, bits)
        certified = solve(case, gobmd.Native(certificate=True))
        given, keywords = arguments(case)
        assert gobmd.verify(*given, certified.x, certified.certificate, **keywords)
        for method in ("gobmd", "native", FORCED[0]):
            found = solve(case, method)
            assert_optimal(case, found, least=case.log_f(certified.x))
        nodes += found.nodes, certified.nodes
    assert nodes[0] < 0.2 * nodes[1]


@needs_shared
@every_method
def test_known_optima(method):
    most_users = 99 if method in ("gobmd", "native", FORCED[0]) else 6
    with np.load(SHARED / "cases" / "known_optima.npz") as known:
        names = {key.split("/")[0] for key in known}
        assert len(names) == 32
        for name in sorted(names):
            H, r, noise_var, least = (
                known[f"{name}/{key}"] for key in ("H", "r", "noise_var", "log_objective")
            )
            if H.shape[1] <= most_users + (H.dtype.kind != "c"):
                case = Case(H, r, noise_var, is_understated="understated" in name)
                assert_optimal(case, solve(case, method), least)


@pytest.mark.parametrize("method", ["gobmd", "gobmd-paper"])
@pytest.mark.parametrize(
    ("seed", "users", "modulation", "bits"),
    [(497, 3, "16qam", 2), (154, 3, "16qam", 1), (427, 3, "16qam", 1), (371, 2, "64qam", 3)],
)
def test_near_twins_that_cplex_undervalues(method, seed, users, modulation, bits):
    rng = np.random.default_rng(seed)
    antennas, snr_db = int(rng.integers(3, 12)), rng.uniform(25, 60)
    case = draw(seed, antennas, users, snr_db, "near_twins", modulation, bits)
    assert_optimal(case, solve(case, method))


@needs_shared
@every_method
def test_the_shared_near_twins(method):
    with np.load(SHARED / "cases" / "near_twins.npz") as known:
        for number in range(4):
            case = Case(*(known[f"twins{number}/{key}"] for key in ("H", "r", "noise_var")))
            assert_optimal(case, solve(case, method), known[f"twins{number}/log_objective"])


@needs_shared
@every_method
def test_measured_and_ray_traced_channels(method):
    rng = np.random.default_rng(0)
    paths = sorted((SHARED / "channels").glob("*.mat"))
    assert paths
    for path in paths:
        pool = scipy.io.loadmat(path)["H"]
        for snr_db in (-10, 10, 30, 60):
            H = pool[..., rng.integers(pool.shape[2])] if pool.ndim == 3 else pool
            case = receive(H[:, rng.choice(H.shape[1], 4, replace=False)], rng, snr_db)
            assert_optimal(case, solve(case, method))
