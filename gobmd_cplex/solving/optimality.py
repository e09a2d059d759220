"""The only place where an answer is called optimal."""

import contextlib
import math
from typing import Any

import numpy as np

from ..detectors.protocol import (
    HEURISTIC,
    OPTIMAL,
    OPTIMALITY_GAP,
    PROVEN_GAP,
    Answers,
    Detector,
    Limits,
)
from ..errors import InfeasibleError
from ..kernels.jit.compiled import kernel
from ..kernels.likelihood.misfit import is_misfit
from ..kernels.likelihood.objective import Terms, evaluate, rounding_error, rows_of
from ..kernels.likelihood.priors import with_prior
from ..kernels.points import boxes_without
from ..problem.arrays import Array, Floats
from ..problem.real import Problem, Problems, Rows

_NEGLIGIBLE_ROUNDING = OPTIMALITY_GAP / 4  # an error in log f that "optimal" allows


def solve_and_check(detector: Detector, problems: Problems, limits: Limits) -> Answers:
    """Run the detector, compute each log f again, and set the status that its bound proves.

    Under a ceiling, "optimal" means that nothing lies below both f(x) and the ceiling.
    """
    answers = detector.solve(problems, limits)
    for k, rounding in check_answers(problems, answers, detector.is_exact):
        # Past about 90 dB, rounding moves f too far, so only a clear winner is proven.
        outcome = answers.outcomes[k]
        log_ceiling = outcome["log_f"] + 8 * rounding + 1
        if _others_exceed(detector, problems[k], limits, answers.x[k], outcome, log_ceiling):
            outcome["log_bound"] = outcome["log_f"]
        else:
            outcome["log_bound"] -= 4 * rounding
        _set_status(outcome, problems.box.log_ceiling[k, 0])
        if outcome["status"] != OPTIMAL:
            answers.certificates[k] = None
    return answers


def check_answers(
    problems: Problems, answers: Answers, has_bounds: bool
) -> list[tuple[int, float]]:
    """Fill in log f and the status. Returns the answers that rounding leaves in doubt, with it."""
    rows, table = problems.rows, problems.table
    count, n_rows = rows.offset.shape
    rounding, scratch = np.empty(count), np.empty((5, n_rows))
    arrays = tuple(rows), problems.box.log_ceiling, answers.x, answers.outcomes
    if not _check_each(*arrays, has_bounds, table.n_bits, table.displacement, scratch, rounding):
        return []
    return [(k, rounding[k]) for k in np.flatnonzero(rounding > _NEGLIGIBLE_ROUNDING).tolist()]


@kernel
def _check_each(
    stack: tuple[Array, ...],
    log_ceiling: Floats,
    x: Floats,
    outcomes: Array,
    has_bounds: bool,
    n_bits: float,
    displacement: float,
    scratch: Floats,
    rounding: Floats,
) -> int:
    doubtful, terms = 0, Terms(scratch[0], scratch[1], scratch[2], scratch[3])
    for k in range(len(x)):
        rows, outcome = rows_of(Rows(*stack), k), outcomes[k]
        log_f, scaled_f = evaluate(rows, x[k], terms)
        outcome.log_f = with_prior(rows.table, rows.costs, x[k], log_f)
        if not has_bounds:
            outcome.status = HEURISTIC
            continue
        outcome.log_bound = min(outcome.log_bound, outcome.log_f)
        rounding[k] = rounding_error(rows, x[k], terms, displacement) / scaled_f
        if rounding[k] > _NEGLIGIBLE_ROUNDING:
            doubtful += 1
        else:
            _set_status(outcome, log_ceiling[k, 0])
            outcome.is_misfit = is_misfit(
                rows, terms, math.exp(outcome.log_bound), n_bits, scratch[4]
            )
    return doubtful


@kernel
def _set_status(outcome: Any, log_ceiling: float) -> None:
    if min(outcome.log_f, log_ceiling) <= outcome.log_bound + PROVEN_GAP:
        outcome.status = OPTIMAL


def _others_exceed(
    detector: Detector,
    problem: Problem,
    limits: Limits,
    x: Floats,
    outcome: Any,
    log_ceiling: float,
) -> bool:
    """Tell whether every other vector is proven to lie above the ceiling."""
    if outcome["status"] or not detector.is_repeatable:
        return False  # further solves would pass the limit, or write over the file
    for lower, upper in boxes_without(problem, x):
        with contextlib.suppress(InfeasibleError):
            box = problem.within(lower, upper, log_ceiling).stacked()
            (rest,) = detector.solve(box, limits.after(outcome["seconds"])).outcomes
            outcome["seconds"] += rest["seconds"]
            if not rest["log_bound"] >= log_ceiling - 0.5:
                return False
    return True
