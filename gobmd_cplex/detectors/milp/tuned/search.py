"""The default method: Algorithm 2 with a good start, probing, and a bound on f at every node."""

import functools
import math

import numpy as np

from ....kernels.points import nearest_in_box
from ....problem.arrays import Flags, Floats
from ....problem.real import Problem
from ...loop import ReusedWorkspace
from ...protocol import Budget
from ..algorithms import algorithm_2
from ..cplex.parameters import TUNED
from ..cuts import REFERENCE, STEEP, Cuts
from ..feasibility import feasible_vector
from ..model import Setup
from ..proof import scaled_models, zero_forcing
from ..state import SearchState
from .pruning import Pruner, new_memory

# The callback's bounds do the pruning, so the LP only has to guide the branching. Its rows are
# dense, and with a cut for every row of the problem it takes ten times as long.
_SEEDS_PER_VARIABLE, _MOST_CUTS = 0.7, 8
_LEAST_SEED_SIZE = 1e-3  # of U; a flatter seed cut cannot guide the branching
_LEAST_DISTANCE = 0.01  # so that the channel decides among variables that are at a level


def tuned_search(setup: Setup, problem: Problem, budget: Budget, state: SearchState) -> None:
    _, side_constraints, is_second_solve = setup
    if side_constraints is not None and not is_second_solve:
        state.offer(*feasible_vector(problem, budget, setup, zero_forcing(problem)))
    with ReusedWorkspace(new_memory, problem) as kept:
        pruner = Pruner(problem, kept, state.best, improves=side_constraints is None)
        _search_with(pruner, setup, problem, budget, state)


def _search_with(
    pruner: Pruner, setup: Setup, problem: Problem, budget: Budget, state: SearchState
) -> None:
    options = setup.options
    box = np.array([problem.box.lower, problem.box.upper])
    state.log_bound = pruner.shrink_root(box, lambda: budget.seconds_left() > 0)
    if state.is_proven and not options.log and options.export is None:
        return
    # A file has to stand on its cuts alone, so nothing else may close a node.
    prunes = options.export is None
    if prunes:  # the box keeps the incumbent, so that CPLEX can start from it
        lower, upper = np.minimum(box[0], state.best.x), np.maximum(box[1], state.best.x)
        problem = problem.within(lower, upper, state.best.log_ceiling)
    centre, n_seeds = pruner.point.copy(), math.ceil(_SEEDS_PER_VARIABLE * problem.n_symbols)
    # The callback's bounds know nothing of side constraints, so there the LP needs all its cuts.
    most_cuts = _MOST_CUTS if prunes and setup.side_constraints is None else None
    for milp in scaled_models(setup, TUNED, problem, budget, state):
        milp.seed(centre, keep=functools.partial(_strongest_seeds, n_seeds))
        milp.start_from_incumbent()
        milp.prefer_branching_by(_fractionality(problem, centre))
        algorithm_2(milp, budget, pruner.closes if prunes else None, most_cuts)


def _strongest_seeds(count: int, cuts: Cuts) -> Flags:
    """Choose the strongest seed cuts among those that are neither flat nor steep."""
    size = np.where(cuts.steepness() < 2 * STEEP, np.abs(cuts.slopes).sum(axis=1), 0.0)
    return np.asarray(size >= max(np.sort(size)[-count:][0], _LEAST_SEED_SIZE * REFERENCE))


def _fractionality(problem: Problem, centre: Floats) -> Floats:
    """Compute how far each variable is from a level at `centre`, weighted by its channel."""
    distance = np.abs(centre - nearest_in_box(problem, centre)) + _LEAST_DISTANCE
    return np.asarray(
        distance * np.maximum(2 - distance, 0.99) * np.square(problem.rows.A_T).sum(axis=1)
    )
