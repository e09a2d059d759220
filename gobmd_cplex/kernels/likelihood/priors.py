"""Priors: the objective is then F(x) = f(x) + Σ_j c_j(x_j), with a cost c_j >= 0 for each level.

`costs` is K by levels, or None. Numba compiles these functions apart for None, and then drops
their bodies, so a problem without priors pays nothing.

A cost need not be convex. So the bounds replace each by a line that lies below it on the box, and
use what is left over to cut off levels.
"""

import math

from ...problem.arrays import Floats
from ..compiled import inlined, inner
from ..vectors import nearest_level

CHEAPEST, SLOPE = range(2)  # a line passes through the cost of the cheapest level
# F is kept as log F, so a quotient by F errs by up to 2e-13 where log F is near ±700. Each slope is
# lowered by more than that, and a bound then allows for the rest.
_FLATTENING, PRIOR_ERROR = 1e-12, 3e-12
_LARGEST_EXPONENT, _LARGEST_SLOPE = 690.0, 1e100  # so that a slope divided by F stays finite


@inlined
def costs_of(stack: Floats | None, k: int) -> Floats | None:
    """Return the costs of one problem of a stack."""
    if stack is None:
        return None
    return stack[k]  # type: ignore[no-any-return]


@inlined
def cost_at(costs: Floats | None, j: int, level: float) -> float:
    if costs is None:
        return 0.0
    return float(costs[j, int(level + costs.shape[1] - 1) // 2])


@inlined
def total_cost(costs: Floats | None, x: Floats) -> float:
    if costs is None:
        return 0.0
    total = 0.0
    for j in range(len(x)):
        total += cost_at(costs, j, x[j])
    return total


@inlined
def with_prior(costs: Floats | None, x: Floats, log_f: float) -> float:
    """Return log F of a vector of levels, given its log f."""
    if costs is None:
        return log_f
    return log_of_sum(log_f, total_cost(costs, x))


@inner
def log_of_sum(log_f: float, cost: float) -> float:
    if not cost > 0:
        return log_f
    log_cost = math.log(cost)
    return max(log_f, log_cost) + math.log1p(math.exp(-abs(log_f - log_cost)))


@inlined
def likely_level(costs: Floats | None, j: int, y: float, low: float, high: float) -> float:
    """Round y to a level in [low, high]. With priors, a squared step counts as one nat."""
    chosen = nearest_level(y, low, high)
    if costs is None:
        return chosen
    for level in range(int(low), int(high) + 1, 2):
        saving = cost_at(costs, j, chosen) - cost_at(costs, j, level)
        chosen = level if saving > (level - y) ** 2 - (chosen - y) ** 2 else chosen
    return chosen


@inlined
def cheapest_level(costs: Floats | None, j: int, low: float, high: float) -> float:
    if costs is None:
        return low
    chosen = low
    for level in range(int(low), int(high) + 1, 2):
        chosen = level if cost_at(costs, j, level) < cost_at(costs, j, chosen) else chosen
    return chosen


@inlined
def set_lines(costs: Floats | None, lower: Floats, upper: Floats, lines: Floats) -> None:
    """Give each variable the steepest line through its cheapest level that stays below its costs.

    It is flat unless that level is an end of the range, so it is never negative in the box.
    """
    if costs is None:
        return
    for j in range(len(lower)):
        cheapest, rate = cheapest_level(costs, j, lower[j], upper[j]), math.inf
        for level in range(int(lower[j]), int(upper[j]) + 1, 2):
            if level != cheapest:
                rise = cost_at(costs, j, level) - cost_at(costs, j, cheapest)
                rate = min(rate, rise / abs(level - cheapest))
        lines[CHEAPEST, j] = cheapest
        lines[SLOPE, j] = 0.0
        if (cheapest == lower[j]) != (cheapest == upper[j]):
            lines[SLOPE, j] = rate if cheapest == lower[j] else -rate


@inlined
def line_at(costs: Floats | None, lines: Floats, j: int, y: float) -> float:
    return float(cost_at(costs, j, lines[CHEAPEST, j]) + lines[SLOPE, j] * (y - lines[CHEAPEST, j]))


@inlined
def add_line_values(
    costs: Floats | None, lines: Floats, y: Floats, log_f: float, scaled_f: float
) -> tuple[float, float]:
    """Add the lines at y to f. Returns the log of the sum, and the sum in the terms' scale."""
    if costs is None:
        return log_f, scaled_f
    total = 0.0
    for j in range(len(y)):
        total += line_at(costs, lines, j, y[j])
    if not total > 0:
        return log_f, scaled_f
    log_sum = log_of_sum(log_f, total)
    return log_sum, scaled_f * math.exp(min(log_sum - log_f, _LARGEST_EXPONENT))


@inlined
def add_line_slopes(costs: Floats | None, lines: Floats, log_sum: float, gradient: Floats) -> None:
    """Add the slopes, divided by that sum, to a gradient.

    A quotient can reach the cap only where y is the cheapest level. A flatter line is valid there.
    """
    if costs is None:
        return
    inverse = inverse_of(log_sum)
    for j in range(len(gradient)):
        gradient[j] += min(max(lines[SLOPE, j] * inverse, -_LARGEST_SLOPE), _LARGEST_SLOPE)


@inlined
def inverse_of(log_sum: float) -> float:
    """Compute 1 / F, rounded down."""
    return (1 - _FLATTENING) * math.exp(min(-log_sum, _LARGEST_EXPONENT))
