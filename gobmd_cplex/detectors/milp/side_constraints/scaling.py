"""Bringing the user's variables and constraints to the size 1, and refusing what is out of range.

CPLEX's tolerances are absolute. After this step they mean the same in every constraint, so the
answer does not depend on the scale at which the user wrote it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....problem.arrays import Floats
from .kinds import (
    IF,
    IF_AND_ONLY_IF,
    Constraint,
    Indicator,
    Inequality,
    OrderedSet,
    PiecewiseLinear,
    SideConstraints,
    Variables,
)

INFINITY = 1e20  # docplex and CPLEX take any larger number for an open end
# Within one constraint: the largest term over the smallest, and a continuous one over the smallest.
_LARGEST_SPREAD, _CONTINUOUS_SPREAD = 1e9, 1e8
_SMALLEST = 1e-150  # so that the product of two sizes is a normal number
# A coefficient such as cos(π/2) is a rounding error if it is below this share of the row's terms.
# Beside a huge coefficient of the user's own variable, it must also be below this size.
_RESIDUE_SHARE, _RESIDUE_SIZE = 1e-14, 1e-9
_ORDINARY_SIZES = 0.1, 1e3  # a variable within these keeps the user's unit
_LARGEST_COEFFICIENT = 1024.0  # after scaling; with more, rounding would reach CPLEX's tolerance


def scaled(side: SideConstraints) -> SideConstraints:
    """Return the same constraints, with each continuous variable and each row near the size 1."""
    variables = side.variables
    for row in _rows(side.constraints):
        _check_scale(row, side)
    units = _units(side)
    names = [_name_in_unit(*pair) for pair in zip(variables.names, units, strict=True)]
    in_units = Variables(names, variables.types, variables.lower / units, variables.upper / units)
    is_continuous = variables.are_of("CS")
    for j in np.flatnonzero(is_continuous):
        distance = _distance_from_zero(in_units.lower[j], in_units.upper[j])
        _check_spread(
            f"the bounds of {variables.names[j]}", 1 / (distance or 1), _CONTINUOUS_SPREAD
        )
    constraints = [_scaled(one, units, side) for one in side.constraints]
    return SideConstraints(side.n_symbols, in_units, constraints)


def _rows(constraints: list[Constraint]) -> Iterator[Inequality]:
    for one in constraints:
        if isinstance(one, Inequality | Indicator):
            yield one.inequality if isinstance(one, Indicator) else one


def _check_scale(row: Inequality, side: SideConstraints) -> None:
    """Refuse a row whose sum can reach the numbers that docplex has taken for infinite."""
    sizes = np.ones(len(side.variables.names))
    sizes[: side.n_symbols] = side.variables.upper[: side.n_symbols]
    reach = np.abs(row.terms_at(sizes)).sum()
    if not reach < INFINITY or 0 < reach < _SMALLEST:
        raise InputError(
            f"the terms of the constraint {row.name} add up to {reach:.3g}, which must lie between "
            f"{_SMALLEST:g} and {INFINITY:g}. Divide both of its sides by a number of that size"
        )


def _units(side: SideConstraints) -> Floats:
    """Choose a power of ten for each continuous variable, near the size of its values.

    The sizes spread from the integers through the constraints. An equation tells a size, while an
    inequality only limits it, so equations go first and the smallest estimate is taken.
    """
    variables, is_continuous = side.variables, side.variables.are_of("CS")
    sizes = np.where(is_continuous, math.nan, 1.0)
    reach = np.maximum(np.abs(variables.lower), np.abs(variables.upper))
    while (is_unknown := np.isnan(sizes)).any():
        estimates = np.full((3, len(sizes)), math.inf)  # by equations, inequalities, limits alone
        for one in side.constraints:
            for rank, j, size in _estimates(one, sizes):
                estimates[rank, j] = min(estimates[rank, j], size)
        estimates[2] = np.minimum(estimates[2], np.where(is_unknown & (reach > 0), reach, math.inf))
        best = next((row for row in estimates if np.isfinite(row).any()), np.ones(len(sizes)))
        best = np.where(np.isfinite(best) & (reach > 0), np.minimum(best, reach), best)
        sizes = np.where(is_unknown & np.isfinite(best), best, sizes)
    is_ordinary = (_ORDINARY_SIZES[0] <= sizes) & (sizes <= _ORDINARY_SIZES[1])
    return np.where(is_ordinary, 1.0, 10 ** np.floor(np.log10(sizes)))


def _estimates(one: Constraint, sizes: Floats) -> Iterator[tuple[int, int, float]]:
    """Estimate the sizes that are still NaN. Gives each one's rank, its variable and its size."""
    if isinstance(one, PiecewiseLinear):
        if np.isnan(sizes[one.result]) and not np.isnan(sizes[one.argument]):
            steepest = max(abs(one.slope_before), abs(one.slope_after))
            yield 0, one.result, max(*map(abs, one.break_y), steepest * sizes[one.argument]) or 1.0
        return
    for row in _rows([one]):
        terms, is_unknown = np.abs(row.terms_at(sizes)), np.isnan(sizes)
        known = terms[~np.isnan(terms)].max(initial=0.0)
        limits = [abs(limit) for limit in (row.least, row.most) if 0 < abs(limit) < math.inf]
        if known:
            rank = 0 if row.least == row.most else 1
            size = max(known, _distance_from_zero(row.least, row.most))
        elif limits:
            rank, size = 2, min(limits)
        else:
            continue
        factors = [[j] for j in row.columns] + np.column_stack([row.left, row.right]).tolist()
        rests = np.abs(row.terms_at(np.where(is_unknown, 1.0, sizes)))
        for columns, rest in zip(factors, rests.tolist(), strict=True):
            unknown = [j for j in columns if is_unknown[j]]
            if rest and len(set(unknown)) == 1:
                yield rank, unknown[0], (size / rest) ** (1 / len(unknown))


