"""Where to split a box: between the two points nearest to y, for the most doubtful user."""

import math

from ...kernels.jit.compiled import inlined, inner
from ...kernels.points import is_inside, place_above
from ...problem.arrays import Array, Floats

_LEAST_FRACTIONALITY = 0.01  # so that the curvature decides among variables that are at a level


@inner
def choose_branch(
    table: Array, curvature: Floats, lower: Floats, upper: Floats, y: Floats
) -> tuple[int, float, float, bool]:
    """Return a variable, its levels on each side of the split, and whether y is nearer the upper.

    The score is the product of the distances from y to the two points, weighted by the curvature.
    The variable is -1 if none is free.
    """
    chosen, best_score, best_split, goes_up = -1, -1.0, 0.0, False
    for j in range(len(y)):
        k = table[j, 0].partner
        if k < j or (lower[j] == upper[j] and lower[k] == upper[k]):
            continue
        if k == j:
            place = place_above(table, j, max(y[j], lower[j]))
            place = min(place, place_above(table, j, upper[j]) - 1)
            below, above = table[j, place - 1].level, table[j, place].level
            axis, split, product = j, 0.5 * (below + above), abs((y[j] - below) * (above - y[j]))
            is_up = y[j] >= split
        else:
            axis, split, product, is_up = _split_of_pair(table, j, lower, upper, y)
        score = (product + _LEAST_FRACTIONALITY) * curvature[axis]
        if not score <= best_score:
            chosen, best_score, best_split, goes_up = axis, score, split, is_up
    if chosen < 0:
        return chosen, 0.0, 0.0, False
    place = place_above(table, chosen, best_split)
    return chosen, table[chosen, place - 1].level, table[chosen, place].level, goes_up


@inlined
def _split_of_pair(
    table: Array, j: int, lower: Floats, upper: Floats, y: Floats
) -> tuple[int, float, float, bool]:
    """Split the two nearest points along the axis on which they differ most."""
    k, nearest, second = table[j, 0].partner, table[j, 0], table[j, 0]
    least = second_least = math.inf
    for entry in table[j]:
        if is_inside(entry, j, lower, upper):
            square = (entry.level - y[j]) ** 2 + (entry.other - y[k]) ** 2
            square = square if square < 1e300 else 1e300  # even a NaN in y then gives two points
            if square < least:
                nearest, second, least, second_least = entry, nearest, square, least
            elif square < second_least:
                second, second_least = entry, square
    product = math.sqrt(least * second_least)
    if abs(nearest.level - second.level) >= abs(nearest.other - second.other):
        return j, 0.5 * (nearest.level + second.level), product, nearest.level > second.level
    return k, 0.5 * (nearest.other + second.other), product, nearest.other > second.other


@inner
def middle_levels(table: Array, j: int, lower: Floats, upper: Floats) -> tuple[float, float]:
    """Return the levels on each side of the split that halves a free variable's levels in a box."""
    count, below = 0, -math.inf
    for entry in table[j]:
        if is_inside(entry, j, lower, upper) and entry.level > below:
            count, below = count + 1, entry.level
    left, below = count // 2, -math.inf
    for entry in table[j]:
        if left > 0 and is_inside(entry, j, lower, upper) and entry.level > below:
            left, below = left - 1, entry.level
    # The two boxes must leave no level out, even one without a point, or a certificate has a gap.
    return below, table[j, place_above(table, j, below)].level
