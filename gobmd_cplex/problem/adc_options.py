"""The options that describe an ADC in a sweep over SNR, on the command line and in MATLAB."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..text import Text
from .checks import flat, numeric, whole_number
from .quantizer import ONE_BIT, Quantizer

# The uniform step with the least squared error on a unit Gaussian, by the number of bits.
STEPS = {1: 1.596, 2: 0.9957, 3: 0.586, 4: 0.3352, 5: 0.1881, 6: 0.1041, 7: 0.0569, 8: 0.0308}

AdcBits = int | tuple[float, ...]  # for all antennas, or for each


def adc_of_sweep(
    adc_bits: Any, quantizer: Quantizer | None, antennas: int | None = None
) -> tuple[AdcBits | None, Quantizer | None]:
    """Return the bits of ADCs whose step follows the power, or else a fixed quantizer."""
    if adc_bits is None:
        return None, quantizer
    if quantizer is not None:
        raise InputError("give either quantizer or adc_bits, not both")
    each = tuple(map(_checked_bits, _listed("adc_bits", adc_bits)))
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


def _listed(name: str, given: Any) -> list[Any]:
    if not isinstance(given, list | tuple) and not np.ndim(given):
        return [given]
    return list(flat(name, numeric(name, given), "a number or a flat list").tolist())


def _checked_bits(given: Any) -> float:
    if np.array_equal(given, math.inf):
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


def quantizer_from(thresholds: Any, bits: Any, step: Any, outputs: Any, offset: Any) -> Quantizer:
    """Make the ADC. An option that was not given is None, and with none at all it is the sign."""
    extras = {"outputs": outputs, "offset": offset}
    if thresholds is None and max(np.size(bits), np.size(step)) > 1:
        return _mixed_from(bits, step, outputs, offset)
    if thresholds is not None:
        if bits is not None or step is not None:
            raise InputError(Text("give either {--thresholds} or {--adc-bits}, not both"))
        return Quantizer(thresholds, **extras)
    if step is None and (bits is None or _is(bits, 1)):
        return Quantizer([0.0], **extras)
    if step is None and _is(bits, math.inf):
        if outputs is not None or offset is not None:
            raise InputError(
                Text("without quantization, there are no {--outputs} and no {--offset}")
            )
        return Quantizer.ideal()
    if step is None or bits is None:
        raise InputError(Text("{--adc-bits} and {--adc-step} go together"))
    return Quantizer.uniform(bits, step, **extras)


def _mixed_from(bits: Any, step: Any, outputs: Any, offset: Any) -> Quantizer:
    """Make an ADC for each antenna. Those of one bit and those of infinitely many need no step."""
    if outputs is not None:
        raise InputError(Text("{--outputs} describes one ADC, so it cannot go with a list of ADCs"))
    lists = [_listed(*pair) for pair in (("bits", bits), ("step", step), ("offset", offset))]
    antennas = max(map(len, lists))
    if any(len(one) not in (1, antennas) for one in lists):
        options = "{--adc-bits}, {--adc-step} and {--offset}"
        raise InputError(Text(f"{options} must each have one entry, or one for each antenna"))

    def adc_of(own_bits: Any, own_step: Any, own_offset: Any) -> Quantizer:
        if _is(own_bits, math.inf):
            return quantizer_from(None, own_bits, None, None, own_offset or None)
        return quantizer_from(
            None, own_bits, None if _is(own_bits, 1) else own_step, None, own_offset
        )

    return Quantizer.mixed(list(map(adc_of, *(one * (antennas // len(one)) for one in lists))))


def _is(given: object, number: float) -> bool:
    return isinstance(given, int | float) and given == number
