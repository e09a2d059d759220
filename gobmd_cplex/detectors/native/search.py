"""Depth-first branch and bound, in slices that can be resumed."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.vectors import copy
from ...kernels.jit.compiled import SLICE, inlined, inner
from ...kernels.likelihood.priors import has_costs
from ...kernels.relaxation.bound import (
    cut_costly_levels,
    quadratic_bound_pays,
    reduced_range,
    relax,
    shortfall,
)
from ...kernels.relaxation.incumbent import (
    Incumbent,
    cutoff_of,
    incumbent_in,
    new_incumbent,
    offer_rounding,
)
from ...kernels.relaxation.workspace import Workspace, new_workspace, reset
from ...problem.arrays import Array, Floats
from ...problem.real import Box, Problem
from ..loop import Instance, for_each_problem

# An open node is its box, with the point and the gradient of its parent's tangent.
LOWER, UPPER, POINT, GRADIENT = range(4)
_LEAST_FRACTIONALITY = 0.01  # so that the curvature decides among variables that are at a level
_NODE_INFO = np.dtype([("log_f", "f8"), ("log_bound", "f8"), ("had_quadratic", "i8")])
_STATE = np.dtype(
    [
        ("open", "i8"),  # nodes on the stack
        ("leaves", "i8"),  # written in the last slice
        ("effort", "i8"),  # in all
        ("root_log_bound", "f8"),
        ("largest_gap", "f8"),  # U - f(y) up to which a node waits for the quadratic bound
        ("branch_gain", "f8"),  # and with the curvature, this gives the least such gap
        ("wants_quadratic", "i8"),  # the top node does
        ("first_slice", "i8"),  # the effort after which a search counts as long
    ]
)


class Search(NamedTuple):
    nodes: Floats  # a stack
    info: Array
    leaves: Floats  # the boxes closed in the last slice; empty unless a certificate is wanted
    state: Array
    root_point: Floats
    work: Workspace
    best: Incumbent


def new_search(problem: Problem) -> Search:
    n, k = problem.n_rows, problem.n_symbols
    depth = k * problem.link.constellation.max_level + 1
    return Search(
        nodes=np.empty((depth, 4, k)),
        info=np.empty(depth, _NODE_INFO),
        leaves=np.empty((0, 3, k)),
        state=np.zeros(1, _STATE),
        root_point=np.empty(k),
        work=new_workspace(n, k),
        best=new_incumbent(n, k),
    )


@inner
def search_by_tangents(instance: Instance, search: Search) -> bool:
    """Search for one slice. While it records leaves, Python must read them after each."""
    rows, outcome, work, leaves = instance.rows, instance.outcome, search.work, search.leaves
    progress, state = search.state[0], work.state[0]
    best = incumbent_in(search.best, instance.x, instance.box.log_ceiling[0], instance.is_new)
    if instance.is_new:
        reset(work, rows)
        push_root(search, instance.box)
    state.effort = progress.leaves = 0
    allowed = progress.first_slice if instance.is_new else SLICE
    while progress.open > 0 and state.effort <= allowed and not progress.wants_quadratic:
        is_root = best.log_u[0] == math.inf
        if outcome.nodes >= instance.node_limit and not is_root:
            break
        if 0 < len(leaves) <= progress.leaves + len(best.x):
            break
        node, info = search.nodes[progress.open - 1], search.info[progress.open - 1]
        if not is_root and not info.had_quadratic:  # such a node has been counted before
            outcome.nodes += 1
        lower, upper, y = node[LOWER], node[UPPER], node[POINT]
        copy(node[GRADIENT], work.gradient)
        state.log_f = info.log_f
        log_bound = relax(rows, work, lower, upper, y, cutoff_of(best), not is_root)
        is_point = state.free_count == 0
        if is_root or (is_point and log_bound < best.log_u[0]):
            offer_rounding(rows, work.terms, best, lower, upper, y)
        if is_root:
            progress.root_log_bound = log_bound
            copy(y, search.root_point)
        log_cutoff = cutoff_of(best)
        if is_point or log_bound >= log_cutoff:
            progress.leaves = _record(node, leaves, progress.leaves)
            progress.open -= 1
            continue
        if has_costs(rows.costs):
            needed = shortfall(work, log_cutoff)
            cut_costly_levels(
                rows.costs, work.lines, work.gradient, state.log_f, lower, upper, needed
            )
        progress.leaves = _fix_by_reduced_cost(work, log_cutoff, node, leaves, progress.leaves)
        copy(work.gradient, node[GRADIENT])
        info.log_f, info.log_bound = state.log_f, max(info.log_bound, log_bound)
        if not info.had_quadratic and quadratic_bound_pays(
            work, lower, upper, log_cutoff, progress.largest_gap, progress.branch_gain
        ):
            progress.wants_quadratic = info.had_quadratic = True
            break
        info.had_quadratic = False
        j = _branching_variable(work, lower, upper, y)
        if j >= 0:
            _branch(search, progress.open - 1, j)
            progress.open += 1
    progress.effort += state.effort
    outcome.log_bound = cutoff_of(best)
    for k in range(progress.open):
        outcome.log_bound = min(outcome.log_bound, search.info[k].log_bound)
    return bool(progress.open == 0 and len(leaves) == 0)


search_each = for_each_problem(search_by_tangents)


@inlined
def push_root(search: Search, box: Box) -> None:
    """Make the root the only open node."""
    root, info = search.nodes[0], search.info[0]
    copy(box.lower, root[LOWER])
    copy(box.upper, root[UPPER])
    copy(box.start, root[POINT])
    copy(search.work.gradient, root[GRADIENT])
    info.log_f, info.log_bound, info.had_quadratic = 0.0, -math.inf, False
    progress = search.state[0]
    progress.open = 1
    progress.effort = 0
    progress.largest_gap = -math.inf
    progress.wants_quadratic = False


@inlined
def _record(node: Floats, leaves: Floats, written: int) -> int:
    if len(leaves) == 0:
        return written
    for part in range(POINT + 1):
        copy(node[part], leaves[written, part])
    return written + 1


@inner
def _fix_by_reduced_cost(
    work: Workspace, log_cutoff: float, node: Floats, leaves: Floats, written: int
) -> int:
    """Cut off the levels that the node's own tangent closes; each piece is a leaf."""
    lower, upper, needed = node[LOWER], node[UPPER], shortfall(work, log_cutoff)
    for j in range(len(lower)):
        low, high = reduced_range(work.gradient[j], lower[j], upper[j], needed)
        if low > lower[j] or high < upper[j]:
            lower[j], upper[j] = (lower[j], low - 2) if low > lower[j] else (high + 2, upper[j])
            written = _record(node, leaves, written)
            lower[j], upper[j] = low, high
    return written


