"""Ratios from an approximate detector's Gaussian estimates, one symbol at a time."""

from collections.abc import Callable

import numpy as np

from ..detectors.protocol import Answers, Detector
from ..problem.arrays import Flags, Floats
from ..problem.real import Problems
from ..solving.optimality import check_answers
from .priors import with_priors
from .ratios import Settings

_STRONGEST_PRIOR = 1e9  # that a detector gets; it fixes a bit, and leaves digits for the others
_SCALES = 16  # that are tried for an estimate from signs
_SURE = 6.0  # a smaller ratio of EP is better than one from a few vectors


def approximate_ratios(
    settings: Settings,
    detector: Detector,
    problems: Problems,
    prior: Floats | None,
    estimate: Callable[[Problems], Floats] | None = None,
) -> Floats:
    """Return the ratios by problem, symbol and bit. `estimate` may stand in for the detector."""
    table = problems.table
    prior = np.zeros((len(problems), *table.has_bit.shape)) if prior is None else prior
    limited = np.clip(prior, -_STRONGEST_PRIOR, _STRONGEST_PRIOR)
    if prior.any():
        problems, _ = with_priors(problems, limited, np.zeros(prior.shape, bool))
    estimates = (estimate or detector.estimates)(problems)
    costs = _distances(problems, estimates)
    is_one = np.take_along_axis(table.bits, table.entries["number"][:, :-1, np.newaxis], 1) == 1
    of_bits = [
        np.where(is_one[..., bit] != (own > 0), np.abs(own), 0.0)
        for bit, own in enumerate(np.moveaxis(prior, -1, 0)[..., np.newaxis])
    ]
    combine = np.logaddexp if settings.is_sum else np.maximum
    extrinsic = np.zeros(prior.shape)
    for bit, has_bit in enumerate(table.has_bit.T):
        log_p = -sum(of_bits[:bit] + of_bits[bit + 1 :], costs)[:, has_bit]
        one, zero = (
            combine.reduce(np.where(is_one[has_bit, :, bit] == value, log_p, -np.inf), axis=-1)
            for value in (True, False)
        )
        extrinsic[:, has_bit, bit] = one - zero
    if detector.name == "ep" and problems.link.is_one_bit and not problems.link.alphabets.are_signs:
        signs, rivals = (
            np.sign(extrinsic),
            _among_other_scales(problems, estimates, is_one) - limited,
        )
        is_too_sure = np.abs(extrinsic) > np.maximum(_SURE, signs * rivals)
        extrinsic = np.where(is_too_sure, rivals, extrinsic)
    extrinsic = np.clip(extrinsic, -settings.clip, settings.clip)
    return extrinsic if settings.is_extrinsic else extrinsic + prior


def _among_other_scales(problems: Problems, estimates: Floats, is_one: Flags) -> Floats:
    """Return the max-log ratios among the multiples of an estimate, and NaN for bits that agree.

    Signs say little of the size of x, and one Gaussian cannot hold two sizes that both fit.
    """
    answers, variables = Answers.blank(problems), np.arange(problems.n_symbols)
    least = np.full((2, len(problems), *problems.table.has_bit.shape), np.nan)
    largest = np.abs(estimates[:, 0]).max(axis=1, keepdims=True) + 1e-300
    reach, scaled = np.abs(problems.table.ranges[:2]).max() + 1, estimates.copy()
    for size in (largest, *np.linspace(0, reach, _SCALES + 1)[1:]):
        scaled[:, 0] = estimates[:, 0] / largest * size
        nearest = _distances(problems, scaled).argmin(axis=-1)
        answers.x[:] = problems.table.entries["level"][variables, nearest]
        check_answers(problems, answers, has_bounds=False)
        F = np.exp(answers.outcomes["log_f"])[:, np.newaxis, np.newaxis]
        bits = is_one[variables, nearest]
        least = np.fmin(least, np.where([~bits, bits], F, np.nan))
    return np.asarray(least[0] - least[1])


def _distances(problems: Problems, estimates: Floats) -> Floats:
    """Return -ln of each estimate's density at each entry of the table, but for a constant."""
    table, (means, variances) = problems.table, estimates.swapaxes(0, 1)
    is_known = np.isfinite(means) & (variances < np.inf) & (table.variances > 0)
    precision = np.where(is_known, 1 / np.maximum(variances, 1e-30), 0.0)[..., np.newaxis]
    means, entries = np.where(is_known, means, 0.0)[..., np.newaxis], table.entries[:, :-1]
    is_point = np.isfinite(entries["level"])
    level, other = (np.where(is_point, entries[name], 0.0) for name in ("level", "other"))
    distances = precision * level * (level / 2 - means)
    of_partner = precision[:, table.partners] * other * (other / 2 - means[:, table.partners])
    return np.where(is_point, distances + of_partner * table.is_paired[:, np.newaxis], np.inf)
