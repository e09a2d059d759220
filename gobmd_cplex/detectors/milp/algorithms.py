"""The paper's two algorithms, and the rescaling that keeps both exact at any SNR."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ...errors import InfeasibleError
from ...problem.arrays import Flags, Floats
from ...problem.real import Problem
from ..protocol import OPTIMALITY_GAP, TIME_LIMIT, Budget
from .bounding import Bounds
from .callback import Callback
from .cuts import REFERENCE, STEEP, Cuts, Tangents
from .export import export_model
from .feasibility import feasible_vector
from .model import Milp, Setup
from .options import Gobmd
from .parameters import TUNED, Parameters
from .reuse import reused_model
from .side_constraints.kinds import undecidable
from .state import SearchState

Search = Callable[[Setup, Problem, Budget, SearchState], None]

_DEFAULT_OPTIONS = Gobmd()
_LEAST_SEED_SIZE = 1e-3  # of U; a flatter seed cut cannot guide the branching
_LEAST_DISTANCE = 0.01  # so that the channel decides among variables that are at a level
# The most of log f that CPLEX's tolerances can hide on rows that it is trusted with.
_LARGEST_HIDDEN_GAP = 0.1


def prove(
    search: Search, setup: Setup, problem: Problem, budget: Budget, state: SearchState
) -> SearchState:
    """Search, and search again around a vector that CPLEX undervalued.

    On a steep row, w_i may fall short of g_i(x) by too little for CPLEX to see a cut as violated,
    and yet by more than "optimal" allows. We know that vector's f, so it is simply left out.
    """
    search(setup, problem, budget, state)
    if state.broken and not state.is_proven and not state.stop:
        raise undecidable(state.broken)
    x, shortfall = state.undervalued, state.log_target - state.log_bound
    if (
        x is None
        or state.is_proven
        or shortfall > _LARGEST_HIDDEN_GAP
        or setup.options.export is not None
    ):
        return state
    log_bound = math.inf
    for lower, upper in problem.without(x):
        if state.stop:
            return state
        with contextlib.suppress(InfeasibleError):
            box = problem.within(lower, upper, state.log_target)
            part = SearchState(box, state.nodes)
            state.absorb(prove(search, setup, box, budget, part))
            log_bound = min(log_bound, part.log_bound)
    state.log_bound = max(state.log_bound, log_bound)
    return state


def algorithm_1(setup: Setup, problem: Problem, budget: Budget, state: SearchState) -> None:
    """Run the paper's Algorithm 1, which solves one MILP in each round."""
    _from_zero_forcing(_rounds, setup, problem, budget, state)


def algorithm_2(setup: Setup, problem: Problem, budget: Budget, state: SearchState) -> None:
    """Run Algorithm 2 as printed: S starts at the ZF point and grows at integer candidates."""
    _from_zero_forcing(_branch_and_cut, setup, problem, budget, state)


def tuned_algorithm_2(setup: Setup, problem: Problem, budget: Budget, state: SearchState) -> None:
    """Run Algorithm 2 with a good start, probing, and a bound on f at every node."""
    if setup.side_constraints is not None:
        guess = _zero_forcing(problem)
        state.offer(*feasible_vector(problem, budget, setup, guess))
    bounds = Bounds(problem, state, improves=setup.side_constraints is None)
    lower, upper = box = np.array([problem.box.lower, problem.box.upper])
    state.log_bound = bounds.shrink_root(box, lambda: budget.seconds_left() > 0)
    if state.is_proven and not setup.options.log and setup.options.export is None:
        return
    # A file has to stand on its cuts alone, so nothing else may close a node.
    prunes = setup.options.export is None
    if prunes:  # the box keeps the incumbent, so that CPLEX can start from it
        problem = problem.within(
            np.minimum(lower, state.best.x),
            np.maximum(upper, state.best.x),
            state.best.log_ceiling,
        )
    centre = bounds.point.copy()

    def search(milp: Milp, budget: Budget) -> None:
        milp.seed(centre, keep=_strongest_seeds)
        milp.start_from_incumbent()
        milp.prefer_branching_by(_fractionality(problem, centre))
        _branch_and_cut(milp, budget, bounds if prunes else None)

    _rescaling(setup, TUNED, problem, budget, state, search)


def _strongest_seeds(cuts: Cuts) -> Flags:
    """Choose the K strongest seed cuts among those that are neither flat nor steep.

    The callback's bounds do the pruning, so the LP only has to guide the branching.
    """
    size = np.where(cuts.steepness() < 2 * STEEP, np.abs(cuts.slopes).sum(axis=1), 0.0)
    return np.asarray(
        size >= max(np.sort(size)[-cuts.slopes.shape[1] :][0], _LEAST_SEED_SIZE * REFERENCE)
    )


