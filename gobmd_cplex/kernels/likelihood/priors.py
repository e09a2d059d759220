"""Priors: the objective is then F(x) = f(x) + Σ_j c_j(x_j), with a cost c_j >= 0 for each point.

`costs` has K rows, by the numbers of the table's entries. Paired variables each have half of their
point's cost. Without priors it has no rows. Its type is the same either
way, so one compiled search serves both, and asks `has_costs` as it runs. Any other table that only
some problems have should be made empty in the same way, and not None.

A cost need not be convex. So the bounds replace each by a line that lies below it on the box, and
use what is left over to cut off points.
"""

import math
from typing import Any

from ...problem.arrays import Array, Floats
from ..jit.compiled import inlined, inner
from ..points import is_inside, number_at

CHEAPEST, COST, SLOPE = range(3)  # a line passes through the cost of the cheapest level
# F is kept as log F, so a quotient by F errs by up to 2e-13 where log F is near ±700. Each slope is
# lowered by more than that, and a bound then allows for the rest.
_FLATTENING, PRIOR_ERROR = 1e-12, 3e-12
_LARGEST_EXPONENT, _LARGEST_SLOPE = 690.0, 1e100  # so that a slope divided by F stays finite
_AT_THE_LEVEL = 1e-50  # a nearer y counts as the level itself, which only a level of 0 can need


@inlined
def has_costs(costs: Floats) -> bool:
    return len(costs) > 0


@inlined
def with_prior(table: Array, costs: Floats, x: Floats, log_f: float) -> float:
    """Return log F of a vector of levels, given its log f."""
    return _with_costs(table, costs, x, log_f) if has_costs(costs) else log_f


@inner
def _with_costs(table: Array, costs: Floats, x: Floats, log_f: float) -> float:
    total = 0.0
    for j in range(len(x)):
        total += costs[j, number_at(table, j, x)]
    return _log_of_sum(log_f, total)


@inlined
def _log_of_sum(log_f: float, cost: float) -> float:
    if not cost > 0:
        return log_f
    log_cost = math.log(cost)
    return max(log_f, log_cost) + math.log1p(math.exp(-abs(log_f - log_cost)))


@inner
def set_lines(table: Array, costs: Floats, lower: Floats, upper: Floats, lines: Floats) -> None:
    """Give each variable the steepest line through its cheapest level that stays below its costs.

    It is flat unless that level is an end of the range, so it is never negative in the box.
    """
    for j in range(len(lower)):
        cheapest, least, rate = lower[j], math.inf, math.inf
        for entry in table[j]:
            if is_inside(entry, j, lower, upper) and costs[j, entry.number] < least:
                cheapest, least = entry.level, costs[j, entry.number]
        for entry in table[j]:
            if is_inside(entry, j, lower, upper) and entry.level != cheapest:
                rate = min(rate, (costs[j, entry.number] - least) / abs(entry.level - cheapest))
        is_sloped = (cheapest == lower[j]) != (cheapest == upper[j]) and rate < math.inf
        lines[CHEAPEST, j], lines[COST, j] = cheapest, least
        lines[SLOPE, j] = (rate if cheapest == lower[j] else -rate) if is_sloped else 0.0


@inlined
def line_at(lines: Floats, j: int, y: float) -> float:
    distance = y - lines[CHEAPEST, j]
    return float(
        lines[COST, j] + (lines[SLOPE, j] * distance if abs(distance) > _AT_THE_LEVEL else 0)
    )


@inlined
def above_line(costs: Floats, lines: Floats, j: int, entry: Any) -> float:
    """Return the part of a point's cost that the lines of j and of its partner leave out."""
    cost, k = costs[j, entry.number], entry.partner
    above = max(cost - line_at(lines, j, entry.level), 0.0)
    return float(above + (max(cost - line_at(lines, k, entry.other), 0.0) if k != j else 0.0))


@inner
def add_lines(
    lines: Floats, y: Floats, log_f: float, scaled_f: float, gradient: Floats
) -> tuple[float, float]:
    """Add the lines at y to f, and turn ∇f / f into the same quotient for that sum.

    Returns the log of the sum, and the sum in the terms' scale. A slope can reach its cap
    only where y is the cheapest level. A flatter line is valid there.
    """
    total = 0.0
    for j in range(len(y)):
        total += line_at(lines, j, y[j])
    log_sum = _log_of_sum(log_f, total)
    growth = math.exp(min(log_sum - log_f, _LARGEST_EXPONENT)) if total > 0 else 1.0
    inverse = inverse_of(log_sum)
    for j in range(len(y)):
        slope = min(max(lines[SLOPE, j] * inverse, -_LARGEST_SLOPE), _LARGEST_SLOPE)
        gradient[j] = gradient[j] / growth + slope
    return log_sum, scaled_f * growth


@inlined
def inverse_of(log_sum: float) -> float:
    """Compute 1 / F, rounded down."""
    return (1 - _FLATTENING) * math.exp(min(-log_sum, _LARGEST_EXPONENT))
