"""Checking that the samples r are outputs of the stated ADCs."""

import numpy as np

from ..errors import InputError
from ..text import Text
from .adcs import Adc, Adcs
from .arrays import Array
from .checks import at_first, finite, in_double, pieces
from .signs import check_signs, parts_of

_SINGLE_PRECISION = 1e-6  # r may have been stored with seven digits


def check_samples(adcs: Adcs, r: Array) -> None:
    """Refuse an `r` that these ADCs cannot have put out."""
    if not adcs.is_mixed:
        _check(adcs.kinds[0], r)
        return
    for adc, antennas in adcs.groups:
        if _refusal(adc, r[..., antennas]):
            # One-bit ADCs with different steps are of one kind, and each reports its ±step / 2.
            for own in antennas[:, np.newaxis] if adc.reports_signs else [antennas]:
                if error := _refusal(adc, r[..., own]):
                    raise _refusal(adc, _with_others_right(r, own, adc)) or error


def _check(adc: Adc, r: Array) -> None:
    if adc.reports_signs:
        check_signs(r)
    elif r.dtype.kind == "b" and adc.outputs is None:
        raise InputError("r is logical, which only a quantizer with one threshold can produce")
    elif not all(np.isfinite(piece).all() and not _is_off(adc, piece).any() for piece in pieces(r)):
        cure = Text(
            ", and it expects {expected}. If your ADC reports other values, such as centroids, "
            "codes or values after a gain, list the one of each cell as {outputs= (--outputs)}",
            expected="its outputs" if adc.outputs else "the midpoints of its cells",
        )
        is_off = _is_off(adc, finite("r", r))
        raise at_first("r is not an output of the quantizer: ", "r", r, is_off, cure)


def _refusal(adc: Adc, r: Array) -> InputError | None:
    try:
        _check(adc, r)
    except InputError as error:
        return error
    return None


def _with_others_right(r: Array, antennas: Array, adc: Adc) -> Array:
    """Give all other antennas a right output, so that an error's index points into r."""
    if r.dtype.kind == "b":
        return r
    right = adc.quantize(np.zeros(1, in_double(r[..., :1]).dtype))[0]
    if adc.reports_signs:
        right *= np.nan_to_num(abs(r[..., antennas].flat[0].real), nan=1, posinf=1) or 1
    others_right = np.full(r.shape, right)
    others_right[..., antennas] = r[..., antennas]
    return others_right


def can_report_zero(adcs: Adcs) -> bool:
    return all(adc.thresholds and not _is_off(adc, np.zeros(1)).item() for adc in adcs.kinds)


def _is_off(adc: Adc, r: Array) -> Array:
    """Flag the finite samples that are no output of the ADC."""
    if not adc.thresholds:
        return np.zeros(1, bool)
    parts, values = parts_of(r), np.asarray(adc.outputs or adc.midpoints)
    slack = _SINGLE_PRECISION * (np.abs(parts) + np.diff(np.sort(values)).min())
    return np.asarray((np.abs(values[adc.cells_of(parts)] - parts) > slack).any(axis=-1))
