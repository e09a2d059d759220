"""Running the user's function on a model of its own, and taking out the constraints that it adds.

That model is never solved. So nothing else that the function does to it, such as setting a
parameter, can reach a proof.
"""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ....errors import InputError
from ....problem.arrays import Floats
from ..columns import Columns
from ..cplex.runtime import open_model
from ..options import Constraints
from .kinds import (
    Constraint,
    Indicator,
    Inequality,
    OrderedSet,
    PiecewiseLinear,
    SideConstraints,
    Variables,
)
from .names import allow_control_characters
from .scaling import INFINITY, scaled


def read_constraints(function: Constraints, columns: Columns) -> SideConstraints:
    n_symbols, tops = len(columns), columns.tops
    matrix, constants = columns.for_constraints()
    with open_model(checked=True) as model:
        engine = model.cplex
        u = model.integer_var_list(n_symbols, 0, tops.tolist(), name=columns.names)
        engine.register_callback = engine.set_callback = _refuse_callback
        allow_control_characters(model)
        model.range_constraint = functools.partial(_with_open_ends, model.range_constraint)
        x = [_expression(model, u, *pair) for pair in zip(matrix, constants, strict=True)]
        returned = _call(function, model, x)
        model.sync_cplex_engine()  # docplex holds changes of bounds back until its own solve
        _refuse_what_is_no_constraint(model, returned)
        variables = _variables(engine)
        if variables.names[:n_symbols] != [variable.name for variable in u]:
            raise InputError("constraints must not delete the variables of x")
        constraints = [*_tightened_symbols(variables, tops), *_constraints(model)]
    variables.lower[:n_symbols], variables.upper[:n_symbols] = 0, tops
    variables.types = "I" * n_symbols + variables.types[n_symbols:]
    return scaled(SideConstraints(n_symbols, variables, constraints))


def _call(function: Constraints, model: Any, x: list[Any]) -> object:
    """Run the user's function. docplex's refusal of logic would name our variables, and no cure."""
    from docplex.mp.utils import DOcplexException

    try:
        return function(model, x)
    except DOcplexException as error:
        if not re.search("discrete|Not a logical operand.*(Constraint|[<=>]=)", str(error)):
            raise
        raise InputError(
            "docplex allows logic, such as if_then, logical_or and !=, only on expressions with "
            "whole numbers, which the parts of points such as 8-PSK are not. Give each condition a "
            "variable b = model.binary_var(), and write model.add_indicator(b, x[0] >= limit) and "
            "model.add_indicator(b, x[0] <= limit, 0), with the limit halfway between two values "
            "that x[0] can take. Then write the logic on those variables"
        ) from error


def _expression(model: Any, u: list[Any], row: Floats, constant: float) -> Any:
    """Keep whole numbers as integers, since docplex allows logic only on such expressions."""
    *numbers, offset = (int(v) if v.is_integer() else v for v in [*row.tolist(), float(constant)])
    return (
        model.sum(number * own for number, own in zip(numbers, u, strict=True) if number) + offset
    )


def _with_open_ends(make_range: Any, lb: float, expr: Any, ub: float, rng_name: Any = None) -> Any:
    """Let `math.inf` open an end of a range, as `model.infinity` does."""
    return make_range(max(lb, -INFINITY), expr, min(ub, INFINITY), rng_name)


def _refuse_callback(*_: object) -> NoReturn:
    raise InputError("constraints must not register a callback, since that cannot be checked")


def _refuse_what_is_no_constraint(model: Any, returned: object) -> None:
    from docplex.mp.constr import AbstractConstraint

    items = returned if isinstance(returned, list | tuple) else [returned]
    if any(isinstance(item, AbstractConstraint) and not item.is_added() for item in items):
        raise InputError("constraints returned a constraint without adding it: use model.add(...)")
    pools, objective = model.cplex.linear_constraints.advanced, model.cplex.objective
    if pools.get_num_lazy_constraints() or pools.get_num_user_cuts():
        raise InputError("constraints must add ordinary constraints, not lazy ones or user cuts")
    has_terms = any(objective.get_linear()) or objective.get_num_quadratic_nonzeros()
    if model.has_objective() or model.has_multi_objective() or has_terms:
        raise InputError("constraints must not set an objective: it is always the likelihood")


