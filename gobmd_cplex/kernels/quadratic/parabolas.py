"""Step 1: a quadratic q(d) = f(y) + ∇f(y)ᵀd + ½dᵀQd that lies below f(y + d) wherever f <= U.

Each margin t_i is known to stay in an interval. There its term g_i lies above a parabola of
curvature c_i that is tangent to it at y, and Q = Aᵀ diag(c) A.

**Proof.** R(δ) = 2 (g(t + δ) - g(t) - g′(t) δ) / δ² is a weighted mean of g″ between t and t + δ.
The parabola stays below g on an interval if c <= R there. Now g″ is 1 less the variance of a unit
Gaussian confined to the cell, so g‴ is a multiple of its third central moment. That moment has one
sign on each side of the cell's centre m. (Reflect the density about its mean: the difference
changes sign once and has first moment 0, which fixes the sign of the third.) So g″ is symmetric
about m and falls towards it, and a half-line has m = ∞. Hence:

- Away from m, R >= g″(t). Towards m, R falls, so the end of the interval on that side decides.
- Past m, g lies above its own parabola at m. With that in g's place, R keeps falling.
- Past the mirror image of t, g″ >= g″(t) >= R, so the interval is cut there.

**Single precision** has the unit roundoff ε = 2⁻²⁴. Sixteen lanes are summed apart, so entry (j, k)
of Q errs by at most γ √(Q_jj Q_kk), with γ = (N/16 + 10) ε. Such a matrix of errors is at most
γ K diag(Q). That much is taken off the diagonal, and q stays below f.
"""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats
from ...problem.constellations.table import SymbolTable
from ...problem.real import Rows
from ..algebra.matrices import new_matrix, set_products, set_single_products
from ..algebra.vectors import absolute_total, dot, total
from ..jit.compiled import inlined, inner, summing
from ..likelihood.objective import Terms, evaluate, is_unquantized, new_terms, sum_terms
from ..likelihood.priors import SLOPE, above_line, has_costs, line_at, set_lines
from ..points import is_inside

_SHORTEST_RANGE = 0.1  # in σ; over a shorter one, the quotient for the curvature would cancel
_ERROR_ALLOWANCE = 1e-12  # relative; fifty times the error of a term's value or slope
_LEAST_LOG_F = -10.0  # below this, terms in nats lose the digits that the bound needs
# A leaf's margins mostly move far less than their intervals allow. So parabolas are also fitted
# on these shares of each range. Any shares are valid, and these are tuned for speed. Without them,
# searches at low SNR take 1.4 to 1.7 times as long.
SHORT_RANGES = (0.3, 0.12)

SINGLE_ROUNDOFF = 2.0**-24
_LEAST_CURVATURE = 1e-12  # a flatter parabola counts as a line, since denormal numbers are slow
_UNDERFLOW = 1e-30  # more than single precision can lose that way

_SCALARS = np.dtype(
    [
        ("count", "i8"),  # of free variables
        ("f", "f8"),  # f(y), less what the rounding of the margins could hide
    ]
)
_CHOICE = np.dtype(
    [
        ("step", "f8"),  # d
        ("other_step", "f8"),  # the mate's d, and 0 if there is none
        ("other_value", "f8"),  # the mate's level
        ("cost", "f8"),  # the part of a prior's that is not in q
        ("level", "i8"),  # its place among the variable's levels in the box
    ]
)
_MOST_LEVELS = 56  # of one variable in a box, since enumeration keeps a bit for each


class Parabolas(NamedTuple):
    """Each row has a parabola, and an interval on which that lies below the row's term."""

    least: Floats  # the interval that holds t_i
    most: Floats
    curvature: Floats  # c_i
    short_range: Floats  # for each of SHORT_RANGES, a signed distance from t_i(y)
    short_curvature: Floats  # and the larger curvature that holds up to that distance
    at_y: Terms
    at_centre: Terms  # of the row's cell, where g″ is least
    scratch_terms: Terms
    doubles: Floats  # K by N, as scratch
    singles: Array
    single_factor: Array  # K by K