def _fractionality(problem: Problem, centre: Floats) -> Floats:
    """Compute how far each variable is from a level at `centre`, weighted by its channel."""
    distance = np.abs(centre - problem.link.constellation.nearest(centre)) + _LEAST_DISTANCE
    return np.asarray(distance * (2 - distance) * np.square(problem.rows.columns).sum(axis=1))


def _zero_forcing(problem: Problem) -> Floats:
    """Return the levels nearest to H⁺r, which for one-bit QPSK is the paper's sgn(H⁺r)."""
    channel, link = (problem.rows.columns / problem.samples.gain).T, problem.link
    estimate = np.linalg.lstsq(channel, problem.samples.received, rcond=None)[0]
    peak = np.abs(estimate).max()
    if link.is_one_bit and 0 < peak < np.inf:
        estimate = estimate / peak * link.constellation.max_level  # signs carry no amplitude
    nearest = link.constellation.nearest(np.nan_to_num(estimate))
    return np.asarray(np.clip(nearest, problem.box.lower, problem.box.upper))


def _from_zero_forcing(
    algorithm: Callable[[Milp, Budget], None],
    setup: Setup,
    problem: Problem,
    budget: Budget,
    state: SearchState,
) -> None:
    x_zf = _zero_forcing(problem)
    if setup.side_constraints is None:
        state.offer(x_zf)
    else:
        state.offer(*feasible_vector(problem, budget, setup, x_zf))

    def search(milp: Milp, budget: Budget) -> None:
        milp.seed(x_zf)
        algorithm(milp, budget)

    _rescaling(setup, {}, problem, budget, state, search)


def _rescaling(
    setup: Setup,
    tuning: Parameters,
    problem: Problem,
    budget: Budget,
    state: SearchState,
    search: Callable[[Milp, Budget], None],
) -> None:
    """Search in units of U, and again in new units if U has fallen and the proof is short."""
    if not budget.seconds_left() and setup.options.export is None:
        state.stop = TIME_LIMIT
        return
    while True:
        is_zero = state.log_target == -math.inf  # as for noiseless samples; nothing is lower
        if is_zero and setup.options.export is None:
            return
        tangents = Tangents(problem, 0.0 if is_zero else state.log_target)
        with reused_model(_model_key(setup, tuning, problem)) as model:
            milp = Milp(model, tangents, setup, tuning, state)
            search(milp, budget)
            has_fallen = state.log_target < tangents.log_reference - math.log(2)
            is_final = state.is_proven and not milp.needs_rescaling
            if is_final or is_zero or state.stop or not has_fallen:
                if setup.options.export is not None:
                    export_model(milp, setup.options.export)
                return


def _model_key(setup: Setup, tuning: Parameters, problem: Problem) -> object:
    """Return what problems must share to share a model, or None if this one needs its own.

    Only the default method shares models. It sets the same parameters for every solve.
    """
    is_plain = tuning is TUNED and setup.options == _DEFAULT_OPTIONS and not problem.has_costs
    return (problem.n_rows, problem.n_symbols) if is_plain else None


def _branch_and_cut(milp: Milp, budget: Budget, bounds: Bounds | None = None) -> None:
    """Search one tree, while the callback adds the cuts."""
    callback = Callback(milp, bounds)
    callback.attach()
    log_start = float(milp.state.best.log_u[0])
    log_bound = milp.solve(budget)
    if callback.error is not None:
        raise callback.error
    # The callback closes nodes against vectors that CPLEX never sees, but CPLEX did see the start.
    _take_bound(milp, log_bound, log_start if bounds else milp.state.best.log_u[0])


def _rounds(milp: Milp, budget: Budget) -> None:
    """Solve, add the cuts with w_i < g_i(x), and repeat until there are none."""
    solution, state, added = milp.engine.solution, milp.state, set()
    while True:
        log_bound = milp.solve(budget)
        cuts = (
            milp.separate(milp.read(solution.get_values)) if solution.is_primal_feasible() else None
        )
        _take_bound(milp, log_bound, state.best.log_u[0])
        # Cuts that come back although the model holds them would come back for ever.
        if cuts is None or len(cuts.rows) == 0 or _key(cuts) in added:
            return
        if state.is_proven or state.stop or milp.needs_rescaling:
            return
        milp.add_cuts(cuts)
        added.add(_key(cuts))


def _key(cuts: Cuts) -> int:
    return hash(tuple(part.tobytes() for part in cuts))


def _take_bound(milp: Milp, log_bound: float, log_known: float) -> None:
    """Believe CPLEX's bound, unless its units were too coarse or a known f(x) refutes it."""
    if log_bound <= log_known + OPTIMALITY_GAP and not milp.needs_rescaling:
        milp.state.log_bound = max(milp.state.log_bound, log_bound)