def _distance_from_zero(least: float, most: float) -> float:
    """Return the magnitude that these limits force on a sum, or 0 if they allow none at all."""
    distance = max(least, -most, 0.0)
    return distance if distance < math.inf else 0.0


def _name_in_unit(name: str, unit: float) -> str:
    return name if unit == 1 else f"{name}_{'times' if unit < 1 else 'over'}_1e{_digits(unit)}"


def _digits(unit: float) -> int:
    return abs(round(math.log10(unit)))


def _scaled(one: Constraint, units: Floats, side: SideConstraints) -> Constraint:
    match one:
        case Inequality():
            return _scaled_row(one, units, side)
        case Indicator():
            row = one.inequality
            if one.direction != IF and side.variables.sum_is_whole(row):
                return _in_lowest_terms(one)
            return replace(one, inequality=_scaled_row(row, units, side))
        case OrderedSet():  # only the order of its weights has a meaning
            return replace(one, weights=(1 + one.weights.argsort().argsort()).astype(float))
        case PiecewiseLinear():
            return _scaled_function(one, units[one.argument], units[one.result])


def _without_residues(row: Inequality, units: Floats, n_symbols: int) -> tuple[Floats, float]:
    """Return the row's terms without rounding errors, and the size below which those lie.

    Terms of the symbols cancel at any scale. But a tiny term that has only a few digits, such as
    the 1 in 1e15 x0 + x1, was typed, and is kept.
    """
    terms = row.terms_at(units)
    sizes, has_symbol = (
        np.abs(terms),
        np.r_[row.columns, np.minimum(row.left, row.right)] < n_symbols,
    )
    negligible = min(_RESIDUE_SHARE * sizes.sum(), _RESIDUE_SIZE)
    residue = max(negligible, _RESIDUE_SHARE * sizes[has_symbol].sum())
    for k in np.flatnonzero(sizes < residue).tolist():
        if sizes[k] < negligible or float(f"{sizes[k]:.3g}") != sizes[k]:
            terms[k] = 0.0
    return terms, residue


def _scaled_row(row: Inequality, units: Floats, side: SideConstraints) -> Inequality:
    terms, residue = _without_residues(row, units, side.n_symbols)
    is_continuous = side.variables.are_of("CS")
    sizes, distance = np.abs(terms[terms != 0]), _distance_from_zero(row.least, row.most)
    if len(sizes) == 0:
        sizes = np.array([distance or 1.0])
    _check_spread(row.name, sizes.max() / sizes.min(), _LARGEST_SPREAD)
    # The error of a continuous term must hide neither another term nor a limit that excludes 0.
    is_inexact = np.r_[
        is_continuous[row.columns], is_continuous[row.left] | is_continuous[row.right]
    ]
    is_limit_real = distance > (residue if len(sizes) > 1 else 0)
    least = min(sizes.min(), distance if is_limit_real else math.inf)
    _check_spread(row.name, np.abs(terms[is_inexact]).max(initial=0) / least, _CONTINUOUS_SPREAD)
    largest = min(math.sqrt(sizes.max() / sizes.min()), _LARGEST_COEFFICIENT)
    factor = 2.0 ** math.ceil(math.log2(largest / sizes.max()))
    coefficients, weights = np.split(factor * terms, [len(row.columns)])
    is_kept, is_product_kept = coefficients != 0, weights != 0
    return Inequality(
        row.name,
        factor * row.least,
        factor * row.most,
        row.columns[is_kept],
        coefficients[is_kept],
        row.left[is_product_kept],
        row.right[is_product_kept],
        weights[is_product_kept],
    )


def _in_lowest_terms(indicator: Indicator) -> Constraint:
    """Divide by the common factor. The negation of a row is then one step away from it."""
    row = indicator.inequality
    divisor = math.gcd(*map(int, row.coefficients)) or 1
    coefficients = row.coefficients / divisor
    _check_spread(row.name, np.abs(coefficients).max(initial=1.0), _LARGEST_SPREAD)
    least, most = np.ceil(row.least / divisor), np.floor(row.most / divisor)
    if least <= most:
        lowest = replace(row, coefficients=coefficients, least=least, most=most)
        return replace(indicator, inequality=lowest)
    # The row never holds, like an even sum that must be odd. That only limits the binary variable.
    limits = (1.0 - indicator.value,) * 2 if indicator.direction == IF_AND_ONLY_IF else (0.0, 1.0)
    return Inequality(row.name, *limits, np.array([indicator.variable]), np.ones(1))


def _scaled_function(function: PiecewiseLinear, x_unit: float, y_unit: float) -> PiecewiseLinear:
    break_x, break_y = np.divide(function.break_x, x_unit), np.divide(function.break_y, y_unit)
    for points in (break_x, break_y):
        steps = np.abs(np.diff(points))
        is_real = steps > _RESIDUE_SHARE * np.abs(points).max()
        _check_spread(function.name, 1 / steps[is_real].min(initial=1.0), _CONTINUOUS_SPREAD)
    return replace(
        function,
        slope_before=function.slope_before * x_unit / y_unit,
        slope_after=function.slope_after * x_unit / y_unit,
        break_x=break_x.tolist(),
        break_y=break_y.tolist(),
    )


def _check_spread(name: str, spread: float, limit: float) -> None:
    if spread > limit:
        raise InputError(
            f"the numbers in the constraint {name} differ in size by a factor of {spread:.3g}, and "
            f"CPLEX cannot resolve more than {limit:g}. Rescale its terms to similar "
            "sizes, or leave out the tiny ones. In the place of a huge coefficient that switches a "
            "constraint off, use model.add_indicator"
        )
