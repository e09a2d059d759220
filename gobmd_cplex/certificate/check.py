"""The checker. Past the argument checks it is NumPy and SciPy alone."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, logsumexp, softmax

from ..errors import InputError
from ..problem.arrays import Array, Floats, Integers, public_function
from ..problem.batch import Batch
from ..problem.checks import in_double, numeric
from ..problem.constellations.alphabet import Alphabet
from ..problem.constellations.modulation import Modulation
from ..problem.link import Link
from ..problem.parsing import parse_answers, parse_problem
from ..problem.quantizer import Quantizer
from .format import Certificate

_LOG_TOLERANCE = np.log1p(1e-6)
_EPSILON = np.finfo(float).eps


@public_function
def verify(
    H: ArrayLike,
    r: ArrayLike,
    x: ArrayLike,
    certificate: Certificate | str | os.PathLike[str],
    *,
    noise_var: ArrayLike,
    unit_energy: bool = False,
    modulation: Modulation = "qpsk",
    quantizer: Quantizer | None = None,
    ofdm: None = None,
) -> bool:
    """Tell whether the certificate, or its file, proves f(x) <= (1 + 1e-6) min f.

    Parameters
    ----------
    H, r, noise_var : array_like
        One problem, as for `detect`.
    x : array_like
        The answer that is claimed to be ML.
    certificate : Certificate or path
        The proof, or the file that holds it.
    unit_energy, modulation, quantizer
        The symbols and the ADC, as for `detect`.
    ofdm : None
        Certificates do not cover OFDM.

    Returns
    -------
    bool
        True only if the proof is complete and every bound in it holds.

    Examples
    --------
    >>> from gobmd_cplex import Native, detect, random_problem
    >>> H, r, noise_var, _ = random_problem(antennas=16, users=4, snr_db=5, seed=1)
    >>> found = detect(H, r, noise_var=noise_var, method=Native(certificate=True))
    >>> verify(H, r, found.x, found.certificate, noise_var=noise_var)
    True
    >>> verify(H, r, -found.x, found.certificate, noise_var=noise_var)
    False
    """
    if ofdm is not None:
        raise InputError("certificates do not cover OFDM")
    problem = parse_problem(H, r, noise_var, Link.parse(modulation, unit_energy, quantizer))
    if isinstance(certificate, str | os.PathLike):
        certificate = Certificate.load(certificate)
    if not isinstance(certificate, Certificate):
        raise InputError(
            f"certificate must be a Certificate or its file, not {certificate!r}; "
            "method=Native(certificate=True) attaches one to an optimal answer"
        )
    given = numeric("x", x).ravel()
    try:
        answer = parse_answers(problem, given)[1]
        lower, upper, points = np.array(
            [certificate.lower, certificate.upper, certificate.points], dtype=float
        )
    except (TypeError, ValueError):  # not a symbol vector, or not three equal tables
        return False
    each, last = _numbering(problem, upper)
    if points.shape[1:] != last.shape:
        return False
    lower, upper = (lower + last) / 2, (upper + last) / 2  # which are now ranks, from 0
    if not _partitions(lower, upper, last):
        return False
    # Real symbols have one imaginary level, and from here on every user has both parts.
    padding = (0, 0), (0, 2 * len(each) - len(last))
    leaves = (np.pad(table, padding) for table in (lower, upper, points))
    numbers = problem.link.alphabets.numbers_at(answer.ravel())
    return _bounds_reach(problem, each, numbers, *leaves)


def _bounds_reach(
    problem: Batch,
    each: list[Alphabet],
    numbers: Integers,
    lower: Floats,
    upper: Floats,
    points: Floats,
) -> bool:
    """Tell whether every leaf's bound reaches f of the vector whose points have these numbers."""
    chosen = list(zip(each, numbers, strict=True))
    coordinates = {one: _coordinates(one) for one in set(each)}
    levels = np.ravel([coordinates[one][number] for one, number in chosen], order="F")
    ranks = np.ravel([one.ranks[number] for one, number in chosen], order="F")
    with np.errstate(all="ignore"):  # a NaN fails the comparison below
        log_f, _, sensitivity = _tangents(problem, each, levels[np.newaxis])
        if log_f[0] == -np.inf:  # noiseless samples without quantization: nothing lies below 0
            return True
        target = log_f[0] + 2 * _EPSILON * sensitivity[0] @ np.abs(levels) - _LOG_TOLERANCE
        step = 1 + 2**18 // max(problem.r.size, *(len(one.points) for one in each))
        for at in (slice(k, k + step) for k in range(0, len(points), step)):
            log_bounds = _log_bounds(problem, each, lower[at], upper[at], points[at])
            is_x = ((lower[at] == ranks) & (upper[at] == ranks)).all(axis=1)
            if not (is_x | (log_bounds >= target)).all():
                return False
    return True


