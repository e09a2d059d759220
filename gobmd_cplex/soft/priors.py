"""A decoder's ratios ln P(1)/P(0), as a cost for each point of each symbol.

An infinite prior becomes a finite cost that exceeds F at every allowed vector. Without constraints,
so does any prior that is larger than f can be, since turning that one bit back always lowers F.
"""

import numpy as np

from ..errors import InputError
from ..problem.arrays import Flags, Floats
from ..problem.batch import Batch
from ..problem.checks import check_ratios, in_double, numeric
from ..problem.parsing import common_shape
from ..problem.real import Problems

_NEGLIGIBLE, INFINITE = 1e-100, 1e290  # so that no quotient or sum in the kernels overflows
_NO_WEIGHT = 100.0  # nats; so far above all others, a vector adds nothing to an exact posterior


def parse_prior(prior: object, batch: Batch) -> Floats:
    """Check the keyword, and return it in the shape of the result."""
    given = in_double(numeric("prior", prior))
    is_padding = batch.link.alphabets.table(batch.sizes[1]).is_padding
    if batch.link.tones:
        is_padding = is_padding[:, np.newaxis].repeat(len(batch.link.tones.used), axis=1)
    check_ratios("prior", given, is_padding)
    one = is_padding.shape
    shape = batch.shape + one
    # Batch axes broadcast only if all are given, or none. Any other reading would be a guess.
    is_clear = given.shape[-len(one) :] == one and given.ndim in (len(one), len(shape))
    is_zero = given.ndim == 0 and given == 0  # as before a decoder's first iteration
    if not is_zero and not (is_clear and common_shape(given.shape, shape) == shape):
        raise InputError(
            f"prior has shape {given.shape}, but it must have the shape of the result, {shape}, "
            f"with users by {'used tones by ' * batch.link.tone_axes}bits for each problem"
        )
    return batch.for_user(np.broadcast_to(given, shape), own_axes=1)


def with_priors(problems: Problems, prior: Floats, is_fixed: Flags) -> tuple[Problems, Floats]:
    """Give the problems their costs. `prior` is by problem, symbol and bit.

    A point costs |prior| for each bit that goes against its prior. A fixed bit costs more than F
    can be at any allowed vector, so that the kernels need no infinities. The second result is half
    of that cost for each problem, and a larger F means that a vector is not allowed.
    """
    sizes = np.where(np.abs(prior) < _NEGLIGIBLE, 0.0, np.abs(prior))
    forbidden = largest_evidence(problems) + 2 * sizes.sum(axis=(1, 2), where=~is_fixed)
    sizes = np.where(is_fixed, 2 * forbidden[:, np.newaxis, np.newaxis], sizes)
    table = problems.table
    costs = np.zeros((len(prior), *table.bits.shape[:2]))
    for bit in range(prior.shape[-1]):
        is_against = table.bits[..., bit] != (prior[..., bit, np.newaxis] > 0)
        costs += is_against * sizes[..., bit, np.newaxis]
    halves = (
        costs + costs.take(table.partners, axis=1)
    ) / 2  # which leaves an unpaired cost as it is
    return problems.with_costs(halves), forbidden


def largest_evidence(problems: Problems) -> Floats:
    """Return for each problem a size of prior that no samples can outweigh, even in a sum."""
    width = problems.rows.width
    narrowness = -np.log(np.where(width > 0, np.minimum(width, 1), 1))
    # The density within 1 σ of each cell's edge bounds f.
    largest_f = ((largest_margins(problems) + 1) ** 2 / 2 + 1 + narrowness).sum(axis=1)
    return np.asarray(2 * largest_f + _NO_WEIGHT)


def largest_margins(problems: Problems) -> Floats:
    """Bound each |t_i| over all vectors."""
    rows, largest_levels = problems.rows, np.abs(problems.table.ranges[:2]).max(axis=0)
    return np.asarray(np.abs(rows.offset) + largest_levels @ np.abs(rows.A_T))
