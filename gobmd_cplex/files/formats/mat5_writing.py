"""Writing MAT-files of version 6 that MATLAB and Octave can compute with.

SciPy writes all text as UTF-8, and Octave then cuts off one byte for each letter outside ASCII.
Both programs read UTF-16 whole.
"""

import os
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem.arrays import Array
from ..atomic import replacing

_HEADER = b"MATLAB 5.0 MAT-file, written by gobmd_cplex".ljust(116) + bytes(8) + b"\x00\x01IM"
# The format's codes for the types of elements, the classes of arrays, and their flags.
_INT8 = 1
_UINT8 = 2
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_MATRIX = 14
_UTF8 = 16
_UTF16 = 17
_UTF32 = 18
_CELLS, _STRUCT, _CHARS, _DOUBLES, _BYTES = 1, 2, 4, 6, 9
_COMPLEX, _LOGICAL = 0x800, 0x200
_FIELD_LENGTH = 32
_LIMIT = 2**31  # MATLAB reads no variable of so many bytes, though the format could count them

Pieces = list[bytes]


def write_mat(
    path: str | os.PathLike[str], variables: Mapping[str, Any], as_rows: bool = True
) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(_HEADER)
        for name, value in variables.items():
            try:
                file.writelines(_matrix(value, as_rows, name))
            except OverflowError:
                raise InputError(
                    f"cannot write {path}: {name} is past the 2 GB that a MAT-file allows for one "
                    "variable. Solve fewer problems at a time"
                ) from None


def _matrix(value: Any, as_rows: bool, name: str = "") -> Pieces:
    if isinstance(value, int) and abs(value) > 2**53:  # a seed would lose digits
        value = str(value)
    if isinstance(value, Mapping):
        names = b"".join(field.encode().ljust(_FIELD_LENGTH, b"\0") for field in value)
        content = [struct.pack("<HHi", _INT32, 4, _FIELD_LENGTH), *_element(_INT8, names)]
        content += [piece for item in value.values() for piece in _matrix(item, as_rows)]
        return _with_header(_STRUCT, (1, 1), name, content)
    array = np.asarray([] if value is None else value)
    if array.dtype.kind == "U" and array.ndim == 0:
        return _text(str(value), name)
    if array.ndim < 2:
        array = array.reshape((0, 0) if array.size == 0 else (1, -1) if as_rows else (-1, 1))
    kind, content = _content(array, as_rows)
    return _with_header(kind, array.shape, name, content)


def _content(array: Array, as_rows: bool) -> tuple[int, Pieces]:
    """Return an array's class with its flags, and its elements."""
    if array.dtype.kind in "UO":  # a char matrix would pad its rows with blanks
        items = array.ravel(order="F").tolist()
        return _CELLS, [piece for item in items for piece in _matrix(item, as_rows)]
    if array.dtype.kind == "b":
        return _BYTES | _LOGICAL, _element(_UINT8, array.tobytes(order="F"))
    _check_length(array.size * (16 if array.dtype.kind == "c" else 8))  # before any copy is made
    # Integers become doubles too, since MATLAB refuses them in most arithmetic.
    real = _element(_DOUBLE, array.real.astype("<f8").tobytes(order="F"))
    if array.dtype.kind != "c":
        return _DOUBLES, real
    return _DOUBLES | _COMPLEX, real + _element(
        _DOUBLE, array.imag.astype("<f8").tobytes(order="F")
    )


def _text(text: str, name: str) -> Pieces:
    kind, encoding = _UTF8, "ascii"
    if not text.isascii():  # readers count a letter of two UTF-16 units differently
        kind, encoding = (_UTF16, "utf-16-le") if max(text) <= "\uffff" else (_UTF32, "utf-32-le")
    content = _element(kind, text.encode(encoding, errors="replace"))
    return _with_header(_CHARS, (int(bool(text)), len(text)), name, content)


def _with_header(kind: int, shape: tuple[int, ...], name: str, content: Pieces) -> Pieces:
    pieces = _element(_UINT32, struct.pack("<II", kind, 0))
    pieces += _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    pieces += _element(_INT8, name.encode()) + content
    _check_length(length := sum(map(len, pieces)))
    return [struct.pack("<II", _MATRIX, length), *pieces]


def _check_length(length: int) -> None:
    if length >= _LIMIT:
        raise OverflowError


def _element(kind: int, data: bytes) -> Pieces:
    _check_length(len(data))
    return [struct.pack("<II", kind, len(data)), data, bytes(-len(data) % 8)]
