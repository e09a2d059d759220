"""The keyword `adc_bits` of a sweep over SNR: uniform ADCs whose step follows the power."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .checks import flat, is_infinite, numeric, whole_number
from .quantizer import ONE_BIT, Quantizer

# The uniform step with the least squared error on a unit Gaussian, by the number of bits.
STEPS = {1: 1.596, 2: 0.9957, 3: 0.586, 4: 0.3352, 5: 0.1881, 6: 0.1041, 7: 0.0569, 8: 0.0308}

AdcBits = int | tuple[float, ...]  # for all antennas, or for each


def adc_of_sweep(
    adc_bits: Any, quantizer: Quantizer | None, antennas: int | None
) -> tuple[AdcBits | None, Quantizer | None]:
    """Return the bits of ADCs whose step follows the power, or else a fixed quantizer."""
    if adc_bits is None:
        return None, quantizer
    if quantizer is not None:
        raise InputError("give either quantizer or adc_bits, not both")
    each = tuple(map(_checked_bits, listed("adc_bits", adc_bits)))
    if antennas is not None and len(each) not in (1, antennas):
        raise InputError(
            f"adc_bits has {len(each)} entries, but there are {antennas} antennas. Give one for "
            "each antenna, or a single number for all"
        )
    if len(set(each)) > 1:
        return each, None
    if each[0] == math.inf:
        return None, Quantizer.ideal()
    return None if each[0] == 1 else int(each[0]), None


def listed(name: str, given: Any) -> list[Any]:
    if not isinstance(given, list | tuple) and not np.ndim(given):
        return [given]
    return list(flat(name, numeric(name, given), "a number or a flat list").tolist())


def _checked_bits(given: Any) -> float:
    if is_infinite(given):
        return math.inf
    bits = whole_number("adc_bits", given, 1)
    if bits not in STEPS:
        raise InputError(
            f"adc_bits must be at most {max(STEPS)}, or inf; for more, give a quantizer"
        )
    return bits


def uniform_for_power(bits: AdcBits, power: float) -> Quantizer:
    """Return the ADC of `adc_bits`, for a real signal of this variance."""
    if not isinstance(bits, tuple):
        return Quantizer.uniform(bits, STEPS[bits] * math.sqrt(power))
    kinds = {1: ONE_BIT, math.inf: Quantizer.ideal()}
    kinds |= {own: uniform_for_power(int(own), power) for own in set(bits) - set(kinds)}
    return Quantizer.mixed([kinds[own] for own in bits])
