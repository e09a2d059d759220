"""What an ADC has put out: checking the samples, and finding the cell behind each."""

import numpy as np

from ..errors import InputError
from ..text import Text
from .arrays import Array, Floats
from .checks import at_first, finite, in_double, pieces
from .quantizer import Quantizer, quantizers_of
from .signs import check_signs, parts_of

_SINGLE_PRECISION = 1e-6  # r may have been stored with seven digits


def check_samples(quantizer: Quantizer, r: Array) -> None:
    """Refuse an `r` that `quantizer` cannot have put out."""
    if quantizers_of(quantizer):
        _check_each_kind(quantizer, r)
    elif len(quantizer.thresholds) == 1 and quantizer.outputs is None:
        check_signs(r)
    elif r.dtype.kind == "b" and quantizer.outputs is None:
        raise InputError("r is logical, which only a quantizer with one threshold can produce")
    elif not quantizer.thresholds:
        if not all(np.isfinite(piece).all() for piece in pieces(r)):
            finite("r", r)
    elif any(
        not np.isfinite(piece).all() or _is_off(quantizer, piece).any() for piece in pieces(r)
    ):
        expected = "its outputs" if quantizer.outputs else "the midpoints of its cells"
        cure = Text(
            ", and it expects {expected}. If your ADC reports other values, such as centroids, "
            "codes or values after a gain, list the one of each cell as {outputs= (--outputs)}",
            expected=expected,
        )
        is_off = _is_off(quantizer, finite("r", r))
        raise at_first("r is not an output of the quantizer: ", "r", r, is_off, cure)


def _check_each_kind(quantizer: Quantizer, r: Array) -> None:
    for adc, antennas in quantizer._groups:
        if _refusal(adc, r[..., antennas]) is None:
            continue
        # One-bit ADCs with different steps are of one kind, and each reports its own ±step / 2.
        reports_signs = len(adc.thresholds) == 1 and adc.outputs is None
        for own in antennas[:, np.newaxis] if reports_signs else [antennas]:
            if error := _refusal(adc, r[..., own]):
                raise _with_index_into(r, own, adc) or error


def _refusal(quantizer: Quantizer, r: Array) -> InputError | None:
    try:
        check_samples(quantizer, r)
    except InputError as error:
        return error
    return None


def _with_index_into(r: Array, antennas: Array, adc: Quantizer) -> InputError | None:
    """Check some antennas within the whole of r, with right outputs in the place of the others."""
    if r.dtype.kind == "b":
        return _refusal(adc, r)
    right = adc._quantize(np.zeros(1, in_double(r[..., :1]).dtype))[0]
    if len(adc.thresholds) == 1 and adc.outputs is None:
        right *= np.nan_to_num(abs(r[..., antennas].flat[0].real), nan=1, posinf=1) or 1
    others_right = np.full(r.shape, right)
    others_right[..., antennas] = r[..., antennas]
    return _refusal(adc, others_right)


def can_report_zero(quantizer: Quantizer) -> bool:
    return all(adc.thresholds and not _is_off(adc, np.zeros(1)).item() for adc in quantizer._kinds)


def at_midpoints(quantizer: Quantizer, parts: Floats) -> Floats:
    """Replace outputs of the user's own by the midpoints of their cells. `parts_of` gave these."""
    if not quantizer._has_outputs:
        return parts
    midpoints = parts.copy()
    for adc, antennas in quantizer._groups:
        if adc.outputs is not None:
            midpoints[..., antennas, :] = adc._midpoints[cells_of(adc, parts[..., antennas, :])]
    midpoints.setflags(write=parts.flags.writeable)  # which Numba counts as part of the type
    return midpoints


def _is_off(quantizer: Quantizer, r: Array) -> Array:
    parts, values = parts_of(r), np.asarray(quantizer.outputs or quantizer._midpoints)
    slack = _SINGLE_PRECISION * (np.abs(parts) + np.diff(np.sort(values)).min())
    return np.asarray((np.abs(values[cells_of(quantizer, parts)] - parts) > slack).any(axis=-1))


def cells_of(quantizer: Quantizer, parts: Floats) -> Array:
    """Return the number of the cell behind each real, checked sample of one kind of ADC."""
    if quantizer.outputs is not None:
        order = np.argsort(quantizer.outputs)
        ascending = np.take(quantizer.outputs, order)
        return order[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, parts)]
    if len(quantizer.thresholds) == 1:
        return (parts > 0).astype(np.intp)
    return quantizer._edges[1:-1].searchsorted(parts, "right")


def offset_of_rows(quantizer: Quantizer, antennas: int, is_complex: bool) -> Floats:
    """Return the offset of each real row, with those of the real parts first."""
    offset = np.zeros(antennas, complex)
    for adc, own in quantizer._groups:
        offset[own] = adc.offset or 0.0
    return np.concatenate([offset.real, offset.imag]) if is_complex else offset.real


def with_midpoints(quantizer: Quantizer) -> Quantizer:
    """Return one kind of ADC with its default outputs, which a linear estimator needs."""
    if quantizer.outputs is None:
        return quantizer
    return Quantizer(quantizer.thresholds, offset=quantizer.offset)
