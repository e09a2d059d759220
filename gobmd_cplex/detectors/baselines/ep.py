"""Expectation propagation, as the method SEEP of hhhlu1125-dot/SEEP-Fewbit-MIMO describes it.

Each symbol and each sample has a Gaussian site, kept as a precision and a linear term. In turn,
each site is moved halfway to where it gives its variable the moments that the true factor would.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.matrices import set_combination
from ...kernels.algebra.vectors import nearest_level, scale
from ...kernels.jit.compiled import SLICE, inlined, inner
from ...kernels.likelihood.objective import Terms, is_unquantized, new_terms, sum_terms
from ...problem.arrays import Floats, Integers
from ...problem.real import Problem, Rows
from ..loop import Instance, for_each_problem
from .approximate import Approximate
from .gaussian import Gaussian, new_gaussian, set_posterior, set_variances, take_channel

# These three are SEEP's: its rounds, its first precisions, and its least variance.
_ROUNDS, _FIRST_PRECISION, _FLOOR = 5, 1e-4, 5e-7


class _Moments(NamedTuple):
    mean: float
    variance: float


class _Memory(NamedTuple):
    model: Gaussian  # with the symbols' sites, Λ and γ
    rounds: Integers  # one entry
    sigma: Floats  # signed as the row is
    precision: Floats  # β
    linear: Floats  # α
    cavity_mean: Floats
    cavity_variance: Floats
    width: Floats
    terms: Terms


def _new_memory(problem: Problem) -> _Memory:
    sigma, precision, linear, mean, variance, width = np.empty((6, problem.n_rows))
    model = new_gaussian(problem)
    rounds = np.zeros(1, np.int64)
    terms = new_terms(problem.n_rows)
    return _Memory(model, rounds, sigma, precision, linear, mean, variance, width, terms)


@inner
def _propagate(instance: Instance, memory: _Memory) -> bool:
    model, x, effort = memory.model, instance.x, 0
    if instance.is_new:
        _start(instance, memory)
    while memory.rounds[0] < _ROUNDS and _update_posterior(memory):
        if not is_unquantized(instance.rows):
            _update_samples(instance.rows, memory)
            if not _update_posterior(memory):
                break
        _update_symbols(instance, model)
        memory.rounds[0] += 1
        effort += model.channel.size * len(x)
        if effort > SLICE:
            return False
    _update_posterior(memory)
    for j in range(len(x)):
        mean = model.mean[j] if math.isfinite(model.mean[j]) else 0.0
        x[j] = nearest_level(mean, instance.box.lower[j], instance.box.upper[j])
    return True


@inner
def _start(instance: Instance, memory: _Memory) -> None:
    """Set the first sites, with H and σ scaled to complex entries of unit power."""
    model = memory.model
    power = take_channel(instance, model)
    factor = 1 / math.sqrt(2 * power) if power > 0 else 1.0
    for j in range(len(model.mean)):
        scale(model.channel[j], factor)
        model.precision[j], model.linear[j], model.mean[j] = _FIRST_PRECISION, 0.0, 0.0
    for i in range(len(memory.sigma)):
        sigma = memory.sigma[i] = factor / instance.samples.gain[i]
        memory.precision[i], memory.linear[i] = _FIRST_PRECISION, 0.0
        if is_unquantized(instance.rows):  # the site is known: y itself, all but exactly
            memory.precision[i] = 1 / max(1e-9 * sigma * sigma, 1e-12)
            memory.linear[i] = -instance.rows.offset[i] * sigma * memory.precision[i]
    memory.rounds[0] = 0


@inner
def _update_posterior(memory: _Memory) -> bool:
    """Pass the samples' sites through the noise. False if rounding leaves no posterior."""
    for i in range(len(memory.sigma)):
        damping = 1 / (1 + memory.sigma[i] ** 2 * memory.precision[i])
        memory.model.weight[i] = damping * memory.precision[i]
        memory.model.weighted_samples[i] = damping * memory.linear[i]
    return set_posterior(memory.model) > 0


@inner
def _update_samples(rows: Rows, memory: _Memory) -> None:
    """Update the samples' sites. The derivatives of g give the moments of a Gaussian in a cell."""
    model = memory.model
    terms = memory.terms
    mean = memory.cavity_mean
    variance = memory.cavity_variance
    set_variances(model, True, variance)
    for i in range(len(mean)):
        terms.margin[i] = 0.0
    set_combination(terms.margin, model.channel, model.mean, mean)
    for i in range(len(mean)):
        sigma, rest = memory.sigma[i], max(1 - model.weight[i] * variance[i], 1e-12)
        mean[i] = (mean[i] - variance[i] * model.weighted_samples[i]) / rest
        variance[i] = max(sigma * sigma + variance[i] / rest, _FLOOR)
        ratio = abs(sigma) / math.sqrt(variance[i])
        terms.margin[i] = (rows.offset[i] + mean[i] / sigma) * ratio
        memory.width[i] = max(rows.width[i] * ratio, 1e-300)
    log_sum, scaled_sum = sum_terms(Rows(rows.A_T, rows.offset, memory.width, rows.costs), terms)
    unscale = math.exp(log_sum) / scaled_sum
    for i in range(len(mean)):
        deviation = math.copysign(math.sqrt(variance[i]), memory.sigma[i])
        moments = _Moments(
            mean[i] - deviation * terms.slope[i] * unscale,
            variance[i] * (1 - terms.curvature[i] * unscale),
        )
        _move_site(memory.precision, memory.linear, i, _Moments(mean[i], variance[i]), moments)


@inner
def _update_symbols(instance: Instance, model: Gaussian) -> None:
    variances = instance.x
    set_variances(model, False, variances)
    for j in range(len(variances)):
        variance = max(variances[j] / max(1 - variances[j] * model.precision[j], 1e-12), 1e-12)
        mean = variance * (model.mean[j] / variances[j] - model.linear[j])
        level, max_level = instance.box.lower[j], instance.box.upper[j]
        nearest, total, first, second = nearest_level(mean, level, max_level), 0.0, 0.0, 0.0
        while level <= max_level:
            step = level - nearest
            power = -0.5 * step * (step + 2 * (nearest - mean)) / variance
            weight = math.exp(power) if power > -40 else 0.0
            total, first, second = total + weight, first + weight * step, second + weight * step**2
            level += 2
        moments = _Moments(nearest + first / total, second / total - (first / total) ** 2)
        _move_site(model.precision, model.linear, j, _Moments(mean, variance), moments)


@inlined
def _move_site(
    precision: Floats,
    linear: Floats,
    k: int,
    cavity: _Moments,
    moments: _Moments,
) -> None:
    variance = max(moments.variance, _FLOOR)
    proposed = 1 / variance - 1 / cavity.variance
    shift = moments.mean / variance - cavity.mean / cavity.variance
    if proposed > _FLOOR and math.isfinite(shift):
        precision[k], linear[k] = 0.5 * (precision[k] + proposed), 0.5 * (linear[k] + shift)


EP = Approximate("ep", for_each_problem(_propagate), _new_memory)
