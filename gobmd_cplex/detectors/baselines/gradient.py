"""What nML and HOTML share: their scaling, their start, and the gradient of -Σ log Φ."""

import math

from ...kernels.algebra.vectors import dot, scale, total
from ...kernels.jit.compiled import inner
from ...kernels.likelihood.objective import Terms, evaluate
from ...problem.arrays import Floats
from ...problem.real import Rows


@inner
def normalise(columns: Floats, gain: Floats, signed: Floats, sigma: Floats, start: Floats) -> None:
    """Set Gᵀ = (diag(r) H)ᵀ and each row's σ, scaled together to complex entries of variance 1.

    The start is the matched filter Gᵀ1, with the norm √K.
    """
    for i in range(len(sigma)):
        sigma[i] = 1 / abs(gain[i])
    power = 0.0
    for j in range(len(start)):
        for i in range(len(sigma)):
            signed[j, i] = columns[j, i] * sigma[i]
        power += 2 * dot(signed[j], signed[j]) / signed.size
    inverse = 1 / math.sqrt(power) if power > 0 else 1.0
    scale(sigma, inverse)
    for j in range(len(start)):
        scale(signed[j], inverse)
        start[j] = total(signed[j])
    set_mean_square(start, 1.0)


@inner
def set_mean_square(vector: Floats, wanted: float) -> None:
    squares = dot(vector, vector)
    scale(vector, math.sqrt(wanted * len(vector) / squares) if squares > 0 else 1.0)


@inner
def log_value_and_gradient(
    rows: Rows, terms: Terms, x: Floats, columns: Floats, gradient: Floats
) -> float:
    """Return log f(x), and set `gradient` to `columns` times the slopes of the terms."""
    log_f, scaled = evaluate(rows, x, terms)
    f = math.exp(log_f)
    for j in range(len(x)):
        gradient[j] = dot(columns[j], terms.slope) * (f / scaled)
    return log_f
