"""What one detection has learnt so far, across all the models that it builds."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.likelihood.objective import log_objective
from ...kernels.relaxation.incumbent import new_incumbent
from ...problem.arrays import Flags, Floats, Integers
from ...problem.real import Problem
from ..protocol import PROVEN_GAP, UNPROVEN


class Solution(NamedTuple):
    """A solution (x, w) of the MILP, with x at levels."""

    x: Floats
    u: Floats  # x as CPLEX has it
    w: Floats
    side_values: Floats  # of the side constraints' own variables
    broken: str | None  # the name of a side constraint that it breaks


class SearchState:
    """The state holds the incumbent, the best bound, and the counts of nodes and distinct cuts."""

    def __init__(self, problem: Problem, nodes: int = 0) -> None:
        self._rows = problem.rows
        log_ceiling = float(problem.box.log_ceiling[0])
        self.best = new_incumbent(problem.n_rows, problem.n_symbols, log_ceiling)
        self.side_values = np.zeros(0)  # of the side constraints' variables, at the incumbent
        self.log_bound = -math.inf
        self.nodes = nodes
        self.stop = UNPROVEN  # or the limit that was reached
        # The solution whose Σw is CPLEX's bound. If that falls short, its f was understated.
        self.undervalued: Solution | None = None
        # The paper's S. It is only counted: CPLEX may drop a cut, so none is taken as added.
        self._cut_rows: dict[bytes, Flags] = {}

    @property
    def log_u(self) -> float:
        return float(self.best.log_u[0])

    @property
    def log_target(self) -> float:
        """Return the log of the value that the bound has to reach."""
        return min(self.log_u, self.best.log_ceiling)

    @property
    def is_proven(self) -> bool:
        return self.log_target <= self.log_bound + PROVEN_GAP

    def offer(self, x: Floats, side_values: Floats | None = None) -> None:
        """Keep a feasible x if its true objective is the best yet."""
        log_f = log_objective(self._rows, x)
        if log_f < self.log_u:
            self.best.x[:], self.best.log_u[0] = x, log_f
            self.side_values = np.zeros(0) if side_values is None else side_values

    def count_cuts(self, x: Floats, rows: Integers) -> None:
        self._cut_rows.setdefault(x.tobytes(), np.zeros(len(self._rows.offset), bool))[rows] = True

    def absorb(self, part: "SearchState") -> None:
        """Add what the search of a smaller box has found and spent."""
        self.offer(part.best.x, part.side_values)
        self.nodes, self.stop = part.nodes, part.stop
        for point, rows in part._cut_rows.items():
            self._cut_rows[point] = self._cut_rows.get(point, rows) | rows

    @property
    def cuts(self) -> int:
        return sum(int(rows.sum()) for rows in self._cut_rows.values())