@inner
def _branching_variable(work: Workspace, lower: Floats, upper: Floats, y: Floats) -> int:
    """Choose the most fractional variable, weighted by curvature, or -1 if none is free."""
    chosen, best_score = -1, -1.0
    for j in range(len(y)):
        if lower[j] < upper[j]:
            offset = y[j] - _split(lower[j], upper[j], y[j])
            score = (abs(1 - offset * offset) + _LEAST_FRACTIONALITY) * work.curvature[j]
            if not score <= best_score:
                chosen, best_score = j, score
    return chosen


@inlined
def _split(low: float, high: float, y: float) -> float:
    """Return the even number between the two levels next to y."""
    return float(min(max(2 * np.floor(y / 2 + 0.5), low + 1), high - 1))


@inner
def _branch(search: Search, top: int, j: int) -> None:
    """Replace the top node by its two children, with the one nearer to its point on top."""
    far, near = search.nodes[top], search.nodes[top + 1]
    for part in range(len(far)):
        copy(far[part], near[part])
    search.info[top + 1] = search.info[top]
    split = _split(far[LOWER, j], far[UPPER, j], far[POINT, j])
    if far[POINT, j] >= split:
        near[LOWER, j], far[UPPER, j] = split + 1, split - 1
    else:
        far[LOWER, j], near[UPPER, j] = split + 1, split - 1