class Quadratic(NamedTuple):
    """The bound q on the free variables. The a-th has `counts[a]` choices, on `levels[a]` levels.

    A choice is an entry of the table that lies in the box. If the variable's partner is free too,
    that is its **mate**, and a choice sets both. Otherwise the variable is its own mate.
    """

    scalars: Array  # one record of _SCALARS
    variables: Array  # the index in x of each free variable
    mates: Array
    counts: Array
    levels: Array
    lowest: Floats  # the least d
    span: Floats  # from there to the largest
    gradient: Floats
    Q: Floats
    lines: Floats  # below the priors; q includes them
    # These go by the index in x, so that a new order leaves them alone.
    choices: Array  # of _CHOICE
    values: Floats  # of the levels


def new_parabolas(n_rows: int, n_symbols: int) -> Parabolas:
    at_y, at_centre, scratch_terms = (new_terms(n_rows) for _ in range(3))
    least, most, curvature = np.empty((3, n_rows))
    ranges, curvatures = np.empty((2, len(SHORT_RANGES), n_rows))
    singles = (new_matrix(n_symbols, length, np.float32) for length in (n_rows, n_symbols))
    scratch = new_matrix(n_symbols, n_rows), *singles
    return Parabolas(
        least, most, curvature, ranges, curvatures, at_y, at_centre, scratch_terms, *scratch
    )


def new_quadratic(table: SymbolTable) -> Quadratic:
    size = len(table.entries)
    variables, mates, counts, levels = np.empty((4, size), np.uint32)
    lowest, span, gradient = np.empty((3, size))
    most_levels = max(map(len, table.levels))
    return Quadratic(
        *(np.zeros(1, _SCALARS), variables, mates, counts, levels, lowest, span, gradient),
        Q=new_matrix(size, size),
        lines=np.empty((3, size)),
        choices=np.empty(table.entries.shape, _CHOICE),
        values=np.empty((size, min(most_levels, _MOST_LEVELS))),
    )


@inner
def set_centres(rows: Rows, at_centre: Terms) -> None:
    """Compute g and g″ at the centre of each cell, once for each quantized problem."""
    for i in range(len(rows.width)):
        at_centre.margin[i] = rows.width[i] / 2 if 0 < rows.width[i] < math.inf else 0.0
    _set_terms_in_nats(rows, at_centre)
    for i in range(len(rows.width)):
        half = at_centre.margin[i]  # g″ = width · φ(width / 2) / P(cell), in which nothing cancels
        density = math.exp(at_centre.value[i] - half * half / 2) if half > 0 else 0.0
        at_centre.curvature[i] = 2 * half * density / math.sqrt(2 * math.pi)


@inner
def _set_terms_in_nats(rows: Rows, terms: Terms) -> None:
    """Compute the terms' values without their common factor, even where they then underflow."""
    log_sum, scaled_sum = sum_terms(rows.width, terms)
    factor = math.exp(log_sum) / scaled_sum if scaled_sum > 0 else 0.0
    for i in range(len(terms.value)):
        terms.value[i] *= factor


