"""The priors in the MILP: a cost for each point, which is added to Σ w_i."""

import math
from typing import Any

import numpy as np

from ...problem.arrays import Floats
from ...problem.real import Problem
from .columns import columns_for
from .cuts import REFERENCE, Tangents


def count_indicators(problem: Problem) -> int:
    """Return how many variables the priors add. On binary columns, a cost is linear in u."""
    if not problem.has_costs:
        return 0
    tops = columns_for(problem.table).tops
    return int((tops + 1)[tops > 1].sum())


class Priors:
    """The costs in the units of one model. Any above 2U count as 2U, which is enough."""

    def __init__(self, costs: Floats, tangents: Tangents) -> None:
        with np.errstate(divide="ignore"):
            log_costs = np.log(costs) - tangents.log_unit
        scaled, columns = np.exp(np.minimum(log_costs, math.log(2 * REFERENCE))), tangents.columns
        self._weights, self._constant = np.zeros(len(columns)), 0.0
        self._by_rank: dict[int, Floats] = {}  # the costs of each column that is not binary
        for user, z in columns.of_points.items():
            self._weights[z] = 2 * scaled[user, : len(z)]  # each of the pair has a half
        for j in np.flatnonzero(~columns.table.is_paired).tolist():
            by_rank, own = scaled[j, : columns.table.counts[j]], columns.of_steps(j)
            if columns.tops[own[0]] > 1:
                self._by_rank[own[0]] = by_rank
            elif len(by_rank) > 1:
                self._weights[own] = np.diff(by_rank)
                self._constant += float(by_rank[0])

    def add_to(self, model: Any, u: list[Any]) -> Any:
        """Add a binary variable for each level where those are needed. Returns the cost."""
        terms = [model.scal_prod(u, self._weights.tolist()) + self._constant]
        for column, costs in self._by_rank.items():
            is_at = model.binary_var_list(len(costs), name=f"gobmd_level{column}")
            rank = model.scal_prod(is_at, range(len(costs)))
            model.add([model.sum_vars(is_at) == 1, rank == u[column]])
            terms.append(model.scal_prod(is_at, costs.tolist()))
        return model.sum(terms)

    def indicators_at(self, u: Floats) -> Floats:
        """Return the values of those binary variables."""
        each = [np.arange(len(costs)) == u[column] for column, costs in self._by_rank.items()]
        return np.concatenate([np.empty(0), *each])

    def at(self, u: Floats) -> float:
        ranks = u.round().astype(int)
        by_rank = sum(costs[ranks[column]] for column, costs in self._by_rank.items())
        return float(self._constant + self._weights @ ranks + by_rank)
