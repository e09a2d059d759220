"""The memory that the relaxation's kernels work in: O(NK + K²)."""

from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Flags, Floats, Integers, aligned_empty
from ...problem.real import Problem, Rows
from ..algebra.vectors import largest_magnitude
from ..jit.clock import nanoseconds
from ..jit.compiled import inlined, inner
from ..jit.lanes import SINGLES
from ..likelihood.objective import Terms, new_terms
from .margins import Anchor, new_anchor

_STATE = np.dtype(
    [
        ("log_f", "f8"),  # at the point last linearised
        ("scaled_f", "f8"),  # the sum of `terms.value` there
        ("bound_share", "f8"),  # the tangent's minimum over the box, as a share of f there
        ("is_paired", "i8"),  # true if some user's two parts depend on each other
        ("has_rises", "i8"),  # with pairs or priors, the tangent is taken at single points too
        ("free_count", "i8"),
        ("model_log_f", "f8"),  # log f where the Hessian was taken
        ("model_unit", "f8"),  # the ∇²f / f that an entry of 1 in it stands for
        ("model_count", "i8"),
        ("largest_entry", "f8"),  # of A
        ("effort", "i8"),  # roughly the multiplications done so far
        ("deadline", "f8"),  # the clock's nanoseconds at which the work on a node stops
    ]
)
# One variable's step and its range, with its row of the Hessian and the inverse of the diagonal.
_MOVE = np.dtype(
    [("row", "u4"), *((name, "f4") for name in ("length", "least", "most", "inverse"))], align=True
)


class Model(NamedTuple):
    """The quadratic model of f, on the variables that were free where its Hessian was taken."""

    variables: Array
    hessian: Array
    slope: Array  # at the step so far
    moves: Array  # of _MOVE, for those that are still free


class Workspace(NamedTuple):
    terms: Terms
    anchor: Anchor
    state: Array  # one record of _STATE
    column_size: Floats  # the largest |a_ij| of each column
    free: Integers  # the variables that the box leaves free come first
    gradient: Floats  # ∇f / f
    curvature: Floats  # the diagonal of ∇²f / f, as last seen
    in_hessian: Flags  # the variables that the model covers
    model: Model
    lines: Floats  # below the priors
    rises: Floats  # of the table's entries
    origin: Floats
    step: Floats
    kept: Array
    packed: Array


def new_workspace(problem: Problem) -> Workspace:
    n_rows, n_symbols = problem.n_rows, problem.n_symbols
    padded = -(-n_symbols // SINGLES) * SINGLES
    singles = aligned_empty((n_rows + padded + 1, padded), np.float32)
    singles[:] = 0  # whole lanes are read, and stray bits there could be slow to add
    return Workspace(
        terms=new_terms(n_rows),
        anchor=new_anchor(n_rows, n_symbols),
        state=np.zeros(1, _STATE),
        column_size=np.empty(n_symbols),
        free=np.empty(n_symbols, np.uint32),
        gradient=np.empty(n_symbols),
        curvature=np.empty(n_symbols),
        in_hessian=np.empty(n_symbols, np.bool_),
        model=Model(
            variables=np.empty(n_symbols, np.uint32),
            hessian=singles[:padded],
            slope=singles[padded],
            moves=np.empty(n_symbols, _MOVE),
        ),
        lines=np.empty((3, n_symbols)),
        rises=np.empty(problem.rows.table.shape),
        origin=np.empty(n_symbols),
        step=np.empty(n_symbols),
        kept=np.empty(n_rows, np.uint32),
        packed=singles[padded + 1 :],
    )


@inner
def reset(work: Workspace, rows: Rows) -> None:
    """Start on a problem. Nothing of the last one stays, so that order changes no result."""
    state = work.state[0]
    state.is_paired, state.deadline = False, np.inf
    for j in range(len(rows.A_T)):
        state.is_paired |= rows.table[j, 0].partner != j
        work.column_size[j] = largest_magnitude(rows.A_T[j])
        work.gradient[j], work.curvature[j], work.in_hessian[j] = 0.0, 0.0, False
    state.has_rises = state.is_paired or len(rows.costs) > 0
    state.largest_entry = max(largest_magnitude(work.column_size), 1e-150)
    state.model_log_f, state.model_unit, state.model_count = 0.0, 1.0, 0
    work.anchor.waste[0] = np.inf


@inlined
def is_late(work: Workspace) -> bool:
    deadline = work.state[0].deadline
    return bool(deadline < np.inf and nanoseconds() > deadline)
