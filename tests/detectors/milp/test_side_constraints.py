"""Every kind of constraint that docplex offers, against an enumeration that is filtered."""

import cplex
import numpy as np
import pytest
from reference import Case, draw, real_form
from support import assert_optimal, real_problem, solve

import gobmd_cplex as gobmd
from gobmd_cplex import Gobmd
from gobmd_cplex.detectors.milp import model as milp
from gobmd_cplex.detectors.milp.columns import columns_for
from gobmd_cplex.detectors.milp.side_constraints.reading import read_constraints

both_variants = pytest.mark.parametrize("tuned", [True, False])


def with_an_integer_factor(model, x):
    factor = model.integer_var(-2, 3)
    model.add(factor == x[0] + 1)
    model.add(factor * x[1] + x[2] * x[2] <= 0)


def with_a_continuous_factor(model, x):
    factor = model.continuous_var(-2, 2)
    model.add(2 * factor == x[0] - x[3])
    model.add(factor * x[1] >= 0.5)


def with_a_continuous_square(model, x):
    total = model.continuous_var(-model.infinity)
    model.add(total == x[0] + x[1] - x[2] + x[3] - 2)
    model.add(total * total <= 1)


def with_an_indicator(model, x):
    switch = model.binary_var()
    model.add_indicator(switch, x[0] + x[1] >= 2)
    model.add_indicator(switch, x[2] + x[3] <= -2, active_value=0)


def with_an_equivalence(model, x):
    switch = model.binary_var()
    model.add_equivalence(switch, x[0] >= 1)
    model.add_equivalence(switch, x[1] + x[2] == 0)


def with_an_ordered_set(size):
    def constraints(model, x):
        ones = model.continuous_var_list(4)
        model.add(ones[j] >= x[j] for j in range(4))
        model.add_sos(ones, size)

    return constraints


def with_a_semi_variable(model, x):
    model.add(model.semiinteger_var(3, 4) == x[0] + x[1] + x[2] + x[3])


def with_a_bound(model, x):
    model.get_var_by_name("gobmd_u_1").ub = 0


def through_the_engine(model, x):
    model.cplex.linear_constraints.add([[[0, 1], [1.0, -1.0]]], "E", [1.0])


def steps(model, x):
    function = model.piecewise(1, [(-1, 0), (-1, 5), (1, -3)], -2)
    model.add(function(x[0] + x[1]) >= 0)


def positives(x):
    return np.flatnonzero(x[:4] > 0)


