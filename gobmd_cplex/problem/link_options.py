"""The options with which the command and MATLAB describe a link, where Python has objects."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..text import Text
from .adc_bits import listed
from .constellations.modulation import for_each_user, with_labels
from .link import Link
from .ofdm import Ofdm
from .quantizer import Quantizer

# The last options, which are only numbers.
NUMERIC = ("adc_bits", "adc_step", "outputs", "offset", "tones", "used", "taps")


class LinkOptions(NamedTuple):
    """The options. Numbers come as arrays, so a list has an entry for each user or antenna."""

    modulation: Any = "qpsk"
    labels: Any = None
    unit_energy: Any = False
    thresholds: Any = None
    adc_bits: Any = None
    adc_step: Any = None
    outputs: Any = None
    offset: Any = None
    tones: Any = None
    used: Any = None
    taps: Any = None

    def link(self, is_sweep: bool = False, antennas: int | None = None) -> Link:
        """Return the link. In a sweep over SNR, bits alone get a step that follows the power."""
        (
            modulation,
            labels,
            unit_energy,
            thresholds,
            bits,
            step,
            outputs,
            offset,
            tones,
            used,
            taps,
        ) = self
        if tones is None and not (used is None and taps is None):
            raise InputError(Text("{--used} and {--taps} describe OFDM, so they need {--tones}"))
        ofdm = None if tones is None else Ofdm(tones, used, 1 if taps is None else taps)
        if isinstance(modulation, list):
            modulation = for_each_user(modulation, unit_energy, labels)
        else:
            modulation = with_labels(modulation, labels)
        if is_sweep and all(one is None for one in (thresholds, step, outputs, offset)):
            return Link.parse(modulation, unit_energy, None, bits, antennas, ofdm)
        quantizer = _quantizer(thresholds, bits, step, outputs, offset)
        return Link.parse(modulation, unit_energy, quantizer, ofdm=ofdm)


def _quantizer(thresholds: Any, bits: Any, step: Any, outputs: Any, offset: Any) -> Quantizer:
    """Make the ADC. An option that was not given is None, and with none at all it is the sign."""
    extras = {"outputs": outputs, "offset": offset}
    if isinstance(thresholds, list):
        if any(option is not None for option in (bits, step, outputs, offset)):
            raise InputError("a cell array as 'quantizer' goes with no other option of the ADC")
        return Quantizer.mixed(Quantizer.ideal() if t is None else Quantizer(t) for t in thresholds)
    if thresholds is not None:
        if bits is not None or step is not None:
            raise InputError(Text("give either {--thresholds} or {--adc-bits}, not both"))
        return Quantizer(thresholds, **extras)
    if max(np.size(bits), np.size(step)) > 1:
        return _mixed(bits, step, outputs, offset)
    if step is None and bits in (None, 1):
        return Quantizer([0.0], **extras)
    if step is None and bits == math.inf:
        if outputs is not None or offset is not None:
            cause = "without quantization, there are no {--outputs} and no {--offset}"
            raise InputError(Text(cause))
        return Quantizer.ideal()
    if step is None or bits is None:
        raise InputError(Text("{--adc-bits} and {--adc-step} go together"))
    return Quantizer.uniform(bits, step, **extras)


def _mixed(bits: Any, step: Any, outputs: Any, offset: Any) -> Quantizer:
    """Make an ADC for each antenna. Those of one bit and those of infinitely many need no step."""
    if outputs is not None:
        raise InputError(Text("{--outputs} describes one ADC, so it cannot go with a list of ADCs"))
    lists = [listed(*pair) for pair in (("bits", bits), ("step", step), ("offset", offset))]
    antennas = max(map(len, lists))
    if any(len(one) not in (1, antennas) for one in lists):
        options = "{--adc-bits}, {--adc-step} and {--offset}"
        raise InputError(Text(f"{options} must each have one entry, or one for each antenna"))

    def one_adc(own_bits: Any, own_step: Any, own_offset: Any) -> Quantizer:
        if own_bits == math.inf:
            return _quantizer(None, own_bits, None, None, own_offset or None)
        return _quantizer(None, own_bits, None if own_bits == 1 else own_step, None, own_offset)

    return Quantizer.mixed(map(one_adc, *(one * (antennas // len(one)) for one in lists)))
