"""Expectation propagation, as the method SEEP of hhhlu1125-dot/SEEP-Fewbit-MIMO describes it.

Each symbol and each sample has a Gaussian site, kept as a precision and a linear term. In turn,
each site is moved halfway to where it gives its variable the moments that the true factor would.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.algebra.vectors import copy, largest_magnitude, scale
from ...kernels.jit.compiled import SLICE, inner
from ...kernels.likelihood.objective import evaluate, is_unquantized
from ...problem.arrays import Floats, Integers
from ...problem.real import Problem, Rows
from ..loop import Instance
from .approximate import NO_ESTIMATES, approximate, decide, report
from .cavities import Cavities, new_cavities, set_cavities, set_cell_terms
from .gaussian import Gaussian, new_gaussian, set_posterior, take_channel
from .sites import FLOOR, Moments, move_site, set_symbols_cavities, update_symbols

_ROUNDS, _FIRST_PRECISION = 5, 1e-4  # as in SEEP
_FIRST_SCALE = 1.3  # of the first estimate over x; the best on most of a dozen links
_SCALES = 32  # that are tried if the answer contradicts the samples


class _Memory(NamedTuple):
    model: Gaussian  # with the symbols' sites, Λ and γ
    rounds: Integers  # one entry
    sigma: Floats  # signed as the row is
    precision: Floats  # β
    linear: Floats  # α
    cavities: Cavities
    first_sites: Floats  # of the symbols
    first_precision: float  # of the samples
    of_symbols: Floats  # the means and the variances of their cavities
    may_lose_scale: bool  # one bit tells little of the size of x, and the points differ in size
    first_mean: Floats  # the estimate from the samples alone
    estimates: Floats = NO_ESTIMATES


def _new_memory(problem: Problem) -> _Memory:
    sigma, precision, linear = np.empty((3, problem.n_rows))
    of_samples = sigma, precision, linear, new_cavities(problem.n_rows)
    model, rounds, k = new_gaussian(problem), np.zeros(1, np.int64), problem.n_symbols
    may_lose_scale = problem.link.is_one_bit and not problem.link.alphabets.are_signs
    first, of_symbols = _first_sites(problem), np.empty((2, k))
    return _Memory(model, rounds, *of_samples, *first, of_symbols, may_lose_scale, np.empty(k))


def _first_sites(problem: Problem) -> tuple[Floats, float]:
    """Return the symbols' first sites, and the first precision of the samples' sites.

    A coarse ADC tells little of the scale of x, so the first estimate takes its scale from these.
    It is about √(2 / (N · precision)) in size. Later rounds shrink an estimate that is too large,
    but one that is too small stays so, and then takes the outer points for inner ones.
    """
    shared, table = problem.link.alphabets.shared, problem.table
    width = _FIRST_SCALE**2 * problem.n_rows / 2
    precision = 1 / (width * np.maximum(table.variances, FLOOR))
    of_samples = 1 / (width * float(np.mean(table.variances + table.means**2)))
    if shared and shared.square and of_samples >= _FIRST_PRECISION:  # SEEP's is wide enough
        precision[:] = of_samples = _FIRST_PRECISION
    return np.array([precision, precision * table.means]), of_samples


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
        if memory.rounds[0] == 0:
            copy(model.mean, memory.first_mean)
        update_symbols(instance, model, memory.of_symbols, FLOOR)
        memory.rounds[0] += 1
        effort += model.channel.size * len(x)
        if effort > SLICE:
            return False
    _update_posterior(memory)
    if len(memory.estimates):
        set_symbols_cavities(model, memory.of_symbols[0], memory.of_symbols[1])
        for j in range(len(x)):
            report(instance, memory.estimates, j, memory.of_symbols[0, j], memory.of_symbols[1, j])
    for j in range(len(x)):
        x[j] = model.mean[j] if math.isfinite(model.mean[j]) else 0.0
    decide(instance, x)
    if memory.may_lose_scale and memory.rounds[0] > 0:
        _try_other_scales(instance, memory)
    return True


@inner
def _try_other_scales(instance: Instance, memory: _Memory) -> None:
    """Replace an answer that contradicts the samples by a multiple of the first one that fits.

    With few users at high SNR, the rounds can shrink the estimate until every user is on an inner
    point. f then exceeds one nat for each sign, which is worse than guessing the signs.
    """
    rows, x, best = instance.rows, instance.x, memory.of_symbols[0]
    least_log_f, size = math.log(len(rows.offset)), largest_magnitude(memory.first_mean)
    if evaluate(rows, x, memory.cavities.terms).log_f <= least_log_f or not 0 < size < math.inf:
        return
    copy(x, best)
    reach = max(largest_magnitude(instance.box.lower), largest_magnitude(instance.box.upper)) + 1
    for k in range(1, _SCALES + 1):
        copy(memory.first_mean, x)
        scale(x, k * reach / (_SCALES * size))
        decide(instance, x)
        log_f = evaluate(rows, x, memory.cavities.terms).log_f
        if log_f < least_log_f:
            least_log_f = log_f
            copy(x, best)
    copy(best, x)


@inner
def _start(instance: Instance, memory: _Memory) -> None:
    """Set the first sites, with H and σ scaled to complex entries of unit power."""
    model = memory.model
    power = take_channel(instance, model)
    factor = 1 / math.sqrt(2 * power) if power > 0 else 1.0
    for j in range(len(model.mean)):
        scale(model.channel[j], factor)
        model.precision[j], model.linear[j] = memory.first_sites[0, j], memory.first_sites[1, j]
        model.mean[j] = 0.0
    for i in range(len(memory.sigma)):
        sigma = memory.sigma[i] = factor / instance.samples.gain[i]
        memory.precision[i], memory.linear[i] = memory.first_precision, 0.0
        if instance.rows.width[i] <= 0:  # the site is known: y itself, all but exactly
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
    """Update the samples' sites, which are on the noisy samples."""
    mean, variance, _, terms = memory.cavities
    set_cavities(memory.model, memory.cavities)
    for i in range(len(mean)):
        variance[i] = max(memory.sigma[i] ** 2 + variance[i], FLOOR)
    set_cell_terms(rows.offset, rows.width, memory.sigma, memory.cavities)
    for i in range(len(mean)):
        if rows.width[i] <= 0:  # its site is known already
            continue
        deviation = math.copysign(math.sqrt(variance[i]), memory.sigma[i])
        moments = Moments(
            mean[i] - deviation * terms.slope[i], variance[i] * (1 - terms.curvature[i])
        )
        move_site(memory.precision, memory.linear, i, Moments(mean[i], variance[i]), moments)


EP = approximate(_propagate, _new_memory)
