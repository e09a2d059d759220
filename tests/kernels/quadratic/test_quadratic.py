"""Each inequality of the quadratic bound, on every vector of seeded small problems."""

import functools
import itertools
import math

import mpmath as mp
import numba
import numpy as np
import pytest
from reference import KINDS, draw, real_form
from support import assert_valid_result, real_problem, solve

from gobmd_cplex.kernels.likelihood.objective import log_value
from gobmd_cplex.kernels.quadratic import bound as steps, parabolas, reduction, shift_search, shifts
from gobmd_cplex.kernels.quadratic.enumeration import may_lie_below, next_leaf
from gobmd_cplex.kernels.relaxation.incumbent import new_incumbent
from gobmd_cplex.problem.link import Link
from gobmd_cplex.problem.real import Rows


@functools.cache
def from_python(step):
    """Only compiled code can call the steps of the bound."""
    return numba.njit(lambda *arguments: step(*arguments))


def signs(size):
    return Link.parse("bpsk").alphabets.table(size)


def parabolas_of(rows):
    curves = parabolas.new_parabolas(*rows.A_T.shape[::-1])
    from_python(parabolas.set_centres)(rows, curves.at_centre)
    return curves


def term(t, width):
    near, far = sorted((mp.mpf(t), mp.mpf(width) - t))
    lost = mp.ncdf(-near) + mp.ncdf(-far)
    return -mp.log1p(-lost) if lost < 0.5 else -mp.log(mp.ncdf(near) - mp.ncdf(-far))


@pytest.mark.parametrize("width", [2.0**-30, 0.01, 0.29, 0.31, 1, 3, 8, 90, math.inf])
def test_each_parabola_stays_below_its_term(width):
    rng = np.random.default_rng(0)
    margins = np.r_[0, rng.uniform(-4, 4, 6), -30, 12, 40, np.min([width, 99]) * rng.random(6)]
    margins = np.r_[margins, min(width / 2, 5), min(width + 1, 9)]
    for reach in (0.01, 0.7, 4.0, 50.0):
        rows = Rows(np.full((1, len(margins)), reach), margins, np.full(len(margins), width * 1.0))
        rows = rows._replace(table=signs(1).entries)
        curves, q = parabolas_of(rows), parabolas.new_quadratic(signs(1))
        assert from_python(parabolas.expand_at)(
            rows, curves, q, -np.ones(1), np.ones(1), np.zeros(1)
        )
        from_python(parabolas.fit_parabolas)(rows, curves, q, False)
        for t, c in zip(margins, curves.curvature, strict=True):
            with mp.workdps(60):
                value, slope = term(t, width), mp.diff(lambda s: term(s, width), t, h=1e-20)
                least = min(
                    2 * (term(t + mp.mpf(d), width) - value - slope * d) / d**2
                    for d in reach * np.r_[-1, -0.3, 0.01, 0.2, 0.5, 0.8, 1, -0.6]
                )
            assert c <= least + 1e-30
            if reach <= 0.7 and abs(t) < 4:  # and it is not needlessly flat
                assert c > 0.8 * least


def boxes():
    """Cases with a box, a point in it, and a U that some of its vectors lie below."""
    links = itertools.cycle([("qpsk", 4), ("16qam", 2), ("64qam", 2), ("qpsk", 5)])
    for seed, kind in enumerate(KINDS * 6):
        rng, (modulation, users) = np.random.default_rng(seed), next(links)
        snr_db = -25 if kind == "understated" else rng.uniform(-15, 15)
        case = draw(
            seed, 7, users, snr_db, kind, modulation, bits=(1, 2, 3, 8, 14, math.inf, 1)[seed % 7]
        )
        problem, levels = real_problem(case), real_form(case.vectors())
        f = np.exp(case.log_f(case.vectors()))
        lower, upper = problem.box.lower.copy(), problem.box.upper.copy()
        lower[0] = levels[f.argmin(), 0]
        inside = (levels >= lower).all(axis=1)
        levels, f = levels[inside], f[inside]
        y = levels[np.argsort(f)[: 1 + seed % 7]].mean(axis=0)
        yield problem, lower, upper, y, levels, f, np.sort(f)[seed % 20] + 1e-7


