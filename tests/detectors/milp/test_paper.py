"""The paper's statements, on its full MILP at a tiny size."""

import cplex
import numpy as np
import pytest
from docplex.mp.model import Model
from reference import Case, draw, real_form
from scipy.stats import norm
from support import assert_optimal, certified_least, real_problem, solve

import gobmd_cplex as gobmd
from gobmd_cplex.detectors.milp.cplex.runtime import open_model
from gobmd_cplex.detectors.milp.cuts import Tangents
from gobmd_cplex.detectors.milp.model import Milp, Setup
from gobmd_cplex.detectors.milp.state import SearchState
from gobmd_cplex.detectors.protocol import Budget, Limits


def tangent(case, i, point):
    """g_i and its gradient, from the paper's formulas."""
    a = case.r[i] * case.H[i] / np.sqrt(case.noise_var)
    return -norm.logcdf(a @ point), -norm.pdf(a @ point) / norm.cdf(a @ point) * a


def solve_milp(case, subset):
    """The paper's relaxed MILP on the cuts (i, x̂) of a subset of C; returns x and w."""
    with np.printoptions(), Model() as model:
        x = [2 * b - 1 for b in model.binary_var_list(case.H.shape[1])]
        w = model.continuous_var_list(len(case.H))
        for i, point in subset:
            value, gradient = tangent(case, i, point)
            model.add(w[i] >= value + model.dot(x, gradient.tolist()) - float(gradient @ point))
        model.minimize(model.sum(w))
        model.parameters.mip.tolerances.mipgap = 0
        found = model.solve()
        return np.round([found.get_value(symbol) for symbol in x]), np.array(found.get_values(w))


def tiny(seed):
    case = draw(seed, antennas=3, users=2, snr_db=3, kind="real")
    return case, [(i, point) for i in range(len(case.H)) for point in case.vectors()]


@pytest.mark.parametrize("seed", range(5))
def test_fact_1_the_full_milp_has_the_ml_solution(seed):
    case, every_cut = tiny(seed)
    x, w = solve_milp(case, every_cut)
    assert np.log(w.sum()) == pytest.approx(case.least_log_f(), abs=1e-6)
    np.testing.assert_array_equal(x, solve(case, "gobmd-paper").x)


def solve_our_milp(case, subset):
    """The package's MILP on the same cuts; returns its bound, its x and the violated rows."""
    problem = real_problem(case)
    tangents, state = Tangents(problem, log_reference=5.0), SearchState(problem)
    with open_model() as model:
        milp = Milp(model, tangents, Setup(gobmd.Gobmd()), {}, state)
        for i, point in subset:
            milp.add_cuts(tangents.at(point).select(np.arange(len(case.H)) == i))
        bound = np.exp(milp.solve(Budget(Limits())))
        solution = milp.solution()
        violated = milp.separate(solution).rows
    return bound, solution.x, solution.w * np.exp(tangents.log_unit), violated


@pytest.mark.parametrize("seed", range(3))
def test_fact_2_a_subset_bounds_it_and_a_feasible_solution_ends_it(seed):
    case, every_cut = tiny(seed)
    least, rng = np.exp(case.least_log_f()), np.random.default_rng(seed)
    feasible = set()
    for share in (0.1, 0.2, 0.5, 0.8, 0.9, 0.95, 0.98):
        subset = [cut for cut in every_cut if rng.random() < share]
        bound, x, w, violated = solve_our_milp(case, subset)
        assert bound == pytest.approx(solve_milp(case, subset)[1].sum(), abs=1e-6)
        assert bound <= least + 1e-6
        assert violated.tolist() == [
            i for i in range(len(w)) if w[i] < tangent(case, i, x)[0] - 1e-7
        ]
        feasible.add(len(violated) == 0)
        if len(violated) == 0:
            assert case.log_f(x) == pytest.approx(np.log(least), abs=1e-6)
    assert feasible == {True, False}


def test_our_cuts_are_the_papers_tangents():
    case, _ = tiny(0)
    tangents = Tangents(real_problem(case), log_reference=5.0)
    point, x = case.vectors()[[2, 5]]
    ours = tangents.at(point).at(tangents.columns.to_u(x)) * np.exp(tangents.log_unit)
    papers = [g + slope @ (x - point) for g, slope in (tangent(case, i, point) for i in range(5))]
    np.testing.assert_allclose(ours, papers, atol=1e-7)


@pytest.fixture
def added_by_callback(monkeypatch):
    """The number of cuts with which each candidate was rejected, as CPLEX itself got them."""
    counts, reject = [], cplex.callbacks.Context.reject_candidate

    def counting(context, rows, *rest):
        counts.append(len(rows))
        reject(context, rows, *rest)

    monkeypatch.setattr(cplex.callbacks.Context, "reject_candidate", counting)
    return counts


def test_the_printed_algorithm_starts_from_zero_forcing(added_by_callback):
    case = draw(2, antennas=18, users=6, snr_db=0)
    start = solve(case, "gobmd-paper", time_limit=0)
    expected = np.sign(real_form(np.linalg.pinv(case.H) @ case.r))
    np.testing.assert_array_equal(real_form(start.x), expected)
    added_by_callback.clear()
    cuts = solve(case, "gobmd-paper").cuts
    assert 36 < cuts <= 36 + sum(added_by_callback) < 0.01 * 36 * 2**12  # 36 are seed cuts


def test_the_default_runs_cplex_unless_probing_proves_the_answer(added_by_callback):
    problems = [gobmd.random_problem(24, 6, 30, k, modulation=16) for k in range(16)]
    H, r, noise_var, _ = zip(*problems, strict=True)
    model = {"noise_var": noise_var[0], "modulation": 16}
    gobmd.detect_batch(H, r, **model)  # a first call also solves a small problem of its own
    added_by_callback.clear()
    hard = gobmd.detect_batch(H, r, **model)
    assert (hard.method, hard.nodes.sum() > 0) == ("gobmd", True)
    assert sum(added_by_callback) > 0
    easy = solve(draw(0, antennas=32, users=2, snr_db=15))
    assert (easy.status, easy.nodes, easy.cuts) == ("optimal", 0, 0)


def test_probing_finds_the_better_vector_at_a_level_that_stays_open():
    for seed in (19, 64, 97):  # the root's rounding misses ML in these
        H, r, noise_var, _ = gobmd.random_problem(64, 16, snr_db=20, seed=seed)
        found = gobmd.detect(H, r, noise_var=noise_var)
        assert (found.status, found.nodes) == ("optimal", 0)
        assert_optimal(Case(H, r, noise_var), found, certified_least(Case(H, r, noise_var)))
