"""Step 4: a sphere decoder lists every vector with q < U, and f is computed only at its leaves."""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats, aligned_empty
from ...problem.real import Rows
from ..algebra.matrices import new_matrix
from ..algebra.vectors import copy
from ..jit.compiled import inlined, inner
from ..jit.lanes import DOUBLES, first_flag, flags_below, load, multiply_add, store
from ..likelihood.objective import log_value
from ..relaxation.incumbent import Incumbent, cutoff_of
from .leaves import Leaves, exceeds_q, move_to_leaf, new_leaves
from .parabolas import Parabolas, Quadratic, fit_short_range
from .shifts import Shifts, phi

# What the parts of the search cost, in multiplications. They only share out the time.
_STEP_EFFORT, _LEAF_EFFORT_PER_ROW, _TERM_EFFORT = 300, 6, 32
_STATE = np.dtype(
    [
        ("depth", "i8"),  # the variable whose level is chosen next
        ("is_done", "i8"),
        ("changed", "i8"),  # the last variable that has changed since the last leaf
        ("leaves", "i8"),
        ("leaf_bound", "f8"),  # q at the last one
        # These three count the last call of `resume_enumeration` alone.
        ("step_effort", "i8"),
        ("leaf_effort", "i8"),
        ("evaluations", "i8"),  # of f
    ]
)


_NODE = np.dtype(
    [
        ("untried", "i8"),  # a bit for each level below the cutoff that is still to be tried
        ("chosen", "i8"),
        ("mate", "i8"),
        ("base", "f8"),  # the part of the bound on q that all its levels share
    ]
)


class Enumeration(NamedTuple):
    """The state of the depth-first search. Each table has a row for each free variable.

    Choosing a level adds ½(r + s)² + φ - min φ to the bound on q, where r is the residual and s is
    R's diagonal entry times the level's d. That is ½r² + rs + a constant, for all levels at once.

    The first variable of a pair takes the least φ of the points on its level. The second adds the
    rest, and has an infinite constant where the two levels are no point.
    """

    state: Array  # one record of _STATE
    nodes: Array  # of _NODE
    columns: Floats  # of R
    residuals: Floats  # z + Rd, with the later variables chosen and the others at 0
    steps: Floats  # d, by level
    slopes: Floats  # s
    constants: Floats  # by the mate's level if that is chosen first, and by level
    rises: Floats  # rs + the constant, at the current node
    leaves: Leaves


