"""From checked answers to the fields of the public results, in the user's units."""

import math

import numpy as np

from ..detectors.protocol import OPTIMAL, OPTIMALITY_GAP, STATUSES, Detector, Limits
from ..kernels.jit.compiled import kernel
from ..problem.arrays import Array, Flags, Floats, Integers, log_quotient
from ..solving.pipeline import Fields
from ..solving.waveforms import AnyProblems, scored, solve
from .misfit import misfits

# The fields of a `Detection` that are single numbers, in its order.
_SCALARS = np.dtype(
    [
        *((name, "f8") for name in ("objective", "log_objective", "lower_bound", "gap")),
        *((name, "i8") for name in ("status", "nodes", "cuts")),
        ("seconds", "f8"),
    ]
)


def detect_each(
    limits: Limits, detector: Detector, problems: AnyProblems
) -> tuple[Array, Array, Array, Array, Flags]:
    """Return the symbols, the bits, the other numbers, the certificates, and the misfits."""
    x, outcomes, certificates = solve(detector, problems, limits)
    table, alphabets = problems.table, problems.link.alphabets
    scalars, numbers = np.empty(len(x), _SCALARS), np.empty((len(x), table.users), np.int64)
    first = x if x.ndim == 2 else x[:, 0].copy()
    are_points = _describe(outcomes, first, table.entries, table.points, scalars, numbers)
    assert are_points, "a search has returned levels that are no point"
    is_misfit = misfits(detector, problems, outcomes, limits)
    if x.ndim > 2:  # OFDM, whose results have the users before the tones
        numbers = alphabets.numbers_at(x)
        symbols, bits = alphabets.symbols(numbers), alphabets.bits(numbers)
        return symbols.swapaxes(1, 2), bits.swapaxes(1, 2), scalars, certificates, is_misfit
    return alphabets.symbols(numbers), alphabets.bits(numbers), scalars, certificates, is_misfit


def detection_fields(limits: Limits, detector: Detector, problems: AnyProblems) -> Fields:
    x, bits, scalars, certificates, is_misfit = detect_each(limits, detector, problems)
    fields = {name: scalars[name] for name in _SCALARS.names or ()}
    fields["status"] = STATUSES[fields["status"]]
    return fields | {"x": x, "bits": bits, "certificate": certificates, "is_misfit": is_misfit}


@kernel
def _describe(
    outcomes: Array, x: Floats, table: Array, points: Integers, scalars: Array, numbers: Integers
) -> bool:
    """Fill in `scalars`, and the numbers of the points. NumPy would take longer than a solve."""
    users, are_points = len(points), True
    for k in range(len(x)):
        outcome, told = outcomes[k], scalars[k]
        log_f, log_bound = outcome.log_f, outcome.log_bound
        told.objective, told.lower_bound = math.exp(log_f), math.exp(log_bound)
        told.gap = abs(math.expm1(log_bound - log_f)) if log_bound != log_f else 0.0
        told.log_objective, told.status = log_f, outcome.status
        told.nodes, told.cuts, told.seconds = outcome.nodes, outcome.cuts, outcome.seconds
        for user in range(users):
            place = 0
            for j in range(user, len(table), users):
                number, count = -1, 0
                for entry in table[j]:
                    count += 1 if entry.level < math.inf else 0
                    is_at = (entry.level == x[k, j]) & (entry.other == x[k, entry.partner])
                    number = entry.number if is_at else number
                are_points &= number >= 0
                place = place * count + number if table[j, 0].partner == j else number
            numbers[k, user] = points[user, max(place, 0)]
    return are_points


def audit_fields(
    limits: Limits, detector: Detector, problems: AnyProblems, levels: Floats
) -> Fields:
    found, given = solve(detector, problems, limits), scored(problems, levels)
    log_f, log_least = given.outcomes["log_f"], found.outcomes["log_f"]
    log_ratio = np.maximum(log_quotient(log_f, log_least), 0)
    is_beaten = log_ratio > OPTIMALITY_GAP
    undecided = ~is_beaten & (found.outcomes["status"] != OPTIMAL)
    log_ratio[undecided] = np.nan
    alphabets = problems.link.alphabets
    # Without a proof, the given answer may be the better of the two.
    keeps_own = (undecided & (log_f < log_least)).reshape(-1, *[1] * (levels.ndim - 1))
    return {
        "is_ml": ~is_beaten & ~undecided,
        "undecided": undecided,
        "excess": np.exp(log_f) * np.abs(np.expm1(-log_ratio)),
        "log_ratio": log_ratio,
        "x_ml": alphabets.symbols(alphabets.numbers_at(np.where(keeps_own, given.x, found.x))),
        "status": STATUSES[found.outcomes["status"]],
        "is_misfit": misfits(detector, problems, found.outcomes, limits),
    }
