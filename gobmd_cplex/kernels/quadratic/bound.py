"""The steps of the quadratic bound in order, and the decision on which boxes they pay.

The constants here choose between valid bounds, so they affect speed and never exactness. They are
tuned on the links that `benchmarks/against_commit.py` times.
"""

import math
from typing import NamedTuple

import numpy as np

from ...problem.arrays import Array, Floats
from ...problem.real import Problem, Rows
from ..jit.compiled import inlined, inner, kernel
from ..likelihood.objective import is_unquantized
from ..points import shrink_all_to_points
from ..relaxation.incumbent import Incumbent, cutoff_of
from .enumeration import Enumeration, new_enumeration, resume_enumeration, start_enumeration
from .ordering import order_by_second_choice, order_by_variance
from .parabolas import (
    Parabolas,
    Quadratic,
    expand_at,
    fit_parabolas,
    new_parabolas,
    new_quadratic,
    set_centres,
    single_error,
)
from .reduction import cut_levels, narrow_intervals
from .shift_search import (
    guess_shifts,
    keep_shifts,
    optimise_shifts,
    set_box_shifts,
    take_earlier_shifts,
)
from .shifts import Shifts, lower_bound, new_shifts

# Newton's method on the shifts: its temperatures, in gaps for each variable, and its steps at each.
_TEMPERATURES, _NEWTON_STEPS = (1.5, 0.4), 3
# The share of Q's diagonal that guessed shifts take. It grows until R fails to exist.
_LEAST_SHARE, _FIRST_SHARE, _MOST_SHARE = 0.02, 0.3, 0.6
_SHARE_GROWTH, _SHARE_BACKOFF = 1.02, 0.9
# A box is declined if its loss is more than _LOSS_MARGIN times the target. A third fit takes off
# about a quarter, so it is made only for a loss from so many nats up to so many targets.
_LOSS_MARGIN, _LEAST_LOSS_TO_REFIT, _MOST_TARGETS_TO_REFIT = 1.3, 2, 2.5
_LOSS_EXPONENT = 0.6  # the gap is taken to grow as this power of the loss
# The target follows what enumerations cost: the rate, the largest single cut, and its upper limit.
_ADAPTATION_RATE, _LARGEST_DEFICIT, _MOST_TARGET_GROWTH = 0.03, 5, 3
_LEAST_GAP = _LEAST_KEPT = 0.01  # floors for U - f(y) and for s, since both are divided by
_MOST_SINGLE_ERROR = 3e-3  # of Q; more would cost more boxes than single precision saves
_REFIT_AFTER = 1.0  # nats by which U must fall before a box is fitted again
# Effort that is not counted operation by operation, in multiplications.
_FIT_OVERHEAD, _NEWTON_OVERHEAD, _NEWTON_PER_CUBE = 300_000, 1_000_000, 20

_STATE = np.dtype(
    [
        ("target_loss", "f8"),
        ("largest_target", "f8"),
        ("largest_gap", "f8"),  # the U - f(y) at which the target was last reached
        ("share", "f8"),  # for the next guessed shifts
        ("effort", "i8"),  # in all
        ("rounds", "i8"),  # of narrowing, at most
        ("in_single", "?"),  # Q is computed in single precision
        # These describe the current box.
        ("bound", "f8"),  # L, which is -inf if there is none, and inf once the box is closed
        ("gap", "f8"),  # U - f(y)
        ("cutoff_at_fit", "f8"),
        ("is_tightened", "i8"),
    ],
    align=True,
)


class QuadraticBound(NamedTuple):
    """The bound of one box at a time. Call `fit_quadratic`, and then `tighten` or enumerate.

    Where the parabolas keep a share s of g″, f exceeds q by about (U - f(y)) (1/s - 1) nats at the
    vectors that matter. That is the loss, and boxes with much more than the target are declined.
    """

    state: Array  # one record of _STATE
    parabolas: Parabolas
    q: Quadratic
    shifts: Shifts
    enumeration: Enumeration
    y: Floats