@inner
def expand_at(
    rows: Rows, parabolas: Parabolas, q: Quadratic, lower: Floats, upper: Floats, y: Floats
) -> bool:
    """Set f(y) and ∇f(y) in q, and set each interval to all that its margin reaches in the box.

    y must lie in the box. Returns False if the box is one point, or if f(y) is too small.
    """
    at_y = parabolas.at_y
    middle, radius = parabolas.scratch_terms.margin, parabolas.scratch_terms.value
    log_f, f = evaluate(rows, y, at_y)
    for i in range(len(middle)):
        middle[i], radius[i] = at_y.margin[i], 0.0
    count, size = 0, 0.0  # the second sums the magnitudes of all the products in Ax
    for j in range(len(y)):
        magnitude = absolute_total(rows.A_T[j])
        size += magnitude * max(-lower[j], upper[j])
        if magnitude == 0:  # a user without a channel, whose points would all tie
            _take_cheapest(rows, j, lower, upper, y)
        elif lower[j] < upper[j]:
            half = (upper[j] - lower[j]) / 2
            q.variables[count], q.lowest[count], q.span[count] = j, lower[j] - y[j], 2 * half
            q.gradient[count] = dot(rows.A_T[j], at_y.slope)
            _widen_intervals(middle, radius, rows.A_T[j], q.lowest[count] + half, half)
            count += 1
    for i in range(len(middle)):
        parabolas.least[i], parabolas.most[i] = middle[i] - radius[i], middle[i] + radius[i]
    sensitivity = (math.sqrt(2 * f) + 1) * (size + absolute_total(rows.offset))  # |g′| <= √(2g) + 1
    q.scalars[0].count, q.scalars[0].f = count, f - _ERROR_ALLOWANCE * (f + sensitivity)
    if has_costs(rows.costs):
        set_lines(rows.table, rows.costs, lower, upper, q.lines)
        for j in range(len(y)):
            q.scalars[0].f += line_at(q.lines, j, y[j]) * (1 - _ERROR_ALLOWANCE)
        for a in range(count):
            q.gradient[a] += q.lines[SLOPE, q.variables[a]]
    is_usable = (log_f > _LEAST_LOG_F or is_unquantized(rows)) and count > 0
    return is_usable and _list_choices(rows, q, lower, upper, y)


@inlined
def _take_cheapest(rows: Rows, j: int, lower: Floats, upper: Floats, y: Floats) -> None:
    least = math.inf
    for entry in rows.table[j]:
        cost = rows.costs[j, entry.number] if has_costs(rows.costs) else 0.0
        if is_inside(entry, j, lower, upper) and cost < least:
            least, y[j], y[entry.partner] = cost, entry.level, entry.other


@inner
def _list_choices(rows: Rows, q: Quadratic, lower: Floats, upper: Floats, y: Floats) -> bool:
    """List each free variable's levels and choices. Returns False if one has too many levels."""
    count, costs = q.scalars[0].count, rows.costs
    for a in range(count):
        j, listed, levels = q.variables[a], 0, 0
        for entry in rows.table[j]:
            if not is_inside(entry, j, lower, upper):
                continue
            if levels == 0 or entry.level > q.values[j, levels - 1]:
                if levels == q.values.shape[1]:
                    return False
                q.values[j, levels], levels = entry.level, levels + 1
            choice, listed = q.choices[j, listed], listed + 1
            choice.step, choice.level = entry.level - y[j], levels - 1
            choice.other_step = entry.other - y[entry.partner] if entry.partner != j else 0.0
            above = above_line(costs, q.lines, j, entry) if has_costs(costs) else 0.0
            choice.cost, choice.other_value = above * (1 - _ERROR_ALLOWANCE), entry.other
        q.counts[a], q.levels[a], q.mates[a] = listed, levels, a
        for b in range(a if rows.table[j, 0].partner < j else 0):
            if q.variables[b] == rows.table[j, 0].partner:
                q.mates[a], q.mates[b] = b, a
    return True


@summing
def _widen_intervals(
    middle: Floats, radius: Floats, column: Floats, move: float, half: float
) -> None:
    """Add to each interval what one variable contributes when its step lies in move ± half."""
    for i in range(len(column)):
        middle[i] += column[i] * move
        radius[i] += abs(column[i]) * half


