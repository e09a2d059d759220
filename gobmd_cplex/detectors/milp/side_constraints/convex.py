"""Convex quadratic constraints that cannot be made linear, which tangent cuts enforce.

That is the paper's own method. CPLEX could solve them itself, but beside our lazy cuts its barrier
method has been seen to stall, and its own linearisation to lose nodes.
"""

from typing import Any

import numpy as np

from ....errors import InputError
from ....problem.arrays import Floats
from .kinds import Inequality

_NEGLIGIBLE = 1e-10  # of the largest eigenvalue, or of the largest entry of a vector
_VIOLATION = 1e-8  # of a cut's largest coefficient; CPLEX's own tolerance is a tenth of this


class ConvexRow:
    """It requires cᵀv + vᵀQv <= limit of the model's columns v, which have these bounds.

    Either Q = FᵀF, or the row is a cone ‖Fv‖ <= gᵀv, whose Q is FᵀF - ggᵀ.
    """

    def __init__(self, row: Inequality, lower: Floats, upper: Floats) -> None:
        self.row = row
        sign = 1.0 if row.least == -np.inf else -1.0
        self._limit = row.most if sign > 0 else -row.least
        self._columns = np.unique(np.r_[row.columns, row.left, row.right])
        linear, left, right = map(self._columns.searchsorted, (row.columns, row.left, row.right))
        self._linear, Q = np.zeros(len(self._columns)), np.zeros((len(self._columns),) * 2)
        np.add.at(self._linear, linear, sign * row.coefficients)
        np.add.at(Q, (left, right), sign * row.weights)
        values, vectors = np.linalg.eigh((Q + Q.T) / 2)
        is_real = np.abs(values) > _NEGLIGIBLE * np.abs(values).max()
        roots = np.sqrt(np.abs(values)) * _without_residues(vectors)
        self._F, axes = roots[:, is_real & (values > 0)].T, roots[:, is_real & (values < 0)].T
        self._axis = self._axis_of_cone(axes, lower, upper) if len(axes) else None
        is_one_sided = np.isinf([row.least, row.most]).any()
        if not is_one_sided or (len(axes) and self._axis is None):
            raise InputError(
                f"the quadratic constraint {row.name} is not convex. That is solved only if each "
                "product has an integer factor, and both of its factors have bounds"
            )

    def _axis_of_cone(self, axes: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Return g, if the row is a cone and the bounds keep gᵀv from being negative."""
        if len(axes) > 1 or self._linear.any() or self._limit != 0:
            return None
        for g in (axes[0], -axes[0]):
            ends = np.where(g > 0, lower[self._columns], upper[self._columns])
            if (g[g != 0] * ends[g != 0] >= 0).all():
                return np.asarray(g)
        return None

    def cut_at(self, values: Floats) -> tuple[list[Any], float] | None:
        """Return the terms and the upper limit of a tangent that cuts off a point, if any does."""
        v = values[self._columns]
        image = self._F @ v
        if self._axis is None:
            slopes, limit = self._linear + 2 * image @ self._F, self._limit + image @ image
        else:
            slopes, limit = image @ self._F / (np.linalg.norm(image) or 1.0) - self._axis, 0.0
        largest = np.abs(slopes).max() or abs(limit) or 1.0
        if slopes @ v - limit <= _VIOLATION * largest:
            return None
        return [self._columns.tolist(), (slopes / largest).tolist()], float(limit / largest)


def _without_residues(vectors: Floats) -> Floats:
    return np.where(np.abs(vectors) > _NEGLIGIBLE, vectors, 0.0)


def reject_outside(rows: list[ConvexRow], candidate: Floats, context: Any) -> bool:
    """Reject a callback's candidate with the cuts that it violates. Returns whether it did."""
    cuts = [cut for row in rows if (cut := row.cut_at(candidate))]
    if cuts:
        terms, limits = zip(*cuts, strict=True)
        context.reject_candidate(list(terms), "L" * len(cuts), list(limits))
    return bool(cuts)