def answer_of(problem: Batch, certificate: Certificate) -> Array | None:
    """Return the symbols that a certificate was made for, or None if it is for other symbols."""
    each, last = _numbering(problem, certificate.upper)
    if certificate.x.shape != last.shape:
        return None
    ranks = np.pad((certificate.x + last) / 2, (0, 2 * len(each) - len(last))).reshape(2, -1).T
    found = [
        one.points[(one.ranks == own).all(axis=1)] for one, own in zip(each, ranks, strict=True)
    ]
    return np.concatenate(found) if all(map(len, found)) else None


def _numbering(problem: Batch, upper: Array) -> tuple[list[Alphabet], Integers]:
    """Return alphabets whose ranks place the points in the boxes, and each variable's last rank.

    The ranks need no trust: every point lies in one box, and is bounded there at its true value.
    Up to 1.2.0, points near a square had that square's ranks.
    """
    own = list(problem.link.alphabets.of_users(problem.H.shape[-1]))
    for each in ([one.on_its_square for one in own], own):
        parts = max(one.parts for one in each)
        last = np.array([len(one.levels[part]) - 1 for part in range(parts) for one in each])
        if upper.ndim == 2 and np.array_equal(upper.max(axis=0, initial=0), last):
            break
    return each, last


def _coordinates(alphabet: Alphabet) -> Floats:
    """Return the parts of the points as given, over the factor. A whole number stays whole."""
    scaled = alphabet.points / alphabet.factor
    parts = np.column_stack([scaled.real, scaled.imag])
    return np.where(np.abs(parts - parts.round()) <= _EPSILON * np.abs(parts), parts.round(), parts)


def _partitions(lower: Floats, upper: Floats, last: Integers) -> bool:
    """Tell whether the boxes, merged with their neighbours in order, make up all the ranks."""
    if not ((lower >= 0) & (lower <= upper) & (upper <= last)).all():
        return False
    if not ((lower % 1 == 0) & (upper % 1 == 0)).all():
        return False
    merged: list[tuple[Floats, Floats]] = []
    for low, high in zip(lower, upper, strict=True):
        while merged:
            other_low, other_high = merged[-1]
            (axes,) = np.nonzero((low != other_low) | (high != other_high))
            j = axes[0] if len(axes) == 1 else None
            if j is None or 1 not in (low[j] - other_high[j], other_low[j] - high[j]):
                break
            merged.pop()
            low, high = np.minimum(low, other_low), np.maximum(high, other_high)
        merged.append((low, high))
    return len(merged) == 1 and bool((merged[0][0] == 0).all() and (merged[0][1] == last).all())


def _log_bounds(
    problem: Batch, each: list[Alphabet], lower: Floats, upper: Floats, y: Floats
) -> Array:
    """Compute the log of each leaf's bound: the least value of its tangent at its points."""
    log_f, gradient, sensitivity = _tangents(problem, each, y)
    share, is_empty = np.ones(len(y)), np.zeros(len(y), bool)

    def change_at(levels: Floats, at: Any) -> Array:
        """Return the least that moving some variables from y to these levels adds to the bound."""
        step = levels - y[at]
        return np.asarray(gradient[at] * step - 16 * _EPSILON * sensitivity[at] * np.abs(step))

    for one in dict.fromkeys(each):
        users = np.flatnonzero([own == one for own in each])
        coordinates, variables = _coordinates(one), (users, len(each) + users)
        if one.is_grid:  # so the corners decide
            for part, own in enumerate(variables):
                levels = coordinates[one.numbers, part]
                least = np.minimum.accumulate(levels.min(axis=1 - part)[::-1])[::-1]
                most = np.maximum.accumulate(levels.max(axis=1 - part))
                ends = least[lower[:, own].astype(int)], most[upper[:, own].astype(int)]
                share += change_at(np.array(ends), np.s_[:, own]).min(axis=0).sum(axis=1)
            continue
        for pair in zip(*variables, strict=True):
            change, is_inside = np.zeros(1), np.ones(1, bool)  # both become leaves by points
            for levels, ranks, j in zip(coordinates.T, one.ranks.T, pair, strict=True):
                change = change + change_at(levels, np.s_[:, [j]])
                is_inside = is_inside & (lower[:, [j]] <= ranks) & (ranks <= upper[:, [j]])
            share += change.min(axis=1, where=is_inside, initial=np.inf)
            is_empty |= ~is_inside.any(axis=1)
    return np.where(is_empty, np.inf, np.where(log_f == -np.inf, log_f, log_f + np.log(share)))


