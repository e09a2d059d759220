"""One pass over every vector, which combines the values of all vectors that share a level.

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
from ..problem.arrays import Floats
from ..problem.real import Problems

_TERMS_PER_SLICE = 500_000  # a few milliseconds


class _Memory(NamedTuple):
    terms: Terms
    running: Floats  # for each symbol, over the vectors since it last changed
    by_level: Floats  # the result, by problem, symbol and level
    is_sum: bool


def combine_by_bit(problems: Problems, answers: Answers, limits: Limits, is_sum: bool) -> Floats:
    """Return the combined values by problem, symbol and bit, first for the bit 0 and then for 1."""
    labels, k = problems.link.constellation.labels, problems.n_symbols
    by_level = np.full((len(problems), k, len(labels)), math.inf)
    memory = _Memory(new_terms(problems.n_rows), np.empty(k + 1), by_level, is_sum)
    run_loop(_visit_each, problems, answers, memory, limits)
    both = [np.where(labels == bit, by_level[..., np.newaxis], math.inf) for bit in (0, 1)]
    return np.asarray(-np.logaddexp.reduce(-np.array(both), axis=3) if is_sum else np.min(both, 3))


@inner
def _visit(instance: Instance, memory: _Memory) -> bool:
    """Count through the vectors, with the first symbol fastest.

    A symbol keeps its level for a whole run of vectors. So a run is combined once, when it ends,
    and a vector costs about four combinations however many symbols there are.
    """
    x, running, by_level = instance.x, memory.running, memory.by_level[instance.position]
    max_level = by_level.shape[1] - 1
    if instance.is_new:
        for j in range(len(x)):
            x[j], running[j + 1] = -max_level, math.inf
    for _ in range(1 + _TERMS_PER_SLICE // len(instance.rows.offset)):
        log_f = log_value(instance.rows, x, memory.terms)
        running[0] = math.exp(log_f) if memory.is_sum else log_f
        for j in range(len(x)):
            level = int(x[j] + max_level) // 2
            by_level[j, level] = _combined(by_level[j, level], running[j], memory.is_sum)
            running[j + 1] = _combined(running[j + 1], running[j], memory.is_sum)
            running[j] = math.inf
            if x[j] < max_level:
                x[j] += 2
                break
            x[j] = -max_level
        else:
            return True
    return False


_visit_each = for_each_problem(_visit)


@inlined
def _combined(a: float, b: float, is_sum: bool) -> float:
    apart = abs(a - b)  # past 40 nats, the smaller term is lost in rounding
    return min(a, b) - (math.log1p(math.exp(-apart)) if is_sum and apart < 40 else 0.0)
