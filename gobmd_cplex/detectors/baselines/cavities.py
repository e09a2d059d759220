"""EP's step for the samples, in the flat detector and the flat estimator.

A sample's cavity is what all other factors say of its noiseless value: a Gaussian. With the noise
added, its variance is s². Given the cell that was reported, its mean then moves by -s g′, and its
variance shrinks by the share g″, where g is the term of f at the width s.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.matrices import set_combination
from ...kernels.jit.compiled import inner
from ...kernels.likelihood.objective import Terms, new_terms, sum_terms
from ...problem.arrays import Floats
from .gaussian import Gaussian, set_variances


class Cavities(NamedTuple):
    mean: Floats
    variance: Floats
    width: Floats  # of each cell, in units of s
    terms: Terms


def new_cavities(n_rows: int) -> Cavities:
    mean, variance, width = np.empty((3, n_rows))
    return Cavities(mean, variance, width, new_terms(n_rows))


@inner
def set_cavities(model: Gaussian, cavities: Cavities) -> None:
    """Take each sample's own site out of the posterior."""
    mean, variance, zeros = cavities.mean, cavities.variance, cavities.width
    set_variances(model, True, variance)
    for i in range(len(mean)):
        zeros[i] = 0.0
    set_combination(zeros, model.channel, model.mean, mean)
    for i in range(len(mean)):
        rest = max(1 - model.weight[i] * variance[i], 1e-12)
        mean[i] = (mean[i] - variance[i] * model.weighted_samples[i]) / rest
        variance[i] /= rest


@inner
def set_cell_terms(offset: Floats, width: Floats, sigma: Floats, cavities: Cavities) -> float:
    """Set g′ and g″ for cavities whose variance includes the noise. Returns the sum of the g.

    `offset` and `width` are those of `Rows`, and `sigma` is signed as the row is.
    """
    terms = cavities.terms
    for i in range(len(sigma)):
        ratio = abs(sigma[i]) / math.sqrt(cavities.variance[i])
        terms.margin[i] = (offset[i] + cavities.mean[i] / sigma[i]) * ratio
        cavities.width[i] = max(width[i] * ratio, 1e-300) if width[i] > 0 else 0.0
    log_sum, scaled_sum = sum_terms(cavities.width, terms)
    unscale = math.exp(log_sum) / scaled_sum
    for i in range(len(sigma)):
        terms.slope[i] *= unscale
        terms.curvature[i] *= unscale if width[i] > 0 else 1.0
    return math.exp(log_sum)
