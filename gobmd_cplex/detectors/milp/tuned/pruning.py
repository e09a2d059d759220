"""The tuned method's own bounds on a box. They fix and prune, and never branch or enumerate."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ....kernels.annealing import Annealer
from ....kernels.jit.compiled import kernel
from ....kernels.quadratic.bound import (
    QuadraticBound,
    fit_quadratic,
    log_bound_of,
    new_quadratic_bound,
    start_problem,
    tighten,
)
from ....kernels.real_form import tiny_problem
from ....kernels.relaxation.incumbent import Incumbent
from ....kernels.relaxation.probing import Prober
from ....problem.arrays import Floats
from ....problem.real import Problem, Rows
from ..state import SearchState
from .node_boxes import NodeBoxCache

_NODE_EFFORT = 3e6  # about what CPLEX and the callback spend on one
_MOST_LOSS = 5.0  # without enumeration, the quadratic bound closes little past this
_ROUNDS = 3  # of the two bounds in turn; like the two above, it is tuned for speed


class Pruner:
    """This applies the tangent bound and the quadratic bound to the root and to CPLEX's nodes.

    If `improves` is False, as under side constraints, it never changes the incumbent.
    """

    def __init__(self, problem: Problem, best: Incumbent, improves: bool) -> None:
        self._prober = Prober(problem, best, improves)
        self._rows, self._best = problem.rows, best
        self._quadratic = new_quadratic_bound(problem)
        start_problem(problem.rows, self._quadratic, _MOST_LOSS, problem.link.is_one_bit)
        self._annealer = Annealer(problem, best) if improves else None
        self._boxes = NodeBoxCache(problem.n_symbols)
        self._effort, self._root_log_bound = 0.0, -math.inf
        self.point = self._prober.point  # near the minimum of f over the last box

    def shrink_root(self, box: Floats, has_time: Callable[[], bool]) -> float:
        """Shrink the box in place; returns the log of a lower bound on f over the box as given."""
        given = box.copy()
        self._root_log_bound = self._prober.shrink(box[0], box[1], has_time)
        if self._annealer:
            self._annealer.prepare(self._root_log_bound, has_time)
        log_bound = self._by_quadratic(self._root_log_bound, box[0], box[1], has_time)
        self._boxes.store(given, box, math.inf)  # U may have fallen since the probing
        return log_bound

    def closes(self, given: Floats) -> bool:
        """Tell whether nothing in a node's box lies below U."""
        self._effort += _NODE_EFFORT
        if self._annealer:
            self._annealer.run_share_of(self._effort, self._root_log_bound)
        log_cutoff = self._best.log_cutoff
        box, is_known = self._boxes.restrict(given, log_cutoff)
        if is_known:
            return False
        lower, upper = box
        if (lower > upper).any():
            return True
        log_bound = self._prober.shrink(lower, upper)
        if self._by_quadratic(log_bound, lower, upper, lambda: True) >= self._best.log_cutoff:
            return True
        self._boxes.store(given, box, log_cutoff)
        return False

    def _by_quadratic(
        self, log_bound: float, lower: Floats, upper: Floats, has_time: Callable[[], bool]
    ) -> float:
        """Apply the two bounds in turn, for as long as they cut off levels."""
        for _ in range(_ROUNDS):
            gap = math.exp(self._best.log_cutoff) - math.exp(log_bound)
            is_too_far = gap > self._quadratic.state["largest_gap"][0]
            if log_bound >= self._best.log_cutoff or is_too_far or not has_time():
                break
            levels = (upper - lower).sum()
            memory = self._rows, self._quadratic, self._best
            log_bound = max(log_bound, _fit_and_tighten(*memory, lower, upper, self.point))
            if log_bound == math.inf:
                return self._best.log_cutoff
            if (upper - lower).sum() == levels:
                break
            log_bound = max(log_bound, self._prober.shrink(lower, upper))
        return log_bound


@kernel
def _fit_and_tighten(
    rows: Rows, bound: QuadraticBound, best: Incumbent, lower: Floats, upper: Floats, y: Floats
) -> float:
    """Shrink a box by the quadratic bound. Returns its log bound, which is inf if it closed."""
    if fit_quadratic(rows, bound, best, lower, upper, y):
        tighten(rows, bound, best, lower, upper)
    return log_bound_of(bound, best)


@functools.cache
def compile_pruner() -> None:
    """Compile all that a `Pruner` may need, before any clock starts."""
    problem = tiny_problem()
    state, (lower, upper, y, _) = SearchState(problem), problem.box
    state.offer(lower)
    Prober(problem, state.best, improves=False).shrink(lower.copy(), upper.copy())
    bound = new_quadratic_bound(problem)
    start_problem(problem.rows, bound, _MOST_LOSS, True)
    _fit_and_tighten(problem.rows, bound, state.best, lower, upper, y)
    Annealer(problem, state.best).run(1)
    NodeBoxCache(1).restrict(np.ones((2, 1)), 0.0)