def _variables(engine: Any) -> Variables:
    columns = engine.variables
    return Variables(
        list(columns.get_names()),
        "".join(columns.get_types()),
        np.array([_open_if_huge(bound) for bound in columns.get_lower_bounds()]),
        np.array([_open_if_huge(bound) for bound in columns.get_upper_bounds()]),
    )


def _tightened_symbols(variables: Variables, tops: Floats) -> Iterator[Inequality]:
    """Turn new bounds on the symbols into rows, since each MILP sets those bounds itself."""
    for j, top in enumerate(tops):
        if variables.lower[j] > 0 or variables.upper[j] < top:
            limits = variables.lower[j], variables.upper[j]
            yield Inequality(f"bounds_of_x{j}", *limits, np.array([j]), np.ones(1))


def _constraints(model: Any) -> Iterator[Constraint]:
    """Read the constraints. docplex turns all others, such as abs, into these kinds."""
    engine = model.cplex
    rows, ranges = engine.linear_constraints, _ranges(model)
    for k, name in enumerate(_names(rows, "linear")):
        limits = ranges.get(k) or _limits(
            rows.get_senses(k), rows.get_rhs(k), rows.get_range_values(k)
        )
        yield Inequality(name, *limits, *_terms(rows.get_rows(k)))
    rows = engine.quadratic_constraints
    for k, name in enumerate(_names(rows, "quadratic")):
        limits = _limits(rows.get_senses(k), rows.get_rhs(k))
        products = rows.get_quadratic_components(k)
        left, right = (np.array(list(side), np.int64) for side in (products.ind1, products.ind2))
        weights = np.array(list(products.val), float)
        yield Inequality(
            name, *limits, *_terms(rows.get_linear_components(k)), left, right, weights
        )
    rows = engine.indicator_constraints
    for k, name in enumerate(_names(rows, "indicator")):
        limits = _limits(rows.get_senses(k), rows.get_rhs(k))
        inequality = Inequality(name, *limits, *_terms(rows.get_linear_components(k)))
        variable, value = rows.get_indicator_variables(k), 1 - rows.get_complemented(k)
        yield Indicator(name, variable, value, inequality, rows.get_types(k))
    for k, name in enumerate(_names(engine.SOS, "sos")):
        yield OrderedSet(name, int(engine.SOS.get_types(k)), *_terms(engine.SOS.get_sets(k)))
    for k, name in enumerate(_names(engine.pwl_constraints, "piecewise")):
        *numbers, break_x, break_y = engine.pwl_constraints.get_definitions(k)
        result, argument, before, after = numbers
        yield PiecewiseLinear(name, result, argument, before, after, list(break_x), list(break_y))


def _names(interface: Any, kind: str) -> list[str]:
    """Return the user's names for the constraints of one kind, and number the unnamed ones."""
    from cplex.exceptions import CplexSolverError

    def name_of(k: int) -> str:
        try:
            return str(interface.get_names(k) or "")
        except CplexSolverError:  # no constraint of this kind has a name
            return ""

    return [name_of(k) or f"{kind}_{k + 1}" for k in range(interface.get_num())]


def _ranges(model: Any) -> dict[int, tuple[float, float]]:
    """Return the limits of docplex's ranges, by row.

    CPLEX holds only the upper end and the span, so a far upper end has rounded the lower one away.
    """
    ranges, rows = {}, model.cplex.linear_constraints
    for one in model.iter_range_constraints():
        if one.index >= rows.get_num() or rows.get_senses(one.index) != "R":
            raise InputError("constraints must not delete or change a range through model.cplex")
        constant = one.expr.get_constant()
        ranges[one.index] = _open_if_huge(one.lb) - constant, _open_if_huge(one.ub) - constant
    return ranges


def _limits(sense: str, side: float, span: float = 0.0) -> tuple[float, float]:
    ends = {"L": (-math.inf, side), "G": (side, math.inf)}.get(sense, (side, side + span))
    return _open_if_huge(min(ends)), _open_if_huge(max(ends))


def _open_if_huge(limit: float) -> float:
    return float(limit) if abs(limit) < INFINITY else math.copysign(math.inf, limit)


def _terms(pair: Any) -> tuple[Any, Any]:
    return np.array(list(pair.ind), np.int64), np.array(list(pair.val), float)
