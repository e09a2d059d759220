"""A link in the plain values that stores, exports and plots keep."""

import json
from collections.abc import Iterable

import numpy as np

from ...problem.adc_options import AdcBits
from ...problem.arrays import stack_parts
from ...problem.constellations.alphabets import Alphabets
from ...problem.link import Link
from ...problem.quantizer import Quantizer, quantizers_of

MIXED = "mixed"


def names_of(link: Link, adc_bits: AdcBits | None) -> dict[str, object]:
    """Return the settings that every study has."""
    alphabets = link.alphabets
    each = [alphabets.shared] if alphabets.shared else alphabets.each
    is_mixed = isinstance(adc_bits, tuple) or quantizers_of(link.quantizer)
    return {
        "modulation": ",".join(one.name for one in each),
        "unit_energy": any(one.unit_energy for one in each),
        "adc": MIXED if is_mixed else adc_bits or list(link.quantizer.thresholds),
    }


def own_values_of(link: Link, adc_bits: AdcBits | None) -> dict[str, object]:
    """Return the user's own points and ADCs, if there are any."""
    adc, values = link.quantizer, _own_points(link.alphabets)
    values |= _given({"adc_outputs": adc.outputs, "adc_offset": adc.offset})
    if isinstance(adc_bits, tuple):
        values["adc_per_antenna"] = ",".join(f"{bits:g}" for bits in adc_bits)
    elif each := quantizers_of(adc):
        places = {kind: place for place, kind in enumerate(adc._kinds)}
        described = {"kinds": list(map(_kind, places)), "antennas": [places[one] for one in each]}
        values["adc_per_antenna"] = json.dumps(described)
    return values


def _own_points(alphabets: Alphabets) -> dict[str, object]:
    own = [
        one
        for one in ([alphabets.shared] if alphabets.shared else alphabets.each)
        if not one.is_named
    ]
    if not own:
        return {}
    values: dict[str, object] = {"points": _reals(np.concatenate([one.points for one in own]))}
    if not all(one.is_gray for one in own):
        values["labels"] = [int(k) for one in own if one.labels is not None for k in one.labels]
    if any(one.square and not one.is_on_square for one in own):
        values["rounded_points"] = "as given"
    return values


def _kind(adc: Quantizer) -> dict[str, object]:
    return _given({"thresholds": adc.thresholds, "outputs": adc.outputs, "offset": adc.offset})


def _given(values: dict[str, tuple[complex, ...] | None]) -> dict[str, object]:
    return {name: _reals(numbers) for name, numbers in values.items() if numbers}


def _reals(values: Iterable[complex]) -> list[float]:
    """Keep twelve digits, since the last ones of a computed value may depend on the processor."""
    return [float(f"{part:.12g}") for part in stack_parts(np.array(values))]
