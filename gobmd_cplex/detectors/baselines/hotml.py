"""HOTML, from "Binary MIMO Detection via Homotopy Optimization and Its Deep Adaptation".

The parameters are those of the authors' program.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.algebra.vectors import dot
from ...kernels.jit.compiled import SLICE, inner
from ...kernels.likelihood.objective import Terms, evaluate, new_terms
from ...problem.arrays import Array, Floats, aligned_empty
from ...problem.real import Problem, Rows
from ..loop import Instance
from .approximate import approximate, decide
from .gradient import log_value_and_gradient, normalise

_EXTRA_NOISE = 0.5  # overstating σ keeps the gradient's Lipschitz constant small
_ROUNDS, _STEPS = 600, 300
_FIRST_PENALTY, _PENALTY_RATE, _LEAST_INCREASE = 0.001, 0.2, 1e-5
_FIRST_LIPSCHITZ, _BACKTRACKING, _LEAST_MOVE = 0.1, 1.2, 1e-4
_STATE = np.dtype([("round", "i8"), ("penalty", "f8"), ("lipschitz", "f8")])


class _Memory(NamedTuple):
    columns: Floats
    terms: Terms
    state: Array
    extrapolated: Floats
    linearised_at: Floats  # v, at which the penalty is linearised
    proposal: Floats
    gradient: Floats


def _new_memory(problem: Problem) -> _Memory:
    n, k = problem.n_rows, problem.n_symbols
    return _Memory(aligned_empty((k, n)), new_terms(n), np.zeros(1, _STATE), *np.empty((4, k)))


@inner
def _homotopy(instance: Instance, memory: _Memory) -> bool:
    """Raise the penalty λ round by round."""
    x, state, sigma = instance.x, memory.state[0], memory.terms.value
    _, offset, width, table, costs = instance.rows
    rows = Rows(memory.columns, offset, width, table, costs)
    if instance.is_new:
        normalise(instance.rows.A_T, instance.samples.gain, rows.A_T, sigma, x)
        for j in range(len(x)):
            memory.extrapolated[j], memory.linearised_at[j] = x[j], 0.0
            for i in range(len(sigma)):
                rows.A_T[j, i] /= sigma[i] + _EXTRA_NOISE
        state.round, state.penalty, state.lipschitz = 1, _FIRST_PENALTY, _FIRST_LIPSCHITZ
    effort = 0
    while state.round <= _ROUNDS:
        if effort > SLICE:
            return False
        effort += 3 * _accelerated_descent(rows, memory, state, x) * rows.A_T.size
        increase = _PENALTY_RATE / math.sqrt(state.round) * (len(x) - dot(x, x))
        state.penalty += increase
        state.round = state.round + 1 if increase >= _LEAST_INCREASE else _ROUNDS + 1
    decide(instance, x)
    return True


@inner
def _accelerated_descent(rows: Rows, memory: _Memory, state: Any, x: Floats) -> int:
    """Take extrapolated projected gradient steps on f(u) - 2λ vᵀu, and return how many."""
    _, terms, _, z, v, p, gradient = memory
    t, steps, moved = 1.0, 0, 1.0
    penalty, lipschitz = state.penalty, state.lipschitz
    while steps < _STEPS and moved >= _LEAST_MOVE**2:
        f = math.exp(log_value_and_gradient(rows, terms, z, rows.A_T, gradient))
        while True:
            model = f  # F's linear part stands on both sides of the test, and cancels
            for j in range(len(x)):
                p[j] = min(max(z[j] - (gradient[j] - 2 * penalty * v[j]) / lipschitz, -1.0), 1.0)
                model += (p[j] - z[j]) * (gradient[j] + 0.5 * lipschitz * (p[j] - z[j]))
            if not math.exp(evaluate(rows, p, terms).log_f) > model + 1e-12 * f:
                break
            lipschitz *= _BACKTRACKING
        t_next, moved = (1 + math.sqrt(1 + 4 * t * t)) / 2, 0.0
        for j in range(len(x)):
            z[j] = p[j] + (t - 1) * (p[j] - x[j]) / t_next
            moved += (p[j] - x[j]) ** 2
            x[j] = v[j] = p[j]
        t, steps = t_next, steps + 1
    state.lipschitz = lipschitz
    return steps


HOTML = approximate(_homotopy, _new_memory)
