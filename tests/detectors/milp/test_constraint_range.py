"""Side constraints over the whole supported range of sizes, and their refusal outside it."""

import itertools
import os
import urllib.parse

import cplex
import numpy as np
import pytest
from random_constraints import KINDS, draw_constraints
from reference import Case, draw, real_form
from scipy.special import log_ndtr
from support import assert_optimal, solve

import gobmd_cplex as gobmd
from gobmd_cplex import Gobmd

SOLVES = int(os.environ.get("GOBMD_SOLVES_PER_KIND", 15))  # raise it after a change of the scaling
LINKS = (("qpsk", 3, "rayleigh"), ("16qam", 2, "real"), ("16qam", 2, "rayleigh"))
LINKS += (("64qam", 2, "real"), ("qpsk", 4, "rayleigh"), ("256qam", 1, "rayleigh"))


def assert_constrained_optimum(case, allowed, method):
    """`allowed` flags the case's vectors."""
    if not allowed.any():
        with pytest.raises(gobmd.InfeasibleError):
            solve(case, method)
        return
    found, vectors = solve(case, method), case.vectors()[allowed]
    assert (vectors == found.x).all(axis=1).any()
    assert_optimal(case, found, case.log_f(vectors).min())


def random_solve(name, seed):
    rng = np.random.default_rng([seed, *name.encode()])
    modulation, users, channel = LINKS[seed % len(LINKS)]
    snr_db, bits = rng.choice([-20, -5, 0, 5, 10, 20, 40, 60]), rng.integers(1, 4)
    case = draw(rng.integers(2**32), 6, users, snr_db, channel, modulation, bits)
    names = [name, *rng.choice(list(KINDS), int(rng.random() < 0.25))]
    constraints, allowed = draw_constraints(rng, real_form(case.vectors()), names)
    assert_constrained_optimum(case, allowed, Gobmd(tuned=seed % 5 < 3, constraints=constraints))
    return case.log_f(case.vectors()[allowed]).min(initial=np.inf) > case.least_log_f()


@pytest.mark.parametrize("name", KINDS)
def test_random_constraints_against_plain_arithmetic(name):
    assert sum(random_solve(name, seed) for seed in range(SOLVES)) > SOLVES / 10  # they do bind


def assert_rule(case, constraints, allows, **options):
    allowed = allows(real_form(case.vectors()).T)
    for tuned in (True, False):
        method = Gobmd(tuned=tuned, constraints=constraints, **options)
        assert_constrained_optimum(case, allowed, method)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("a_range", 865),  # CPLEX's bound strengthening removed the optimum
        ("semicontinuous", 219),  # so did its presolve at a node
        ("equivalence", 36),  # its heuristics ignored an indicator
        ("integer_variable", 1178),  # they kept a vector from the callback
        ("largest_or_smallest", 141),  # its presolve found no vector
        ("continuous_squares", 113),  # its barrier method never ended
        ("absolute", 1655),  # its scaling made the constraints infeasible
        ("linear", 2063),  # and here the MILP
        ("continuous_factor", 329),  # and here it lost the optimum
        ("products", 3479),  # without a tolerance, it took a rounded integer for a fraction
        ("bounded_variable", 1530),  # a limit of 1e10 took the digits of its LP
    ],
)
def test_draws_that_cplex_fails_with_its_defaults(name, seed):
    random_solve(name, seed)


@pytest.mark.parametrize("far", [1e8, 1e12, 1e17, 1e20, np.inf])
def test_a_range_with_a_far_end(far):
    case = Case(*gobmd.random_problem(8, 3, 0, seed=0)[:3])
    method = Gobmd(constraints=lambda m, x: m.add_range(-far, m.sum(x), -2))
    assert solve(case, method).objective == pytest.approx(6.977, abs=5e-4)
    assert_rule(case, lambda m, x: m.add_range(2, m.sum(x), far), lambda x: x.sum(axis=0) >= 2)


def test_a_ball_with_large_coefficients():
    for seed in range(20):
        case = draw(seed, 4, 2, 10, "real", "16qam")
        G = 1000 * np.random.default_rng(seed).normal(size=(2, 3))
        assert_rule(
            case,
            lambda m, x, G=G: m.add(m.sum_squares([m.dot(x, g) for g in G.tolist()]) <= 1e7),
            lambda x, G=G: ((G @ x) ** 2).sum(axis=0) <= 1e7,
        )


