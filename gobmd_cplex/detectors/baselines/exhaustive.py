"""Every vector in turn, in Gray order, so that each costs one column update and N terms."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.algebra.vectors import add_scaled, copy
from ...kernels.jit.compiled import inlined, inner
from ...kernels.likelihood.objective import Terms, log_value, new_terms, set_margins, sum_terms
from ...kernels.likelihood.priors import with_prior
from ...kernels.points import is_inside, is_second
from ...problem.arrays import Array, Floats, Integers
from ...problem.real import Problem, Problems
from ..loop import Instance, ReusedWorkspace, for_each_problem, run_loop
from ..protocol import Answers, Detector, Limits

_MAX_TERMS = 2**38  # at a few nanoseconds each, the better part of an hour
_INTERVAL_COST = 8  # a generous cost of a multi-bit cell's term, in one-bit terms
_TERMS_PER_SLICE = 500_000  # a few milliseconds
_REFRESH = 64  # steps between fresh margins, so that rounding errors cannot pile up


class Exhaustive(Detector):
    def check_effort(self, sample: Problems, limits: Limits) -> None:
        _refuse_too_large(sample, limits)

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        _refuse_too_large(problems, limits)
        answers = Answers.blank(problems)
        with ReusedWorkspace(_new_memory, problems) as kept:
            run_loop(_enumerate_each, problems, answers, kept.typed, limits)
        return answers


class _Memory(NamedTuple):
    terms: Terms
    x: Floats
    places: Integers  # of x in the table
    direction: Integers


def _new_memory(problem: Problem) -> _Memory:
    places, direction = np.empty((2, problem.n_symbols), np.int64)
    return _Memory(new_terms(problem.n_rows), np.empty(problem.n_symbols), places, direction)


def _refuse_too_large(problems: Problems, limits: Limits) -> None:
    cost = problems.n_rows * (1 if problems.link.is_one_bit else _INTERVAL_COST)
    if problems.table.n_bits <= math.log2(_MAX_TERMS / cost):  # then no box needs counting
        return
    table, lower, upper = problems.table, problems.box.lower[0], problems.box.upper[0]
    levels, others, partners = table.entries["level"].T, table.entries["other"].T, table.partners
    is_in_box = (lower <= levels) & (levels <= upper)
    is_in_box &= (lower[partners] <= others) & (others <= upper[partners])
    vectors = math.prod(is_in_box.sum(axis=0)[table.is_first].tolist())
    if limits.seconds == math.inf and min(vectors, limits.nodes) * cost > _MAX_TERMS:
        sizes = f"N={problems.n_rows}, K={problems.n_symbols}"
        raise InputError(
            'exhaustive search over {size} could take hours or far longer. Use {method="gobmd"} or '
            '"native", which are exact too, or set a time_limit',
            size=f"2^{math.log2(vectors):.0f} vectors ({sizes})",
        )


@inner
def _enumerate(instance: Instance, memory: _Memory) -> bool:
    rows = instance.rows
    outcome = instance.outcome
    lower = instance.box.lower
    upper = instance.box.upper
    terms, x, places, direction = memory
    table = rows.table
    for j in range(len(x) if instance.is_new else 0):
        if not is_second(table, j):
            places[j], direction[j] = _next_place(table, j, -1, 1, lower, upper), 1
            x[j], x[table[j, 0].partner] = table[j, places[j]].level, table[j, places[j]].other
    steps = min(1 + _TERMS_PER_SLICE // len(rows.offset), instance.node_limit - outcome.nodes)
    for step in range(max(steps, 1)):
        outcome.nodes += 1
        if step % _REFRESH == 0:
            set_margins(rows, x, terms.margin)
        log_f = with_prior(table, rows.costs, x, sum_terms(rows.width, terms).log_f)
        if not log_f > outcome.log_f + 1e-9 * (1 + abs(outcome.log_f)):
            log_f = log_value(rows, x, terms)
            if log_f < outcome.log_f:
                outcome.log_f = log_f
                copy(x, instance.x)
        j = 0  # the reflected Gray code: move the first symbol that can, and turn those before it
        while True:
            place = _next_place(table, j, places[j], direction[j], lower, upper)
            if place >= 0:
                break
            direction[j] = -direction[j]
            j += 1
            if j == len(x):
                outcome.log_bound = outcome.log_f
                return True
        entry, places[j] = table[j, place], place
        add_scaled(terms.margin, entry.level - x[j], rows.A_T[j])
        if entry.partner != j:
            add_scaled(terms.margin, entry.other - x[entry.partner], rows.A_T[entry.partner])
        x[j], x[entry.partner] = entry.level, entry.other
    return False


@inlined
def _next_place(
    table: Array, j: int, place: int, direction: int, lower: Floats, upper: Floats
) -> int:
    """Return the place of the next point in the box, or -1 if the variable cannot move."""
    if is_second(table, j):
        return -1
    place += direction
    while 0 <= place < table.shape[1]:
        if is_inside(table[j, place], j, lower, upper):
            return place
        place += direction
    return -1


_enumerate_each = for_each_problem(_enumerate)
