"""Priors: the objective is then F(x) = f(x) + Σ_j c_j(x_j), with a cost c_j >= 0 for each level.

`costs` is a table of K rows by levels. Without priors it has no rows. Its type is the same either
way, so one compiled search serves both, and asks `has_costs` as it runs. Any other table that only
some problems have should be made empty in the same way, and not None.

A cost need not be convex. So the bounds replace each by a line that lies below it on the box, and
use what is left over to cut off levels.
"""

import math

from ...problem.arrays import Floats
from ..algebra.vectors import nearest_level
from ..jit.compiled import inlined, inner

CHEAPEST, SLOPE = range(2)  # a line passes through the cost of the cheapest level
# F is kept as log F, so a quotient by F errs by up to 2e-13 where log F is near ±700. Each slope is
# lowered by more than that, and a bound then allows for the rest.
_FLATTENING, PRIOR_ERROR = 1e-12, 3e-12
_LARGEST_EXPONENT, _LARGEST_SLOPE = 690.0, 1e100  # so that a slope divided by F stays finite


@inlined
def has_costs(costs: Floats) -> bool:
    return len(costs) > 0


@inlined
def cost_at(costs: Floats, j: int, level: float) -> float:
    return float(costs[j, int(level + costs.shape[1] - 1) // 2])


@inlined
def with_prior(costs: Floats, x: Floats, log_f: float) -> float:
    """Return log F of a vector of levels, given its log f."""
    return _with_costs(costs, x, log_f) if has_costs(costs) else log_f


@inner
def _with_costs(costs: Floats, x: Floats, log_f: float) -> float:
    total = 0.0
    for j in range(len(x)):
        total += cost_at(costs, j, x[j])
    return _log_of_sum(log_f, total)


@inlined
def _log_of_sum(log_f: float, cost: float) -> float:
    if not cost > 0:
        return log_f
    log_cost = math.log(cost)
    return max(log_f, log_cost) + math.log1p(math.exp(-abs(log_f - log_cost)))


@inlined
def likely_level(costs: Floats, j: int, y: float, low: float, high: float) -> float:
    """Round y to a level in [low, high]. With priors, a squared step counts as one nat."""
    chosen, level = nearest_level(y, low, high), low
    while has_costs(costs) and level <= high:
        saving = cost_at(costs, j, chosen) - cost_at(costs, j, level)
        chosen = level if saving > (level - y) ** 2 - (chosen - y) ** 2 else chosen
        level += 2
    return chosen


@inlined
def cheapest_level(costs: Floats, j: int, low: float, high: float) -> float:
    chosen = level = low
    while has_costs(costs) and level <= high:
        chosen = level if cost_at(costs, j, level) < cost_at(costs, j, chosen) else chosen
        level += 2
    return chosen


@inner
def set_lines(costs: Floats, lower: Floats, upper: Floats, lines: Floats) -> None:
    """Give each variable the steepest line through its cheapest level that stays below its costs.

    It is flat unless that level is an end of the range, so it is never negative in the box.
    """
    for j in range(len(lower)):
        low, high = lower[j], upper[j]
        cheapest, rate, level = cheapest_level(costs, j, low, high), math.inf, low
        while level <= high:
            if level != cheapest:
                rise = cost_at(costs, j, level) - cost_at(costs, j, cheapest)
                rate = min(rate, rise / abs(level - cheapest))
            level += 2
        is_at_one_end = (cheapest == low) != (cheapest == high)
        lines[CHEAPEST, j] = cheapest
        lines[SLOPE, j] = (rate if cheapest == low else -rate) if is_at_one_end else 0.0


@inlined
def line_at(costs: Floats, lines: Floats, j: int, y: float) -> float:
    return float(cost_at(costs, j, lines[CHEAPEST, j]) + lines[SLOPE, j] * (y - lines[CHEAPEST, j]))


@inner
def add_lines(
    costs: Floats, lines: Floats, y: Floats, log_f: float, scaled_f: float, gradient: Floats
) -> tuple[float, float]:
    """Add the lines at y to f, and turn ∇f / f into the same quotient for that sum.

    Returns the log of the sum, and the sum in the terms' scale. A slope can reach its cap
    only where y is the cheapest level. A flatter line is valid there.
    """
    total = 0.0
    for j in range(len(y)):
        total += line_at(costs, lines, j, y[j])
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
