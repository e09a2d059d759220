"""Ways to call a wrong vector optimal. Each test fails without its safeguard."""

import contextlib

import numpy as np
import pytest
from reference import draw, real_form
from support import CPLEX_METHODS, EXACT_METHODS, assert_optimal, real_problem, solve

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.milp.cplex.runtime import open_model
from gobmd_cplex.detectors.milp.cuts import REFERENCE, Tangents
from gobmd_cplex.detectors.milp.model import Milp, Setup
from gobmd_cplex.detectors.milp.state import SearchState
from gobmd_cplex.detectors.protocol import Limits
from gobmd_cplex.detectors.table import detector_for
from gobmd_cplex.solving.optimality import solve_and_check

CPLEX_DEFAULT_TOLERANCE = {"simplex.tolerances.feasibility": 1e-6}


@contextlib.contextmanager
def separator(case, parameters):
    """The callback's check of the sent vector, as a function of how far w falls short."""
    problem = real_problem(case)
    tangents, x = Tangents(problem, case.log_f(case.sent)), real_form(case.sent)
    u = tangents.columns.to_u(x)
    w = tangents.at(x).at(u)
    assert w.sum() == pytest.approx(REFERENCE)
    with open_model() as model:
        options = gobmd.Gobmd(parameters=parameters)
        milp = Milp(model, tangents, Setup(options), {}, SearchState(problem))
        yield lambda short: len(milp.separate(milp.solution_in(np.r_[u, w - short])).rows)


def test_no_candidate_is_rejected_by_less_than_the_feasibility_tolerance():
    with separator(draw(0, snr_db=0), CPLEX_DEFAULT_TOLERANCE) as violated:
        assert violated(9e-6) == 0
        assert violated(0.1) == 16


def test_no_node_is_lost_under_the_default_tolerance():
    method = gobmd.Gobmd(tuned=False, parameters=CPLEX_DEFAULT_TOLERANCE)
    for seed in range(20):
        case = draw(seed, antennas=12, users=4, snr_db=20)
        assert_optimal(case, solve(case, method))


@pytest.mark.parametrize("method", CPLEX_METHODS)
def test_a_tiny_objective_is_still_minimised(method):
    tiny = 0
    for seed in range(24):
        case = draw(seed, antennas=5, users=4, snr_db=(30, 40, 60)[seed % 3])
        found = solve(case, method)
        assert_optimal(case, found)
        tiny += found.objective < 1e-12
    assert tiny > 12


def test_a_candidate_that_comes_again_is_rejected_again():
    with separator(draw(0, snr_db=0), {}) as violated:
        assert [violated(0.1), violated(0.1)] == [16, 16]


@pytest.mark.parametrize("snr_db", [0, 20, 60])
@pytest.mark.parametrize(("modulation", "bits", "users"), [("qpsk", 1, 4), ("16qam", 2, 2)])
def test_no_cut_removes_a_vector_of_the_box(snr_db, modulation, bits, users):
    """Also when the cut is taken at a point outside the box, weakened, or far from the optimum."""
    rng = np.random.default_rng(0)
    for seed in range(10):
        case = draw(seed, 5, users, snr_db, "near_far", modulation, bits)
        problem = real_problem(case)
        problem.box.lower[0] = problem.box.upper[0]
        vectors = case.vectors()[case.vectors()[:, 0].real == problem.box.upper[0]]
        log_f, levels = case.log_f(vectors), real_form(vectors)
        tangents = Tangents(problem, log_f.min())
        true = np.exp(np.minimum(log_f - tangents.log_unit, 600))
        best = levels[log_f.argmin()]
        for point in (best, -best, rng.uniform(-1, 1, 2 * users)):
            cuts = tangents.at(point)
            modelled = [np.maximum(cuts.at(tangents.columns.to_u(x)), 0).sum() for x in levels]
            assert (modelled <= true * (1 + 1e-7)).all()


def test_seeds_at_a_point_that_probing_has_left_outside_the_box():
    case = draw(291, antennas=9, users=7, snr_db=20, kind="near_far")
    assert_optimal(case, solve(case, "gobmd"))


def test_cplex_derives_nothing_of_its_own_from_steep_rows():
    case = draw(140, antennas=7, users=4, snr_db=40, kind="near_far")
    assert_optimal(case, solve(case, "incremental"))


@pytest.mark.parametrize("method", EXACT_METHODS)
def test_a_box_that_its_ceiling_closes_at_once_still_yields_a_vector(method):
    case = draw(0)
    problem = real_problem(case)
    problem.box.log_ceiling[0] = case.least_log_f() - 20
    answers = solve_and_check(detector_for(method), problem.stacked(), Limits())
    assert set(abs(answers.x[0])) == {1}


def test_a_solve_that_ends_in_a_restart_keeps_its_proof():
    case = draw(1076, antennas=13, users=4, snr_db=50, kind="uneven_noise")
    assert_optimal(case, solve(case, "incremental"))
