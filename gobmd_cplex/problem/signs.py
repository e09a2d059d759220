"""One-bit samples: making them, and recognising them however they were stored."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..text import Text
from .arrays import Array, Floats
from .checks import at_first, finite, pieces

_NAME_THE_ADC = Text(
    ". If an ADC with more bits made r, give its thresholds {and outputs as quantizer=}. If r was "
    "not quantized, use {Quantizer.ideal() (--adc-bits inf)}, or {quantize(y)} for one bit"
)
_ONE = np.ones(1).tobytes()
_SAME_MAGNITUDE = 1e-5  # relative; single precision passes


def quantize(y: ArrayLike) -> Array:
    """Apply the one-bit quantizer: sgn of each real and imaginary part, with sgn(0) = +1.

    Parameters
    ----------
    y : array_like
        Real or complex samples.

    Returns
    -------
    ndarray, in the shape of y
        The values ±1 for real samples, and ±1±j for complex ones.

    Examples
    --------
    >>> quantize([0.3 - 2j, -1 + 0j])
    array([ 1.-1.j, -1.+1.j])
    """
    return signs_about(0.0, y)


def signs_about(threshold: float, y: ArrayLike) -> Array:
    return from_parts(2.0 * (parts_of(finite("y", y)) >= threshold) - 1)


def parts_of(array: Array) -> Floats:
    """View a double array with a new last axis that holds (real, imaginary), or (real,)."""
    return array[..., np.newaxis].view(np.float64)


def from_parts(parts: Floats) -> Array:
    """Undo `parts_of`."""
    joined = np.ascontiguousarray(parts).view(np.complex128) if parts.shape[-1] == 2 else parts
    return joined[..., 0]


def check_signs(r: Array) -> None:
    """Refuse an `r` that holds neither logicals nor signs of one magnitude."""
    if r.dtype.kind == "b":
        return
    for piece in pieces(r):
        magnitudes = np.abs(piece.ravel().view(float))
        if magnitudes.tobytes() != _ONE * len(magnitudes):  # faster than NumPy on a short array
            break
    else:
        return  # ±1, as is usual
    smallest, largest = np.inf, 0.0
    for piece in pieces(r):
        magnitudes = np.abs(parts_of(piece))
        smallest, largest = min(smallest, magnitudes.min()), max(magnitudes.max(), largest)
        if math.isnan(largest):
            break
    if not (largest * (1 - _SAME_MAGNITUDE) <= smallest and 0 < largest < np.inf):
        raise _not_signs(finite("r", r))


def _not_signs(r: Array) -> InputError:
    parts = parts_of(r)
    if np.isin(parts, (0, 1)).all() and parts.any():
        signs = "2*r - 1 - 1j" if r.dtype.kind == "c" else "2*r - 1"
        return InputError(
            f"r holds 0 and 1, and either could mean +1: pass signs, such as {signs} if 1 means "
            "y >= 0, or logical values (true means y >= 0)"
        )
    if parts.shape[-1] == 2 and r.imag.any() and np.allclose(np.abs(r), 1, atol=1e-5):
        cause = Text(
            "r has modulus 1 but is not signs; it looks like y./abs(y), which is what sign() "
            "gives for complex y in MATLAB and NumPy. Take the signs of the two parts: "
            "{sign(real(y)) + 1j*sign(imag(y)), or quantize(y)}"
        )
        return InputError(cause)
    magnitudes = np.abs(parts)
    if not magnitudes.all():
        has_zero = (magnitudes == 0).any(axis=-1)
        return at_first(
            "r must hold signs, but it has a zero part: ", "r", r, has_zero, _NAME_THE_ADC
        )
    usual = np.median(magnitudes)
    odd = (np.abs(magnitudes - usual) > usual * _SAME_MAGNITUDE / 2).any(axis=-1)
    return at_first("r holds amplitudes, not signs of one magnitude: ", "r", r, odd, _NAME_THE_ADC)
