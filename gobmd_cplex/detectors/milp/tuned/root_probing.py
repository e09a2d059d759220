"""The default method up to the point where a problem needs CPLEX: probing, over a whole stack."""

from typing import NamedTuple

from ....kernels.jit.compiled import inner
from ....kernels.relaxation.incumbent import Incumbent, incumbent_in, new_incumbent
from ....kernels.relaxation.probing import Probes, new_probes, probe
from ....kernels.relaxation.workspace import Workspace, new_workspace, reset
from ....problem.real import Box, Problem, Problems
from ...loop import Instance, ReusedWorkspace, for_each_problem, run_loop
from ...protocol import NO_LIMITS, Answers


class _Memory(NamedTuple):
    work: Workspace
    best: Incumbent
    probes: Probes


def probe_roots(problems: Problems, answers: Answers) -> Problems:
    """Give each problem an answer and a bound. Returns them with what is left of their boxes."""
    box = Box(*[array.copy() for array in problems.box])
    left = Problems(problems.rows, problems.samples, box, problems.link)
    with ReusedWorkspace(_new_memory, problems) as kept:
        run_loop(_probe_each, left, answers, kept.typed, NO_LIMITS)
    return left


def _new_memory(problem: Problem) -> _Memory:
    n, k = problem.n_rows, problem.n_symbols
    return _Memory(new_workspace(problem), new_incumbent(n, k), new_probes(k))


@inner
def _probe_once(instance: Instance, memory: _Memory) -> bool:
    """Probe for one slice at most. A larger problem continues later, where the clock is checked."""
    lower, upper, y, log_ceiling = instance.box
    best = incumbent_in(memory.best, instance.x, log_ceiling[0], instance.is_new)
    reset(memory.work, instance.rows)
    instance.outcome.log_bound, _ = probe(
        instance.rows,
        memory.work,
        best,
        memory.probes,
        lower,
        upper,
        y,
        instance.is_new,
        instance.is_new,
        len(y),  # a probe costs little beside starting CPLEX, so each variable gets its turn
    )
    instance.outcome.log_f = best.log_u[0]
    return True


_probe_each = for_each_problem(_probe_once)
