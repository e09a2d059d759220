"""The loop over bits: which box to search next, and what its result tells of every bit.

The bits share work in two ways. Every vector found lowers the ceiling of all the bits in which it
differs from the best one. And bits go in order of falling ceiling, so that whatever has been shown
to lie above one ceiling stays out of the boxes of all later searches.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.algebra.vectors import copy
from ..kernels.jit.compiled import inlined, kernel
from ..kernels.likelihood.objective import Terms, evaluate
from ..kernels.likelihood.priors import with_prior
from ..problem.arrays import Array, Flags, Floats
from ..problem.real import Box, Problem, Rows

_STATE = np.dtype([("symbol", "i8"), ("bit", "i8"), ("low", "f8"), ("high", "f8")])  # of the box


class Bits(NamedTuple):
    """These arrays describe the bits of a problem, or of a stack. The last three are K by bits."""

    x: Floats  # the best vector
    log_best: Floats  # log of the least F so far with the bit flipped
    log_most: Floats  # a larger log F would be clipped
    log_least: Floats  # and so would a smaller one


class BitLoop(NamedTuple):
    state: Array  # one record of _STATE
    labels: Array  # the bits of each level
    is_open: Flags  # the bits that have had no search yet
    remaining: Floats  # lower and upper limits of the levels that later searches must cover
    box: Box  # the one to search next


def new_bit_loop(problem: Problem) -> BitLoop:
    labels, k = problem.link.constellation.labels, problem.n_symbols
    box = Box(np.empty(k), np.empty(k), np.empty(k), np.empty(1))
    is_open = np.empty((k, labels.shape[1]), bool)
    return BitLoop(np.zeros(1, _STATE), labels, is_open, np.empty((2, k)), box)


@kernel
def start_loop(loop: BitLoop, bits: Bits) -> None:
    max_level = len(loop.labels) - 1
    for j in range(len(bits.x)):
        loop.remaining[0, j], loop.remaining[1, j] = -max_level, max_level
        for bit in range(loop.labels.shape[1]):
            loop.is_open[j, bit] = bits.log_most[j, bit] > -math.inf
    copy(bits.x, loop.box.start)
    loop.state[0].symbol = -1


@kernel
def try_neighbours(loop: BitLoop, bits: Bits, rows: Rows, terms: Terms) -> None:
    """Take the first ceilings from the vectors that differ from the best one in one symbol."""
    x, max_level = loop.box.lower, len(loop.labels) - 1
    copy(bits.x, x)
    for j in range(len(x)):
        highest = -math.inf
        for bit in range(loop.labels.shape[1]):
            highest = max(highest, bits.log_most[j, bit])
        for step in (-2, 2):
            log_f = -math.inf
            while abs(x[j] + step) <= max_level and log_f < highest:  # f is convex
                x[j] += step
                log_f = evaluate(rows, x, terms).log_f
                _offer_level(loop, bits, j, x[j], with_prior(rows.costs, x, log_f))
            x[j] = bits.x[j]


@kernel
def offer(loop: BitLoop, bits: Bits, x: Floats, log_f: float) -> None:
    """Let a vector lower the ceilings of the bits in which it differs from the best one."""
    for j in range(len(x)):
        _offer_level(loop, bits, j, x[j], log_f)


@kernel
def next_box(loop: BitLoop, bits: Bits) -> bool:
    """Set `loop.box`, once the last one has been searched. Returns False if none is left."""
    state, lower, upper = loop.state[0], loop.remaining[0], loop.remaining[1]
    j, bit = state.symbol, state.bit
    if j >= 0 and _ceiling(bits, j, bit) >= highest_ceiling(loop, bits):
        lower[j] = state.high + 2 if state.low == lower[j] else lower[j]
        upper[j] = state.low - 2 if state.high == upper[j] else upper[j]
    while j < 0 or not _next_run(loop, bits, state):
        j, bit, _ = _highest_open(loop, bits)
        if j < 0:
            return False
        loop.is_open[j, bit] = False
        state.symbol, state.bit, state.high = j, bit, lower[j] - 2
    copy(lower, loop.box.lower)
    copy(upper, loop.box.upper)
    loop.box.lower[j], loop.box.upper[j] = state.low, state.high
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
        if x[j] != bits.x[j]:
            for bit in range(loop.labels.shape[1]):
                if _is_flipped(loop, bits, j, bit, x[j]):
                    highest = max(highest, _ceiling(bits, j, bit))
    return highest


@inlined
def _next_run(loop: BitLoop, bits: Bits, state: Any) -> bool:
    """Move on to the next range of remaining levels in which the current bit is flipped."""
    j, bit, last = state.symbol, state.bit, loop.remaining[1, state.symbol]
    state.low = state.high + 2
    while state.low <= last and not _is_flipped(loop, bits, j, bit, state.low):
        state.low += 2
    state.high = state.low
    while state.high < last and _is_flipped(loop, bits, j, bit, state.high + 2):
        state.high += 2
    return bool(state.low <= last and bits.log_best[j, bit] > bits.log_least[j, bit])


@inlined
def _highest_open(loop: BitLoop, bits: Bits) -> tuple[int, int, float]:
    """Return the open bit with the highest ceiling, and that ceiling. The symbol is -1 if none."""
    chosen = -1, 0, -math.inf
    for j in range(len(bits.x)):
        for bit in range(loop.labels.shape[1]):
            if loop.is_open[j, bit] and _ceiling(bits, j, bit) > chosen[2]:
                chosen = j, bit, _ceiling(bits, j, bit)
    return chosen


@inlined
def _ceiling(bits: Bits, j: int, bit: int) -> float:
    return float(min(bits.log_best[j, bit], bits.log_most[j, bit]))


@inlined
def _offer_level(loop: BitLoop, bits: Bits, j: int, level: float, log_f: float) -> None:
    for bit in range(loop.labels.shape[1]):
        if _is_flipped(loop, bits, j, bit, level):
            bits.log_best[j, bit] = min(bits.log_best[j, bit], log_f)


@inlined
def _is_flipped(loop: BitLoop, bits: Bits, j: int, bit: int, level: float) -> bool:
    max_level = len(loop.labels) - 1
    own, best = int(level + max_level) // 2, int(bits.x[j] + max_level) // 2
    return bool(loop.labels[own, bit] != loop.labels[best, bit])
