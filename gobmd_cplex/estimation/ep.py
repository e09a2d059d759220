"""The posterior mean of one antenna's channel, by expectation propagation.

It is a detection problem with the roles exchanged: the pilots stand for the channel, and the
unknowns h have the prior N(0, I). Each sample has a Gaussian site on its margin, and all sites move
at once.

Many pilots may say the same of the length of h, as signs do at high SNR. EP counts each of them,
and is then far too sure of that length. But a variance is also how far the mean yields to a small
pull, and EP gets that nearly right. So a few more rounds run with a pull along the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from ..detectors.baselines.cavities import Cavities, new_cavities, set_cavities, set_cell_terms
from ..detectors.baselines.gaussian import Gaussian, new_gaussian, set_posterior, set_variances
from ..detectors.loop import Instance, for_each_problem, run_loop
from ..detectors.protocol import NO_LIMITS, Answers
from ..kernels.algebra.cholesky import solve_lower
from ..kernels.algebra.vectors import copy, dot
from ..kernels.jit.compiled import SLICE, inner
from ..kernels.jit.typed import Typed
from ..problem.arrays import Floats, Integers
from ..problem.real import Problems, Rows

ROUNDS, STEP = 12, 0.7  # a site moves this share of the way to its new value
PULLED_ROUNDS, PULL = 6, 0.1  # the pull would move a Gaussian by this share of its deviation


class _Memory(NamedTuple):
    model: Gaussian
    cavities: Cavities
    sigma: Floats  # all ones, since margins are in units of σ
    rounds: Integers  # one entry
    along: Floats  # one entry: meanᵀ Σ mean, before the pull
    variances: Floats  # by problem and unknown
    losses: Floats  # by problem


def propagate(problems: Problems) -> tuple[Floats, Floats, Floats]:
    """Return the means and the variances of the unknowns, and a loss for each problem.

    The loss is by how many nats the other samples predict each sample worse than the prior alone
    does. Under a right model it is negative, but for chance.
    """
    answers, n_rows = Answers.blank(problems), problems.n_rows
    results = np.empty(answers.x.shape), np.empty(len(problems))
    work = new_gaussian(problems), new_cavities(n_rows), np.ones(n_rows)
    memory = _Memory(*work, np.zeros(1, np.int64), np.zeros(1), *results)
    run_loop(_each, problems, answers, Typed(memory), NO_LIMITS)
    return answers.x, *results


@inner
def _propagate(instance: Instance, memory: _Memory) -> bool:
    model, rows, k, effort = memory.model, instance.rows, instance.position, 0
    if instance.is_new:
        _start(rows, memory)
    is_gaussian = rows.width[0] <= 0  # without an ADC, one full step is exact
    while effort < SLICE:
        set_posterior(model)
        if memory.rounds[0] == ROUNDS + PULLED_ROUNDS:
            _allow_for_length(instance, memory)
            return True
        f = _predict(rows, memory)
        if memory.rounds[0] == 0:
            memory.losses[k] = -f
        if memory.rounds[0] == (1 if is_gaussian else ROUNDS):
            memory.losses[k] += f
            copy(model.mean, instance.x)
            set_variances(model, False, memory.variances[k])
            if is_gaussian or not _start_pulling(instance.x, memory):
                return True
        _move_sites(memory, 1.0 if is_gaussian else STEP)
        memory.rounds[0] += 1
        effort += model.channel.size * len(model.mean)
    return False


@inner
def _start(rows: Rows, memory: _Memory) -> None:
    model = memory.model
    for j in range(len(model.mean)):
        copy(rows.A_T[j], model.channel[j])
        model.precision[j], model.linear[j] = 1.0, 0.0
    for i in range(len(model.weight)):
        model.weight[i] = model.weighted_samples[i] = 0.0
    memory.rounds[0] = 0


@inner
def _predict(rows: Rows, memory: _Memory) -> float:
    """Set the cavities with their noise, and return -ln of the likelihood that they give."""
    variance, constants = memory.cavities.variance, 0.0
    set_cavities(memory.model, memory.cavities)
    for i in range(len(variance)):
        variance[i] += 1
    for i in range(len(variance) if rows.width[0] <= 0 else 0):  # g leaves out this of a density
        constants += 0.5 * math.log(variance[i])
    return set_cell_terms(rows.offset, rows.width, memory.sigma, memory.cavities) + constants


@inner
def _move_sites(memory: _Memory, step: float) -> None:
    """Move each site towards the one that gives its sample the moments that its cell gives it."""
    model, (mean, variance, _, terms) = memory.model, memory.cavities
    for i in range(len(mean)):
        curvature = min(max(terms.curvature[i], 0.0), 1.0)
        inverse = 1 / (1 + (variance[i] - 1) * (1 - curvature))
        linear = (curvature * mean[i] - terms.slope[i] * math.sqrt(variance[i])) * inverse
        model.weight[i] += step * (curvature * inverse - model.weight[i])
        model.weighted_samples[i] += step * (linear - model.weighted_samples[i])


@inner
def _start_pulling(mean: Floats, memory: _Memory) -> bool:
    """Pull the prior against the direction of the mean. Returns False if it has none."""
    model = memory.model
    solve_lower(model.factor, model.mean)
    along = memory.along[0] = dot(model.mean, model.mean)
    for j in range(len(mean)):
        model.linear[j] = -PULL * mean[j] / math.sqrt(along)
    return along > 0


@inner
def _allow_for_length(instance: Instance, memory: _Memory) -> None:
    """Add the variance that the pull has shown. EP has E‖h‖² right, so the mean gives that up."""
    mean, variances, along = instance.x, memory.variances[instance.position], memory.along[0]
    squared = dot(mean, mean)
    response = (squared - dot(mean, memory.model.mean)) * math.sqrt(along) / PULL
    share = min((response - along) / squared / squared, 0.5)
    for j in range(len(mean) if share > 0 else 0):
        variances[j] += share * mean[j] ** 2
        mean[j] *= math.sqrt(1 - share)


_each = for_each_problem(_propagate)
