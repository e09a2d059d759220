"""A lower bound on f over a box.

f is convex, so for any y, f(y) + min over the box of ∇f(y)ᵀ(x - y) is a lower bound. Newton's
method only looks for a good y: however badly it does, the bound stays valid. With priors, f
here includes a line below each symbol's costs.
"""

import math
from typing import NamedTuple

from ...problem.arrays import Floats
from ...problem.real import Rows
from ..algebra.matrices import set_dots
from ..algebra.vectors import absolute_dot, absolute_total, copy, dot
from ..jit.compiled import inlined, inner
from ..likelihood.objective import set_margins, sum_terms
from ..likelihood.priors import PRIOR_ERROR, add_lines, has_costs, set_lines
from .margins import LEAST_SIZE_FOR_ANCHOR, move_margins
from .newton import newton_step, refresh_hessian
from .reduction import set_least_rises
from .workspace import Workspace, is_late

_TERM_ERROR = 2e-14  # bounds the relative error of a term's value, its slope, and their sums
_MARGIN_ERROR = 1e-15  # likewise for a margin, relative to the sum of its parts

# An old Hessian serves while it cuts the gap to this share in a step, and log f stays this near.
_WANTED_REDUCTION, _LARGEST_DRIFT = 0.25, 0.3
# The other constants only decide how hard to look for y, and are tuned for speed.
_FEWEST_STEPS, _STEPS_PER_VARIABLE, _VARIABLES_COUNTED = 20, 2, 32  # the limit on Newton steps
_LINE_TRIALS, _LINE_GROWTH = 20, 5  # the limit on a line search, and how fast it lengthens a step
_SMALL_LOG_F, _ROUNDING_GAP = 0.7, 0.01  # y is rounded once f < 2, or the gap is 1% or a nat
_LEAST_GAP, _HOPELESS_SLACK = 1e-9, 0.3  # y has converged; log f(y) is far below the cutoff
_FEWEST_FREE = 8  # with fewer free variables, branching is cheaper than a quadratic bound
_TERM_EFFORT, _CALL_EFFORT = 32, 2000  # in multiplications


class _Trial(NamedTuple):
    """A trial is one point of a line search."""

    length: float
    log_f: float
    slope: float


@inner
def relax(
    rows: Rows,
    work: Workspace,
    lower: Floats,
    upper: Floats,
    y: Floats,
    log_cutoff: float,
    predict: bool,
) -> float:
    """Move y towards the minimum of f over the box; returns the log of the bound at the last y.

    Stops once the bound reaches the cutoff, or plainly never will, or at the workspace's deadline.
    With `predict`, y solves a larger box and `work` holds the gradient there, so the first step
    needs no evaluation.
    """
    state, step = work.state[0], work.step
    stale = not _list_free(work, lower, upper)
    predict = predict and not stale
    if has_costs(rows.costs):
        set_lines(rows.table, rows.costs, lower, upper, work.lines)
    if predict:
        newton_step(work, lower, upper, y)
    for j in range(len(y)):
        y[j] = min(max(y[j] + step[j] if predict else y[j], lower[j]), upper[j])
    log_bound = _linearise(rows, work, lower, upper, y)
    for _ in range(_FEWEST_STEPS + _STEPS_PER_VARIABLE * min(len(y), _VARIABLES_COUNTED)):
        log_f, gap = state.log_f, 1 - state.bound_share
        if log_bound >= log_cutoff or _is_converged(log_f, gap, log_cutoff) or is_late(work):
            break
        stale = stale or abs(log_f - state.model_log_f) > _LARGEST_DRIFT
        if stale:
            refresh_hessian(rows, work)
        newton_step(work, lower, upper, y)
        log_bound = _line_search(rows, work, lower, upper, y, log_cutoff)
        if stale and not state.log_f < log_f:
            break
        stale = (
            not (1 - state.bound_share) * math.exp(state.log_f - log_f) < _WANTED_REDUCTION * gap
        )
    if state.has_rises and log_bound < log_cutoff:
        state.bound_share += set_least_rises(
            rows, work.gradient, work.lines, state.log_f, lower, upper, work.rises
        )
        log_bound = (
            state.log_f + math.log(state.bound_share) if state.bound_share > 0 else -math.inf
        )
    return log_bound


