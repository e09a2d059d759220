"""The tuned method's own bounds on a box. They fix and prune, and never branch or enumerate."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....kernels.algebra.vectors import total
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
from ....kernels.relaxation.incumbent import Incumbent, cutoff_of
from ....kernels.relaxation.probing import Probes, new_probes, probe
from ....kernels.relaxation.workspace import Workspace, new_workspace, reset
from ....problem.arrays import Floats
from ....problem.real import Problem, Rows
from ...loop import Kept
from ..state import SearchState
from .node_boxes import NodeBoxCache

# These are tuned for speed on the links that `benchmarks/against_commit.py` times.
_NODE_EFFORT = 3e6  # about what CPLEX and the callback spend on one
_MOST_LOSS = 15.0  # without enumeration, the quadratic bound closes little past this
_MOST_TURNS = 20  # of the quadratic bound on one box
# So many probes may fail in a row. Where the quadratic bound applies, it finds most of their cuts.
_PATIENCE, _PATIENCE_BESIDE_QUADRATIC = 6, 2

_NEW_PROBLEM, _NEW_BOX, _SAME_BOX = range(3)


class Memory(NamedTuple):
    work: Workspace
    probes: Probes
    quadratic: QuadraticBound


def new_memory(problem: Problem) -> Memory:
    probes = new_probes(problem.n_symbols)
    return Memory(new_workspace(problem), probes, new_quadratic_bound(problem))


class Pruner:
    """The tangent bound and the quadratic bound, applied to the root and to CPLEX's nodes.

    If `improves` is False, as under side constraints, it never changes the incumbent.
    """

    def __init__(
        self, problem: Problem, kept: Kept[Memory], best: Incumbent, improves: bool
    ) -> None:
        start_problem(problem.rows, kept.memory.quadratic, _MOST_LOSS, problem.link.is_one_bit)
        self.point = problem.box.start.copy()  # near the minimum of f over the last box
        self._shrink = functools.partial(
            _shrink, problem.rows, kept.typed, best, self.point, improves
        )
        self._best, self._annealer = best, Annealer(problem, best) if improves else None
        self._boxes = NodeBoxCache(problem.n_symbols)
        self._effort, self._root_log_bound = 0.0, -math.inf

    def shrink_root(self, box: Floats, has_time: Callable[[], bool]) -> float:
        """Shrink the box in place; returns the log of a lower bound on f over the box as given."""
        given = box.copy()
        log_bound, is_done = self._shrink(box, _NEW_PROBLEM, 0)
        while not is_done and has_time():
            log_bound, is_done = self._shrink(box, _SAME_BOX, 0)
        self._root_log_bound = log_bound
        if self._annealer:
            self._annealer.prepare(log_bound, has_time)
        if log_bound < self._best.log_cutoff and has_time():
            log_bound = max(log_bound, self._shrink(box, _NEW_BOX, _MOST_TURNS)[0])
        self._boxes.store(given, box, self._best.log_cutoff)
        return log_bound

    def closes(self, given: Floats) -> bool:
        """Tell whether nothing in a node's box lies below U."""
        log_cutoff = self._best.log_cutoff
        box, is_known = self._boxes.restrict(given, log_cutoff)
        if is_known:
            return False
        if (box[0] > box[1]).any():
            return True
        self._effort += _NODE_EFFORT
        if self._annealer:
            self._annealer.run_share_of(self._effort, self._root_log_bound)
        if self._shrink(box, _NEW_BOX, _MOST_TURNS)[0] >= self._best.log_cutoff:
            return True
        self._boxes.store(given, box, log_cutoff)
        return False


@kernel
def _shrink(
    rows: Rows,
    memory: tuple[Any, ...],
    best: Incumbent,
    y: Floats,
    improves: bool,
    box: Floats,
    what_is_new: int,
    turns: int,
) -> tuple[float, bool]:
    """Probe, and give the quadratic bound up to so many turns while it cuts off levels.

    Returns what `probe` does. A smaller box gives both bounds more to work with.
    """
    work, probes, quadratic = memory
    lower, upper, log_bound = box[0], box[1], -math.inf
    if what_is_new == _NEW_PROBLEM:
        reset(work, rows)
    patience = _PATIENCE_BESIDE_QUADRATIC if quadratic.state[0].is_tightened else _PATIENCE
    for turn in range(turns + 1):
        by_tangents, is_done = probe(
            rows, work, best, probes, lower, upper, y, improves, what_is_new != _SAME_BOX, patience
        )
        log_bound, patience = max(log_bound, by_tangents), 0  # later turns only need a new y
        gap = math.exp(cutoff_of(best)) - math.exp(log_bound)
        if turn == turns or log_bound >= cutoff_of(best) or gap > quadratic.state[0].largest_gap:
            break
        size = total(upper) - total(lower)
        if fit_quadratic(rows, quadratic, best, lower, upper, y):
            tighten(rows, quadratic, best, lower, upper)
        log_bound = max(log_bound, log_bound_of(quadratic, best))
        if log_bound == math.inf:
            return cutoff_of(best), True
        if total(upper) - total(lower) == size:
            break
    return log_bound, is_done


@functools.cache
def compile_pruner() -> None:
    """Compile all that a `Pruner` may need, before any clock starts."""
    problem = tiny_problem()
    state, (lower, upper, *_) = SearchState(problem), problem.box
    state.offer(lower)
    pruner = Pruner(problem, Kept(new_memory(problem)), state.best, improves=False)
    pruner.shrink_root(np.array([lower, upper]), lambda: True)
    Annealer(problem, state.best).run(1)
    NodeBoxCache(1).restrict(np.ones((2, 1)), 0.0)
