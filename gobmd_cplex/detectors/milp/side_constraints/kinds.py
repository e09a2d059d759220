"""Each kind of constraint that CPLEX has, with its own test of a point.

The tests do not use CPLEX, whose tolerances are absolute and so depend on a constraint's scale.
They expect the variables to be scaled to the size 1.
A point has one value for each variable, and its integers are already rounded.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....problem.arrays import Flags, Floats, Integers

_ROUNDING = 1e-13  # of the terms of a sum, which covers hundreds of roundings
_TYPED_DIGITS = 1e-8  # of an equation's smallest coefficient, so that 0.3333333333 is a third
# CPLEX widens the bounds that it derives by 1e-10, and the cuts of `convex.py` stop at 1e-8.
_ERROR_OF_CPLEX, _ERROR_OF_CUTS = 3e-10, 2e-8
_PLAIN_SPREAD = 1e3

IF, ONLY_IF, IF_AND_ONLY_IF = 1, 2, 3  # CPLEX's codes for the directions of an indicator


class Point(NamedTuple):
    values: Floats
    errors: Floats  # how far each value may be from the true one; 0 for an integer
    sizes: Floats  # the magnitudes that rounding errors are in proportion to


@dataclass
class Variables:
    """The first variables are the symbols' u. The others are the user's own."""

    names: list[str]
    types: str  # CPLEX's letters: Binary, Integer, Continuous, Semi-continuous, semi-iNteger
    lower: Floats
    upper: Floats

    def are_of(self, types: str) -> Flags:
        return np.array([letter in types for letter in self.types])

    def sum_is_whole(self, row: "Inequality") -> bool:
        return bool(self.are_of("BIN")[row.columns].all() and not (row.coefficients % 1).any())

    def within_bounds(self, point: Point) -> Flags:
        values, slack = point.values, point.errors + _ROUNDING * point.sizes
        is_switched_off = self.are_of("SN") & (np.abs(values) <= slack)
        return ((self.lower - slack <= values) & (values <= self.upper + slack)) | is_switched_off


@dataclass
class Inequality:
    """It requires least <= Σ coefficients · v[columns] + Σ weights · v[left] · v[right] <= most."""

    name: str
    least: float
    most: float
    columns: Integers
    coefficients: Floats
    left: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    right: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def magnitudes(self) -> Floats:
        """Return the magnitudes of the coefficients and weights that are not zero."""
        magnitudes = np.abs(np.concatenate([self.coefficients, self.weights]))
        return np.asarray(magnitudes[magnitudes > 0])

    @property
    def is_plain(self) -> bool:
        """Tell whether this is linear and no range, with coefficients of similar size."""
        is_range = -np.inf < self.least < self.most < np.inf
        spread = self.magnitudes.max(initial=0) / self.magnitudes.min(initial=np.inf)
        return not is_range and len(self.weights) == 0 and bool(spread <= _PLAIN_SPREAD)

    def terms_at(self, values: Floats) -> Floats:
        products = self.weights * values[self.left] * values[self.right]
        terms: Floats = np.concatenate([self.coefficients * values[self.columns], products])
        return terms

    def holds_at(self, point: Point) -> bool:
        values, errors, sizes = point
        size = np.abs(self.terms_at(sizes)).sum()
        slack = _ROUNDING * size + (np.abs(self.terms_at(sizes + errors)).sum() - size)
        if self.least == self.most and len(self.magnitudes):
            slack += _TYPED_DIGITS * self.magnitudes.min() * (not errors[self.columns].any())
        return bool(self.least - slack <= self.terms_at(values).sum() <= self.most + slack)


@dataclass
class Indicator:
    """An indicator ties a linear inequality to the value of a binary variable."""

    name: str
    variable: int
    value: int
    inequality: Inequality
    direction: int

    def holds_at(self, point: Point) -> bool:
        if point.values[self.variable] == self.value:
            return self.direction == ONLY_IF or self.inequality.holds_at(point)
        if self.direction == IF:
            return True
        # The inequality must fail. With continuous variables its boundary counts for both sides.
        is_continuous = point.errors[self.inequality.columns].any()
        with_negated_errors = point._replace(errors=-point.errors)
        return not self.inequality.holds_at(with_negated_errors if is_continuous else point)


@dataclass
class OrderedSet:
    """In a special ordered set, only `size` neighbours in the weights' order may differ from 0."""

    name: str
    size: int
    columns: Integers
    weights: Floats

    def holds_at(self, point: Point) -> bool:
        ordered = self.columns[np.argsort(self.weights)]
        places = np.flatnonzero(np.abs(point.values[ordered]) > point.errors[ordered])
        return len(places) == 0 or bool(places[-1] - places[0] < self.size)