# Each limit is a value that the sum takes, so rounding must not decide.
TIES = {
    "equation": (
        lambda m, x, s: s * x[0] + 2 * s * x[1] - 3 * s * x[2] == 0,
        lambda x: x[0] + 2 * x[1] - 3 * x[2] == 0,
    ),
    "range": (
        lambda m, x, s: m.range_constraint(-6 * s, 3 * s * x[0] + s * x[1], -4 * s),
        lambda x: abs(3 * x[0] + x[1] + 5) <= 1,
    ),
    "square": (
        lambda m, x, s: s * (x[0] - 3 * x[1]) ** 2 >= 64 * s,
        lambda x: (x[0] - 3 * x[1]) ** 2 >= 64,
    ),
    "abs": (lambda m, x, s: m.abs(s * x[0] - s * x[1]) >= 4 * s, lambda x: abs(x[0] - x[1]) >= 4),
    "max": (
        lambda m, x, s: m.max(s * x[0], 3 * s * x[2]) <= -3 * s,
        lambda x: (x[0] == -3) & (x[2] < 0),
    ),
    "square of abs": (
        lambda m, x, s: m.sum_squares([1 * m.abs(s**0.5 * (x[0] + x[1] - 4)).as_var]) <= 4 * s,
        lambda x: x[0] + x[1] >= 2,
    ),
}


@pytest.mark.parametrize("name", TIES)
def test_multiplying_by_a_constant_changes_nothing(name):
    constraint, allows = TIES[name]
    for seed, scale in enumerate([1e-140, 1e-30, 1e-9, 0.1, 1 / 3, 7e3, 1e9 / 7, 1.1e15]):
        case = draw(seed, 5, 2, 5, "real", "16qam")
        assert_rule(case, lambda m, x, s=scale: m.add(constraint(m, x, s)), allows)


@pytest.mark.parametrize(
    ("constraints", "allows"),
    [
        (  # cos(π/2) is 6e-17
            lambda m, x: m.add(m.dot(x, np.cos(np.pi / 2 * np.arange(6)).tolist()) == -3),
            lambda x: x[0] - x[2] + x[4] == -3,
        ),
        (
            lambda m, x: m.add(0.3333333333 * (x[0] + x[1] + x[2]) == -1),
            lambda x: x[:3].sum(axis=0) == -3,
        ),
        (lambda m, x: m.add(m.abs(x[0] + x[1]) <= 1e-12), lambda x: x[0] != x[1]),
        (
            lambda m, x: m.add(x[0] + x[1] <= -2 + 1e9 * (1 - x[2]) / 2),
            lambda x: (x[2] < 0) | (x[0] + x[1] < 0),
        ),
        (lambda m, x: m.add_range(2e-9, 1e-9 * x[0], 1e-9), lambda x: x[0] > 1),
    ],
)
def test_numbers_as_people_write_them(constraints, allows):
    for seed in range(4):
        assert_rule(draw(seed, snr_db=0), constraints, allows)


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda m, x: m.add(x[0] + 1e-10 * x[1] >= 1, "mine"), r"mine differ .* 1e\+10.*Rescale"),
        (lambda m, x: m.add(x[0] <= 1e15 * m.binary_var() - 1), "add_indicator"),
        (lambda m, x: m.add(1e15 * x[0] + x[1] >= 1e15), "differ in size"),
        (lambda m, x: m.add(m.abs(x[0] - x[1]) >= 1e-12), "differ in size"),
        (lambda m, x: m.add(m.abs(x[0] + 1e-9 * x[1]) >= 1), "differ in size"),
        (lambda m, x: m.add(1e19 * m.sum(x) >= 0, "mine"), r"mine add up to 1.2e\+20.*Divide"),
        (lambda m, x: m.add(1e-200 * x[0] >= 0), "between 1e-150 and"),
        (lambda m, x: m.add([m.sum(x) >= 4, m.sum(x) <= 4 - 1e-10]), "halfway between"),
    ],
)
def test_what_is_out_of_range_is_refused_with_its_cure(constraints, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        solve(draw(0), Gobmd(constraints=constraints))


NAMES = ["$x", "pilot bit", "a\ttab\n", "β=1", "end", "e1", "1st", "x[0]", "st", "bounds", "*", "f"]


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".sav"])
def test_names_stay_whole_in_an_exported_model(tmp_path, suffix):
    def constraints(model, x):
        for k, name in enumerate(NAMES):
            model.add(x[k % 3] + x[3] <= 2 * model.binary_var(name) - 2 * (k == 4), name)
        model.add_indicator(model.binary_var("gobmd_w_0"), x[0] >= 1, name="an\tindicator")
        model.add_sos1(model.binary_var_list(2, name="a\tlist"), name="a\tset")
        small = model.continuous_var(-model.infinity, name="small")
        model.add([small == 1e-9 * (x[4] + x[5]), x[1] == -1])
        model.add(small * small <= 1e-18, "a\tsquare")

    case, path = draw(3, snr_db=0), tmp_path / f"model{suffix}"
    allows = lambda x: (x[1] == -1) & (x[4] != x[5])  # noqa: E731
    assert_rule(case, constraints, allows, export=path)
    with cplex.Cplex() as alone:
        for channel in ("log", "results", "warning"):
            getattr(alone, f"set_{channel}_stream")(None)
        alone.read(str(path))
        alone.solve()
        least = case.log_f(case.vectors()[allows(real_form(case.vectors()).T)]).min()
        assert np.log(alone.solution.get_objective_value()) == pytest.approx(least, abs=1e-5)
        columns, rows = alone.variables.get_names(), alone.linear_constraints.get_names()
    for names in (columns, rows):
        assert {*NAMES[:-1], "f#2"} <= set(map(urllib.parse.unquote, names))
    assert {"gobmd_w_0#2", "small_times_1e9"} <= set(columns)


