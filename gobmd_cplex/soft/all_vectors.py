"""One pass over every vector, which combines the values of all vectors that share a point.

For exact posteriors, values of F combine as -log(e^-a + e^-b). For max-log ratios, values of log F
combine as their minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from ..detectors.loop import Instance, for_each_problem, run_loop
from ..detectors.protocol import Answers, Limits
from ..kernels.jit.compiled import inlined, inner
from ..kernels.likelihood.objective import Terms, log_value, new_terms
from ..kernels.points import is_second
from ..problem.arrays import Floats, Integers
from ..problem.real import Problems

_TERMS_PER_SLICE = 500_000  # a few milliseconds


class _Memory(NamedTuple):
    terms: Terms
    places: Integers  # of x in the table
    running: Floats  # for each symbol, over the vectors since it last changed
    by_entry: Floats  # the result, by problem, symbol and the number of an entry of the table
    is_sum: bool


def combine_by_bit(problems: Problems, answers: Answers, limits: Limits, is_sum: bool) -> Floats:
    """Return the combined values by problem, symbol and bit, first for the bit 0 and then for 1."""
    table, k = problems.table, problems.n_symbols
    by_entry = np.full((len(problems), k, table.bits.shape[1]), math.inf)
    terms, places = new_terms(problems.n_rows), np.empty(k, np.int64)
    run_loop(
        _visit_each,
        problems,
        answers,
        _Memory(terms, places, np.empty(k + 1), by_entry, is_sum),
        limits,
    )
    combined = np.empty((2, len(problems), *table.has_bit.shape))
    for value, bit in np.ndindex(2, table.has_bit.shape[1]):
        own = np.where(table.bits[..., bit] == value, by_entry, math.inf)
        combined[value, ..., bit] = (
            -np.logaddexp.reduce(-own, axis=2) if is_sum else own.min(axis=2)
        )
    return combined


@inner
def _visit(instance: Instance, memory: _Memory) -> bool:
    """Count through the vectors, with the first symbol fastest.

    A symbol keeps its level for a whole run of vectors. So a run is combined once, when it ends,
    and a vector costs about four combinations however many symbols there are.
    """
    x, running, by_entry = instance.x, memory.running, memory.by_entry[instance.position]
    table, places = instance.rows.table, memory.places
    if instance.is_new:
        for j in range(len(x)):
            places[j], running[j + 1] = 0, math.inf
            if not is_second(table, j):
                x[j], x[table[j, 0].partner] = table[j, 0].level, table[j, 0].other
    for _ in range(1 + _TERMS_PER_SLICE // len(instance.rows.offset)):
        log_f = log_value(instance.rows, x, memory.terms)
        running[0] = math.exp(log_f) if memory.is_sum else log_f
        for j in range(len(x)):
            number = table[j, places[j]].number
            by_entry[j, number] = _combined(by_entry[j, number], running[j], memory.is_sum)
            running[j + 1] = _combined(running[j + 1], running[j], memory.is_sum)
            running[j] = math.inf
            if is_second(table, j):
                continue
            places[j] = places[j] + 1 if table[j, places[j] + 1].level < math.inf else 0
            entry = table[j, places[j]]
            x[j], x[entry.partner] = entry.level, entry.other
            if places[j] > 0:
                break
        else:
            return True
    return False


_visit_each = for_each_problem(_visit)


@inlined
def _combined(a: float, b: float, is_sum: bool) -> float:
    apart = abs(a - b)  # past 40 nats, the smaller term is lost in rounding
    return min(a, b) - (math.log1p(math.exp(-apart)) if is_sum and apart < 40 else 0.0)
