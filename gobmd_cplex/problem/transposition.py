"""Noticing a square block of samples whose axes were passed the wrong way round.

The shapes cannot tell, but the samples can. Those of one vector lie mostly in the span of H. Those
of one antenna over time have only the share of their energy there that chance gives.
"""

import math

import numpy as np

from ..errors import warn
from .arrays import Array
from .batch import Batch
from .checks import in_double

_VECTORS = 64  # that are tested, about
_EVIDENCE = 20.0  # nats; noise alone passes this with a probability below e^-20
_EVIDENCE_OF_ANSWERS = 8.0  # only a detector that merely guesses can pass this by chance


def warn_if_transposed(batch: Batch) -> None:
    antennas, users = batch.H.shape[-2:]
    for axis, length in enumerate(batch.shape):
        if length == antennas > users and fits_better_swapped(batch, axis):
            warn(
                f"r seems to be transposed. It has as many vectors as antennas, {antennas}, and "
                "its samples fit H only if those two axes are swapped. The answers are for r as "
                "you gave it. Transpose r without conjugating it, and solve again"
            )
            return


def warn_if_answers_transposed(given: Array, x_ml: Array, n_points: int) -> None:
    """Warn if a square block of symbols agrees with ML far better once it is transposed.

    Each user has at least `n_points` points.
    """
    for axis, length in enumerate(given.shape[:-1]):
        if length != given.shape[-1]:
            continue
        swapped = x_ml.swapaxes(axis, -1)
        can_tell = swapped != x_ml
        count, right, would_be = (
            np.count_nonzero(can_tell & flags) for flags in (True, given == x_ml, given == swapped)
        )
        if would_be > max(2 * right, count / n_points) and (
            count * _divergence(would_be / count, 1 / n_points) > _EVIDENCE_OF_ANSWERS
        ):
            warn(
                f"x seems to be transposed. It has as many vectors as users, {length}, and it "
                "agrees with ML far better if those two axes are swapped. The scores are for x as "
                "you gave it. Transpose x without conjugating it, and check again"
            )
            return


def fits_better_swapped(batch: Batch, axis: int) -> bool:
    antennas, users = batch.H.shape[-2:]
    H, r = np.moveaxis(batch.H, axis, -3)[np.newaxis], np.moveaxis(batch.r, axis, -2)[np.newaxis]
    count = min(math.prod(r.shape[:-2]), max(_VECTORS // antennas, 1))
    blocks = np.unravel_index(np.arange(count), r.shape[:-2])
    r = _normalised(r[blocks])
    # An ADC's codes or dither add a constant to a row or a column, which says nothing.
    r = r - r.mean(axis=-1, keepdims=True)
    r = r - r.mean(axis=-2, keepdims=True)
    is_shared = H.strides[-3] == 0  # one channel carries the whole block
    basis = np.linalg.qr(_normalised(H[..., : 1 if is_shared else _VECTORS, :, :][blocks]))[0]
    given, swapped = (_share_in_span(basis, one[:, :_VECTORS]) for one in (r, r.swapaxes(1, 2)))
    chance = users / antennas
    if swapped <= chance or given - chance > (swapped - chance) / 4:
        return False
    # This is Chernoff's bound for a share of independent Gaussian samples.
    samples = count * min(antennas - 1, _VECTORS) * (antennas - 1) * batch.link.parts
    return bool(samples / 2 * _divergence(chance, swapped) > _EVIDENCE)


def _divergence(p: float, q: float) -> float:
    """Return the Kullback-Leibler divergence of two coins, the exponent of Chernoff's bound."""
    return sum(a * math.log(a / max(b, 1e-300)) for a, b in ((p, q), (1 - p, 1 - q)) if a > 0)


def _normalised(array: Array) -> Array:
    """Scale an array so that its squares neither overflow nor underflow."""
    double = in_double(array)
    return np.asarray(double / (np.abs(double).max() or 1.0))


def _share_in_span(basis: Array, vectors: Array) -> float:
    inside = vectors[..., np.newaxis, :].conj() @ basis
    return float(np.linalg.norm(inside) ** 2 / max(np.linalg.norm(vectors) ** 2, 1e-20))
