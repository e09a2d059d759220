"""The best vector so far (the paper's x̌ and U), and the local search that improves it."""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Floats
from ...problem.real import Rows
from ..algebra.vectors import copy, dot
from ..jit.compiled import inlined, inner
from ..likelihood.objective import log_value, sum_terms
from ..likelihood.priors import with_prior
from ..points import neighbour_of, round_to_points
from .workspace import Workspace, is_late

PRUNING_GAP = 1e-8  # a box is closed once its bound is this close to U, so that ties close too


class Incumbent(NamedTuple):
    x: Floats
    log_u: Floats  # one entry: log f(x), infinite until there is an x
    log_ceiling: float  # vectors at or above this are of no interest
    candidate: Floats
    margin: Floats

    @property
    def log_cutoff(self) -> float:
        """Do `cutoff_of` for Python."""
        return float(cutoff_of.py_func(self))  # type: ignore[attr-defined]


def new_incumbent(n_rows: int, n_symbols: int, log_ceiling: float = math.inf) -> Incumbent:
    x, candidate = np.full((2, n_symbols), math.nan)
    return Incumbent(x, np.array([math.inf]), log_ceiling, candidate, np.empty(n_rows))


@inlined
def incumbent_in(best: Incumbent, x: Floats, log_ceiling: float, is_new: bool) -> Incumbent:
    """Return an incumbent that is stored in x, and reuses the other arrays of `best`."""
    if is_new:
        best.log_u[0] = math.inf
    return Incumbent(x, best.log_u, log_ceiling, best.candidate, best.margin)


@inlined
def cutoff_of(best: Incumbent) -> float:
    """Return the log of the bound that closes a box."""
    return min(best.log_u[0], best.log_ceiling) - PRUNING_GAP


@inner
def offer_rounding(
    rows: Rows, work: Workspace, best: Incumbent, lower: Floats, upper: Floats, y: Floats
) -> None:
    """Round y; if that beats the incumbent, improve it by single steps in the box and keep it."""
    x = best.candidate
    round_to_points(rows.table, rows.costs, lower, upper, y, x)
    log_f = log_value(rows, x, work.terms)
    if not log_f < best.log_u[0]:
        return
    copy(x, best.x)
    best.log_u[0] = log_f
    if log_f < best.log_ceiling:
        _descend(rows, work, best, lower, upper)


@inner
def _descend(rows: Rows, work: Workspace, best: Incumbent, lower: Floats, upper: Floats) -> None:
    """Move one symbol to a neighbouring point at a time, for as long as that lowers f."""
    x, margin, slope, terms = best.x, best.margin, best.candidate, work.terms
    j, failures = 0, 0
    while failures < len(x):
        if failures == 0:  # `terms` is at x
            if is_late(work):
                return
            copy(terms.margin, margin)
            for k in range(len(x)):
                slope[k] = dot(rows.A_T[k], terms.slope)
        failures += 1
        j = (j + 1) % len(x)
        downhill = -1.0 if slope[j] > 0 else 1.0  # by convexity, uphill cannot end lower
        place = neighbour_of(rows.table, j, x, downhill, lower, upper)
        if place < 0:
            continue
        entry = rows.table[j, place]
        k = entry.partner
        level, other = x[j], x[k]
        move, other_move = entry.level - level, entry.other - other if k != j else 0.0
        for i in range(len(margin)):
            terms.margin[i] = margin[i] + move * rows.A_T[j, i] + other_move * rows.A_T[k, i]
        x[j], x[k] = entry.level, entry.other
        log_f = with_prior(rows.table, rows.costs, x, sum_terms(rows.width, terms).log_f)
        if log_f < best.log_u[0] - 1e-12 * (1 + abs(best.log_u[0])):
            log_f = log_value(rows, x, terms)
            if log_f < best.log_u[0]:
                best.log_u[0], failures = log_f, 0
                continue
        x[j], x[k] = level, other
