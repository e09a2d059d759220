"""exp, log and the Gaussian tail in plain arithmetic, to a few units in the last place.

A call into libm keeps a loop scalar; these let it run on vector registers. The two tables
interpolate their functions at Chebyshev nodes, highest power first.
`tools/polynomial_tables.py` makes them.
"""

import math

import numpy as np

from ..jit.compiled import inlined

LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * HIGH is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_MANTISSA = (1 << 52) - 1
_SMALLEST_EXPONENT = -600.0  # so that a later product is not a slow subnormal

_EXP = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_EXPM1 = tuple(1 / math.factorial(power) for power in range(14, 0, -1))

# fmt: off
# atanh(s) / s in powers of s², for |s| <= 1/3
_ATANH = (
    0.08890381913056651, 0.04940394524382393, 0.06795652742789947, 0.07681838124445817,
    0.09091429900236955, 0.11111095430673142, 0.1428571455582858, 0.199999999976438,
    0.33333333333341286, 1.0,
)
# (t + 5) Q(t) exp(t²/2) in powers of (t - 5) / (t + 5), for t >= 0
_TAIL = (
    5.392100173719371e-10, 4.947336669721597e-09, -5.2025032250268085e-09, -5.711796434984854e-08,
    3.6240290289174393e-08, 4.196236622315215e-07, -3.3160315902947177e-07, -2.757305876450245e-06,
    3.978326243548211e-06, 1.6674640405053948e-05, -4.976197383820404e-05, -5.9373446030001774e-05,
    0.0005448988931801902, -0.0007978698884942293, -0.0029933767497392827, 0.02079506686107183,
    -0.06911863870764244, 0.16502036616646917, -0.3135331566712685, 0.4953056159700742,
    -0.665382502890057, 0.7691930497500625,
)
# fmt: on


@inlined
def _polynomial(coefficients: tuple[float, ...], u: float) -> float:
    """Apply Horner's rule to an even number of coefficients, as two independent chains."""
    square = u * u
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * u + even


@inlined
def exp_or_zero(power: float) -> float:
    """Compute exp(power) for power <= 0, and return 0 where that is below 1e-260."""
    clipped = power if power > _SMALLEST_EXPONENT else _SMALLEST_EXPONENT
    rounded = clipped * (1 / LOG_2) + _ROUNDER
    halvings = rounded - _ROUNDER
    rest = clipped - halvings * _LOG_2_HIGH - halvings * _LOG_2_LOW
    two_to_the = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP, rest) * two_to_the if power > _SMALLEST_EXPONENT else 0.0


@inlined
def expm1_ratio(power: float) -> float:
    """Compute (exp(power) - 1) / power for |power| <= 1/2."""
    return _polynomial(_EXPM1, power)


@inlined
def frexp(positive: float) -> tuple[float, float]:
    """Return the mantissa in [1/2, 1) and the binary exponent of a normal number."""
    bits = np.float64(positive).view(np.int64)
    mantissa = np.int64((bits & _MANTISSA) | (1022 << 52)).view(np.float64)
    return mantissa, np.float64(np.int32(bits >> 52) - 1022)


@inlined
def log1m_ratio(c: float) -> float:
    """Compute -log(1 - c) / c for 0 <= c <= 1/2."""
    inverse = 1 / (2 - c)
    s = c * inverse
    return 2 * inverse * _polynomial(_ATANH, s * s)


@inlined
def scaled_tail(t: float) -> float:
    """Compute Q(t) exp(t²/2) for t >= 0, where Q(t) = Φ(-t)."""
    inverse = 1 / (t + 5)
    return inverse * _polynomial(_TAIL, (t - 5) * inverse)
