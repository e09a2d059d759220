"""The generic callback that turns CPLEX's branch and bound into Algorithm 2.

CPLEX itself picks subproblems, closes those with f_LP >= U (case 1) and branches on fractional
ones (case 3). The callback decides the integer ones (case 2).
"""

import threading
from typing import Any

from .bounding import Bounds
from .model import Milp
from .runtime import load_cplex, read_node_box
from .side_constraints.convex import reject_outside


class Callback:
    """The callback checks integer candidates. If it has `bounds`, it also prunes nodes."""

    def __init__(self, milp: Milp, bounds: Bounds | None) -> None:
        self._milp, self._bounds = milp, bounds
        self._lock = threading.Lock()  # CPLEX's threads may call at the same time
        self.error: BaseException | None = None

    def attach(self) -> None:
        contexts = load_cplex().callbacks.Context.id
        mask = contexts.candidate | (contexts.relaxation if self._bounds else 0)
        self._milp.engine.set_callback(self, mask)

    def invoke(self, context: Any) -> None:
        with self._lock:
            try:
                if context.in_candidate():
                    self._check_candidate(context)
                elif self._bounds is not None:
                    self._bound_node(context, self._bounds)
            except BaseException as error:  # kept whole, to be raised once CPLEX has returned
                self.error = self.error or error
            if self.error is not None or self._milp.needs_rescaling:
                self._milp.is_aborted = True
                context.abort()

    def _check_candidate(self, context: Any) -> None:
        """Decide case 2: accept if w_i >= g_i(x) for all i (2.1), or else add those cuts (2.2)."""
        candidate = self._milp.read(context.get_candidate_point)
        if reject_outside(self._milp.convex_rows, candidate, context):
            return
        cuts = self._milp.separate(candidate)
        if len(cuts.rows):
            context.reject_candidate(
                cuts.sparse_rows(), "G" * len(cuts.rows), cuts.constant.tolist()
            )
            self._milp.lazy_cuts.append(cuts)

    def _bound_node(self, context: Any, bounds: Bounds) -> None:
        """Decide case 1 with a bound on f over the node's box, which is stronger than f_LP."""
        tangents = self._milp.tangents
        if bounds.closes(tangents.to_x(read_node_box(context, tangents.problem.n_symbols).round())):
            context.prune_current_node()
