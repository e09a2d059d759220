"""The loop over bits: which box to search next, and what its result tells of every bit.

The bits share work in two ways. Every vector found lowers the ceiling of all the bits in which it
differs from the best one. And bits go in order of falling ceiling, so that whatever has been shown
to lie above one ceiling stays out of the boxes of all later searches.

A bit's ceiling is the least F found so far with that bit flipped, or the value at which its ratio
would be clipped. So one enumeration of all vectors below the highest ceiling settles every bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.algebra.vectors import copy
from ..kernels.jit.compiled import inlined, kernel
from ..kernels.likelihood.objective import Terms, evaluate
from ..kernels.likelihood.priors import with_prior
from ..kernels.points import number_at, place_above, shrink_all_to_points, shrink_to_points
from ..problem.arrays import Array, Flags, Floats, Integers
from ..problem.real import Box, Problem, Rows
from .regions import regions_of

_BEYOND_ALL_LEVELS = 1e300
_STATE = np.dtype([("symbol", "i8"), ("bit", "i8"), ("region", "i8")])  # of the box


class Bits(NamedTuple):
    """Arrays that describe the bits of a problem, or of a stack. The last three are K by bits."""

    x: Floats  # the best vector
    log_best: Floats  # log of the least F so far with the bit flipped
    log_most: Floats  # a larger log F would be clipped
    log_least: Floats  # and so would a smaller one


class BitLoop(NamedTuple):
    state: Array  # one record of _STATE
    table: Array
    labels: Array  # the bits of each entry of the table, by its number
    regions: Array
    spans: Integers  # of each bit's regions
    own: Array  # the bits of the best vector
    is_open: Flags  # the bits that have had no search yet
    remaining: Floats  # lower and upper limits of the levels that later searches must cover
    box: Box  # the one to search next


def new_bit_loop(problem: Problem) -> BitLoop:
    table, k = problem.table, problem.n_symbols
    box = Box(np.empty(k), np.empty(k), np.empty(k), np.empty(1))
    own, is_open = np.empty(table.has_bit.shape, np.int8), np.empty(table.has_bit.shape, bool)
    fixed = table.entries, table.bits, *regions_of(table)
    return BitLoop(np.zeros(1, _STATE), *fixed, own, is_open, np.empty((2, k)), box)


@kernel
def start_loop(loop: BitLoop, bits: Bits) -> None:
    for j in range(len(bits.x)):
        loop.remaining[0, j], loop.remaining[1, j] = -_BEYOND_ALL_LEVELS, _BEYOND_ALL_LEVELS
        number = number_at(loop.table, j, bits.x)
        for bit in range(loop.own.shape[1]):
            loop.own[j, bit] = loop.labels[j, number, bit]
            loop.is_open[j, bit] = bits.log_most[j, bit] > -math.inf
    shrink_all_to_points(loop.table, loop.remaining[0], loop.remaining[1])
    copy(bits.x, loop.box.start)
    loop.state[0].symbol = -1


@kernel
def try_neighbours(loop: BitLoop, bits: Bits, rows: Rows, terms: Terms) -> None:
    """Take the first ceilings from the vectors that differ from the best one in one symbol."""
    x, table = loop.box.lower, loop.table
    copy(bits.x, x)
    for j in range(len(x)):
        k, highest = table[j, 0].partner, -math.inf
        for bit in range(loop.own.shape[1]):
            highest = max(highest, bits.log_most[j, bit])
        above = place_above(table, j, x[j])
        for step in (-1, 1):
            place, log_f = above if step > 0 else above - 1, -math.inf
            while place >= 0 and table[j, place].level < math.inf and log_f < highest:
                entry, place = table[j, place], place + step
                x[j], x[k] = entry.level, entry.other
                if _has_moved(loop, bits, j, x):
                    own_log_f = evaluate(rows, x, terms).log_f
                    log_value = with_prior(table, rows.costs, x, own_log_f)
                    _offer_entry(loop, bits, j, entry.number, log_value)
                    log_f = own_log_f if k == j else log_f  # along one variable, f is convex
        x[j], x[k] = bits.x[j], bits.x[k]


@kernel
def offer(loop: BitLoop, bits: Bits, x: Floats, log_f: float) -> None:
    """Let a vector lower the ceilings of the bits in which it differs from the best one."""
    for j in range(len(x)):
        if _has_moved(loop, bits, j, x):
            _offer_entry(loop, bits, j, number_at(loop.table, j, x), log_f)


@kernel
def next_box(loop: BitLoop, bits: Bits) -> bool:
    """Set `loop.box`, once the last one has been searched. Returns False if none is left."""
    state = loop.state[0]
    j, bit = state.symbol, state.bit
    if j >= 0 and _ceiling(bits, j, bit) >= highest_ceiling(loop, bits):
        _leave_out(loop, j, loop.regions[state.region])
    while j < 0 or not _next_region(loop, bits, state):
        j, bit, _ = _highest_open(loop, bits)
        if j < 0:
            return False
        loop.is_open[j, bit] = False
        state.symbol, state.bit, state.region = j, bit, loop.spans[j, bit, 0] - 1
    loop.box.log_ceiling[0] = _ceiling(bits, j, bit)
    return True


@inlined
def highest_ceiling(loop: BitLoop, bits: Bits) -> float:
    return _highest_open(loop, bits)[2]


@inlined
def ceiling_for(loop: BitLoop, bits: Bits, x: Floats) -> float:
    """Return the log F below which this vector would change a ratio."""
    highest = -math.inf
    for j in range(len(x)):
        if _has_moved(loop, bits, j, x):
            number = number_at(loop.table, j, x)
            for bit in range(loop.own.shape[1]):
                if loop.labels[j, number, bit] != loop.own[j, bit]:
                    highest = max(highest, _ceiling(bits, j, bit))
    return highest


@inlined
def _has_moved(loop: BitLoop, bits: Bits, j: int, x: Floats) -> bool:
    """Tell whether x differs from the best vector in variable j or in its partner."""
    k = loop.table[j, 0].partner
    return bool((x[j] != bits.x[j]) | (x[k] != bits.x[k]))


@inlined
def _leave_out(loop: BitLoop, j: int, region: Any) -> None:
    """Take a region off what remains, if that leaves a box."""
    lower, upper, k = loop.remaining[0], loop.remaining[1], loop.table[j, 0].partner
    if region.other_low <= lower[k] and upper[k] <= region.other_high:
        axis, low, high = j, region.low, region.high
    elif region.low <= lower[j] and upper[j] <= region.high:
        axis, low, high = k, region.other_low, region.other_high
    else:
        return
    if low <= lower[axis]:
        lower[axis] = high
    elif upper[axis] <= high:
        upper[axis] = low
    shrink_to_points(loop.table, j, lower, upper)


@inlined
def _next_region(loop: BitLoop, bits: Bits, state: Any) -> bool:
    """Make the box the next region of what remains in which the current bit is flipped."""
    j, bit, lower, upper = state.symbol, state.bit, loop.box.lower, loop.box.upper
    k = loop.table[j, 0].partner
    while (
        state.region + 1 < loop.spans[j, bit, 1] and bits.log_best[j, bit] > bits.log_least[j, bit]
    ):
        state.region += 1
        region = loop.regions[state.region]
        if region.value != loop.own[j, bit]:
            copy(loop.remaining[0], lower)
            copy(loop.remaining[1], upper)
            lower[j], upper[j] = max(lower[j], region.low), min(upper[j], region.high)
            lower[k], upper[k] = max(lower[k], region.other_low), min(upper[k], region.other_high)
            if shrink_to_points(loop.table, j, lower, upper):
                return True
    return False


@inlined
def _highest_open(loop: BitLoop, bits: Bits) -> tuple[int, int, float]:
    """Return the open bit with the highest ceiling, and that ceiling. The symbol is -1 if none."""
    chosen = -1, 0, -math.inf
    for j in range(len(bits.x)):
        for bit in range(loop.own.shape[1]):
            if loop.is_open[j, bit] and _ceiling(bits, j, bit) > chosen[2]:
                chosen = j, bit, _ceiling(bits, j, bit)
    return chosen


@inlined
def _ceiling(bits: Bits, j: int, bit: int) -> float:
    return float(min(bits.log_best[j, bit], bits.log_most[j, bit]))


@inlined
def _offer_entry(loop: BitLoop, bits: Bits, j: int, number: int, log_f: float) -> None:
    for bit in range(loop.own.shape[1]):
        if loop.labels[j, number, bit] != loop.own[j, bit]:
            bits.log_best[j, bit] = min(bits.log_best[j, bit], log_f)
