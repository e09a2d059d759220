"""Probing: shrink a box by cutting off the levels whose bound reaches the cutoff."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Flags, Floats
from ...problem.real import Problem, Rows
from ..algebra.vectors import copy
from ..jit.compiled import SLICE, inlined, inner, kernel
from ..points import just_above, shrink_all_to_points, shrink_to_points
from .bound import relax
from .incumbent import Incumbent, cutoff_of, offer_rounding
from .reduction import cut_by_tangent
from .workspace import Workspace, new_workspace, reset


class Probes(NamedTuple):
    point: Floats
    gradient: Floats
    tried: Flags  # variables probed in vain since the box last shrank


def new_probes(n_symbols: int) -> Probes:
    return Probes(np.empty(n_symbols), np.empty(n_symbols), np.empty(n_symbols, bool))


class Prober:
    """The prober bounds and shrinks boxes of one problem against one incumbent.

    If `improves` is False, as under side constraints, it never changes the incumbent.
    """

    def __init__(self, problem: Problem, best: Incumbent, improves: bool) -> None:
        self._memory = problem.rows, new_workspace(problem), best, new_probes(problem.n_symbols)
        self._improves, self._is_unused = improves, True
        self.point = problem.box.start.copy()  # near the minimum of f over the last box

    def shrink(
        self, lower: Floats, upper: Floats, has_time: Callable[[], bool] = lambda: False
    ) -> float:
        """Shrink the box in place, for one slice and for more while there is time.

        Returns the log of a lower bound on f over the box as given.
        """
        is_new = True
        while True:
            flags, self._is_unused = (self._improves, is_new, self._is_unused), False
            log_bound, is_done = _probe_for_python(*self._memory, lower, upper, self.point, *flags)
            if is_done or not has_time():
                return log_bound
            is_new = False


@kernel
def _probe_for_python(
    rows: Rows,
    work: Workspace,
    best: Incumbent,
    probes: Probes,
    lower: Floats,
    upper: Floats,
    y: Floats,
    improves: bool,
    is_new: bool,
    is_unused: bool,
) -> tuple[float, bool]:
    """Taking so many arrays from Python is slow to compile, so only this function does it."""
    if is_unused:
        reset(work, rows)
    return probe(rows, work, best, probes, lower, upper, y, improves, is_new)


@inner
def probe(
    rows: Rows,
    work: Workspace,
    best: Incumbent,
    probes: Probes,
    lower: Floats,
    upper: Floats,
    y: Floats,
    improves: bool,
    is_new: bool,
) -> tuple[float, bool]:
    """Do one slice of `Prober.shrink`. Returns the bound, and whether nothing is left to try."""
    if is_new:
        for j in range(len(y)):
            probes.tried[j] = False
    state = work.state[0]
    state.effort = 0
    if state.is_paired and not shrink_all_to_points(rows.table, lower, upper):
        return cutoff_of(best), True
    log_bound, log_f, moved, predict = -math.inf, 0.0, True, False
    while True:
        if moved:
            log_bound = max(log_bound, relax(rows, work, lower, upper, y, cutoff_of(best), predict))
            log_f, predict = state.log_f, True
            copy(work.gradient, probes.gradient)
            if improves and log_bound < best.log_u[0]:
                offer_rounding(rows, work.terms, best, lower, upper, y)
            if log_bound >= cutoff_of(best):
                return cutoff_of(best), True
            cut_by_tangent(rows.table, work, lower, upper, cutoff_of(best))
            if state.free_count > 0 and _is_point(lower, upper):
                continue
        j, level = _next_level_to_probe(probes.tried, lower, upper, y)
        if j < 0:
            return log_bound, True
        k, log_cutoff = rows.table[j, 0].partner, cutoff_of(best)
        low, high, other_low, other_high = lower[j], upper[j], lower[k], upper[k]
        lower[j] = upper[j] = level
        if k != j:
            shrink_to_points(rows.table, j, lower, upper)
        copy(y, probes.point)
        closed = relax(rows, work, lower, upper, probes.point, log_cutoff, predict) >= log_cutoff
        copy(probes.gradient, work.gradient)
        state.log_f = log_f
        lower[j], upper[j], lower[k], upper[k] = low, high, other_low, other_high
        if closed:
            lower[j], upper[j] = (
                (just_above(low), high) if level == low else (low, -just_above(-high))
            )
            shrink_to_points(rows.table, j, lower, upper)
        probes.tried[j] = not closed
        if improves and not closed:  # perhaps because it holds a better vector
            offer_rounding(rows, work.terms, best, lower, upper, probes.point)
        holds_y = lower[j] <= y[j] <= upper[j] and lower[k] <= y[k] <= upper[k]
        moved = closed and (not holds_y or _is_point(lower, upper))
        moved |= cutoff_of(best) < log_cutoff
        if moved:
            for other in range(len(y)):
                probes.tried[other] = False
        if state.effort > SLICE:
            return log_bound, False


@inlined
def _next_level_to_probe(
    tried: Flags, lower: Floats, upper: Floats, y: Floats
) -> tuple[int, float]:
    """Return the untried variable with a level furthest from y, and that level."""
    chosen, furthest = -1, 0.0
    for j in range(len(y)):
        distance = max(y[j] - lower[j], upper[j] - y[j])
        if lower[j] < upper[j] and not tried[j] and distance > furthest:
            chosen, furthest = j, distance
    return chosen, lower[chosen] if 2 * y[chosen] > lower[chosen] + upper[chosen] else upper[chosen]


@inlined
def _is_point(lower: Floats, upper: Floats) -> bool:
    free = 0
    for j in range(len(lower)):
        free += 1 if lower[j] < upper[j] else 0
    return free == 0