# Each name has the constraints, and the same rule as a test of one vector.
RULES = {
    "products": (
        lambda m, x: m.add(x[0] * x[1] + x[2] * x[3] <= -1),
        lambda x: x[0] * x[1] + x[2] * x[3] <= -1,
    ),
    "squares": (
        lambda m, x: m.add(m.sum_squares([x[0] - x[1], x[1] + x[2], x[3] - 1]) <= 4),
        lambda x: (x[0] - x[1]) ** 2 + (x[1] + x[2]) ** 2 + (x[3] - 1) ** 2 <= 4,
    ),
    "outside a sphere": (
        lambda m, x: m.add(m.sum_squares([x[0] + x[1], x[2] - x[3]]) >= 7),
        lambda x: (x[0] + x[1]) ** 2 + (x[2] - x[3]) ** 2 >= 7,
    ),
    "tiny products": (
        lambda m, x: m.add(1e-13 * x[0] * x[1] + 2e-13 * x[2] >= 2e-13),
        lambda x: x[0] * x[1] + 2 * x[2] >= 2,
    ),
    "tiny row": (lambda m, x: m.add(1e-12 * (x[0] + x[1]) >= 1e-12), lambda x: x[0] + x[1] >= 1),
    "integer factor": (
        with_an_integer_factor,
        lambda x: -3 <= x[0] <= 2 and (x[0] + 1) * x[1] + x[2] ** 2 <= 0,
    ),
    "continuous factor": (
        with_a_continuous_factor,
        lambda x: abs(x[0] - x[3]) <= 4 and (x[0] - x[3]) * x[1] >= 1,
    ),
    "continuous square": (with_a_continuous_square, lambda x: x[0] + x[1] - x[2] + x[3] == 2),
    "range": (
        lambda m, x: m.add_range(1, x[0] + x[1] - x[2], 2),
        lambda x: x[0] + x[1] - x[2] == 1,
    ),
    "not equal": (lambda m, x: m.add(x[0] != x[1]), lambda x: x[0] != x[1]),
    "indicator": (with_an_indicator, lambda x: x[0] + x[1] >= 2 or x[2] + x[3] <= -2),
    "equivalence": (with_an_equivalence, lambda x: (x[0] >= 1) == (x[1] + x[2] == 0)),
    "if then": (
        lambda m, x: m.add_if_then(x[0] >= 1, x[1] + x[2] == -2),
        lambda x: x[0] < 1 or x[1] + x[2] == -2,
    ),
    "or": (
        lambda m, x: m.add((x[0] + x[3] == 2) | (x[1] - x[2] == 2)),
        lambda x: x[0] + x[3] == 2 or x[1] - x[2] == 2,
    ),
    "abs, max and min": (
        lambda m, x: m.add([m.abs(x[0] - x[1]) >= 1, m.max(x[1], x[2]) + m.min(x[2], x[3]) <= 0]),
        lambda x: x[0] != x[1] and max(x[1], x[2]) + min(x[2], x[3]) <= 0,
    ),
    "piecewise": (steps, lambda x: x[0] + x[1] == 0),
    "sos1": (with_an_ordered_set(1), lambda x: len(positives(x)) <= 1),
    "sos2": (with_an_ordered_set(2), lambda x: len(positives(x)) < 2 or np.ptp(positives(x)) == 1),
    "semi-integer": (with_a_semi_variable, lambda x: x[:4].sum() in (0, 4)),
    "bound": (with_a_bound, None),
    "engine": (through_the_engine, lambda x: x[0] - x[1] == 2),
}


def allowed_vectors(case, allows):
    vectors = case.vectors()
    lowest = vectors.real.min()
    allows = allows or (lambda x: x[1] == lowest)
    return vectors[[bool(allows(x)) for x in real_form(vectors)]]


def assert_constrained_optimum(case, found, allows):
    allowed = allowed_vectors(case, allows)
    assert (allowed == found.x).all(axis=1).any()
    least = case.log_f(allowed).min()
    assert_optimal(case, found, least)
    return least > case.least_log_f()


@both_variants
@pytest.mark.parametrize("rule", RULES)
def test_against_enumeration(tuned, rule):
    constraints, allows = RULES[rule]
    binding = 0
    for seed, snr_db in enumerate((-20, -5, 0, 10, 20, 30, 45, 60)):
        users, modulation, bits = ((4, "qpsk", 1), (2, "16qam", 2))[seed % 3 == 1]
        case = draw(seed, 7, users, snr_db, "rayleigh", modulation, bits)
        found = solve(case, Gobmd(tuned=tuned, constraints=constraints))
        binding += assert_constrained_optimum(case, found, allows)
    assert binding


@both_variants
def test_products_that_1_1_0_got_wrong(tuned):
    constraints, allows = RULES["products"]
    for sizes, seed in (((6, 5), 2), *(((16, 4), seed) for seed in range(12))):
        case = Case(*gobmd.random_problem(*sizes, 20, seed)[:3])
        found = solve(case, Gobmd(tuned=tuned, constraints=constraints))
        assert_constrained_optimum(case, found, allows)


@pytest.mark.parametrize("rule", sorted(RULES.keys() - {"bound"}))
def test_our_check_rejects_what_cplex_is_not_told(rule, monkeypatch):
    """The MILP gets the user's variables and none of the constraints, as if CPLEX ignored them."""
    constraints, allows = RULES[rule]
    add_constraints = milp.add_constraints
    monkeypatch.setattr(
        milp,
        "add_constraints",
        lambda engine, side: add_constraints(
            engine, type(side)(side.n_symbols, side.variables, [])
        ),
    )
    for seed in range(4):
        case = draw(seed, antennas=6, users=2, snr_db=10)
        allowed = allowed_vectors(case, allows)
        try:
            found = solve(case, Gobmd(tuned=False, constraints=constraints))
        except gobmd.InputError as error:
            assert "accept a vector that breaks" in str(error)  # noqa: PT017
            continue
        # CPLEX may have chosen the user's own variables well, and must then be right.
        assert (allowed == found.x).all(axis=1).any()
        assert_optimal(case, found, case.log_f(allowed).min())


