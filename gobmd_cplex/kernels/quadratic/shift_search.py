"""Step 2, continued: ways to choose the shifts, from the cheapest to the best.

L is valid for any shifts. So nothing in this module can make a bound wrong, and its constants are
tuned for speed alone.
"""

import math

from ...problem.arrays import Floats
from ..algebra.cholesky import factorise, solve_factored
from ..algebra.vectors import add_scaled, dot
from ..jit.compiled import inlined, inner
from .parabolas import Quadratic
from .shifts import Shifts, least_phi, phi, set_covariance, unrounded_bound

_AT_THE_BOUND = 1e-6  # a step this near 0 means that y lies on that side of the box
_RELATIVE_RIDGE, _ABSOLUTE_RIDGE = 1e-4, 1e-9  # these keep R regular where Q is singular
_NEWTON_RIDGE = 1e-9  # relative; likewise for Newton's matrix
_BACKOFF = 0.01  # of Q's diagonal, taken off an earlier λ so that R exists for a new Q
_SWEEPS = 4  # of coordinate descent, for guessed shifts
_SHORTEST_STEP = 0.01  # the line search halves a Newton step down to this share of it
_LEAST_GAIN = 0.1  # in temperatures for each variable; Newton's method stops below it
_NEGLIGIBLE_EXPONENT = 20  # a level this many temperatures above the best has no weight


@inner
def set_box_shifts(q: Quadratic, shifts: Shifts) -> None:
    """Set the shifts that say only that x lies in the box, as Lagrange multipliers would."""
    for a in range(q.scalars[0].count):
        low, span, slope = q.lowest[a], q.span[a], q.gradient[a]
        is_active = low > -_AT_THE_BOUND if slope > 0 else low + span < _AT_THE_BOUND
        multiplier = 2 * abs(slope) / span if is_active else 0.0
        shifts.diagonal[a] = -multiplier - _RELATIVE_RIDGE * q.Q[a, a] / span - _ABSOLUTE_RIDGE
        shifts.linear[a] = -shifts.diagonal[a] * (low + span / 2)


@inner
def guess_shifts(q: Quadratic, shifts: Shifts, share: float) -> None:
    """Let λ take a share of Q's diagonal, and find nearly the best b for that λ.

    The best b is the slope of the square at the minimum of q, with each φ replaced by the straight
    lines between its levels. Coordinate descent approaches that minimum.
    """
    set_box_shifts(q, shifts)
    count = q.scalars[0].count
    diagonal, slope, mean = shifts.diagonal, shifts.linear[:count], shifts.mean
    for a in range(count):
        diagonal[a], slope[a], mean[a] = diagonal[a] + share * q.Q[a, a], q.gradient[a], 0.0
    for _ in range(_SWEEPS):
        for a in range(count):
            curvature, least, move = q.Q[a, a] - diagonal[a], math.inf, 0.0
            choices = q.choices[q.variables[a], : q.counts[a]]
            for c in range(len(choices) - 1):  # the minimum between this level and the next
                d, following = choices[c].step, choices[c + 1].step
                middle, offset = 0.5 * (d + following), d - mean[a]
                rate = slope[a] + diagonal[a] * middle
                step = min(max(-rate / curvature, offset), following - mean[a])
                value = step * (rate + 0.5 * curvature * step)
                value += diagonal[a] * (0.5 * d * d - middle * offset)
                least, move = (value, step) if value < least else (least, move)
            if move != 0:
                add_scaled(slope, move, q.Q[a])
                mean[a], slope[a] = mean[a] + move, slope[a] - diagonal[a] * move


@inlined
def keep_shifts(q: Quadratic, shifts: Shifts, y: Floats) -> None:
    for a in range(q.scalars[0].count):
        j, diagonal = q.variables[a], shifts.diagonal[a]
        shifts.earlier[0, j], shifts.earlier[1, j] = diagonal, shifts.linear[a] - diagonal * y[j]


@inlined
def take_earlier_shifts(q: Quadratic, shifts: Shifts, y: Floats, temperature: float) -> bool:
    """Take the shifts that were kept from other boxes, if they are better here. Tell if they are.

    One box is much like the next, so they are often near the optimum already.
    """
    count, before = q.scalars[0].count, shifts.scratch
    value = _smoothed_bound(q, shifts, temperature)
    for a in range(count):
        before[a], before[count + a] = shifts.diagonal[a], shifts.linear[a]
        j = q.variables[a]
        diagonal = shifts.earlier[0, j]
        if not math.isnan(diagonal):
            shifts.diagonal[a] = diagonal - _BACKOFF * q.Q[a, a]
            shifts.linear[a] = shifts.earlier[1, j] + diagonal * y[j]
    if _smoothed_bound(q, shifts, temperature) > value:
        return True
    for a in range(count):
        shifts.diagonal[a], shifts.linear[a] = before[a], before[count + a]
    return False


