"""Probing: shrink a box by cutting off the levels whose bound reaches the cutoff."""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Flags, Floats
from ...problem.real import Rows
from ..algebra.vectors import copy
from ..jit.compiled import SLICE, inlined, inner
from ..points import just_above, shrink_all_to_points, shrink_to_points
from .bound import relax
from .incumbent import Incumbent, cutoff_of, offer_rounding
from .reduction import cut_by_tangent
from .workspace import Workspace

_KEPT_CURVATURE = 0.5  # about the share along one variable that is left once the others adapt


class Probes(NamedTuple):
    point: Floats
    gradient: Floats
    tried: Flags  # variables probed in vain since the box last shrank


def new_probes(n_symbols: int) -> Probes:
    return Probes(np.empty(n_symbols), np.empty(n_symbols), np.empty(n_symbols, bool))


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
    patience: int,
) -> tuple[float, bool]:
    """Shrink a box in place for one slice, or until `patience` probes in a row have failed.

    Returns the log of a lower bound on f over the box as given, and whether probing has ended.
    If `improves` is False, as under side constraints, the incumbent never changes.
    """
    if is_new:
        for j in range(len(y)):
            probes.tried[j] = False
    state = work.state[0]
    state.effort = 0
    if state.is_paired and not shrink_all_to_points(rows.table, lower, upper):
        return cutoff_of(best), True
    log_bound, log_f, moved, predict = -math.inf, 0.0, True, False
    failures = 0
    while True:
        if moved:
            log_bound = max(log_bound, relax(rows, work, lower, upper, y, cutoff_of(best), predict))
            log_f, predict = state.log_f, True
            copy(work.gradient, probes.gradient)
            if improves and log_bound < best.log_u[0]:
                offer_rounding(rows, work, best, lower, upper, y)
            if log_bound >= cutoff_of(best):
                return cutoff_of(best), True
            cut_by_tangent(rows.table, work, lower, upper, cutoff_of(best))
            if state.free_count > 0 and _is_point(lower, upper):
                continue
        j, level = _next_level_to_probe(probes.tried, work, lower, upper, y)
        if j < 0 or failures >= patience:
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
        probes.tried[j], failures = not closed, 0 if closed else failures + 1
        if improves and not closed:  # perhaps because it holds a better vector
            offer_rounding(rows, work, best, lower, upper, probes.point)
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
    tried: Flags, work: Workspace, lower: Floats, upper: Floats, y: Floats
) -> tuple[int, float]:
    """Return the untried variable whose furthest level seems to raise f most, and that level."""
    chosen, largest = -1, -1.0
    for j in range(len(y)):
        distance = max(y[j] - lower[j], upper[j] - y[j])
        slope = abs(work.gradient[j]) + 0.5 * _KEPT_CURVATURE * work.curvature[j] * distance
        if lower[j] < upper[j] and not tried[j] and not slope * distance <= largest:
            chosen, largest = j, slope * distance
    return chosen, lower[chosen] if 2 * y[chosen] > lower[chosen] + upper[chosen] else upper[chosen]


@inlined
def _is_point(lower: Floats, upper: Floats) -> bool:
    free = 0
    for j in range(len(lower)):
        free += 1 if lower[j] < upper[j] else 0
    return free == 0