def new_quadratic_bound(problem: Problem) -> QuadraticBound:
    n, k, q = problem.n_rows, problem.n_symbols, new_quadratic(problem.table)
    enumeration = new_enumeration(n, q, bool(problem.table.is_paired.any()))
    parts = new_parabolas(n, k), q, new_shifts(k), enumeration
    return QuadraticBound(np.zeros(1, _STATE), *parts, np.empty(k))


@kernel
def start_problem(rows: Rows, bound: QuadraticBound, target_loss: float, is_one_bit: bool) -> None:
    """Start on a problem. Nothing of the last one stays, so that order changes no result."""
    state = bound.state[0]
    set_centres(rows, bound.parabolas.at_centre)
    for j in range(len(bound.y)):
        bound.shifts.earlier[0, j] = math.nan
    state.target_loss, state.largest_target = target_loss, _MOST_TARGET_GROWTH * target_loss
    state.largest_gap = target_loss if is_one_bit else math.inf  # with one bit, s is about a half
    state.share, state.effort, state.is_tightened = _FIRST_SHARE, 0, False
    state.rounds = 2 if is_one_bit else 1  # a cell's curvature hardly depends on its interval
    is_accurate = single_error(len(rows.offset), len(rows.A_T)) < _MOST_SINGLE_ERROR
    state.in_single = is_accurate and not is_unquantized(rows)


@inlined
def is_closed(bound: QuadraticBound, best: Incumbent) -> bool:
    return bool(bound.state[0].bound >= math.exp(cutoff_of(best)))


@inlined
def needs_refit(bound: QuadraticBound, best: Incumbent) -> bool:
    """Tell whether U has fallen so far since the fit that a new one would be much tighter."""
    return bool(math.exp(cutoff_of(best)) < bound.state[0].cutoff_at_fit - _REFIT_AFTER)


@inlined
def log_bound_of(bound: QuadraticBound, best: Incumbent) -> float:
    """Return log L, which bounds the box's vectors below U. It is infinite if there are none."""
    return math.inf if is_closed(bound, best) else math.log(max(bound.state[0].bound, 0.0))


@inlined
def tightening_effort(bound: QuadraticBound) -> int:
    return int(_NEWTON_PER_CUBE * bound.q.scalars[0].count ** 3 + _NEWTON_OVERHEAD)


@inlined
def adapt_target(bound: QuadraticBound, saving: float) -> None:
    """Raise the target loss after a cheap enumeration, and lower it after a costly one."""
    state, factor = bound.state[0], math.exp(_ADAPTATION_RATE * max(saving, -_LARGEST_DEFICIT))
    state.target_loss = min(state.target_loss * factor, state.largest_target)


