"""A first vector that satisfies the user's constraints."""

from ...errors import GobmdError, InfeasibleError
from ...problem.arrays import Floats
from ...problem.real import Problem
from ..protocol import Budget
from .columns import columns_for
from .cplex.callback import Callback
from .cplex.parameters import EXACT, FOR_CONSTRAINTS, SECOND_SOLVE, WITHOUT_REDUCTIONS
from .cplex.runtime import open_model, read_columns
from .cplex.solver_thread import run_within
from .model import Setup
from .side_constraints.convex import reject_outside
from .side_constraints.kinds import undecidable
from .side_constraints.writing import add_constraints

_GRACE_SECONDS = 0.5  # past a tiny time limit, since without a vector there is nothing to return
_INFEASIBLE = (103, 119)  # CPLEX's statuses for "infeasible" and "infeasible or unbounded"


def feasible_vector(
    problem: Problem, budget: Budget, setup: Setup, guess: Floats
) -> tuple[Floats, Floats]:
    """Find an allowed vector near `guess`, and the values of the constraints' own variables."""
    options, side_constraints = setup.options, setup.side_constraints
    assert side_constraints is not None
    # The user's parameters stay out: under a cutoff, say, "infeasible" would prove nothing.
    parameters = {**EXACT, "mip.limits.solutions": 1}
    if not side_constraints.is_plain:
        parameters |= {**FOR_CONSTRAINTS, **WITHOUT_REDUCTIONS}
    with open_model() as model:
        columns = columns_for(problem.table)
        u = columns.add_to(model, *columns.limits(problem.box.lower, problem.box.upper))
        model.maximize(model.scal_prod(u, (2 * columns.to_u(guess) - columns.tops).tolist()))
        rows, callback = add_constraints(model.cplex, side_constraints), None
        count = model.cplex.variables.get_num()
        if rows:
            callback = Callback(
                lambda at: reject_outside(rows, read_columns(at.get_candidate_point, count), at)
            )
        seconds = max(budget.seconds_left(), _GRACE_SECONDS)
        run_within(model.cplex, options, parameters, seconds, callback)
        solution = model.cplex.solution
        if solution.get_status() in _INFEASIBLE and not side_constraints.is_plain:
            seconds = max(budget.seconds_left(), _GRACE_SECONDS)
            parameters |= {**SECOND_SOLVE, "advance": 0}  # from the beginning
            run_within(model.cplex, options, parameters, seconds, callback)
        if solution.get_status() in _INFEASIBLE:
            raise InfeasibleError("no symbol vector satisfies the constraints; loosen them")
        if not solution.is_primal_feasible():
            raise GobmdError(
                "CPLEX stopped before it found any vector that satisfies the constraints "
                f"({solution.get_status_string()}); allow it more time"
            )
        values = read_columns(solution.get_values, count)
    if broken := side_constraints.broken_by(values):
        raise undecidable(broken)
    return columns.to_x(values), values[len(u) :]
