"""From checked answers to the fields of the public results, in the user's units."""

import numpy as np

from ..detectors.protocol import OPTIMAL, OPTIMALITY_GAP, STATUSES, Answers, Detector, Limits
from ..problem.arrays import Floats, log_quotient
from ..problem.real import Problems
from ..solving.optimality import check_answers, solve_and_check
from ..solving.pipeline import Fields
from .misfit import misfits


def detection_fields(limits: Limits, detector: Detector, problems: Problems) -> Fields:
    x, outcomes, certificates = solve_and_check(detector, problems, limits)
    log_f, log_bound, status = outcomes["log_f"], outcomes["log_bound"], outcomes["status"]
    alphabets = problems.link.alphabets
    numbers = alphabets.numbers_at(x)
    return {
        "x": alphabets.symbols(numbers),
        "bits": alphabets.bits(numbers),
        "objective": np.exp(log_f),
        "log_objective": log_f,
        "lower_bound": np.exp(log_bound),
        "gap": np.abs(np.expm1(log_quotient(log_bound, log_f))),
        "status": STATUSES[status],
        "nodes": outcomes["nodes"],
        "cuts": outcomes["cuts"],
        "seconds": outcomes["seconds"],
        "certificate": certificates,
        "is_misfit": misfits(detector, problems, outcomes, limits),
    }


def audit_fields(limits: Limits, detector: Detector, problems: Problems, levels: Floats) -> Fields:
    found, given = solve_and_check(detector, problems, limits), Answers.blank(problems)
    given.x[:] = levels
    check_answers(problems, given, has_bounds=False)
    log_f, log_least = given.outcomes["log_f"], found.outcomes["log_f"]
    log_ratio = np.maximum(log_quotient(log_f, log_least), 0)
    is_beaten = log_ratio > OPTIMALITY_GAP
    undecided = ~is_beaten & (found.outcomes["status"] != OPTIMAL)
    log_ratio[undecided] = np.nan
    alphabets = problems.link.alphabets
    # Without a proof, the given answer may be the better of the two.
    keeps_own = (undecided & (log_f < log_least))[:, np.newaxis]
    return {
        "is_ml": ~is_beaten & ~undecided,
        "undecided": undecided,
        "excess": np.exp(log_f) * np.abs(np.expm1(-log_ratio)),
        "log_ratio": log_ratio,
        "x_ml": alphabets.symbols(alphabets.numbers_at(np.where(keeps_own, given.x, found.x))),
        "status": STATUSES[found.outcomes["status"]],
        "is_misfit": misfits(detector, problems, found.outcomes, limits),
    }