@inner
def fit_quadratic(
    rows: Rows, bound: QuadraticBound, best: Incumbent, lower: Floats, upper: Floats, y: Floats
) -> bool:
    """Make a box the current one, with y near the minimum of f in it.

    It fits q, narrows the intervals and fits again, and guesses the shifts. Returns True if the
    box is still open and worth more work.
    """
    state, parabolas, q, shifts = bound.state[0], bound.parabolas, bound.q, bound.shifts
    cutoff, n_rows = math.exp(cutoff_of(best)), len(rows.offset)
    state.cutoff_at_fit, state.is_tightened, state.bound = cutoff, False, -math.inf
    state.effort += _FIT_OVERHEAD
    for j in range(len(y)):
        bound.y[j] = min(max(y[j], lower[j]), upper[j])
    if not expand_at(rows, parabolas, q, lower, upper, bound.y):
        return False
    count, state.gap = q.scalars[0].count, max(cutoff - q.scalars[0].f, _LEAST_GAP)
    fit_parabolas(rows, parabolas, q, state.in_single)
    state.effort += (n_rows // 2 + 2 * count) * count**2
    loss = math.inf
    for _ in range(state.rounds):
        if not _bound_by_box(rows, bound, best):
            return False
        narrow_intervals(rows, parabolas, q, shifts, cutoff - state.bound)
        kept = fit_parabolas(rows, parabolas, q, state.in_single)
        loss = state.gap * (1 / max(kept, _LEAST_KEPT) - 1)
        state.effort += n_rows * count**2 // 2
        if not _LEAST_LOSS_TO_REFIT < loss < _MOST_TARGETS_TO_REFIT * state.target_loss:
            break
    state.largest_gap = state.gap * (state.target_loss / max(loss, 1e-9)) ** _LOSS_EXPONENT
    if loss > _LOSS_MARGIN * state.target_loss:
        return False
    while True:
        share = state.share
        guess_shifts(q, shifts, share if share >= _LEAST_SHARE else 0.0)
        order_by_second_choice(q, shifts)
        is_open = _update_bound(rows, bound, best)
        if state.bound > -math.inf or share < _LEAST_SHARE:
            state.share = min(max(_SHARE_GROWTH * share, _LEAST_SHARE), _MOST_SHARE)
            return is_open
        state.share *= _SHARE_BACKOFF


@inlined
def _bound_by_box(rows: Rows, bound: QuadraticBound, best: Incumbent) -> bool:
    """Do `_update_bound` with the box's shifts, and give up single precision if R then fails."""
    state = bound.state[0]
    while True:
        set_box_shifts(bound.q, bound.shifts)
        is_open = _update_bound(rows, bound, best)
        if state.bound > -math.inf or not state.in_single:
            return is_open
        state.in_single = False  # Q is nearly singular, as with twin users
        fit_parabolas(rows, bound.parabolas, bound.q, state.in_single)


@inner
def tighten(
    rows: Rows, bound: QuadraticBound, best: Incumbent, lower: Floats, upper: Floats
) -> bool:
    """Optimise the shifts and shrink the box in place. Returns True if it is still open."""
    state, q, shifts = bound.state[0], bound.q, bound.shifts
    state.effort += tightening_effort(bound)
    state.is_tightened = True
    unit = state.gap / q.scalars[0].count
    is_near = take_earlier_shifts(q, shifts, bound.y, _TEMPERATURES[-1] * unit)
    for stage in range(len(_TEMPERATURES) - 1 if is_near else 0, len(_TEMPERATURES)):
        optimise_shifts(q, shifts, _TEMPERATURES[stage] * unit, _NEWTON_STEPS)
        if not _update_bound(rows, bound, best):
            return False
    keep_shifts(q, shifts, bound.y)
    slack = math.exp(cutoff_of(best)) - state.bound
    if not (
        cut_levels(q, shifts, slack, lower, upper)
        and shrink_all_to_points(rows.table, lower, upper)
    ):
        state.bound = math.inf
    return not is_closed(bound, best)


@inner
def prepare_enumeration(rows: Rows, bound: QuadraticBound, best: Incumbent) -> bool:
    """Prepare to enumerate the current box. Returns False if that is needless or impossible."""
    if bound.state[0].is_tightened:  # the cheap order has been tried, and Q may be ill-conditioned
        order_by_variance(bound.q, bound.shifts)
        if not _update_bound(rows, bound, best):  # in a new order, R may fail by a rounding error
            return False
    start_enumeration(
        rows, bound.parabolas, bound.q, bound.shifts, bound.enumeration, bound.state[0].bound
    )
    return True


@inlined
def enumerate_further(
    rows: Rows, bound: QuadraticBound, best: Incumbent, effort: int, most_evaluations: int
) -> None:
    """Continue the enumeration within two limits. Its state counts what this call took."""
    state, enumeration = bound.state[0], bound.enumeration
    resume_enumeration(
        rows, bound.parabolas, bound.q, enumeration, best, bound.y, effort, most_evaluations
    )
    state.effort += enumeration.state[0].step_effort + enumeration.state[0].leaf_effort
    if enumeration.state[0].is_done:
        state.bound = math.inf


@inlined
def _update_bound(rows: Rows, bound: QuadraticBound, best: Incumbent) -> bool:
    """Compute L for the current shifts. Returns True if it exists and leaves the box open."""
    bound.state[0].bound = lower_bound(bound.q, bound.shifts, len(rows.offset))
    return bound.state[0].bound > -math.inf and not is_closed(bound, best)
