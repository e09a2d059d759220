"""Every vector in turn, in Gray order, so that each costs one column update and N terms."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.algebra.vectors import add_scaled, copy
from ...kernels.jit.compiled import inner
from ...kernels.likelihood.objective import Terms, log_value, new_terms, set_margins, sum_terms
from ...kernels.likelihood.priors import with_prior
from ...problem.arrays import Floats
from ...problem.real import Problem, Problems
from ..loop import Instance, ReusedWorkspace, for_each_problem, run_loop
from ..protocol import Answers, Detector, Limits

_MAX_TERMS = 2**38  # at a few nanoseconds each, the better part of an hour
_INTERVAL_COST = 8  # a generous cost of a multi-bit cell's term, in one-bit terms
_TERMS_PER_SLICE = 500_000  # a few milliseconds
_REFRESH = 64  # steps between fresh margins, so that rounding errors cannot pile up


class Exhaustive(Detector):
    name = "exhaustive"

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        _refuse_too_large(problems, limits)
        answers = Answers.blank(problems)
        with ReusedWorkspace(_new_memory, problems) as memory:
            run_loop(_enumerate_each, problems, answers, memory, limits)
        return answers


class _Memory(NamedTuple):
    terms: Terms
    x: Floats
    direction: Floats


def _new_memory(problem: Problem) -> _Memory:
    return _Memory(new_terms(problem.n_rows), *np.empty((2, problem.n_symbols)))


def _refuse_too_large(problems: Problems, limits: Limits) -> None:
    spans = problems.box.upper[0] - problems.box.lower[0]
    vectors = math.prod(int(span) // 2 + 1 for span in spans.tolist())
    cost = problems.n_rows * (1 if problems.link.is_one_bit else _INTERVAL_COST)
    if limits.seconds == math.inf and min(vectors, limits.nodes) * cost > _MAX_TERMS:
        raise InputError(
            f"exhaustive search over 2^{math.log2(vectors):.0f} vectors (N={problems.n_rows}, "
            f'K={problems.n_symbols}) could take hours or far longer. Use method="gobmd" or '
            '"native", which are exact too, or set a time_limit'
        )


@inner
def _enumerate(instance: Instance, memory: _Memory) -> bool:
    rows = instance.rows
    outcome = instance.outcome
    lower = instance.box.lower
    upper = instance.box.upper
    terms, x, direction = memory
    if instance.is_new:
        for j in range(len(x)):
            x[j], direction[j] = lower[j], 2.0
    steps = min(1 + _TERMS_PER_SLICE // len(rows.offset), instance.node_limit - outcome.nodes)
    for step in range(max(steps, 1)):
        outcome.nodes += 1
        if step % _REFRESH == 0:
            set_margins(rows, x, terms.margin)
        log_f = with_prior(rows.costs, x, sum_terms(rows, terms).log_f)
        if not log_f > outcome.log_f + 1e-9 * (1 + abs(outcome.log_f)):
            log_f = log_value(rows, x, terms)
            if log_f < outcome.log_f:
                outcome.log_f = log_f
                copy(x, instance.x)
        j = 0  # the reflected Gray code: move the first symbol that can, and turn those before it
        while not lower[j] <= x[j] + direction[j] <= upper[j]:
            direction[j] = -direction[j]
            j += 1
            if j == len(x):
                outcome.log_bound = outcome.log_f
                return True
        x[j] += direction[j]
        add_scaled(terms.margin, direction[j], rows.A_T[j])
    return False


_enumerate_each = for_each_problem(_enumerate)