@inner
def fit_parabolas(rows: Rows, parabolas: Parabolas, q: Quadratic, in_single: bool) -> float:
    """Compute c and Q for the current intervals. Returns s = Σ c_i / Σ g_i″(y).

    Single precision takes half the time. Q's diagonal is then lowered by what that can have added.
    """
    _set_curvatures(rows, parabolas, 1.0, parabolas.short_range[0], parabolas.curvature)
    count, roots = q.scalars[0].count, parabolas.scratch_terms.value
    for i in range(len(roots)):
        curvature = parabolas.curvature[i]
        roots[i] = math.sqrt(curvature if curvature > _LEAST_CURVATURE else 0.0)
    if in_single:
        _weigh_columns(rows, q, roots, parabolas.singles)
        set_single_products(parabolas.singles, count, len(roots), q.Q)
        for a in range(count):
            q.Q[a, a] = q.Q[a, a] * (1 - single_error(len(roots), count)) - _UNDERFLOW
    else:
        _weigh_columns(rows, q, roots, parabolas.doubles)
        set_products(parabolas.doubles, count, len(roots), q.Q)
    return total(parabolas.curvature) / total(parabolas.at_y.curvature)


@inlined
def single_error(n_rows: int, count: int) -> float:
    """Bound the error of Q in single precision, as a share of its diagonal."""
    return (n_rows / 16 + 10) * SINGLE_ROUNDOFF * count


@summing
def _weigh_columns(rows: Rows, q: Quadratic, roots: Floats, scaled: Array) -> None:
    for a in range(q.scalars[0].count):
        column, weighted = rows.A_T[q.variables[a]], scaled[a]
        for i in range(len(roots)):
            weighted[i] = column[i] * roots[i]


@inner
def _set_curvatures(
    rows: Rows, parabolas: Parabolas, share: float, delta: Floats, curvature: Floats
) -> None:
    """Compute c = R(δ) = 2 (g(t + δ) - g(t) - g′(t) δ) / δ² for each row.

    δ is this share of the way from t to the end of its interval that faces the cell's centre. R
    falls on that way, so the end decides. Past the centre, g is replaced by its parabola there.
    """
    if is_unquantized(rows):
        for i in range(len(delta)):
            delta[i], curvature[i] = 1.0, 1 - _ERROR_ALLOWANCE
        return
    at_y, at_end, at_centre = parabolas.at_y, parabolas.scratch_terms, parabolas.at_centre
    for i in range(len(delta)):
        t, to_centre = at_y.margin[i], rows.width[i] / 2 - at_y.margin[i]
        to_end = parabolas.most[i] - t if to_centre > 0 else t - parabolas.least[i]
        # Beyond the mirror image of t, g″ is above its value at t, and cannot lower R.
        length = max(share * min(to_end, 2 * abs(to_centre)), _SHORTEST_RANGE)
        delta[i] = math.copysign(length, to_centre)
        at_end.margin[i] = t + math.copysign(min(length, abs(to_centre)), to_centre)
    _set_terms_in_nats(rows, at_end)
    for i in range(len(delta)):
        length, fall = abs(delta[i]), abs(at_y.slope[i] * delta[i])  # the second is -g′(t) δ
        past_centre = max(length - abs(rows.width[i] / 2 - at_y.margin[i]), 0.0)
        end = at_end.value[i] + 0.5 * at_centre.curvature[i] * past_centre * past_centre
        error = _ERROR_ALLOWANCE * (end + at_y.value[i] + fall) * (1 + abs(at_y.margin[i]))
        curvature[i] = max(2 * (end - at_y.value[i] + fall - error) / (length * length), 0.0)
        if rows.width[i] <= 0:
            delta[i], curvature[i] = 1.0, 1 - _ERROR_ALLOWANCE


@inner
def fit_short_range(rows: Rows, parabolas: Parabolas) -> None:
    """Compute the parabolas that `leaves.py` uses for margins that have moved little."""
    ranges, curvatures = parabolas.short_range, parabolas.short_curvature
    for k in range(len(SHORT_RANGES)):
        _set_curvatures(rows, parabolas, SHORT_RANGES[k], ranges[k], curvatures[k])
