"""The paper's two algorithms, with its line numbers. Each gets a MILP that holds the first cuts S.

Their output is the incumbent x̌ and a lower bound on f, which both leave in `milp.state`.
"""

from collections.abc import Callable

from ...problem.arrays import Floats
from ..protocol import Budget
from .cuts import Cuts
from .model import Milp
from .state import Solution


def algorithm_1(milp: Milp, budget: Budget) -> None:
    """Run Algorithm 1, which solves one MILP in each round."""
    while True:
        log_bound = milp.solve(budget)  # line 3
        if (solution := milp.solution()) is None:  # a limit stopped CPLEX before any solution
            milp.report_bound(log_bound)
            return
        milp.offer(solution)
        violated = milp.separate(solution)  # line 4: the i with w_i < g_i(x)
        milp.report_bound(log_bound)
        if violated.is_empty:
            return  # line 7
        if milp.holds(violated) or milp.is_finished:
            return  # the MILP has these cuts already, or is of no further use
        milp.add_cuts(violated)  # line 5


def algorithm_2(
    milp: Milp,
    budget: Budget,
    cannot_beat_u: Callable[[Floats], bool] | None = None,
    most_cuts: int | None = None,
) -> None:
    """Run Algorithm 2, which adds the cuts within one branch and bound.

    CPLEX keeps the subproblems and chooses among them (lines 2 and 3). It solves each LP (line 5),
    closes it if f_LP >= U (case 1), and branches if x_LP is fractional (case 3). Case 2 is ours.

    The default method passes `cannot_beat_u`, a stronger test for case 1 on a subproblem's box.
    It also limits the cuts that one solution adds to S.
    """

    def decide_integer_solution(solution: Solution) -> Cuts | None:
        milp.offer(solution)  # line 10; f(x) is known, so x̌ and U are updated in both cases
        violated = milp.separate(solution, most_cuts)  # line 9: the i with w_i < g_i(x)
        if violated.is_empty:
            return None  # case (2.1): the subproblem is solved
        return violated  # case (2.2): these join S, and the LP is solved again

    log_start = milp.state.log_u
    log_bound = milp.branch_and_cut(budget, decide_integer_solution, cannot_beat_u)
    # `cannot_beat_u` closes subproblems by vectors that CPLEX never sees, so CPLEX's bound may
    # rightly exceed U. Only the starting vector, which CPLEX did see, can then refute that bound.
    milp.report_bound(log_bound, log_known=log_start if cannot_beat_u else None)
