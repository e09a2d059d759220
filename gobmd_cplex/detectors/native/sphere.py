"""Without quantization f is its own quadratic, so the search starts as a sphere decoder."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit.compiled import SLICE, inner
from ...kernels.likelihood.objective import log_value
from ...kernels.points import round_to_points
from ...kernels.quadratic.enumeration import (
    Enumeration,
    new_enumeration,
    resume_enumeration,
    start_enumeration,
)
from ...kernels.quadratic.ordering import order_by_variance
from ...kernels.quadratic.parabolas import (
    Parabolas,
    Quadratic,
    expand_at,
    fit_parabolas,
    new_parabolas,
    new_quadratic,
)
from ...kernels.quadratic.shifts import Shifts, lower_bound, new_shifts
from ...kernels.relaxation.incumbent import Incumbent, cutoff_of, incumbent_in, new_incumbent
from ...problem.arrays import Floats
from ...problem.real import Problem
from ..loop import Instance, for_each_problem


class Decoder(NamedTuple):
    parabolas: Parabolas
    q: Quadratic
    shifts: Shifts
    enumeration: Enumeration
    best: Incumbent
    y: Floats


def new_decoder(problem: Problem) -> Decoder:
    n, k, q = problem.n_rows, problem.n_symbols, new_quadratic(problem.table)
    enumeration = new_enumeration(n, q, bool(problem.table.is_paired.any()))
    best = new_incumbent(n, k)
    return Decoder(new_parabolas(n, k), q, new_shifts(k), enumeration, best, np.empty(k))


@inner
def _decode(instance: Instance, decoder: Decoder) -> bool:
    """Enumerate for one slice at most. A problem that is left without a bound is branched on."""
    rows = instance.rows
    outcome = instance.outcome
    (lower, upper, start, log_ceiling) = instance.box
    parabolas, q, shifts, enumeration, _, y = decoder
    best = incumbent_in(decoder.best, instance.x, log_ceiling[0], instance.is_new)
    for j in range(len(y)):
        y[j] = 0.5 * (lower[j] + upper[j])
    round_to_points(rows.table, rows.costs, lower, upper, start, best.x)
    outcome.log_f = best.log_u[0] = log_value(rows, best.x, parabolas.scratch_terms)
    if not expand_at(rows, parabolas, q, lower, upper, y):
        return True
    fit_parabolas(rows, parabolas, q, False)
    # As in MMSE detection, λ is minus the inverse of the levels' variance.
    for a in range(q.scalars[0].count):
        variance = q.span[a] ** 2 / 12 * (q.levels[a] + 1.0) / max(q.levels[a] - 1.0, 1.0)
        shifts.diagonal[a], shifts.linear[a] = -1 / variance, 0.0
    if lower_bound(q, shifts, len(rows.offset)) == -math.inf:
        return True
    order_by_variance(q, shifts)
    bound = lower_bound(q, shifts, len(rows.offset))
    if bound == -math.inf:
        return True
    start_enumeration(rows, parabolas, q, shifts, enumeration, bound)
    resume_enumeration(rows, parabolas, q, enumeration, best, y, SLICE, instance.node_limit)
    outcome.nodes, outcome.log_f = enumeration.state[0].evaluations, best.log_u[0]
    if enumeration.state[0].is_done:
        outcome.log_bound = cutoff_of(best)
    return True


decode_each = for_each_problem(_decode)
