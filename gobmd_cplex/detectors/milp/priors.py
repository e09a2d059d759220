"""The priors in the MILP: a cost for each level of each symbol, which is added to Σ w_i."""

import math
from typing import Any

import numpy as np

from ...problem.arrays import Floats
from ...problem.real import Problem
from .cuts import REFERENCE, Tangents


def count_indicators(problem: Problem) -> int:
    """Return how many variables the priors add. With two levels, a cost is linear in u."""
    costs = problem.rows.costs
    return 0 if costs.shape[-1] == 2 else math.prod(costs.shape[-2:])


class Priors:
    """These are the costs in the units of one model. Any above 2U count as 2U, which is enough."""

    def __init__(self, costs: Floats, tangents: Tangents) -> None:
        with np.errstate(divide="ignore"):
            log_costs = np.log(costs) - tangents.log_unit
        self._costs = np.exp(np.minimum(log_costs, math.log(2 * REFERENCE)))
        self._has_indicators = count_indicators(tangents.problem) > 0

    def add_to(self, model: Any, u: list[Any]) -> Any:
        """Add a binary variable for each level if those are needed. Returns the cost."""
        if not self._has_indicators:
            low, high = self._costs.T
            return model.scal_prod(u, (high - low).tolist()) + float(low.sum())
        levels, terms = range(self._costs.shape[1]), []
        for j, costs in enumerate(self._costs.tolist()):
            is_at = model.binary_var_list(len(levels), name=f"gobmd_level{j}")
            model.add([model.sum_vars(is_at) == 1, model.scal_prod(is_at, levels) == u[j]])
            terms.append(model.scal_prod(is_at, costs))
        return model.sum(terms)

    def indicators_at(self, u: Floats) -> Floats:
        """Return the values of those binary variables."""
        levels = np.arange(self._costs.shape[1] if self._has_indicators else 0)
        return np.equal.outer(u, levels).ravel().astype(float)

    def at(self, u: Floats) -> float:
        return float(self._costs[np.arange(len(u)), u.round().astype(int)].sum())