def best_allowed(H, r, noise_var, points, allows):
    """Enumerate the vectors, and return the likeliest whose real parts and then others pass."""
    vectors = np.array(list(itertools.product(points, repeat=H.shape[1])))
    y, parts = vectors @ H.T, np.c_[vectors.real, vectors.imag]
    sigma = np.sqrt(noise_var / (2 if np.iscomplexobj(H) else 1))
    f = -(log_ndtr(r.real * y.real / sigma) + log_ndtr(r.imag * y.imag / sigma)).sum(axis=1)
    return vectors[np.where([allows(x) for x in parts], f, np.inf).argmin()]


PSK = np.exp(2j * np.pi * np.arange(8) / 8)


@pytest.mark.parametrize("scale", [1, 2718.3, 1e7 / 3, 1e7])
def test_terms_that_cancel_do_so_at_any_scale(scale):
    rng, G = np.random.default_rng(1), np.array([[-3, 2, 1, -3], [3, -2, -2, -2]])
    H, r = rng.normal(size=(9, 4)), rng.choice([-1, 1], 9)

    def ball(model, x):
        model.add(model.sum(model.dot(x, scale * row) ** 2 for row in G) <= 30 * scale**2)

    found = gobmd.detect(H, r, noise_var=40, modulation=16, method=gobmd.Gobmd(constraints=ball))
    best = best_allowed(H, r, 40, [-3, -1, 1, 3], lambda x: np.square(G @ x[:4]).sum() <= 30)
    assert (found.status, found.x.tolist()) == ("optimal", best.tolist())
    half = gobmd.Gobmd(constraints=lambda model, x: model.add(scale * (x[0] + x[2]) >= scale / 2))
    for seed in range(4):
        H, r, noise_var, _ = gobmd.random_problem(6, 2, 0, seed, modulation="8psk")
        found = gobmd.detect(H, r, noise_var=noise_var, modulation="8psk", method=half)
        best = best_allowed(H, r, noise_var, PSK, lambda x: x[0] + x[2] >= 0.5)
        assert (found.status, found.x) == ("optimal", pytest.approx(best))


def test_logic_on_psk_is_refused_with_a_cure_that_works():
    def solve_under(constraints, seed=0):
        H, r, noise_var, _ = gobmd.random_problem(6, 2, 0, seed, modulation="8psk")
        method = gobmd.Gobmd(constraints=constraints)
        found = gobmd.detect(H, r, noise_var=noise_var, modulation="8psk", method=method)
        return found.x, best_allowed(H, r, noise_var, PSK, lambda x: x[0] < 0.3 or x[1] > 0.3)

    for logic in (
        lambda m, x: m.add(m.if_then(x[0] >= 1, x[1] >= 1)),
        lambda m, x: m.add(m.logical_or(x[0] >= 1, x[1] >= 1) == 1),
        lambda m, x: m.add(m.logical_not(x[0] >= 1) == 1),
        lambda m, x: m.add(x[0] != 1),
    ):
        with pytest.raises(gobmd.InputError, match=r"whole numbers.*add_indicator"):
            solve_under(logic)

    def cured(model, x):
        b = model.binary_var_list(2)
        for own, part in zip(b, x, strict=False):
            model.add_indicator(own, part >= 0.35)
            model.add_indicator(own, part <= 0.35, 0)
        model.add(model.if_then(b[0] == 1, b[1] == 1))

    for seed in range(8):
        np.testing.assert_allclose(*solve_under(cured, seed), atol=1e-12)