@inlined
def _linearise(rows: Rows, work: Workspace, lower: Floats, upper: Floats, y: Floats) -> float:
    """Take the tangent of f at y; returns the log of its minimum over the box."""
    state, slopes = work.state[0], work.terms.slope
    anchor_size = 0.0  # bounds the sizes of the parts that the anchor adds to a margin
    if rows.A_T.size < LEAST_SIZE_FOR_ANCHOR:
        set_margins(rows, y, work.terms.margin)
    else:
        move_margins(rows, work.anchor, lower, upper, y, work.terms.margin)
        anchor_size = 2 * absolute_dot(work.column_size, work.anchor.point)
    log_f, scaled_f = sum_terms(rows.width, work.terms)
    set_dots(rows.A_T, work.free[: state.free_count], slopes, 1 / scaled_f, work.gradient)
    term_error = _TERM_ERROR
    if has_costs(rows.costs):
        log_f, scaled_f = add_lines(work.lines, y, log_f, scaled_f, work.gradient)
        term_error = PRIOR_ERROR
    share, span, point_size = 1.0, 0.0, anchor_size + absolute_dot(work.column_size, y)
    for a in range(state.free_count):
        j = work.free[a]
        share += work.gradient[j] * ((lower[j] if work.gradient[j] > 0 else upper[j]) - y[j])
        span += work.column_size[j] * (upper[j] - lower[j])
    steepness = absolute_total(slopes)
    share -= _MARGIN_ERROR * anchor_size * steepness / scaled_f
    if state.free_count > 0:
        # The slopes' own errors, and how far rounding the margins could change them.
        slope_error = term_error * steepness
        slope_error += _MARGIN_ERROR * point_size * absolute_total(work.terms.curvature)
        share -= term_error + span * slope_error / scaled_f
    state.log_f, state.scaled_f, state.bound_share = log_f, scaled_f, share
    state.effort += 2 * len(slopes) * (len(y) + _TERM_EFFORT) + _CALL_EFFORT
    return log_f + math.log(share) if share > 0 else -math.inf


@inlined
def _list_free(work: Workspace, lower: Floats, upper: Floats) -> bool:
    """List the free variables; returns whether the Hessian at hand covers them."""
    count, covered = 0, True
    for j in range(len(lower)):
        work.free[count] = j
        is_free = lower[j] < upper[j]
        count += 1 if is_free else 0
        covered &= work.in_hessian[j] or not is_free
    work.state[0].free_count = count
    return covered


@inlined
def _is_converged(log_f: float, gap: float, log_cutoff: float) -> bool:
    """Tell whether y is good enough to round or branch on; `gap` is 1 - bound / f(y)."""
    if log_cutoff == math.inf:
        return log_f < _SMALL_LOG_F or gap < max(_ROUNDING_GAP, math.exp(-log_f))
    slack = log_cutoff - log_f  # if positive, no bound can close this box
    return gap < _LEAST_GAP or slack > _HOPELESS_SLACK or gap < 2 * slack


@inlined
def _line_search(
    rows: Rows, work: Workspace, lower: Floats, upper: Floats, y: Floats, log_cutoff: float
) -> float:
    """Move y along the step until log f has fallen and levels out (Wolfe's conditions).

    Deep in the tail a Newton step gains only a factor of e, so the step may also be lengthened.
    """
    state, step = work.state[0], work.step
    copy(y, work.origin)
    longest = math.inf
    for j in range(len(y)):
        if step[j] != 0:
            longest = min(longest, ((upper[j] if step[j] > 0 else lower[j]) - y[j]) / step[j])
    first_value, first_slope = state.log_f, dot(work.gradient, step)
    short, far = _Trial(0.0, first_value, first_slope), _Trial(math.inf, 0.0, 0.0)
    length, log_bound = 1.0, -math.inf
    for _ in range(_LINE_TRIALS):
        for j in range(len(y)):
            y[j] = min(max(work.origin[j] + length * step[j], lower[j]), upper[j])
        log_bound = _linearise(rows, work, lower, upper, y)
        value, slope = state.log_f, dot(work.gradient, step)
        fell = value <= first_value + 1e-14 * (1 + abs(value))
        if log_bound >= log_cutoff or not first_slope < 0:
            break
        if fell and (abs(slope) <= -first_slope / 2 or (slope < 0 and length >= 0.99 * longest)):
            break
        if fell and slope < 0:
            short = _Trial(length, value, slope)
        else:
            far = _Trial(length, value, slope)
        length = (
            min(_LINE_GROWTH * length, longest)
            if far.length == math.inf
            else _cubic_minimum(short, far)
        )
    return log_bound


@inner
def _cubic_minimum(short: _Trial, far: _Trial) -> float:
    """Find the minimum of the cubic through two trials, kept away from both ends."""
    span = far.length - short.length
    theta = short.slope + far.slope - 3 * (far.log_f - short.log_f) / span
    root = math.sqrt(max(theta * theta - short.slope * far.slope, 0.0))
    share = 1 - (far.slope + root - theta) / (far.slope - short.slope + 2 * root)
    return short.length + span * (min(max(share, 0.05), 0.9) if math.isfinite(share) else 0.5)


@inlined
def quadratic_bound_pays(
    work: Workspace,
    lower: Floats,
    upper: Floats,
    log_cutoff: float,
    largest_gap: float,
    branch_gain: float,
) -> bool:
    """Tell whether the quadratic bound can close the box just relaxed, and branching would be slow.

    A few branches raise the bound by about `branch_gain` times the mean curvature along a
    variable. A smaller gap is left to them.
    """
    if largest_gap < 0:
        return False
    f, curvature, count = math.exp(work.state[0].log_f), 0.0, 0
    for j in range(len(lower)):
        if lower[j] < upper[j]:
            curvature, count = curvature + work.curvature[j], count + 1
    gap = math.exp(log_cutoff) - f
    return bool(
        count >= _FEWEST_FREE
        and branch_gain * curvature * math.exp(work.state[0].model_log_f) / count
        < gap
        < largest_gap
    )
