"""One term of f as a function of its margin t: value, slope and curvature.

When every margin is large f underflows, so results are multiplied by exp(least_margin²/2), where
`least_margin` is zero or the smallest margin. `unscale` is the inverse of that common factor.

Values and slopes agree with mpmath to about 1e-14, out to 1e7 σ on both sides. A cell's probability
comes from the mass outside it, from the difference of two scaled tails or, where the cell is
narrow, from a series about its centre. So nothing cancels.
"""

import math
from typing import NamedTuple

from ..jit.compiled import inlined
from .elementary import LOG_2, exp_or_zero, expm1_ratio, frexp, log1m_ratio

_DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)
_FAR_AWAY = 1e150  # stands for infinity where that would make a NaN
_SERIES = tuple(1 / math.factorial(n + 1) for n in range(2, 18, 2))
NARROW = 0.3  # in σ; the series reaches full precision for a cell up to this width


class Edges(NamedTuple):
    near: float
    far: float
    log_density_ratio: float  # log φ(near) - log φ(far)


@inlined
def gaussian_of(t: float, least_margin: float) -> float:
    """Compute exp(-t²/2), times the common factor."""
    return exp_or_zero(0.5 * (least_margin - t) * (least_margin + t))


@inlined
def half_line(t: float, tail: float, gaussian: float, unscale: float) -> tuple[float, float, float]:
    """Compute g(t) = -log Φ(t), g′ and g″ from `scaled_tail(|t|)` and `gaussian_of(t, ...)`."""
    inside = t > 0
    # Inside, ψ = -log(1 - Q(t)); outside, ψ = t²/2 - log(tail). One logarithm serves both.
    mantissa, exponent = frexp(tail)
    lost = tail * gaussian * unscale if inside else 1 - mantissa
    ratio = log1m_ratio(lost)
    value = tail * gaussian * ratio if inside else 0.5 * t * t + (lost * ratio - exponent * LOG_2)
    descent = _DENSITY_AT_0 * (gaussian if inside else 1.0) / (1 - lost if inside else tail)
    curvature = descent * (descent * unscale + t) if t > -1e4 else 1.0
    return value, -descent, curvature


@inlined
def edges_of(t: float, width: float) -> Edges:
    """Compute the margins to both edges of a cell, given the margin t to one of them."""
    other = min(width - t, _FAR_AWAY)
    return Edges(min(t, other), max(t, other), 0.5 * min(width, _FAR_AWAY) * abs(other - t))


@inlined
def is_narrow(width: float, log_density_ratio: float) -> bool:
    """Tell whether the difference of a cell's two tails would cancel."""
    return (width < NARROW) & (log_density_ratio < 1)


@inlined
def narrow_mass(width: float, log_density_ratio: float) -> float:
    """Compute a narrow cell's probability times exp(near²/2), by a Hermite series."""
    square = 0.25 * width * width
    # The terms are He_n(distance to the centre) (width / 2)ⁿ, for even and for odd n.
    total, even, odd = 1.0, 1.0, 0.5 * log_density_ratio
    for n in range(2, 2 * len(_SERIES) + 2, 2):
        even = 0.5 * log_density_ratio * odd - (n - 1) * square * even
        odd = 0.5 * log_density_ratio * even - n * square * odd
        total += even * _SERIES[n // 2 - 1]
    exponent = 0.5 * (square - log_density_ratio)
    return width * _DENSITY_AT_0 * total * (1 + exponent * expm1_ratio(exponent))


@inlined
def cell(
    t: float,
    width: float,
    near_tail: float,
    far_tail: float,
    far_share: float,
    least_margin: float,
    unscale: float,
) -> tuple[float, float, float]:
    """Compute g(t) = -log(Φ(t) - Φ(t - width)), g′ and g″. The width may be infinite.

    It takes `scaled_tail` at both edges, and φ(far) / φ(near). For a narrow cell, `near_tail` is
    its mass.
    """
    near, far, log_density_ratio = edges_of(t, width)
    narrow, gaussian = is_narrow(width, log_density_ratio), gaussian_of(near, least_margin)
    inside = (near > 0) & (not narrow)
    # Inside, from the probability that is lost; else from what is left, times exp(near²/2).
    outside = gaussian * (near_tail + far_share * far_tail)
    lost = outside * unscale
    left = 1 - lost if inside else near_tail - (0.0 if narrow else far_share * far_tail)
    is_small = inside & (lost <= 0.5)
    mantissa, exponent = frexp(left)
    ratio = log1m_ratio(lost if is_small else 1 - mantissa)
    value = (1 - mantissa) * ratio - exponent * LOG_2 + (0.0 if inside else 0.5 * near * near)
    density = _DENSITY_AT_0 * (gaussian if inside else 1.0) / left  # φ(near) over the probability
    descent = density * (
        1 - far_share
        if log_density_ratio > 0.5
        else log_density_ratio * expm1_ratio(-log_density_ratio)
    )
    curvature = descent * descent * unscale + density * (near + far * far_share)
    cancels = (width < 1e-3) | (near < -1e3)  # and there the limit is 1
    return (
        outside * ratio if is_small else value,
        -descent if t == near else descent,
        1.0 if cancels else curvature,
    )
