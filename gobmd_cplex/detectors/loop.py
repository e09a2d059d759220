"""The compiled loop over a stack of problems, which every method but CPLEX's share runs in."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from ..kernels.jit.clock import nanoseconds
from ..kernels.jit.compiled import kernel
from ..kernels.likelihood.objective import rows_of
from ..parallel.cancellation import raise_if_cancelled
from ..problem.arrays import Array, Floats
from ..problem.real import Box, Problem, Problems, Rows, Samples
from .protocol import Answers, Limits

Memory = TypeVar("Memory")

# Nanoseconds after which the loop returns to Python between two problems.
_NANOSECONDS_PER_CALL = 20_000_000
_KEPT_SIZE = 2**16  # N K of the largest problem whose memory waits for the next call
_idle: dict[object, tuple[object, Any]] = {}


class Instance(NamedTuple):
    """An instance is one problem of a stack, with the arrays that receive its answer."""

    rows: Rows
    samples: Samples
    box: Box
    x: Floats
    outcome: Any  # one record of OUTCOME
    node_limit: int
    is_new: bool  # or else the step goes on where it left off
    position: int  # in the stack


def for_each_problem(step: Callable[[Instance, Any], bool]) -> Callable[..., tuple[int, bool]]:
    """Compile a loop around `step`, which does a slice of work and says whether that was all."""

    def loop(
        rows: Rows,
        samples: Samples,
        box: Box,
        x: Floats,
        outcomes: Array,
        memory: Any,
        node_limit: int,
        first: int,
        is_new: bool,
    ) -> tuple[int, bool]:
        began = now = nanoseconds()
        for k in range(first, len(x)):
            instance = Instance(
                rows_of(rows, k),
                Samples(samples.received[k], samples.gain[k]),
                Box(box.lower[k], box.upper[k], box.start[k], box.log_ceiling[k]),
                x[k],
                outcomes[k],
                node_limit,
                is_new or k > first,
                k,
            )
            is_done = step(instance, memory)
            before, now = now, nanoseconds()
            outcomes[k].seconds += 1e-9 * (now - before)
            if not is_done or now - began > _NANOSECONDS_PER_CALL:
                return (k + 1 if is_done else k), is_done
        return len(x), True

    loop.__module__, loop.__qualname__ = step.__module__, f"each_{step.__name__}"
    return kernel(loop)


def run_loop(
    loop: Callable[..., tuple[int, bool]],
    problems: Problems,
    answers: Answers,
    memory: object,
    limits: Limits,
    finish: Callable[[int], None] | None = None,
) -> None:
    """Run a loop to its end, within the limits.

    If a step leaves a problem unfinished, `finish` gets its position and completes it. Without
    `finish`, the step is resumed.
    """
    arrays = problems.rows, problems.samples, problems.box, answers.x, answers.outcomes
    position, is_new = 0, True
    while position < len(problems):
        position, is_new = loop(*arrays, memory, limits.nodes, position, is_new)
        raise_if_cancelled()
        if not is_new:
            outcome = answers.outcomes[position]
            if finish is not None:
                finish(position)
                position, is_new = position + 1, True
            elif stop := limits.reached(outcome["nodes"], outcome["seconds"]):
                outcome["status"] = stop
                position, is_new = position + 1, True


class ReusedWorkspace(Generic[Memory]):
    """This lends a detector its memory, and keeps it for the next problem of the same size.

    Without it, a single `detect` of 18 × 4 takes 1.27 times as long.
    """

    def __init__(self, make: Callable[[Problem], Memory], problem: Problem) -> None:
        self._make, self._shape = make, problem.rows.A_T.shape[-2:]
        self._key = self._shape, problem.link, problem.has_costs
        key, memory = _idle.pop(make, (None, None))
        self._memory: Memory = memory if key == self._key else make(problem)

    def __enter__(self) -> Memory:
        return self._memory

    def __exit__(self, *_: object) -> None:
        if math.prod(self._shape) <= _KEPT_SIZE:
            _idle[self._make] = self._key, self._memory