@inner
def optimise_shifts(q: Quadratic, shifts: Shifts, temperature: float, max_steps: int) -> None:
    """Maximise the smoothed bound, which is concave, by damped Newton steps.

    As the temperature falls, its maximum approaches the semidefinite bound.
    """
    count = q.scalars[0].count
    diagonal, linear = shifts.diagonal[:count], shifts.linear[:count]
    linear_step, diagonal_step = shifts.scratch[:count], shifts.scratch[count : 2 * count]
    value = _smoothed_bound(q, shifts, temperature)
    for _ in range(max_steps):
        if value == -math.inf or not _set_newton_step(q, shifts, temperature):
            return
        length, before = 1.0, value
        add_scaled(linear, length, linear_step)
        add_scaled(diagonal, length, diagonal_step)
        while True:
            value = _smoothed_bound(q, shifts, temperature)
            if value > before or length == 0:
                break
            back = length / 2 if length > _SHORTEST_STEP else length
            add_scaled(linear, -back, linear_step)
            add_scaled(diagonal, -back, diagonal_step)
            length -= back
        if value - before < _LEAST_GAIN * count * temperature:
            return


@inner
def _smoothed_bound(q: Quadratic, shifts: Shifts, temperature: float) -> float:
    """Compute L with soft minima over the levels, plus the barrier temperature · log det R."""
    value = unrounded_bound(q, shifts)
    if value == -math.inf:
        return value
    for a in range(q.scalars[0].count):
        least, weights = least_phi(q, shifts, a), 0.0
        for choice in q.choices[q.variables[a], : q.counts[a]]:
            weights += _weight(phi(q, shifts, a, choice) - least, temperature)
        value += temperature * math.log(shifts.R[a, a] / (weights if a <= q.mates[a] else 1.0))
    return value


@inlined
def _weight(excess: float, temperature: float) -> float:
    return math.exp(-excess / temperature) if excess < _NEGLIGIBLE_EXPONENT * temperature else 0.0


@inner
def _set_newton_step(q: Quadratic, shifts: Shifts, temperature: float) -> bool:
    """Put the step in b and λ into `shifts.scratch`. Returns False if there is none.

    At the maximum, each variable has the same mean and variance under the square as under its φ.
    """
    count = q.scalars[0].count
    covariance, matrix, step = shifts.covariance, shifts.newton_matrix, shifts.scratch[: 2 * count]
    set_covariance(shifts, count)
    for a in range(count):
        b_row, lambda_row = matrix[a], matrix[count + a, count:]
        for k in range(count):
            b_row[k], b_row[count + k] = covariance[a, k], 0.0
            lambda_row[k] = 0.5 * temperature * covariance[a, k] ** 2
        least, total = least_phi(q, shifts, a), 0.0
        m1 = m2 = m3 = m4 = 0.0  # the levels' moments about the mean
        n1 = n2 = m11 = m12 = m22 = 0.0  # those of the mate, and the mixed ones
        b = q.mates[a]
        for choice in q.choices[q.variables[a], : q.counts[a]]:
            weight = _weight(phi(q, shifts, a, choice) - least, temperature)
            e, o = choice.step - shifts.mean[a], choice.other_step - shifts.mean[b]
            n1, n2, m11 = n1 + weight * o, n2 + weight * o**2, m11 + weight * e * o
            m12, m22 = m12 + weight * e * o**2, m22 + weight * (e * o) ** 2
            total, m1, m2 = total + weight, m1 + weight * e, m2 + weight * e**2
            m3, m4 = m3 + weight * e**3, m4 + weight * e**4
        m1, m2, m3, m4 = m1 / total, m2 / total, m3 / total, m4 / total
        step[a], step[count + a] = m1, 0.5 * (m2 - temperature * covariance[a, a])
        b_row[a] += (m2 - m1 * m1) / temperature
        b_row[count + a] = 0.5 * (m3 - m1 * m2) / temperature
        lambda_row[a] += 0.25 * (m4 - m2 * m2) / temperature
        if b != a:
            b_row[b] += (m11 - m1 * n1) / (total * temperature)
            b_row[count + b] = 0.5 * (m12 - m1 * n2) / (total * temperature)
            lambda_row[b] += 0.25 * (m22 - m2 * n2) / (total * temperature)
        b_row[a] *= 1 + _NEWTON_RIDGE
        lambda_row[a] *= 1 + _NEWTON_RIDGE
    if not factorise(matrix, 2 * count) > 0:
        return False
    solve_factored(matrix, step)
    for a in range(count):
        step[a] -= step[count + a] * shifts.mean[a]  # the system is in powers of d - mean
    return math.isfinite(dot(step, step))