@dataclass
class PiecewiseLinear:
    """v[result] is a piecewise linear function of v[argument]. At a step, either value counts."""

    name: str
    result: int
    argument: int
    slope_before: float
    slope_after: float
    break_x: list[float]
    break_y: list[float]

    def holds_at(self, point: Point) -> bool:
        x, y = point.values[[self.argument, self.result]]
        x_error, y_error = (point.errors + _ROUNDING * point.sizes)[[self.argument, self.result]]
        reach = 1 + abs(x) + np.abs(self.break_x).max()  # the outer pieces then extend past x
        xs = [self.break_x[0] - 2 * reach, *self.break_x, self.break_x[-1] + 2 * reach]
        ys = [
            self.break_y[0] - 2 * reach * self.slope_before,
            *self.break_y,
            self.break_y[-1] + 2 * reach * self.slope_after,
        ]
        for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False):
            if x0 < x1 and x0 - x_error <= x <= x1 + x_error:
                slope = (y1 - y0) / (x1 - x0)
                slack = y_error + abs(slope) * x_error + _ROUNDING * (abs(y0) + abs(y1))
                if abs(y0 + slope * (x - x0) - y) <= slack:
                    return True
        return False


Constraint = Inequality | Indicator | OrderedSet | PiecewiseLinear


@dataclass
class SideConstraints:
    n_symbols: int  # the columns that stand for x
    variables: Variables
    constraints: list[Constraint]

    @cached_property
    def is_plain(self) -> bool:
        """Tell whether these are all plain rows on integers, which suit CPLEX's reductions."""
        rows_are_plain = (isinstance(one, Inequality) and one.is_plain for one in self.constraints)
        return not self.variables.are_of("CSN").any() and all(rows_are_plain)

    @cached_property
    def _error(self) -> float:
        """Return how well a continuous variable of the size 1 is known."""
        is_continuous = self.variables.are_of("CS")
        rows = (one for one in self.constraints if isinstance(one, Inequality))
        is_cut = any(is_continuous[np.r_[row.left, row.right]].any() for row in rows)
        return _ERROR_OF_CUTS if is_cut else _ERROR_OF_CPLEX

    def broken_by(self, values: Floats) -> str | None:
        """Name a constraint that these values of the variables break, if there is one."""
        point = self._point_near(values[: len(self.variables.names)])
        if not (inside := self.variables.within_bounds(point)).all():
            return f"the bounds of {self.variables.names[inside.argmin()]}"
        return next((one.name for one in self.constraints if not one.holds_at(point)), None)

    def _point_near(self, values: Floats) -> Point:
        is_integer = self.variables.are_of("BIN")
        values = np.where(is_integer, values.round(), values)
        sizes = np.maximum(np.abs(values), 1)
        # docplex has moved the constant of x into the limits, with its rounding.
        sizes[: self.n_symbols] = self.variables.upper[: self.n_symbols]
        return Point(values, np.where(is_integer, 0.0, self._error), sizes)


def undecidable(name: str) -> InputError:
    """Make the error for a constraint that CPLEX takes to hold, and our own test does not."""
    return InputError(
        f"CPLEX's tolerances accept a vector that breaks the constraint {name}, by a tiny share of "
        "its terms. Write it with coefficients of similar size, or with whole numbers. For a "
        "strict inequality, put the limit halfway between two values that the sum can take. The "
        "cause may also be a limit or a bound past 1e8, which CPLEX is not given; shift or scale "
        "its variables to bring it nearer"
    )
