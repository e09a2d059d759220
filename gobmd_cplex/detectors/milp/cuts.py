"""The paper's tangent inequality, w_i >= g_i(x̂) + ⟨∇g_i(x̂), x - x̂⟩, in numbers an LP can hold.

`columns.py` describes the model's integer variables u. Its w are in units that make the
reference value U equal to REFERENCE, however small U is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.likelihood.objective import fill_terms, new_terms
from ...problem.arrays import Flags, Floats, Integers
from ...problem.real import Problem
from .columns import columns_for

REFERENCE = 1e3  # U in the model's units, so that CPLEX's tolerances of 1e-9 are far below 1e-6 U
STEEP = 1e6  # larger coefficients are avoided where a gentler cut does the job
TOO_STEEP = 1e10  # past this, CPLEX's bound is not believed
# Past this, CPLEX's tolerance on a row can hide a violation that matters to the proof.
_LARGEST_EXACT = 1e4
_NEGLIGIBLE = 1e-8  # a smaller coefficient is near CPLEX's tolerances, and is dropped
_STEEP_SLOPE = 25  # of log g along one symbol; Rayleigh channels reach it at about 30 dB


class Cuts(NamedTuple):
    """Cuts are inequalities w[rows] >= constant + slopes @ u."""

    rows: Integers
    constant: Floats
    slopes: Floats

    @property
    def is_empty(self) -> bool:
        return len(self.rows) == 0

    def at(self, u: Floats) -> Floats:
        return self.constant + self.slopes @ u

    def steepness(self) -> Floats:
        """Return each row's largest coefficient, counting the 1 on w."""
        return np.asarray(np.abs(self.slopes).max(axis=1, initial=1.0))

    def select(self, chosen: Flags) -> "Cuts":
        return Cuts(self.rows[chosen], self.constant[chosen], self.slopes[chosen])

    def for_cplex(self) -> tuple[list[Any], str, list[float]]:
        """Return the terms, senses and limits of w_i - slopes @ u. The w follow the u."""
        count, n_integers = self.slopes.shape
        values = np.column_stack([-self.slopes, np.ones(count)])
        row_of, columns = np.nonzero(values)
        flat = values[row_of, columns].tolist()
        is_w = columns == n_integers
        columns[is_w] += self.rows
        ends, indices = (np.flatnonzero(is_w) + 1).tolist(), columns.tolist()
        terms = [(indices[a:b], flat[a:b]) for a, b in zip([0, *ends], ends, strict=False)]
        return terms, "G" * count, self.constant.tolist()


class Tangents:
    """The maker of the cuts of one model, whose units are set by the reference value U."""

    def __init__(self, problem: Problem, log_reference: float) -> None:
        self.problem, self.columns = problem, columns_for(problem.table)
        self.limits = self.columns.limits(problem.box.lower, problem.box.upper)  # of u
        self.log_reference = log_reference
        self._last: tuple[Floats, Cuts] | None = None  # a start comes back as the first candidate
        self.log_unit = log_reference - math.log(REFERENCE)  # log of the f that w = 1 stands for
        self._margins, self._growth = _margins_below(log_reference, problem.rows.width)
        columns, (low, high) = self.columns, self.limits
        steps = np.where(low < high, 1.0, 0.0)[: columns.n_steps] * columns.step
        self._margins_per_step = np.zeros((problem.n_rows, len(columns)))
        self._margins_per_step[:, : len(steps)] = problem.rows.A_T[columns.variable].T * steps

    @property
    def may_be_steep(self) -> bool:
        """Tell whether one symbol can change a term by many times U, as from about 30 dB."""
        largest = np.abs(self.problem.rows.A_T).max() * self.columns.step.max() / 2
        return bool(largest * self._growth > _STEEP_SLOPE)

    def at(self, x: Floats) -> Cuts:
        """Make one cut for each row. At x it equals g_i(x), or is at least 2U where g_i(x) is."""
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), self._cuts_at(x)
        return self._last[1]

    def _cuts_at(self, x: Floats) -> Cuts:
        x = np.clip(x, self.problem.box.lower, self.problem.box.upper)  # fixed columns are left out
        rows, u = self.problem.rows, self.columns.to_u(x)
        margin = rows.offset + x @ rows.A_T
        # Where g_i passes 2U, the tangent at 2U still cuts x off, with modest coefficients.
        terms = new_terms(len(margin))
        np.clip(margin, *self._margins, out=terms.margin)
        log_sum, scaled_sum = fill_terms(rows, terms)
        # The cap matters only where log f has lost all its digits, and only weakens the cuts.
        in_units = math.exp(min(log_sum - self.log_unit, 100)) / scaled_sum
        height = (terms.value + terms.slope * (margin - terms.margin)) * in_units
        slopes = self._margins_per_step * (in_units * terms.slope)[:, np.newaxis]
        if np.abs(slopes).max() > _LARGEST_EXACT:
            height, slopes = self._weakened(height, slopes, u)
        # A coefficient is dropped only by moving its worst case into the constant.
        negligible = np.where(np.abs(slopes) < _NEGLIGIBLE, slopes, 0.0)
        worst = np.minimum(negligible, 0) @ self.columns.tops
        constant = height - slopes @ u + worst
        return Cuts(np.arange(len(margin)), constant, slopes - negligible)

    def _weakened(self, height: Floats, slopes: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Weaken cuts that are too steep for an LP, but not at u itself below 2U."""
        # As w >= 0, a cut divided by a number above 1 still holds.
        excess = np.minimum(np.abs(slopes).max(axis=1) / STEEP, height / (2 * REFERENCE))
        divisor = np.maximum(excess, 1)
        height, slopes = height / divisor, slopes / divisor[:, np.newaxis]
        if self.columns.tops.max() == 1 and (u == u.round()).all():
            # Among binaries, no flip can lower w_i by more than all of it.
            steep = np.abs(slopes).max(axis=1) > _LARGEST_EXACT
            flip = 1 - 2 * u
            slopes[steep] = flip * np.clip(slopes[steep] * flip, -height[steep, np.newaxis], 0)
        return height, slopes


def _margins_below(log_u: float, width: Floats) -> tuple[tuple[Floats, Floats], float]:
    """Return the margins between which g_i <= 2U, and about the largest slope of log g_i there."""
    is_quantized, most = width > 0, 2 * math.exp(log_u / 2)
    least = _margin_of(log_u + math.log(2)) if is_quantized.any() else 0.0
    margins = np.where(is_quantized, least, -most), np.where(is_quantized, width - least, most)
    return margins, max(least, 1, 0 if is_quantized.all() else 4 / max(most, 1e-300))


def _margin_of(log_value: float) -> float:
    """Return the t at which -log Φ(t) = exp(log_value)."""
    from scipy.special import ndtri_exp  # slow to load, and only the CPLEX methods need it

    if log_value < -30:  # there -log Φ(t) = Φ(-t)
        return -float(ndtri_exp(log_value))
    return float(ndtri_exp(-math.exp(log_value)))
