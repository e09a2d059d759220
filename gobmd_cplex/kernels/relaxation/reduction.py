"""What the last tangent says of single points.

A point's **rise** is how far the tangent there lies above its minimum over the box, as a share of
f(y). With priors it includes the part of the point's cost that the lines leave out.
"""

import math

import numpy as np

from ...problem.arrays import Array, Floats
from ...problem.real import Rows
from ..jit.compiled import inlined, inner
from ..likelihood.priors import above_line, has_costs, inverse_of
from ..points import is_inside, is_second
from .workspace import Workspace


@inner
def set_least_rises(
    rows: Rows,
    gradient: Floats,
    lines: Floats,
    log_f: float,
    lower: Floats,
    upper: Floats,
    rises: Floats,
) -> float:
    """Set each point's rise, less the least of its user. Returns the sum of those least rises.

    The best corner of a rectangle need not be a point, so the bound may be raised by that sum.
    """
    table, costs, inverse, total = rows.table, rows.costs, inverse_of(log_f), 0.0
    for j in range(len(table)):
        if is_second(table, j):
            continue
        k, least = table[j, 0].partner, np.float64(math.inf)
        for place in range(table.shape[1]):
            entry, rise = table[j, place], math.inf
            if is_inside(entry, j, lower, upper):
                rise = _along(gradient[j], entry.level, lower[j], upper[j])
                rise += _along(gradient[k], entry.other, lower[k], upper[k]) if k != j else 0.0
                rise += above_line(costs, lines, j, entry) * inverse if has_costs(costs) else 0.0
            rises[j, place], least = rise, np.minimum(least, rise)  # which keeps a NaN
        for place in range(table.shape[1]):
            rises[j, place] -= least
        total += least
    return total


@inlined
def _along(slope: float, level: float, low: float, high: float) -> float:
    return slope * (level - (low if slope > 0 else high))


@inlined
def cut_by_tangent(
    table: Array, work: Workspace, lower: Floats, upper: Floats, log_cutoff: float
) -> None:
    """Shrink the box just relaxed to the points whose rise leaves them below the cutoff."""
    state = work.state[0]
    needed = math.exp(log_cutoff - state.log_f) - state.bound_share
    if not needed > 0:
        return
    for j in range(len(lower)):
        slope, low, high = work.gradient[j], lower[j], upper[j]
        if is_second(table, j) or not (state.has_rises or abs(slope) * (high - low) >= needed):
            continue
        least = other_least = math.inf
        most = other_most = -math.inf
        for place in range(table.shape[1]):
            entry = table[j, place]
            rise = (
                work.rises[j, place] if state.has_rises else _along(slope, entry.level, low, high)
            )
            if is_inside(entry, j, lower, upper) and not rise >= needed:
                least, other_least = min(least, entry.level), min(other_least, entry.other)
                most, other_most = entry.level, max(other_most, entry.other)
        k = table[j, 0].partner
        lower[j], upper[j], lower[k], upper[k] = least, most, other_least, other_most