def _tangents(problem: Batch, each: list[Alphabet], y: Floats) -> tuple[Array, Array, Array]:
    """Compute log f at each y, with ∇f / f and the sum of the magnitudes behind that."""
    H, r = in_double(problem.H) * [one.factor for one in each], in_double(problem.r)
    link, sigma = problem.link, np.sqrt(np.broadcast_to(problem.noise_var, r.shape))
    H, low, high = np.hstack([H.real, -H.imag]), *_cells(link, r)
    if link.is_complex:
        H = np.vstack([H, np.hstack([-H[:, len(each) :], H[:, : len(each)]])])
        sigma = np.tile(sigma, 2) / np.sqrt(2)
    A = H / sigma[:, np.newaxis]
    z = y @ A.T - link.adcs.offset_of_rows(len(r), link.is_complex) / sigma
    log_g, log_slope = _log_terms(z - low / sigma, high / sigma - z, (high - low) / sigma)
    if (is_exact := low == high).any():
        samples = (low / sigma)[is_exact]
        reach = [np.abs(one.points).max() / one.unit for one in each] * 2
        t, rounding = (
            z[:, is_exact] - samples,
            8 * _EPSILON * (abs(samples) + abs(A[is_exact]) @ reach),
        )
        t[(np.abs(t) <= rounding).all(axis=1)] = 0
        log_g[:, is_exact], log_slope[:, is_exact] = np.log(t**2 / 2), np.where(t == 0, 0, 2 / t)
    relative_slopes = softmax(log_g, axis=1) * log_slope
    return logsumexp(log_g, axis=1), relative_slopes @ A, np.abs(relative_slopes) @ np.abs(A)


def _cells(link: Link, r: Array) -> tuple[Floats, Floats]:
    """Return the edges of each real row's cell. Without an ADC, both are the sample itself."""
    samples = np.array([r.real, r.imag][: link.parts])
    low, high = samples.copy(), samples.copy()
    for adc, antennas in link.adcs.groups:
        if adc.thresholds:
            cells = adc.cells_of(samples[:, antennas])
            low[:, antennas], high[:, antennas] = adc.edges[cells], adc.edges[cells + 1]
    return low.ravel(), high.ravel()


def _log_terms(above_low: Floats, below_high: Floats, width: Floats) -> tuple[Array, Array]:
    """Compute log g and g′/g, where g = -log P(cell), from the distances to the cell's edges."""
    near, far = np.minimum(above_low, below_high), np.maximum(above_low, below_high)
    log_density_ratio = width * (far - near) / 2  # log φ(near) - log φ(far)
    log_density = -(near**2) / 2 - np.log(2 * np.pi) / 2
    near_tail, far_tail = np.sqrt(np.pi / 2) * erfcx(np.abs([near, far]) / np.sqrt(2))
    far_tail *= np.exp(-log_density_ratio)  # both tails are now in units of φ(near)
    # Well inside the cell, g comes from the mass outside it, and elsewhere from the mass within.
    lost = np.exp(log_density) * (near_tail + far_tail)
    g_inside = (near_tail + far_tail) * np.where(lost > 1e-17, -np.log1p(-lost) / lost, 1.0)
    narrow = width * (1 + np.abs(near)) < 1e-4  # there the midpoint rule beats a difference
    mass = np.where(narrow, width * np.exp(width / 2 * (near - width / 4)), near_tail - far_tail)
    g_outside = -log_density - np.log(mass)
    inside = (near > 0) & ~narrow
    log_g = np.where(inside, log_density + np.log(g_inside), np.log(g_outside))
    log_slope = -np.expm1(-log_density_ratio) / np.where(
        inside, (1 - lost) * g_inside, mass * g_outside
    )
    return log_g, np.where(above_low <= below_high, -log_slope, log_slope)
