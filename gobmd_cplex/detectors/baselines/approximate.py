"""What the approximate detectors share: their loop, their estimates and their last rounding."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels.jit.compiled import inlined
from ...kernels.jit.typed import Typed
from ...kernels.points import round_to_points
from ...problem.arrays import Floats
from ...problem.real import Problem, Problems
from ..declared import Declaration
from ..loop import Instance, ReusedWorkspace, for_each_problem, run_loop
from ..protocol import NO_LIMITS, Answers, Detector, Limits

NO_ESTIMATES = np.empty((0, 2, 0))  # in the memory of a detector that only decides


class _Approximate(Detector):
    def __init__(
        self, loop: Callable[..., Any], new_memory: Callable[[Problem], Any], declared: Declaration
    ) -> None:
        super().__init__(declared)
        self.loop, self.new_memory = loop, new_memory

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        answers = Answers.blank(problems)
        with ReusedWorkspace(self.new_memory, problems) as kept:
            run_loop(self.loop, problems, answers, kept.typed, NO_LIMITS)
        return answers

    def estimates(self, problems: Problems) -> Floats:
        return estimates_by(self.loop, self.new_memory(problems), problems)


def estimates_by(loop: Callable[..., Any], memory: Any, problems: Problems) -> Floats:
    """Run a detector's loop with room for its estimates, in the field of that name."""
    estimates = np.empty((len(problems), 2, problems.n_symbols))
    memory = Typed(memory._replace(estimates=estimates))
    run_loop(loop, problems, Answers.blank(problems), memory, NO_LIMITS)
    return estimates


@inlined
def report(instance: Instance, estimates: Floats, j: int, mean: float, variance: float) -> None:
    """Keep the estimate of a variable, if there is room for it."""
    if len(estimates):
        estimates[instance.position, 0, j], estimates[instance.position, 1, j] = mean, variance


def approximate(
    step: Callable[[Instance, Any], bool], new_memory: Callable[[Problem], Any]
) -> Callable[[Declaration], Detector]:
    """Turn a compiled step into a detector that gives no bound and ignores the limits."""
    return functools.partial(_Approximate, for_each_problem(step), new_memory)


@inlined
def decide(instance: Instance, estimate: Floats) -> None:
    """Answer with the points that are nearest to an estimate, which may be `instance.x` itself."""
    rows, box = instance.rows, instance.box
    round_to_points(rows.table, rows.costs, box.lower, box.upper, estimate, instance.x)
