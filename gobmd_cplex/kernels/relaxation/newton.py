"""The Newton step: the minimum of f's quadratic model over the box, by coordinate descent.

The model's Hessian is Aᵀ diag(g″) A on the free variables. It only chooses the direction of a step,
and enters no bound. So it is summed in single precision, without its flat rows.
"""

import math

from ...problem.arrays import Array, Floats
from ...problem.real import Rows
from ..algebra.matrices import set_outer_products
from ..algebra.vectors import add_padded, largest_magnitude
from ..jit.compiled import inlined, inner
from .workspace import Workspace

# The step need not be exact, so these are tuned for speed alone.
_MAX_SWEEPS = 30
_SHORT_ROW = 64  # a row this short is added even for nothing, which is cheaper than to ask
_LEAST_GAIN = 0.04  # stop once a sweep adds less than this share to the decrease


@inlined
def newton_step(work: Workspace, lower: Floats, upper: Floats, y: Floats) -> None:
    """Set `work.step`. If y lies outside the box, the step also carries it inside."""
    state, step, model = work.state[0], work.step, work.model
    count, units = state.model_count, math.exp(min(state.log_f - state.model_log_f, 50.0))
    for j in range(len(y)):
        step[j] = min(max(y[j], lower[j]), upper[j]) - y[j]
    units /= state.model_unit + 1e-300
    for a in range(count):
        model.slope[a] = min(max(work.gradient[model.variables[a]] * units, -1e30), 1e30)
    moving = 0
    for a in range(count):
        j = model.variables[a]
        if step[j] != 0:
            add_padded(model.slope, step[j], model.hessian[a], count)
        move = model.moves[moving]
        move.row, move.inverse, move.length = a, 1 / (model.hessian[a, a] + 1e-30), 0
        move.least, move.most = lower[j] - y[j] - step[j], upper[j] - y[j] - step[j]
        moving += 1 if lower[j] < upper[j] else 0
    state.effort += _descend(model.hessian, model.slope, count, model.moves[:moving]) * len(y)
    for move in model.moves[:moving]:
        j = model.variables[move.row]
        step[j] += move.length
        if move.length == move.least or move.length == move.most:  # to the last digit
            step[j] = (lower[j] if move.length == move.least else upper[j]) - y[j]


@inner
def _descend(hessian: Array, slope: Array, count: int, moves: Array) -> int:
    """Minimise along each variable in turn, until that gains little; returns how many turns."""
    gained, turns = 0.0, 0  # about twice the model's decrease
    while len(moves) > 0 and turns < _MAX_SWEEPS * len(moves):
        gain, own_slope = 0.0, slope[moves[0].row]
        for k in range(len(moves)):
            move, following = moves[k], moves[min(k + 1, len(moves) - 1)].row
            length = min(max(move.length - own_slope * move.inverse, move.least), move.most)
            change, move.length = length - move.length, length
            gain -= change * own_slope
            # The next slope is updated apart, so that it need not wait for the whole row.
            own_slope = slope[following] + change * hessian[move.row, following]
            if count <= _SHORT_ROW or change != 0:
                add_padded(slope, change, hessian[move.row], count)
        gained, turns = gained + gain, turns + len(moves)
        if gain <= _LEAST_GAIN * gained:
            break
    return turns


_FLAT = 2e-2  # rows with less than this share of the largest curvature are left out
_RIDGE = 1e-5  # relative; covers single precision and rank deficiency
# Past so many multiplications, the Hessian is summed over an even sample of the rows, with at least
# so many for each variable. A step then takes under a second, so a time limit can stop in between.
_MOST_WORK, _ROWS_PER_VARIABLE = 2**32, 8


@inlined
def refresh_hessian(rows: Rows, work: Workspace) -> None:
    """Take the Hessian at the point last linearised, whose curvatures are used up."""
    state, model, free = work.state[0], work.model, work.free[: work.state[0].free_count]
    curvature, count = work.terms.curvature, len(free)
    length, largest = _pack(rows.A_T, free, curvature, state.largest_entry, work.kept, work.packed)
    set_outer_products(work.packed, length, count, model.hessian)
    for j in range(len(work.in_hessian)):
        work.in_hessian[j] = False
    state.model_count, state.model_log_f = count, state.log_f
    state.model_unit = largest * state.largest_entry**2 / state.scaled_f
    for a in range(count):
        model.hessian[a, a] *= 1 + _RIDGE
        model.variables[a], work.in_hessian[free[a]] = free[a], True
        work.curvature[free[a]] = model.hessian[a, a] * state.model_unit
    state.effort += length * count * count // 4


@inner
def _pack(
    columns: Floats, free: Array, weights: Floats, largest_entry: float, kept: Array, packed: Array
) -> tuple[int, float]:
    """Gather √g″_i a_i for the rows that matter, scaled to at most 1 so that nothing overflows.

    Returns how many rows, and the g″ that a weight of 1 stands for.
    """
    largest = max(largest_magnitude(weights), 1e-300)
    length = 0
    last = len(free) - 1
    for i in range(len(weights)):
        kept[length], weights[length] = i, weights[i]
        length += 1 if weights[i] > _FLAT * largest else 0
    stride = length // max(_MOST_WORK // max(len(free) ** 2, 1), _ROWS_PER_VARIABLE * len(free))
    if stride > 1:
        length //= stride
        for k in range(length):
            kept[k], weights[k] = kept[k * stride], weights[k * stride]
    factor = 1 / (math.sqrt(largest) * largest_entry)
    for k in range(length):
        weights[k] = math.sqrt(weights[k]) * factor
    for a in range(0, len(free), 4):
        p, q = columns[free[a]], columns[free[min(a + 1, last)]]
        r, s = columns[free[min(a + 2, last)]], columns[free[min(a + 3, last)]]
        for k in range(length):
            i, weight, four = kept[k], weights[k], packed[k, a : a + 4]
            four[0], four[1], four[2], four[3] = (
                p[i] * weight,
                q[i] * weight,
                r[i] * weight,
                s[i] * weight,
            )
    return length, largest * max(stride, 1)