def test_every_step_holds_for_all_vectors_below_u():
    checked = 0
    for problem, lower, upper, y, levels, f, U in boxes():
        rows, size = problem.rows, problem.n_symbols
        curves, q, shift = (
            parabolas_of(rows),
            parabolas.new_quadratic(problem.table),
            shifts.new_shifts(size),
        )
        assert from_python(parabolas.expand_at)(rows, curves, q, lower, upper, y)
        (count, f_y), levels, f = q.scalars.item(), levels[f <= U], f[f <= U]
        d, margins = (levels - y)[:, q.variables[:count]], rows.offset + levels @ rows.A_T
        for temperature in (0, 0, 1, 0.1):
            assert (curves.least <= margins + 1e-12).all()
            assert (margins <= curves.most + 1e-12).all()
            from_python(parabolas.fit_parabolas)(rows, curves, q, False)
            below = f_y + d @ q.gradient[:count] + 0.5 * np.sum(d @ q.Q[:count, :count] * d, axis=1)
            assert (below <= f).all()
            from_python(shift_search.set_box_shifts)(q, shift)
            if temperature:
                from_python(shift_search.optimise_shifts)(q, shift, temperature / count, 6)
            bound = from_python(shifts.lower_bound)(q, shift, problem.n_rows)
            assert -math.inf < bound <= below.min()
            from_python(reduction.narrow_intervals)(rows, curves, q, shift, U - bound)
        assert from_python(reduction.cut_levels)(q, shift, U - bound, lower, upper)
        assert ((lower <= levels) & (levels <= upper)).all()
        checked += len(f)
    assert checked > 500


@pytest.mark.parametrize(("n_rows", "size"), [(5, 3), (77, 18), (512, 96), (4096, 40)])
def test_single_precision_errs_only_to_the_safe_side(n_rows, size):
    """Q stays below the exact matrix, and the intervals contain the exact ones, at any scale."""
    for seed, scale in enumerate([1e-24, 1e-3, 1.0, 1.0, 1e3, 1e25]):
        rng, ones = np.random.default_rng(seed), np.ones(size)
        columns = rng.normal(seed % 2, size=(size, n_rows)) * np.logspace(0, -seed, size)[:, None]
        rows = Rows(scale * columns / size, rng.normal(size=n_rows), np.full(n_rows, 2.0))
        rows = rows._replace(table=signs(size).entries)
        curves, q, shift = (
            parabolas_of(rows),
            parabolas.new_quadratic(signs(size)),
            shifts.new_shifts(size),
        )
        from_python(parabolas.expand_at)(rows, curves, q, -ones, ones, 0 * ones)
        from_python(parabolas.fit_parabolas)(rows, curves, q, True)
        exact = rows.A_T * curves.curvature @ rows.A_T.T
        root = np.sqrt(exact.diagonal())
        if scale < 1e25:
            assert np.linalg.eigvalsh((exact - q.Q[:size, :size]) / np.outer(root, root))[0] > 0
        shift.diagonal[:], shift.linear[:] = -0.01 * root**2 - 1e-9, 0
        bound = from_python(shifts.lower_bound)(q, shift, n_rows)
        assert (bound > -math.inf) == (scale < 1e25)  # an overflow gives no bound
        if scale < 1e25:
            curves.least[:], curves.most[:] = -np.inf, np.inf
            from_python(reduction.narrow_intervals)(rows, curves, q, shift, 3.0)
            v = np.linalg.solve(np.triu(shift.R[:size, :size]).T, rows.A_T)
            # The exact ellipsoid's furthest points. The allowance covers those near the box.
            for side, ends in ((1, curves.most), (-1, curves.least)):
                w = side * math.sqrt(6) * v / np.linalg.norm(v, axis=0) - shift.z[:, None]
                d = np.linalg.solve(np.triu(shift.R[:size, :size]), w)
                margins = rows.offset + (rows.A_T * d).sum(axis=0)
                is_inside = (np.abs(d) <= 2).all(axis=0)
                assert (side * (ends - margins) >= 0)[is_inside].all()
                assert np.isfinite(ends).all()


def bound_for(problem):
    bound = steps.new_quadratic_bound(problem)
    steps.start_problem(problem.rows, bound, math.inf, False)
    return bound


@numba.njit
def fit_and_enumerate(rows, bound, best, lower, upper, y):
    """Work in the smallest slices. Returns the most evaluations in one, or -1 if it declines."""
    if not steps.fit_quadratic(rows, bound, best, lower, upper, y):
        return -1
    steps.prepare_enumeration(rows, bound, best)
    most = 0
    while not steps.is_closed(bound, best):
        steps.enumerate_further(rows, bound, best, 1000, 1)
        most = max(most, bound.enumeration.state[0].evaluations)
    return most


