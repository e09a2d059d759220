"""Expectation propagation for OFDM.

All samples of an antenna share one variance. The DFT of their sites then gives each tone an
unquantized MIMO problem, which takes the step of the flat detector.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.algebra.matrices import set_combination
from ...kernels.jit.compiled import inner
from ...kernels.jit.typed import Typed
from ...problem.arrays import Array, Floats, Integers
from ...problem.real import Problems
from ..baselines.gaussian import Gaussian, new_gaussian, set_posterior, set_variances
from ..baselines.sites import FLOOR, update_symbols
from ..loop import Instance, for_each_problem, run_loop
from ..protocol import NO_LIMITS, Answers
from .symbol import OfdmSymbol

_ROUNDS, _STEP = 5, 0.9  # a sample's site moves this share of the way to its new value
_LEAST_VARIANCE = 1e-3  # of a level; with less, one wrong symbol throws off all others at high SNR


class _Memory(NamedTuple):
    model: Gaussian  # of one tone, but for its channel and its symbols' sites
    sites: Floats  # of the symbols: by tone, the precisions and the linear terms
    cavities: Floats  # of the symbols: by tone, the means and the variances
    spectrum: Array  # by tone and antenna: the DFT of the samples' sites, and then of their means
    variance: Floats  # of the real rows, summed over the tones
    rows: Floats  # room for one tone's variances, and a row of zeros
    rounds_left: Integers  # one entry


def tone_problems(symbol: OfdmSymbol) -> Problems:
    """Return a problem for each tone, whose rows are the channel itself."""
    return symbol.by_tone(np.zeros(symbol.H.shape[1::-1], complex), np.array([2.0]))


def propagate(symbol: OfdmSymbol, problems: Problems) -> tuple[Floats, Floats]:
    """Return the nearest levels, and the estimates as `Detector.estimates` gives them."""
    answers, tones, table = Answers.blank(problems), symbol.tones, problems.table
    precision = 1 / np.maximum(table.variances, FLOOR)
    first = np.tile([precision, precision * table.means], (len(problems), 1, 1))
    of_rows = np.zeros(problems.n_rows), np.zeros((2, problems.n_rows)), np.zeros(1, np.int64)
    spectrum = np.zeros(symbol.H.shape[:2], complex)
    memory = _Memory(new_gaussian(problems), first, first.copy(), spectrum, *of_rows)
    typed, weight = Typed(memory), memory.model.weight.reshape(2, -1)
    sites = symbol.first_sites()
    for rounds_left in range(_ROUNDS, -1, -1):
        spectrum[:], weight[:], memory.variance[:] = (
            tones.on_used(sites.linear).T,
            sites.weight.T,
            0,
        )
        memory.rounds_left[0] = rounds_left
        run_loop(_each_tone, problems, answers, typed, NO_LIMITS)
        if rounds_left:
            variance = memory.variance.reshape(2, -1, 1).mean(axis=0) / tones.count
            cavities = sites.cavities(tones.in_time(spectrum.T), variance)
            sites = sites.towards(symbol.samples.sites(*cavities), _STEP)
    return answers.x, memory.cavities


@inner
def _step(instance: Instance, memory: _Memory) -> bool:
    """Update the symbols of one tone, and pass their posterior back to the antennas."""
    shared, tone, antennas = memory.model, instance.position, memory.spectrum.shape[1]
    own, values, variances = memory.sites[tone], shared.weighted_samples, memory.rows[0]
    model = Gaussian(instance.rows.A_T, shared.weight, values, own[0], own[1], *shared[5:])
    for a in range(antennas):
        values[a], values[antennas + a] = (
            memory.spectrum[tone, a].real,
            memory.spectrum[tone, a].imag,
        )
    _set_posterior(model)
    update_symbols(instance, model, memory.cavities[tone], _LEAST_VARIANCE)
    if memory.rounds_left[0] == 0:
        return True
    _set_posterior(model)
    set_variances(model, True, variances)
    set_combination(memory.rows[1], model.channel, model.mean, values)
    for i in range(2 * antennas):
        memory.variance[i] += variances[i]
    for a in range(antennas):
        memory.spectrum[tone, a] = complex(values[a], values[antennas + a])
    return True


@inner
def _set_posterior(model: Gaussian) -> None:
    """At very high SNR, rounding can outweigh the sites of twin users, so those are raised."""
    for _ in range(40):
        if set_posterior(model) > 0:
            return
        for j in range(len(model.mean)):
            model.precision[j], model.linear[j] = 100 * model.precision[j], 100 * model.linear[j]


_each_tone = for_each_problem(_step)
