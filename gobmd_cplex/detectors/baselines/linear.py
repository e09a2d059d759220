"""Zero forcing and the linear MMSE detector, behind any ADC.

Both follow Bussgang: a Gaussian y makes r = E[r] + By + q, with q uncorrelated with y. Estimates
are unbiased before they are sliced, which matters for every level beyond ±1.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.algebra.vectors import nearest_level
from ...kernels.jit.compiled import inner
from ...problem.arrays import Floats
from ...problem.real import Problem, Problems
from ..loop import Instance, ReusedWorkspace, for_each_problem, run_loop
from ..protocol import Answers, Detector, Limits
from .approximate import Approximate
from .arcsine import ARCSINE_MMSE
from .gaussian import Gaussian, new_gaussian, set_posterior, set_variances, take_channel

_WELL_POSED = 1e-6  # the least relative pivot at which the normal equations are trusted


class _Memory(NamedTuple):
    model: Gaussian
    thresholds: Floats
    outputs: Floats
    energy: float  # of a level
    only_signs: bool  # so that no scale matters
    gain: Floats  # B
    distortion: Floats  # the variance of q


def _new_memory(problem: Problem) -> _Memory:
    adc, symbols = problem.link.quantizer, problem.link.constellation
    energy = float(np.mean(symbols.levels**2))
    only_signs = problem.link.is_sign and symbols.max_level == 1
    gain, distortion = np.ones((2, problem.n_rows))
    thresholds = np.array(adc.thresholds, float)
    return _Memory(
        new_gaussian(problem), thresholds, adc._midpoints, energy, only_signs, gain, distortion
    )


@inner
def _decompose(instance: Instance, memory: _Memory) -> float:
    """Set H, B and the distortion, and `pull` to r - E[r]. Returns the mean of B, by power."""
    model, thresholds, outputs = memory.model, memory.thresholds, memory.outputs
    take_channel(instance, model)
    weighted, total = 1e-300, 1e-300
    for i in range(len(model.weighted_samples)):
        model.weighted_samples[i] = instance.samples.received[i]
        if len(thresholds) == 0 or memory.only_signs:
            memory.gain[i], memory.distortion[i] = 1.0, 0.0
            continue
        power = 0.0
        for j in range(len(model.mean)):
            power += memory.energy * model.channel[j, i] ** 2
        deviation = math.sqrt(power + instance.samples.gain[i] ** -2)
        mean, square, slope = outputs[0], outputs[0] ** 2, 0.0
        for k in range(len(thresholds)):
            edge = thresholds[k] / deviation
            above = 0.5 * math.erfc(edge / math.sqrt(2))
            mean += (outputs[k + 1] - outputs[k]) * above
            square += (outputs[k + 1] ** 2 - outputs[k] ** 2) * above
            slope += (outputs[k + 1] - outputs[k]) * math.exp(-0.5 * edge * edge)
        slope /= math.sqrt(2 * math.pi)
        model.weighted_samples[i] -= mean
        memory.gain[i] = slope / deviation
        memory.distortion[i] = max(square - mean**2 - slope**2, 0.0)
        weighted, total = weighted + power * memory.gain[i], total + power
    return max(weighted / total, 1e-300)


@inner
def _zero_forcing(instance: Instance, memory: _Memory) -> bool:
    """Slice H⁺(r - E[r]) / B. Returns False if H is too ill-conditioned for this way."""
    model, gain = memory.model, _decompose(instance, memory)
    for i in range(len(model.weighted_samples)):
        model.weight[i], model.weighted_samples[i] = 1.0, model.weighted_samples[i] / gain
    for j in range(len(instance.x)):
        model.precision[j] = model.linear[j] = 0.0
    is_trusted = set_posterior(model) > _WELL_POSED
    for j in range(len(instance.x)):
        instance.x[j] = nearest_level(model.mean[j], instance.box.lower[j], instance.box.upper[j])
    return is_trusted


class _Linear(Detector):
    is_exact = False

    def check(self, sample: Problems) -> None:
        if any(sample.link.quantizer.offset or ()):
            raise InputError(
                f'{self.name!r} cannot use an offset for each antenna; use "ep" or an exact method'
            )


class ZeroForcing(_Linear):
    name = "zf"

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        answers = Answers.blank(problems)
        with ReusedWorkspace(_new_memory, problems) as memory:

            def at_any_rank(k: int) -> None:
                began = time.perf_counter()
                estimate = np.linalg.lstsq(
                    memory.model.channel.T, memory.model.weighted_samples, rcond=None
                )[0]
                answers.x[k] = problems.link.constellation.nearest(np.nan_to_num(estimate))
                answers.outcomes["seconds"][k] += time.perf_counter() - began

            run_loop(_each_by_zero_forcing, problems, answers, memory, Limits(), at_any_rank)
        return answers


@inner
def _mmse(instance: Instance, memory: _Memory) -> bool:
    """Slice the linear MMSE estimate, with the samples' distortions taken as independent."""
    model, x = memory.model, instance.x
    _decompose(instance, memory)
    for i in range(len(model.weighted_samples)):
        gain = memory.gain[i]
        noise = (gain / instance.samples.gain[i]) ** 2 + memory.distortion[i] + 1e-300
        model.weight[i] = gain * gain / noise
        model.weighted_samples[i] = gain * model.weighted_samples[i] / noise
    prior = 1 / memory.energy
    while prior < math.inf:  # at very high SNR, rounding can outweigh the prior of twin users
        for j in range(len(x)):
            model.precision[j], model.linear[j], model.mean[j] = prior, 0.0, 0.0
        if set_posterior(model) > 0:
            break
        prior *= 100
    set_variances(model, False, x)
    for j in range(len(x)):
        share = max(1 - x[j] * prior, 1e-12)  # of its own symbol that the estimate holds
        x[j] = nearest_level(model.mean[j] / share, instance.box.lower[j], instance.box.upper[j])
    return True


class BussgangMmse(_Linear):
    name = "bmmse"

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        form = ARCSINE_MMSE if problems.link.is_sign else _INDEPENDENT_MMSE
        return form.solve(problems, limits)


_each_by_zero_forcing = for_each_problem(_zero_forcing)
_INDEPENDENT_MMSE = Approximate("bmmse", for_each_problem(_mmse), _new_memory)
