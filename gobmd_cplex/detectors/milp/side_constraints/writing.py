"""Copying the user's constraints into a MILP, with products of integers made linear.

A quadratic constraint on continuous variables must be convex, and is met only approximately.
But a bounded integer is a sum of bits, and the product p of a bit b with any expression s in
[low, high] is fixed exactly by four linear rows:

    low · b <= p <= high · b        s - high · (1 - b) <= p <= s - low · (1 - b)
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ....problem.arrays import Floats
from ..cplex.runtime import read_columns
from .convex import ConvexRow
from .kinds import IF, ONLY_IF, Indicator, Inequality, OrderedSet, PiecewiseLinear, SideConstraints
from .scaling import INFINITY

Terms = dict[int, float]  # a linear expression, as the coefficients of the model's columns

_LARGEST_BOUND = 2.0**20  # with larger ones, those rows would be too steep for an LP
_FAR = 1e8  # a limit past this is loosened, since it leaves an LP no digits


def add_constraints(engine: Any, side: SideConstraints) -> list[ConvexRow]:
    """Add them to a model whose first columns are the symbols. Their own variables come next.

    Returns the quadratic rows that are left, which the caller must enforce by cuts.
    """
    writer = _Writer(engine, side)
    for constraint in side.constraints:
        match constraint:
            case Inequality():
                writer.add_inequality(constraint)
            case Indicator():
                writer.add_indicator(constraint)
            case OrderedSet():
                writer.add_ordered_set(constraint)
            case PiecewiseLinear():
                writer.add_piecewise(constraint)
    lower, upper = (
        read_columns(getter, engine.variables.get_num())
        for getter in (engine.variables.get_lower_bounds, engine.variables.get_upper_bounds)
    )
    return [ConvexRow(row, lower, upper) for row in writer.quadratic_rows]


def add_quadratic_row(engine: Any, row: Inequality) -> None:
    """Add one of those rows itself, for a file."""
    linear = [row.columns.tolist(), row.coefficients.tolist()]
    products = [row.left.tolist(), row.right.tolist(), row.weights.tolist()]
    sense, side, _ = _sense_of(row.least, row.most)
    engine.quadratic_constraints.add(linear, products, sense, side, row.name)


class _Writer:
    def __init__(self, engine: Any, side: SideConstraints) -> None:
        self._engine, variables, own = engine, side.variables, slice(side.n_symbols, None)
        first, count = engine.variables.get_num(), len(variables.names[own])
        self._column = [*range(side.n_symbols), *range(first, first + count)]  # of each variable
        self._variables, self._bits = variables, dict[int, list[int]]()
        self.quadratic_rows: list[Inequality] = []  # in the model's columns
        is_semi = variables.are_of("SN")
        self._lower = np.where(is_semi, np.minimum(variables.lower, 0), variables.lower)
        self._upper = np.where(is_semi, np.maximum(variables.upper, 0), variables.upper)
        # The simplex method may put a variable at its bound, and a far one takes its digits.
        is_far_below, is_far_above = np.abs([self._lower, self._upper]) > _LARGEST_BOUND
        if count:
            engine.variables.add(
                lb=np.where(is_far_below, -math.inf, self._lower)[own].tolist(),
                ub=np.where(is_far_above, math.inf, self._upper)[own].tolist(),
                types=variables.types[own].replace("S", "C").replace("N", "I"),
                names=variables.names[own],
            )
        for j in np.flatnonzero(is_far_below & (self._lower > -_FAR)).tolist():
            self._add_row({self._column[j]: 1.0}, self._lower[j], math.inf)
        for j in np.flatnonzero(is_far_above & (self._upper < _FAR)).tolist():
            self._add_row({self._column[j]: 1.0}, -math.inf, self._upper[j])
        for j in np.flatnonzero(is_semi).tolist():
            self._add_switch(j)

    def _add_switch(self, j: int) -> None:
        """Make a variable 0 or within its bounds. Without presolve, CPLEX's own types can fail."""
        switch = self._add_column("B", 0.0, 1.0)
        lower, upper = self._variables.lower[j], self._variables.upper[j]
        term = {self._column[j]: 1.0}
        self._add_if(switch, 0, term, 0.0, 0.0)
        self._add_if(switch, 1, term, *(lower, math.inf) if lower > 0 else (-math.inf, upper))

    def add_inequality(self, row: Inequality) -> None:
        terms = defaultdict(float, self._terms(row.columns, row.coefficients))
        left, right, weights = row.left, row.right, row.weights
        for integer in self._integer_factors(row):
            is_chosen = (left == integer) | (right == integer)
            if is_chosen.any():
                others = np.where(left == integer, right, left)[is_chosen]
                for column, value in self._product(integer, others, weights[is_chosen]).items():
                    terms[column] += value
                left, right, weights = left[~is_chosen], right[~is_chosen], weights[~is_chosen]
        if len(weights) == 0:
            self._add_row(terms, row.least, row.most, row.name)
            return
        least, most = _loosened(row.least, row.most)
        if least > -math.inf or most < math.inf:
            columns, coefficients = np.array(list(terms), np.int64), np.array([*terms.values()])
            left, right = np.take(self._column, left), np.take(self._column, right)
            rest = Inequality(row.name, least, most, columns, coefficients, left, right, weights)
            self.quadratic_rows.append(rest)

    def add_indicator(self, indicator: Indicator) -> None:
        row, switch = indicator.inequality, self._column[indicator.variable]
        terms, limits = self._terms(row.columns, row.coefficients), (row.least, row.most)
        if indicator.direction == IF or not self._variables.sum_is_whole(row):
            self._add_if(
                switch, indicator.value, terms, *limits, indicator.name, indicator.direction
            )
            return
        # Without presolve, CPLEX can ignore an equivalence, so each direction is written apart.
        if indicator.direction != ONLY_IF:
            self._add_if(switch, indicator.value, terms, *limits, indicator.name)
        below, above = (-math.inf, row.least - 1), (row.most + 1, math.inf)
        if row.least != row.most:
            self._add_if(
                switch, 1 - indicator.value, terms, *above if row.most < math.inf else below
            )
            return
        is_below, is_above = (self._add_column("B", 0.0, 1.0) for _ in range(2))
        self._add_if(is_below, 1, terms, *below)
        self._add_if(is_above, 1, terms, *above)
        sign, value = 2.0 * indicator.value - 1, float(indicator.value)
        self._add_row({is_below: 1.0, is_above: 1.0, switch: sign}, value, value)

    def _add_if(
        self,
        switch: int,
        value: int,
        terms: Terms,
        least: float,
        most: float,
        name: str = "",
        direction: int = IF,
    ) -> None:
        """Require these limits, of which one is open or both are equal, if a binary has a value."""
        indicators, (sense, side, _) = self._engine.indicator_constraints, _sense_of(least, most)
        name = name or f"gobmd_if_{indicators.get_num()}"
        indicators.add(_pair(terms), sense, side, switch, 1 - value, name, direction)

    def add_ordered_set(self, ordered: OrderedSet) -> None:
        members = _pair(self._terms(ordered.columns, ordered.weights))
        self._engine.SOS.add(str(ordered.size), members, ordered.name)

    def add_piecewise(self, function: PiecewiseLinear) -> None:
        self._engine.pwl_constraints.add(
            self._column[function.result],
            self._column[function.argument],
            function.slope_before,
            function.slope_after,
            function.break_x,
            function.break_y,
            function.name,
        )

    def _integer_factors(self, row: Inequality) -> list[int]:
        """Return the bounded integers that are multiplied by bounded variables only.

        Taking out all the products of a variable leaves a convex constraint convex.
        """
        is_bounded = np.maximum(-self._lower, self._upper) <= _LARGEST_BOUND
        is_unbounded_product = ~(is_bounded[row.left] & is_bounded[row.right])
        excluded = np.r_[row.left[is_unbounded_product], row.right[is_unbounded_product]]
        factors = np.setdiff1d(np.r_[row.left, row.right], excluded)
        return [int(j) for j in factors[self._variables.are_of("BIN")[factors]]]

    def _product(self, integer: int, others: Any, weights: Floats) -> Terms:
        """Return a linear form of v[integer] · s, where s = Σ weights · v[others]."""
        ends = weights * np.array([self._lower[others], self._upper[others]])
        low, high = float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())
        minus_s = self._terms(others, -weights)
        product = self._terms(others, math.ceil(self._lower[integer]) * weights)
        for power, b in enumerate(self._bits_of(integer)):
            p = self._add_column("C", min(low, 0.0), max(high, 0.0))
            self._add_row({p: 1.0, b: -low}, 0.0, math.inf)
            self._add_row({p: 1.0, b: -high}, -math.inf, 0.0)
            own = minus_s.get(b, 0.0)  # in a square, s holds the bit itself
            self._add_row(minus_s | {p: 1.0, b: own - high}, -high, math.inf)
            self._add_row(minus_s | {p: 1.0, b: own - low}, -math.inf, -low)
            product[p] = 2.0**power
        return product

    def _bits_of(self, integer: int) -> list[int]:
        """Return the columns b_k for which v[integer] = its least value + Σ 2^k b_k."""
        column = self._column[integer]
        least, most = math.ceil(self._lower[integer]), math.floor(self._upper[integer])
        if (least, most) == (0, 1):
            return [column]
        if integer not in self._bits:
            bits = [self._add_column("B", 0.0, 1.0) for _ in range((most - least).bit_length())]
            self._add_row({column: 1.0} | {b: -(2.0**k) for k, b in enumerate(bits)}, least, least)
            self._bits[integer] = bits
        return self._bits[integer]

    def _terms(self, variables: Any, coefficients: Floats) -> Terms:
        terms: Terms = {}
        for j, value in zip(variables, coefficients.tolist(), strict=True):
            terms[self._column[j]] = terms.get(self._column[j], 0.0) + value
        return terms

    def _add_column(self, kind: str, lower: float, upper: float) -> int:
        column = int(self._engine.variables.get_num())
        self._engine.variables.add(lb=[lower], ub=[upper], types=kind, names=[f"gobmd_v_{column}"])
        return column

    def _add_row(self, terms: Terms, least: float, most: float, name: str | None = None) -> None:
        if least > most:  # a range of CPLEX's cannot be empty
            terms, least, most = {}, 1.0, math.inf
        sense, side, span = _sense_of(least, most)
        if abs(span) > _LARGEST_BOUND:  # CPLEX would make it the bound of a variable
            self._add_row(terms, -math.inf, most)
            sense, side, span = _sense_of(least, math.inf)
        self._engine.linear_constraints.add(
            [_pair(terms)], sense, [side], [span], [name] if name else None
        )


def _loosened(least: float, most: float) -> tuple[float, float]:
    """Open a far limit, or bring it nearer if it lies on the other side of zero."""
    return (
        -math.inf if least < -_FAR else float(min(least, _FAR)),
        math.inf if most > _FAR else float(max(most, -_FAR)),
    )


def _sense_of(least: float, most: float) -> tuple[str, float, float]:
    """Return CPLEX's letter for these limits, its right side, and the span of a range."""
    least, most = _loosened(least, most)
    if least == -math.inf:
        return "L", min(most, INFINITY), 0.0
    if most == math.inf:
        return "G", least, 0.0
    near, far = sorted((least, most), key=abs)  # the span rounds by a share of the far end
    return "E" if least == most else "R", near, far - near


def _pair(terms: Terms) -> list[Any]:
    return [list(terms), list(terms.values())]
