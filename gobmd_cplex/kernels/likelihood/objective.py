"""f = Σ g_i over all rows, kept as log f so that it never underflows."""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Floats, aligned_empty
from ...problem.real import Rows
from ..algebra.matrices import set_combination
from ..algebra.vectors import absolute_dot, total
from ..jit.compiled import inlined, inner, kernel
from .elementary import exp_or_zero, scaled_tail
from .priors import with_prior
from .terms import NARROW, cell, edges_of, gaussian_of, half_line, is_narrow, narrow_mass

_DEEP_TAIL = 8.0  # once every margin is past this, terms are rescaled


class Terms(NamedTuple):
    """The values t_i, g_i, g_i′ and g_i″ at one point. The last three share a positive factor."""

    margin: Floats
    value: Floats
    slope: Floats
    curvature: Floats


class Sum(NamedTuple):
    log_f: float
    scaled: float  # f times the common factor of the terms


def new_terms(n_rows: int) -> Terms:
    return Terms(*aligned_empty((4, n_rows)))


@inlined
def set_margins(rows: Rows, x: Floats, margin: Floats) -> None:
    """Compute the margins t = offset + Ax."""
    set_combination(rows.offset, rows.A_T, x, margin)


@inner
def _half_lines(terms: Terms, least_margin: float, unscale: float) -> None:
    margin, value, slope, curvature = terms
    tail, gaussian = slope, curvature
    # Three short loops overlap their iterations in the processor; one long one does not.
    for i in range(len(margin)):
        tail[i] = scaled_tail(abs(margin[i]))
    for i in range(len(margin)):
        gaussian[i] = gaussian_of(margin[i], least_margin)
    for i in range(len(margin)):
        value[i], slope[i], curvature[i] = half_line(margin[i], tail[i], gaussian[i], unscale)


@inner
def _cells(
    width: Floats, terms: Terms, has_narrow: bool, least_margin: float, unscale: float
) -> None:
    margin, value, slope, curvature = terms
    near_tail, far_tail, far_share = value, slope, curvature
    for i in range(len(margin)):
        near_tail[i] = scaled_tail(abs(edges_of(margin[i], width[i]).near))
    for i in range(len(margin)):
        far_tail[i] = scaled_tail(edges_of(margin[i], width[i]).far)
    for i in range(len(margin)):
        far_share[i] = exp_or_zero(-edges_of(margin[i], width[i]).log_density_ratio)
    if has_narrow:
        for i in range(len(margin)):
            log_density_ratio = edges_of(margin[i], width[i]).log_density_ratio
            mass = narrow_mass(min(width[i], NARROW), min(log_density_ratio, 1.0))
            near_tail[i] = mass if is_narrow(width[i], log_density_ratio) else near_tail[i]
    for i in range(len(margin)):
        value[i], slope[i], curvature[i] = cell(
            margin[i], width[i], near_tail[i], far_tail[i], far_share[i], least_margin, unscale
        )


@inlined
def count_unquantized(width: Floats) -> int:
    count = 0
    for i in range(len(width)):
        count += 1 if width[i] <= 0 else 0
    return count


@inlined
def is_unquantized(rows: Rows) -> bool:
    """Tell whether no row at all is quantized."""
    return count_unquantized(rows.width) == len(rows.width)


@inlined
def _squares(width: Floats, terms: Terms, factor: float) -> None:
    """Set the terms of the unquantized rows. The factor is 0 if rounding explains them all."""
    margin, value, slope, curvature = terms
    for i in range(len(margin)):
        if width[i] <= 0:
            slope[i], curvature[i] = factor * margin[i], 1.0
            value[i] = 0.5 * slope[i] * slope[i]


@inner
def sum_terms(width: Floats, terms: Terms) -> Sum:
    """Compute the terms from their margins, and add them up."""
    margin = terms.margin
    shallow = cells = narrow = 0  # counted without a branch, so that this is vectorised
    for i in range(len(margin)):
        shallow += (margin[i] < _DEEP_TAIL) | (width[i] - margin[i] < _DEEP_TAIL)
        cells += width[i] < math.inf
        narrow += width[i] < NARROW
    squares = unexplained = 0  # of the unquantized rows, which are in all three counts above
    for i in range(len(margin) if narrow else 0):
        squares += width[i] <= 0
        unexplained += (width[i] <= 0) & (abs(margin[i]) > -width[i])
    least_margin, unscale = 0.0, 1.0
    if shallow == squares < len(margin) and not unexplained:
        least_margin = math.inf
        for i in range(len(margin)):
            depth = min(margin[i], width[i] - margin[i])
            least_margin = min(least_margin, depth if width[i] > 0 else math.inf)
        unscale = math.exp(-0.5 * least_margin * least_margin)
    if cells > squares:
        _cells(width, terms, narrow > squares, least_margin, unscale)
    elif squares < len(margin):
        _half_lines(terms, least_margin, unscale)
    if squares:
        _squares(width, terms, 1.0 if unexplained else 0.0)
    scaled = total(terms.value)
    return Sum(math.log(scaled) - 0.5 * least_margin * least_margin, max(scaled, 1e-300))


@inner
def evaluate(rows: Rows, x: Floats, terms: Terms) -> Sum:
    """Compute the terms at the point x, and add them up."""
    set_margins(rows, x, terms.margin)
    return sum_terms(rows.width, terms)


@inlined
def log_value(rows: Rows, x: Floats, terms: Terms) -> float:
    """Compute the log of the objective at a vector of levels: f, and any priors."""
    return with_prior(rows.table, rows.costs, x, evaluate(rows, x, terms).log_f)


@inlined
def rows_of(stack: Rows, k: int) -> Rows:
    """Return one problem's rows."""
    return Rows(stack.A_T[k], stack.offset[k], stack.width[k], stack.table, stack.costs[k])


@kernel
def fill_terms(rows: Rows, terms: Terms) -> tuple[float, float]:
    """Do `sum_terms` for Python."""
    log_f, scaled = sum_terms(rows.width, terms)
    return log_f, scaled


@kernel
def _evaluate_each(rows: Rows, points: Floats, terms: Terms, result: Floats) -> None:
    for k in range(len(points)):
        result[k] = log_value(rows, points[k], terms)


def log_objective(rows: Rows, x: Floats) -> float:
    """Compute log f(x)."""
    return float(log_objectives(rows, x))


def log_objectives(rows: Rows, points: Floats) -> Floats:
    """Compute log f of each vector on the last axis."""
    flat = np.array(points.reshape(-1, points.shape[-1]), dtype=float, order="C")
    result = np.empty(len(flat))
    _evaluate_each(rows, flat, new_terms(len(rows.offset)), result)
    return result.reshape(points.shape[:-1])


@inlined
def rounding_error(rows: Rows, x: Floats, terms: Terms, displacement: float) -> float:
    """Bound how far the rounding of the margins and levels may have moved the terms' sum at x."""
    sensitivity = absolute_dot(rows.offset, terms.slope)
    for j in range(len(x)):
        sensitivity += (abs(x[j]) + 2.0**52 * displacement) * absolute_dot(rows.A_T[j], terms.slope)
    return 2.0**-52 * sensitivity