def new_enumeration(n_rows: int, q: Quadratic, is_paired: bool) -> Enumeration:
    size, most_levels = q.values.shape
    width = -(-most_levels // DOUBLES) * DOUBLES
    steps, slopes, rises = aligned_empty((3, size, width))
    constants = aligned_empty((size, most_levels if is_paired else 1, width))
    return Enumeration(
        state=np.zeros(1, _STATE),
        nodes=np.empty(size, _NODE),
        columns=new_matrix(size, size),
        residuals=new_matrix(size, size),
        steps=steps,
        slopes=slopes,
        constants=constants,
        rises=rises,
        leaves=new_leaves(n_rows, size),
    )


@inner
def start_enumeration(
    rows: Rows,
    parabolas: Parabolas,
    q: Quadratic,
    shifts: Shifts,
    enumeration: Enumeration,
    bound: float,
) -> None:
    """Go to the root. `bound` is the `lower_bound` L of these shifts."""
    count = q.scalars[0].count
    for a in range(count):
        for k in range(a + 1):
            enumeration.columns[a, k] = shifts.R[k, a]
        _set_levels(q, shifts, enumeration, a)
    copy(shifts.z, enumeration.residuals[count - 1, :count])
    fit_short_range(rows, parabolas)
    enumeration.state[0].depth, enumeration.state[0].leaves = count - 1, 0
    _open_node(enumeration, count - 1, bound, shifts.z[count - 1], math.inf)


@inlined
def _set_levels(q: Quadratic, shifts: Shifts, enumeration: Enumeration, a: int) -> None:
    b, constants, least = q.mates[a], enumeration.constants[a], enumeration.rises[a]
    enumeration.nodes[a].mate = b
    for level in range(len(least)):
        enumeration.slopes[a, level], least[level] = 0.0, math.inf
        for row in range(q.levels[b] if b > a else 1):
            constants[row, level] = math.inf
    for is_second_pass in (False, True):
        for choice in q.choices[q.variables[a], : q.counts[a]]:
            row, level, value = 0, choice.level, phi(q, shifts, a, choice)
            while b > a and q.values[q.variables[b], row] < choice.other_value:
                row += 1
            least[row] = min(least[row], value)
            if is_second_pass:
                s = shifts.R[a, a] * choice.step
                enumeration.steps[a, level], enumeration.slopes[a, level] = choice.step, s
                constants[row, level] = min(
                    constants[row, level], 0.5 * s * s + (value - least[row])
                )


@inlined
def _open_node(
    enumeration: Enumeration, a: int, bound: float, residual: float, cutoff: float
) -> int:
    """Bound q for each level of variable a. Returns the bits of those below the cutoff."""
    base, untried = bound + 0.5 * residual * residual, 0
    mate = enumeration.nodes[a].mate
    constants = enumeration.constants[a, enumeration.nodes[mate].chosen if mate > a else 0]
    for at in range(0, enumeration.slopes.shape[1], DOUBLES):
        rises = multiply_add(load(constants, at), residual, load(enumeration.slopes[a], at))
        store(enumeration.rises[a], at, rises)
        untried |= flags_below(rises, cutoff - base) << at
    enumeration.nodes[a].base, enumeration.nodes[a].untried = base, untried
    return untried


@inlined
def _take_best_level(enumeration: Enumeration, a: int) -> tuple[int, float]:
    """Return the untried level with the least bound, and that bound."""
    node, rises = enumeration.nodes[a], enumeration.rises[a]
    level, others = first_flag(node.untried), node.untried & (node.untried - 1)
    while others:
        other, others = first_flag(others), others & (others - 1)
        level = other if rises[other] < rises[level] else level
    node.untried, node.chosen = node.untried ^ (1 << level), level
    return level, node.base + rises[level]


@inner
def resume_enumeration(
    rows: Rows,
    parabolas: Parabolas,
    q: Quadratic,
    enumeration: Enumeration,
    best: Incumbent,
    y: Floats,
    effort: int,
    most_evaluations: int,
) -> None:
    """Continue the search, best level first, and update the incumbent. Stops at either limit."""
    state, cutoff = enumeration.state[0], math.exp(cutoff_of(best))
    state.step_effort = state.leaf_effort = state.evaluations = 0
    while state.evaluations < most_evaluations and next_leaf(
        rows, q, enumeration, y, cutoff, effort
    ):
        if may_lie_below(rows, parabolas, q, enumeration, cutoff):
            log_f = log_value(rows, enumeration.leaves.x, parabolas.scratch_terms)
            state.evaluations += 1
            state.leaf_effort += leaf_effort(rows)
            if log_f < best.log_u[0]:
                best.log_u[0] = log_f
                copy(enumeration.leaves.x, best.x)
                cutoff = math.exp(cutoff_of(best))


@inlined
def next_leaf(
    rows: Rows, q: Quadratic, enumeration: Enumeration, y: Floats, cutoff: float, effort: int
) -> bool:
    """Move to the next vector with q < cutoff, if one is left and the effort allows it."""
    count, state = q.scalars[0].count, enumeration.state[0]
    a, changed, steps, is_leaf = state.depth, state.changed, state.step_effort, False
    bound = math.inf
    while a < count and not is_leaf and steps < effort - state.leaf_effort:
        if not enumeration.nodes[a].untried:
            a += 1
            continue
        level, bound = _take_best_level(enumeration, a)
        steps, changed = steps + _STEP_EFFORT, max(changed, a)
        if bound >= cutoff:  # which has fallen since the node was opened
            continue
        is_leaf = a == 0
        if not is_leaf:
            d = enumeration.steps[a, level]
            above = enumeration.residuals[a]
            column = enumeration.columns[a]
            if _open_node(enumeration, a - 1, bound, above[a - 1] + d * column[a - 1], cutoff):
                a -= 1
                for at in range(0, a, DOUBLES):
                    store(
                        enumeration.residuals[a],
                        at,
                        multiply_add(load(above, at), d, load(column, at)),
                    )
    state.depth, state.changed, state.step_effort, state.is_done = a, changed, steps, a == count
    if is_leaf:
        move_to_leaf(q, enumeration.leaves, enumeration.nodes, y, changed + 1, state.leaves)
        state.changed, state.leaves, state.leaf_bound = 0, state.leaves + 1, bound
        state.leaf_effort += _LEAF_EFFORT_PER_ROW * len(rows.offset)
    return is_leaf


@inlined
def may_lie_below(
    rows: Rows, parabolas: Parabolas, q: Quadratic, enumeration: Enumeration, cutoff: float
) -> bool:
    """Tell whether f has to be computed to compare the current leaf with a cutoff."""
    return not exceeds_q(
        rows, parabolas, q, enumeration.leaves, cutoff - enumeration.state[0].leaf_bound
    )


@inlined
def leaf_effort(rows: Rows) -> int:
    """Return what it takes to compute f."""
    return len(rows.offset) * (len(rows.A_T) + _TERM_EFFORT)
