"""The points in a box. `problem/constellations/table.py` describes the table that these read.

A box gives two paired variables a rectangle, in which not every pair of levels is a point. Work
for a pair is done at its first variable, and `is_second` tells which one to skip.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..problem.arrays import Array, Floats
from ..problem.real import NO_COSTS, Problem
from .jit.compiled import inlined, inner, kernel


@inlined
def is_second(table: Array, j: int) -> bool:
    return bool(table[j, 0].partner < j)


@inlined
def just_above(level: float) -> float:
    """Return a limit that leaves out this level, and no higher one."""
    return level + 2.0**-51 * abs(level) + 1e-300


@inlined
def is_inside(entry: Any, j: int, lower: Floats, upper: Floats) -> bool:
    """Tell whether an entry of variable j lies in the box."""
    k, level, other = entry.partner, entry.level, entry.other
    return bool(
        (lower[j] <= level) & (level <= upper[j]) & (lower[k] <= other) & (other <= upper[k])
    )


@inlined
def number_at(table: Array, j: int, x: Floats) -> int:
    """Return the number of the entry that variable j has in the vector x."""
    number = 0
    for entry in table[j]:
        number += entry.number if (entry.level == x[j]) & (entry.other == x[entry.partner]) else 0
    return number


@inlined
def place_above(table: Array, j: int, value: float) -> int:
    """Return the place of the first entry whose level exceeds a value."""
    place = 0
    for entry in table[j]:  # counting is faster than a search whose branches cannot be predicted
        place += 1 if entry.level <= value else 0
    return place


@inner
def shrink_to_points(table: Array, j: int, lower: Floats, upper: Floats) -> bool:
    """Shrink the ranges of j and its partner to the points in them. Returns False if none is."""
    low = other_low = math.inf
    high = other_high = -math.inf
    for entry in table[j]:
        if is_inside(entry, j, lower, upper):
            low, other_low = min(low, entry.level), min(other_low, entry.other)
            high, other_high = entry.level, max(other_high, entry.other)
    if low > high:
        return False
    k = table[j, 0].partner
    lower[j], upper[j], lower[k], upper[k] = low, high, other_low, other_high
    return True


@inlined
def shrink_all_to_points(table: Array, lower: Floats, upper: Floats) -> bool:
    has_points = True
    for j in range(len(table)):
        has_points &= is_second(table, j) or shrink_to_points(table, j, lower, upper)
    return has_points


@kernel
def shrink_box(table: Array, lower: Floats, upper: Floats) -> bool:
    """Do `shrink_all_to_points` for Python."""
    return shrink_all_to_points(table, lower, upper)


def boxes_without(problem: Problem, x: Floats) -> Iterator[tuple[Floats, Floats]]:
    """List boxes that hold every vector but x, by the first variable in which it differs."""
    lower, upper = problem.box.lower, problem.box.upper
    for j, level in enumerate(x):
        below, above = np.nextafter(level, [-math.inf, math.inf])
        for low, high in ((lower[j], below), (above, upper[j])):
            box = np.r_[x[:j], low, lower[j + 1 :]], np.r_[x[:j], high, upper[j + 1 :]]
            if shrink_box(problem.rows.table, *box):
                yield box


@inner
def round_to_points(
    table: Array, costs: Floats, lower: Floats, upper: Floats, y: Floats, x: Floats
) -> None:
    """Set x to the points of the box that are nearest to y. A squared step costs one nat."""
    for j in range(len(table)):
        k, best, is_first = table[j, 0].partner, table[j, 0], True
        if k == j and lower[j] == upper[j]:
            x[j] = lower[j]
            continue
        if is_second(table, j):
            continue
        for entry in table[j]:
            if is_inside(entry, j, lower, upper):
                # As a difference, this keeps the sign of a y that is tiny or huge.
                loss = (entry.level - best.level) * (entry.level + best.level - 2 * y[j])
                if k != j:
                    loss += (entry.other - best.other) * (entry.other + best.other - 2 * y[k])
                if len(costs):
                    share = costs[j, entry.number] - costs[j, best.number]
                    loss += share if k == j else 2 * share
                best = entry if is_first or loss <= 0 else best
                is_first = False
        x[j], x[k] = best.level, best.other


@kernel
def _round_for_python(table: Array, lower: Floats, upper: Floats, x: Floats, costs: Floats) -> None:
    round_to_points(table, costs, lower, upper, x, x)


def nearest_in_box(problem: Problem, y: Floats) -> Floats:
    x = np.nan_to_num(y)
    _round_for_python(problem.rows.table, problem.box.lower, problem.box.upper, x, NO_COSTS)
    return x


@inlined
def neighbour_of(
    table: Array, j: int, x: Floats, direction: float, lower: Floats, upper: Floats
) -> int:
    """Return the place of the nearest point in the box that lies that way from x_j, or -1."""
    chosen, least = -1, math.inf
    if x[j] == (upper[j] if direction > 0 else lower[j]):
        return chosen
    for place in range(table.shape[1]):
        entry = table[j, place]
        own, other = entry.level - x[j], entry.other - x[entry.partner]
        is_candidate = (own * direction > 0) & is_inside(entry, j, lower, upper)
        if is_candidate & (own * own + other * other < least):
            chosen, least = place, own * own + other * other
    return chosen
