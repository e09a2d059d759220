"""The test of whether the stated model can have produced the samples.

It asks whether more noise would explain them far better. Let f_a be the negative log-likelihood,
constants included, with the noise variance multiplied by a. The mean of exp(-f_a(x)) over all 2^B
vectors is a probability distribution of r. Under the stated model, its ratio to the true likelihood
has a mean of at most 1. So by Markov's inequality, f(x_sent) - f_a(x) exceeds B ln 2 + t for some x
with a probability of at most exp(-t).

The solver's lower bound stands in for f(x_sent), which it never exceeds, and x is the answer. So a
right model fails the test with a probability below 1e-9.
"""

import math

from ...problem.arrays import Floats
from ...problem.real import Rows
from ..jit.compiled import inlined
from .objective import Terms, count_unquantized, sum_terms

_NOISE_FACTORS = (4.0, 32.0, 1024.0)  # the multiples a of the noise variance that are tried
_EVIDENCE = 22.0  # nats; each factor then gives a false alarm with a probability below e^-22


@inlined
def is_misfit(rows: Rows, terms: Terms, f_bound: float, n_bits: float, widths: Floats) -> bool:
    """Test the model, given a lower bound on f and the margins at some vector x.

    `terms` and `widths` are overwritten.
    """
    threshold, scale = n_bits * math.log(2) + _EVIDENCE, 1.0
    if not f_bound > threshold:  # f_a is never negative
        return False
    for factor in _NOISE_FACTORS:
        previous, scale = scale, 1 / math.sqrt(factor)
        for i in range(len(widths)):
            terms.margin[i] *= scale / previous
            widths[i] = rows.width[i] * scale
        f_a = math.exp(sum_terms(widths, terms).log_f)
        # For an unquantized row, f leaves out the density's constant.
        f_a += 0.5 * count_unquantized(widths) * math.log(factor)
        if f_bound - f_a > threshold:
            return True
        # f_a is convex in the scale, which limits what a larger factor can gain.
        if f_bound - f_a <= threshold * (1 - scale):
            return False
    return False
