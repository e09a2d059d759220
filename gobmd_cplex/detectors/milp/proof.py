"""What surrounds the paper's algorithms, so that they give a proof at any SNR."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from ...errors import InfeasibleError, InputError
from ...kernels.points import boxes_without, nearest_in_box
from ...problem.arrays import Array, Floats
from ...problem.real import Problem
from ..protocol import OPTIMALITY_GAP, TIME_LIMIT, Budget
from .columns import columns_for
from .cplex.parameters import TUNED, Parameters
from .cplex.runtime import reused_model
from .cuts import Tangents
from .export import export_model
from .feasibility import feasible_vector
from .model import Milp, Setup
from .options import Gobmd
from .side_constraints.kinds import undecidable
from .state import SearchState

Search = Callable[[Setup, Problem, Budget, SearchState], None]

_DEFAULT_OPTIONS = Gobmd()
# The most of log f that CPLEX's tolerances can hide on rows that it is trusted with.
_LARGEST_HIDDEN_GAP = 0.1


def prove(
    search: Search, setup: Setup, problem: Problem, budget: Budget, state: SearchState
) -> None:
    """Search for the optimum. Under constraints that are not plain, a second solve checks it."""
    _search_exactly(search, setup, problem, budget, state)
    if setup.side_constraints is None or setup.side_constraints.is_plain or state.stop:
        return
    first_bound, state.log_bound, state.undervalued = state.log_bound, -math.inf, None
    with contextlib.suppress(InputError):  # its wider tolerance may not decide what the first did
        _search_exactly(search, setup._replace(is_second_solve=True), problem, budget, state)
    if first_bound <= state.log_u + OPTIMALITY_GAP:  # no vector refutes it
        state.log_bound = max(state.log_bound, first_bound)


def _search_exactly(
    search: Search, setup: Setup, problem: Problem, budget: Budget, state: SearchState
) -> SearchState:
    """Search, and search again around a vector that CPLEX undervalued.

    On a steep row, w_i may fall short of g_i(x) by too little for CPLEX to see a cut as violated,
    and yet by more than "optimal" allows. We know that vector's f, so it is simply left out.
    """
    search(setup, problem, budget, state)
    if state.undervalued is None or state.is_proven or state.stop:
        return state
    if state.undervalued.broken:
        raise undecidable(state.undervalued.broken)
    shortfall = state.log_target - state.log_bound
    if shortfall > _LARGEST_HIDDEN_GAP or setup.options.export is not None:
        return state
    log_bound = math.inf
    for lower, upper in boxes_without(problem, state.undervalued.x):
        if state.stop:
            return state
        with contextlib.suppress(InfeasibleError):
            box = problem.within(lower, upper, state.log_target)
            part = SearchState(box, state.nodes)
            state.absorb(_search_exactly(search, setup, box, budget, part))
            log_bound = min(log_bound, part.log_bound)
    state.log_bound = max(state.log_bound, log_bound)
    return state


def as_printed(
    algorithm: Callable[[Milp, Budget], None],
    setup: Setup,
    problem: Problem,
    budget: Budget,
    state: SearchState,
) -> None:
    """Run an algorithm as the paper does, with S starting at the zero-forcing point."""
    x_zf = zero_forcing(problem)
    if setup.side_constraints is None:
        state.offer(x_zf)
    elif not setup.is_second_solve:  # which starts from the first one's incumbent
        state.offer(*feasible_vector(problem, budget, setup, x_zf))
    for milp in scaled_models(setup, {}, problem, budget, state):
        milp.seed(x_zf)
        algorithm(milp, budget)


def zero_forcing(problem: Problem) -> Floats:
    """Return the points nearest to H⁺r, which for one-bit QPSK is the paper's sgn(H⁺r)."""
    channel, link = (problem.rows.A_T / problem.samples.gain).T, problem.link
    estimate: Array = np.linalg.lstsq(channel, problem.samples.received, rcond=None)[0]
    peak = np.abs(estimate).max()
    if link.is_one_bit and 0 < peak < np.inf:
        estimate = (
            estimate / peak * np.abs(problem.table.ranges[:2]).max()
        )  # signs carry no amplitude
    return nearest_in_box(problem, estimate)


def scaled_models(
    setup: Setup, tuning: Parameters, problem: Problem, budget: Budget, state: SearchState
) -> Iterator[Milp]:
    """Give a MILP in units of U, and another if U has fallen and the proof is not complete."""
    export = setup.options.export
    if not budget.seconds_left() and export is None:
        state.stop = TIME_LIMIT
        return
    while True:
        is_zero = state.log_target == -math.inf  # as for noiseless samples; nothing is lower
        if is_zero and export is None:
            return
        tangents = Tangents(problem, 0.0 if is_zero else state.log_target)
        with reused_model(_model_key(setup, tuning, problem)) as model:
            milp = Milp(model, tangents, setup, tuning, state)
            yield milp
            has_fallen = state.log_target < tangents.log_reference - math.log(2)
            is_final = state.is_proven and not milp.needs_rescaling
            if is_final or is_zero or state.stop or not has_fallen:
                if export is not None:
                    export_model(milp, export)
                return


def _model_key(setup: Setup, tuning: Parameters, problem: Problem) -> object:
    """Return what problems must share to share a model, or None if this one needs its own.

    Only the default method shares models. It sets the same parameters for every solve.
    """
    is_plain = tuning is TUNED and setup.options == _DEFAULT_OPTIONS and not problem.has_costs
    columns = columns_for(problem.table)
    layout = columns if columns.has_rows else len(columns)
    return (problem.n_rows, layout) if is_plain else None