@pytest.mark.parametrize(
    ("constraints", "good", "bad"),
    [
        (with_an_indicator, [1, 1, 1, 1, 1], [1, 0, 0, 0, 1]),
        (with_an_indicator, [1, 0, 0, 0, 0], [1, 1, 1, 0, 0]),
        (with_an_equivalence, [0, 1, 1, 0, 0], [0, 1, 0, 0, 0]),
        (with_an_ordered_set(1), [0, 1, 0, 0, 0, 1, 0, 0], [0, 1, 1, 0, 0, 1, 1, 0]),
        (with_an_ordered_set(2), [0, 1, 1, 0, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1, 0, 1]),
        (with_a_semi_variable, [1, 1, 0, 0, 0], [1, 1, 1, 0, 2]),
        (with_a_continuous_square, [1, 1, 1, 1, 0], [1, 1, 0, 1, 2]),
        (steps, [1, 0, 0, 0, 0, 1], [1, 1, 0, 0, 2, 2]),
    ],
)
def test_each_kind_is_checked_where_the_linear_rows_hold(constraints, good, bad):
    side = read_constraints(constraints, columns_for(real_problem(draw(0, users=2)).table))
    assert side.broken_by(np.array(good, float)) is None
    assert not side.broken_by(np.array(bad, float)).startswith("linear")


def through_cplex(model):
    model.cplex.parameters.mip.tolerances.relobjdifference.set(0.5)
    model.cplex.parameters.mip.tolerances.uppercutoff.set(-1)


def through_docplex(model):
    model.parameters.mip.tolerances.relobjdifference = 0.5
    model.solve()


@both_variants
@pytest.mark.parametrize("set_parameters", [through_cplex, through_docplex])
def test_parameters_that_the_function_sets_have_no_effect(tuned, set_parameters):
    def constraints(model, x):
        model.add(x[0] + x[1] + x[2] <= 0)
        set_parameters(model)

    case = Case(*gobmd.random_problem(6, 3, 20, 5, modulation="16qam")[:3], "16qam")
    found = solve(case, Gobmd(tuned=tuned, constraints=constraints))
    assert_constrained_optimum(case, found, lambda x: x[:3].sum() <= 0)
    assert found.objective == pytest.approx(0.093, abs=5e-4)


def test_a_function_that_works_only_once_still_constrains_every_model():
    case = draw(0, snr_db=10)
    pilots = zip(range(2), -real_form(case.sent), strict=False)  # an iterator, which runs out
    found = solve(case, Gobmd(constraints=lambda m, x: [m.add(x[j] == v) for j, v in pilots]))
    assert assert_constrained_optimum(case, found, lambda x: (x[:2] == -case.sent.real[:2]).all())


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        (lambda m, x: m.register_callback(cplex.callbacks.IncumbentCallback), "callback"),
        (lambda m, x: m.cplex.set_callback(object(), 32), "callback"),
        (lambda m, x: m.add_user_cut_constraint(x[0] <= 0), "user cuts"),
        (lambda m, x: m.cplex.objective.set_linear(0, 1.0), "objective"),
        (lambda m, x: m.add(m.continuous_var() * m.continuous_var() + x[0] <= 0), "not convex"),
        (lambda m, x: m.add(x[0] + 1e-11 * (x[1] + x[2]) == 1 + 1e-11, "odd"), "constraint odd"),
    ],
)
def test_what_cannot_be_checked_or_solved_is_refused_by_name(constraints, cause):
    with pytest.raises(gobmd.InputError, match=cause):
        solve(draw(0), Gobmd(constraints=constraints))


def test_turning_presolve_on_gives_up_the_proof_only_where_cuts_are_steep():
    method = Gobmd(tuned=False, parameters={"preprocessing.presolve": 1})
    assert [solve(draw(0, snr_db=db), method).status for db in (0, 50)] == ["optimal", "unproven"]
