"""Drawing channels and samples under which two vectors x and x′ are hard to tell apart.

The target for one antenna is p(h) √(P(r | hᵀx) P(r | hᵀx′)). Its integral is their Bhattacharyya
coefficient. Only two coordinates of h matter: g₁ along x′ - x, and g₂ across it.

Each antenna gets many candidates (g₁, g₂, r), with r drawn for the midpoint of x and x′. Each
weighs √(P(r | x) P(r | x′)) / P(r | midpoint), which is at most 1 since P is log-concave. One is
chosen in proportion to its weight, and the mean weight estimates the integral without bias.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..problem.arrays import Array, Floats, Integers, aligned_empty
from .algebra.vectors import total
from .jit.compiled import inlined, inner, kernel
from .likelihood.elementary import exp_or_zero
from .likelihood.objective import Terms, new_terms, sum_terms

# In units of σ, the midpoint gives along · g₁ + across · g₂, and x′ gives half · g₁ more.
PAIR = np.dtype([(name, "f8") for name in ("along_real", "along_imag", "across", "half")])
# The rows of a slot's numbers. Each has a real and an imaginary part.
G1, G2, SAMPLE, ROWS = 0, 2, 4, 6
SURVEY_SLOTS = 4  # that each group of antennas spends on choosing the variance of g₁
_WIDE_SHARE = 4  # one candidate in so many has the true variance of g₁, which bounds the weights
_LARGEST_SQUARE, _LEAST_SQUARE = 8.0, 0.02  # of g₁ in the survey; the second over half², if smaller


class Antennas(NamedTuple):
    edges: Floats  # of all ADCs, in units of σ
    spans: Integers  # of each antenna's edges
    offsets: Floats  # by antenna and part, in units of σ
    groups: Integers  # antennas with similar ADCs form a group
    leaders: Integers  # one antenna of each group


class Scratch(NamedTuple):
    terms: Terms  # of both parts of each candidate: at the midpoint, at x and at x′
    widths: Floats
    weights: Floats
    variances: Floats  # of g₁, by group


def new_scratch(candidates: int, n_groups: int) -> Scratch:
    rows = 6 * candidates
    return Scratch(
        new_terms(rows), aligned_empty((rows,)), np.empty(candidates), np.empty(n_groups)
    )


@kernel
def draw_tilted(
    pairs: Array,
    antennas: Antennas,
    normals: Floats,
    uniforms: Floats,
    scratch: Scratch,
    chosen: Floats,
    logs: Floats,
) -> None:
    """Choose a candidate for each pair and antenna. The slots of `normals` are overwritten.

    `logs` receives the log of the product of the mean weights, and f(x′) - f(x).
    """
    n_antennas, count = len(antennas.groups), len(scratch.weights)
    for k in range(len(pairs)):
        for group in range(len(antennas.leaders)):
            slots = normals[k, n_antennas + SURVEY_SLOTS * group :]
            scratch.variances[group] = _survey(pairs[k], antennas, group, slots, scratch)
        logs[k, 0] = logs[k, 1] = 0.0
        for a in range(n_antennas):
            slot, variance = normals[k, a], scratch.variances[antennas.groups[a]]
            for part in range(2):
                for c in range(count):
                    own = 1.0 if c < count // _WIDE_SHARE else variance
                    slot[G1 + part, c] *= math.sqrt(0.5 * own)
            factor = _weigh(pairs[k], antennas, a, slot, scratch)
            for c in range(count):  # the true density of g₁, over that of the candidates
                square = slot[G1, c] ** 2 + slot[G1 + 1, c] ** 2
                narrow = exp_or_zero(square * (1 - 1 / variance)) / variance
                scratch.weights[c] *= _WIDE_SHARE / (1 + (_WIDE_SHARE - 1) * narrow)
            weight = total(scratch.weights)
            c, left = 0, uniforms[k, a] * weight - scratch.weights[0]
            while left >= 0 and c + 1 < count:
                c += 1
                left -= scratch.weights[c]
            for row in range(ROWS):
                chosen[k, a, row] = slot[row, c]
            g = scratch.terms.value
            logs[k, 0] += math.log(weight / count)
            logs[k, 1] += factor * (g[4 * count + c] + g[5 * count + c])
            logs[k, 1] -= factor * (g[2 * count + c] + g[3 * count + c])


@inlined
def _survey(pair: Any, antennas: Antennas, group: int, slots: Floats, scratch: Scratch) -> float:
    """Find the variance of g₁ that suits the target, from candidates of all sizes.

    With few antennas or a fine ADC, errors need a deep fade, which the true variance hardly draws.
    """
    count = len(scratch.weights)
    least = math.log(_LEAST_SQUARE / max(pair.half**2, 1.0))
    step = (math.log(_LARGEST_SQUARE) - least) / (SURVEY_SLOTS * count)
    mass, moment = 1e-300, 1e-300 * least
    for number in range(SURVEY_SLOTS):
        slot = slots[number]
        for c in range(count):
            square = exp_or_zero(least + step * (number * count + c) - 3) * math.exp(3)
            scale = math.sqrt(square / (slot[G1, c] ** 2 + slot[G1 + 1, c] ** 2 + 1e-300))
            slot[G1, c], slot[G1 + 1, c] = scale * slot[G1, c], scale * slot[G1 + 1, c]
        _weigh(pair, antennas, antennas.leaders[group], slot, scratch)
        for c in range(count):
            square = slot[G1, c] ** 2 + slot[G1 + 1, c] ** 2
            weight = scratch.weights[c] * square * exp_or_zero(-square)
            mass, moment = mass + weight, moment + weight * (least + step * (number * count + c))
    return min(math.exp(moment / mass + np.euler_gamma), 1.0)  # which has that mean of log |g₁|²


@inner
def _weigh(pair: Any, antennas: Antennas, a: int, slot: Floats, scratch: Scratch) -> float:
    """Make the candidates' g₂ and samples, and weigh them. Returns the terms' unit in nats."""
    count, margin, width = len(scratch.weights), scratch.terms.margin, scratch.widths
    edges = antennas.edges[antennas.spans[a, 0] : antennas.spans[a, 1]]
    for part in range(2):
        turned = pair.along_imag if part else -pair.along_imag
        for c in range(count):
            slot[G2 + part, c] *= math.sqrt(0.5)
            middle = pair.along_real * slot[G1 + part, c] + turned * slot[G1 + 1 - part, c]
            middle += pair.across * slot[G2 + part, c]
            slot[SAMPLE + part, c] += middle
            margin[part * count + c] = middle
        for c in range(count):
            i, sample = part * count + c, slot[SAMPLE + part, c]
            first, size = 0, len(edges) - 1
            while size > 1:  # a binary search whose steps do not depend on the sample
                is_above = edges[first + size // 2] + antennas.offsets[a, part] <= sample
                first, size = first + (size // 2 if is_above else 0), size - size // 2
            low, high = edges[first], edges[first + 1]
            side = -1.0 if low == -math.inf else 1.0
            edge = (high if side < 0 else low) + antennas.offsets[a, part]
            t = side * (margin[i] - (edge if len(edges) > 2 else sample))
            move = side * pair.half * slot[G1 + part, c]
            margin[i], margin[2 * count + i], margin[4 * count + i] = t, t - move, t + move
            width[i] = width[2 * count + i] = width[4 * count + i] = (
                high - low if len(edges) > 2 else 0.0
            )
    log_sum, scaled_sum = sum_terms(width, scratch.terms)
    factor, g = math.exp(log_sum) / scaled_sum, scratch.terms.value
    for c in range(count):
        ends = g[2 * count + c] + g[3 * count + c] + g[4 * count + c] + g[5 * count + c]
        scratch.weights[c] = exp_or_zero(min(factor * (g[c] + g[count + c] - 0.5 * ends), 0.0))
    return factor