def test_enumeration_finds_the_least_vector_from_any_u():
    for problem, lower, upper, y, _, f, U in boxes():
        best = new_incumbent(problem.n_rows, problem.n_symbols)
        best.log_u[0] = math.log(U + 1)
        bound = bound_for(problem)
        assert fit_and_enumerate(problem.rows, bound, best, lower, upper, y) == 1
        assert best.log_u[0] == pytest.approx(math.log(f.min()), abs=1e-7)


@numba.njit
def visit_leaves(rows, bound, best, lower, upper, y, vectors, verdicts):
    """List the leaves, and ask of each whether it may lie below a cutoff just above its own f."""
    steps.fit_quadratic(rows, bound, best, lower, upper, y)
    steps.prepare_enumeration(rows, bound, best)
    enumeration, cutoff, count = bound.enumeration, math.exp(best.log_u[0]), 0
    while count < len(vectors) and next_leaf(rows, bound.q, enumeration, bound.y, cutoff, 10**9):
        f = math.exp(log_value(rows, enumeration.leaves.x, bound.parabolas.scratch_terms))
        # The first question often stops at the first block, so the others fall behind.
        for k, level in enumerate((cutoff, f * (1 + 1e-9))):
            if k == 0 or count % 3 == 0:
                verdicts[count, k] = may_lie_below(
                    rows, bound.parabolas, bound.q, enumeration, level
                )
        vectors[count] = enumeration.leaves.x
        count += 1
    return count


@pytest.mark.parametrize(("antennas", "bits"), [(9, 1), (37, 1), (70, 1), (131, 2)])
def test_no_leaf_below_a_cutoff_is_ruled_out(antennas, bits):
    case = draw(antennas, antennas, 6, 10 - 13 * math.log10(antennas), bits=bits)
    problem, f = real_problem(case), np.exp(case.log_f(case.vectors()))
    best, U = new_incumbent(problem.n_rows, 12), np.sort(f)[400]
    best.log_u[0], box = math.log(U), problem.box
    y = real_form(case.vectors()[np.argsort(f)[:30]]).mean(axis=0)
    vectors, verdicts = np.empty((len(f), 12)), np.ones((len(f), 2), bool)
    count = visit_leaves(
        problem.rows, bound_for(problem), best, box.lower, box.upper, y, vectors, verdicts
    )
    assert verdicts[:count, 1].all()
    assert not verdicts[:count, 0].all()
    kept = {tuple(x) for x in vectors[:count][verdicts[:count, 0]]}
    assert kept >= {tuple(x) for x in real_form(case.vectors()[f < U * (1 - 1e-7)])}


def test_it_declines_where_f_underflows():
    case = draw(1, antennas=3, users=2, snr_db=60)
    problem, best = real_problem(case), new_incumbent(6, 4)
    best.log_u[0], x = 0.0, real_form(solve(case, "exhaustive").x)
    bound, box = bound_for(problem), problem.box
    assert fit_and_enumerate(problem.rows, bound, best, box.lower, box.upper, x) == -1
    assert bound.state["bound"] == -math.inf


LONG = draw(3, antennas=128, users=64, snr_db=0, modulation="64qam", bits=4)


def test_limits_hold_inside_an_enumeration():
    found = solve(LONG, "native", time_limit=0.3)
    assert (found.status, found.seconds < 2.3) == ("time_limit", True)
    assert_valid_result(LONG, found, LONG.log_f(LONG.sent))
    case = draw(0, antennas=128, users=32, snr_db=0, modulation="16qam", bits=2)
    whole = solve(case, "native, enumerating")
    cut_short = solve(case, "native, enumerating", node_limit=whole.nodes - 1)
    assert (cut_short.status, cut_short.nodes) == ("node_limit", whole.nodes - 1)
    assert_valid_result(case, cut_short, case.log_f(whole.x))


@pytest.mark.parametrize(("method", "nodes"), [("native", 6000), ("gobmd", 0)])
@pytest.mark.slow
def test_a_long_search_repeats_and_finds_a_good_vector(method, nodes):
    for seed in range(2):
        case = draw(seed, antennas=256, users=128, snr_db=15)
        first, again = (solve(case, method, node_limit=nodes) for _ in range(2))
        assert (first.status, first.nodes) == ("node_limit", again.nodes)
        np.testing.assert_array_equal(first.x, again.x)
        assert first.objective < np.exp(case.log_f(case.sent)) + 0.3
