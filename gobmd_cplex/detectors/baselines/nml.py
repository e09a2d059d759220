"""nML and two-stage nML, the near-ML detectors, in the variable u = x / √2."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.vectors import copy, dot
from ...kernels.jit.compiled import inlined, inner
from ...kernels.likelihood.objective import Terms, evaluate, new_terms
from ...problem.arrays import Floats, Integers
from ...problem.real import Problem, Rows
from ..loop import Instance
from .approximate import approximate, decide
from .gradient import log_value_and_gradient, normalise, set_mean_square

# The first stage's constants follow two public implementations. The second stage's follow none.
_STEP, _TOLERANCE, _MAX_STEPS = 0.01, 1e-3, 1000
_ROUNDING = 1e-12  # a smaller rise of log f does not count as a rise
_REACH = 1.3  # the second stage keeps symbols up to this many times as far as the nearest
_MAX_CANDIDATES = 4096  # our own cap, so that ties cannot make the second stage exhaustive


class _Memory(NamedTuple):
    signed: Floats
    columns: Floats
    terms: Terms
    u: Floats
    proposal: Floats
    gradients: Floats  # at u, and at the proposal
    # For each user. Bit p of a symbol's number says that its part p is -1.
    ratio: Floats  # of each symbol's distance to that of the nearest
    choices: Integers
    counts: Integers


def _new_memory(problem: Problem) -> _Memory:
    n, k, parts = problem.n_rows, problem.n_symbols, problem.link.alphabets.parts
    table = (k // parts, 2**parts)
    (signed, columns), (u, proposal) = np.empty((2, k, n)), np.empty((2, k))
    choices, counts = np.empty(table, np.int64), np.empty(k // parts, np.int64)
    gradients, ratio = np.empty((2, k)), np.empty(table)
    return _Memory(signed, columns, new_terms(n), u, proposal, gradients, ratio, choices, counts)


@inner
def _first_stage(instance: Instance, memory: _Memory) -> bool:
    """Take projected gradient steps on the ball ‖u‖² <= K/2, and leave u in the units of x.

    The gradient grows with the SNR and with the antennas, so a fixed step can overshoot. The step
    is halved whenever f would rise.
    """
    signed, columns, terms = memory.signed, memory.columns, memory.terms
    u, proposal = memory.u, memory.proposal
    gradient, next_gradient = memory.gradients[0], memory.gradients[1]
    _, offset, width, table, costs = instance.rows
    rows = Rows(columns, offset, width, table, costs)
    sigma = terms.value
    normalise(instance.rows.A_T, instance.samples.gain, signed, sigma, u)
    set_mean_square(u, 0.5)
    for j in range(len(u)):
        for i in range(len(sigma)):
            columns[j, i] = signed[j, i] * (math.sqrt(2) / sigma[i])
    step, log_f = _STEP, log_value_and_gradient(rows, terms, u, signed, gradient)
    for _ in range(_MAX_STEPS):
        for j in range(len(u)):
            proposal[j] = u[j] - step * gradient[j]
        shrink = min(math.sqrt(0.5 * len(u) / dot(proposal, proposal)), 1.0)
        size, moved = dot(u, u), 0.0
        for j in range(len(u)):
            proposal[j] *= shrink
            moved += (proposal[j] - u[j]) ** 2
        next_log_f = log_value_and_gradient(rows, terms, proposal, signed, next_gradient)
        if next_log_f > log_f + _ROUNDING * (1 + abs(log_f)):
            step /= 2
            continue
        log_f = next_log_f
        copy(proposal, u)
        copy(next_gradient, gradient)
        if moved <= _TOLERANCE**2 * size:
            break
    set_mean_square(u, 1.0)
    decide(instance, u)
    return True


@inner
def _both_stages(instance: Instance, memory: _Memory) -> bool:
    """Find the least f among the symbols near each user's first-stage estimate."""
    _first_stage(instance, memory)
    candidate, users, log_u = memory.proposal, len(memory.counts), math.inf
    for number in range(_choose_symbols(memory)):
        rest = number
        for user in range(users - 1, -1, -1):
            rest, choice = divmod(rest, memory.counts[user])
            for part in range(len(candidate) // users):
                candidate[part * users + user] = _sign(memory.choices[user, choice], part)
        log_f = evaluate(instance.rows, candidate, memory.terms).log_f
        if log_f < log_u:
            log_u = log_f
            decide(instance, candidate)  # rounded points are not quite ±1
    return True


@inner
def _choose_symbols(memory: _Memory) -> int:
    """List each user's symbols; returns how many vectors they make."""
    ratio, choices, counts = memory.ratio, memory.choices, memory.counts
    users, symbols = ratio.shape
    for user in range(users):
        nearest = 0
        for symbol in range(symbols):
            squares = 0.0
            for part in range(len(memory.u) // users):
                squares += (memory.u[part * users + user] - _sign(symbol, part)) ** 2
            ratio[user, symbol] = math.sqrt(squares)
            nearest = symbol if ratio[user, symbol] < ratio[user, nearest] else nearest
        least = max(ratio[user, nearest], 1e-300)
        for symbol in range(symbols):
            ratio[user, symbol] = math.inf if symbol == nearest else ratio[user, symbol] / least
        choices[user, 0], counts[user] = nearest, 1
    vectors = 1
    while True:  # closest calls first, so that the cap drops the least likely
        user = symbol = 0
        for other in range(users):
            for rival in range(symbols):
                if ratio[other, rival] < ratio[user, symbol]:
                    user, symbol = other, rival
        if not ratio[user, symbol] < _REACH:
            return vectors
        ratio[user, symbol], grown = math.inf, vectors // counts[user] * (counts[user] + 1)
        if grown <= _MAX_CANDIDATES:
            choices[user, counts[user]], vectors = symbol, grown
            counts[user] += 1


@inlined
def _sign(symbol: int, part: int) -> float:
    return 1.0 - 2 * (symbol >> part & 1)


NML = approximate(_first_stage, _new_memory)
TWO_STAGE_NML = approximate(_both_stages, _new_memory)
