"""One problem's compiled branch and bound, as Python continues it after its first slice."""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from ...certificate.format import MAX_ENTRIES, Certificate
from ...errors import warn
from ...kernels.annealing import Annealer
from ...kernels.jit.compiled import SLICE
from ...kernels.quadratic.bound import new_quadratic_bound, start_problem
from ...kernels.real_form import tiny_problem
from ...problem.arrays import Array, Floats
from ...problem.constellations.table import SymbolTable
from ...problem.real import Problem
from ..loop import ReusedWorkspace, arrays_for_loop
from ..protocol import Answers, Budget, Limits
from .long_search import LongSearch, continue_each, first_target_loss, new_long_search
from .search import LOWER, MOST_LEAVES_PER_VARIABLE, POINT, UPPER, Search, new_search, search_each

TANGENTS_ALONE = 3 * SLICE  # with one bit, a search that ends within this effort needs nothing more


class _LimitReachedError(Exception):
    """Raised inside any step of a search when a time limit or a node limit ends the search."""


class ResumedSearch:
    def __init__(
        self, problem: Problem, answers: Answers, position: int, search: Search, limits: Limits
    ) -> None:
        self.problem, self.outcome, self._limits = problem, answers.outcomes[position], limits
        self._search, self._state = search, search.state[0]
        log_ceiling = problem.box.log_ceiling[0]
        self.best = search.best._replace(x=answers.x[position], log_ceiling=log_ceiling)
        own = Answers(*(array[position : position + 1] for array in answers))
        self._arrays = arrays_for_loop(problem.stacked(), own)

    @contextlib.contextmanager
    def within_limits(self) -> Iterator[None]:
        """Run the clock, end the block when a limit is reached, and then record the bound."""
        self._budget = Budget(self._limits, spent=self.outcome["seconds"])
        with contextlib.suppress(_LimitReachedError):
            yield
        log_bounds = self._search.info["log_bound"][: self._state["open"]]
        self.outcome["log_bound"] = log_bounds.min(initial=self.best.log_cutoff)
        self.outcome["seconds"] = self._budget.elapsed()

    def check_limits(self) -> None:
        if stop := self._budget.reached(self.outcome["nodes"]):
            self.outcome["status"] = stop
            raise _LimitReachedError

    def branch(self) -> None:
        """Search for one slice, by the tangent bound alone."""
        self.check_limits()
        search_each(self._arrays, self._search, self._limits.nodes, 0, False)

    def finish(self) -> None:
        """Continue until every node is closed, or until a limit is reached."""
        link, annealer = self.problem.link, Annealer(self.problem, self.best)
        while self.is_open and link.is_one_bit and self.effort < TANGENTS_ALONE:
            self.check_limits()
            annealer.run_share_of(self.effort, self.root_log_bound)
            self.branch()
        if self.is_open:
            self.check_limits()
            with ReusedWorkspace(new_quadratic_bound, self.problem) as kept:
                memory = new_long_search(self.problem, self._search, kept.memory)
                self._finish_by_both(memory, annealer)

    def _finish_by_both(self, memory: LongSearch, annealer: Annealer) -> None:
        link = self.problem.link
        start_problem(self.problem.rows, memory.bound, first_target_loss(link), link.is_one_bit)
        # One enumeration from the root, if it succeeds, is cheaper than one for each node.
        memory.root[:] = self.problem.box.lower, self.problem.box.upper, self._search.root_point
        bound = memory.bound.state[0]
        gap = math.exp(self.best.log_cutoff) - math.exp(self.root_log_bound)
        memory.attempt["is_on_root"] = gap < bound["largest_gap"]
        while self.is_open:
            self.check_limits()
            if not memory.attempt["is_on_root"]:
                annealer.run_share_of(self.effort + bound["effort"], self.root_log_bound)
            continue_each(self._arrays, memory, self._limits.nodes, 0, False)

    @property
    def is_open(self) -> bool:
        return bool(self._state["open"])

    @property
    def effort(self) -> int:
        return int(self._state["effort"])

    @property
    def root_log_bound(self) -> float:
        return float(self._state["root_log_bound"])

    def closed_boxes(self) -> Floats:
        """Return the limits and the point of each box that the last slice closed and recorded."""
        return self._search.leaves[: self._state["leaves"]]


@functools.cache
def compile_long_search() -> None:
    """Compile what a long search needs, so that its clock does not count that time."""
    problems = tiny_problem().stacked()
    answers, search = Answers.blank(problems), new_search(problems)
    search.state["first_slice"] = SLICE
    arrays = arrays_for_loop(problems, answers)
    search_each(arrays, search, Limits().nodes, 0, True)
    memory = new_long_search(problems, search, new_quadratic_bound(problems))
    start_problem(problems[0].rows, memory.bound, 1.0, True)
    continue_each(arrays, memory, Limits().nodes, 0, False)
    Annealer(problems[0], search.best._replace(x=answers.x[0])).run(1)


_LEAVES_PER_SLICE = 2048  # about as many as one slice closes


def with_leaves(search: Search, n_symbols: int) -> Search:
    """Return the search with memory for closed boxes, which makes it record them."""
    return search._replace(
        leaves=np.empty((_LEAVES_PER_SLICE + MOST_LEAVES_PER_VARIABLE * n_symbols, 3, n_symbols))
    )


def _odd_ranks(table: SymbolTable, limits: Floats, is_lower: bool) -> Array:
    """Return the limits with each variable's levels numbered like those of square QAM."""
    ranks = np.empty(limits.shape, np.int8 if max(map(len, table.levels)) <= 128 else np.int16)
    for j, levels in enumerate(table.levels):
        own = limits[..., j]
        rank = levels.searchsorted(own) if is_lower else levels.searchsorted(own, "right") - 1
        ranks[..., j] = 2 * rank - (len(levels) - 1)
    return ranks


def finish_with_certificate(resumed: ResumedSearch) -> Certificate | None:
    """Continue until every node is closed, and collect the boxes after each slice."""
    annealer = Annealer(resumed.problem, resumed.best)
    table, lower, upper, points, entries = resumed.problem.table, [], [], [], 0
    while True:
        boxes = resumed.closed_boxes()
        entries += boxes[:, POINT].size
        if entries <= MAX_ENTRIES:
            lower.append(_odd_ranks(table, boxes[:, LOWER], is_lower=True))
            upper.append(_odd_ranks(table, boxes[:, UPPER], is_lower=False))
            points.append(boxes[:, POINT].copy())
        if not resumed.is_open:
            break
        resumed.check_limits()
        annealer.run_share_of(resumed.effort, resumed.root_log_bound)
        resumed.branch()
    if entries > MAX_ENTRIES:
        warn(f"no certificate: it needs over {MAX_ENTRIES} entries")
        return None
    tables = np.concatenate(lower), np.concatenate(upper), np.concatenate(points)
    return Certificate(_odd_ranks(table, resumed.best.x, is_lower=True), *tables)
