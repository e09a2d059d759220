"""MAT-files of v6 and v7, listed to any depth before anything is unpacked.

SciPy can list only the top level, and unpacks a whole struct to show its fields.
"""

import functools
import io
import math
import struct
import zlib
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from ...problem.arrays import Array
from .variables import DEEPEST, MATLAB_NUMBERS, Cells, Entry, ItemBudget, Node

_MATRIX, _COMPRESSED = 14, 15
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = ["cell", "struct", "object", "char", "sparse", "double", "single"]
_CLASSES += [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
_COMPLEX, _LOGICAL = 0x800, 0x200
_CHUNK, _LONGEST_HEADER = 2**20, 2**22


class _Variable:
    """A reader of one top-level variable. Going back in a compressed one restarts it."""

    def __init__(
        self, file: BinaryIO, start: int, size: int, is_compressed: bool, order: str
    ) -> None:
        self._file, self._start, self._size, self._is_compressed = file, start, size, is_compressed
        self.order = order
        self._rewind()

    def _rewind(self) -> None:
        self.position, self._taken = 0, 0
        self._inflater, self._ready = zlib.decompressobj(), io.BytesIO()

    def _more(self) -> bytes:
        raw = self._inflater.unconsumed_tail
        if not raw:
            self._file.seek(self._start + self._taken)
            raw = self._file.read(min(_CHUNK // 16, self._size - self._taken))
            self._taken += len(raw)
        more = self._inflater.decompress(raw, _CHUNK) if self._is_compressed else raw
        if not raw and not more:
            raise EOFError("a variable is cut short")
        return more

    def read(self, count: int) -> bytearray:
        data = bytearray(self._ready.read(count))
        while len(data) < count:
            self._ready = io.BytesIO(self._more())
            data += self._ready.read(count - len(data))
        self.position += count
        return data

    def seek(self, position: int) -> None:
        if position < self.position:
            self._rewind()
        if not self._is_compressed and position - self.position > _CHUNK:
            self.position, self._taken, self._ready = position, position, io.BytesIO()
        while self.position < position:
            self.read(min(position - self.position, _CHUNK))

    def verify_checksum(self) -> None:
        """Read on to the checksum, which alone shows a changed byte."""
        while self._is_compressed and not self._inflater.eof:
            self._more()
        self._rewind()

    def element(self, most_bytes: int = _LONGEST_HEADER) -> tuple[int, bytearray]:
        """Return the type and content of the next data element."""
        self.seek(self.position + -self.position % 8)
        (kind,) = struct.unpack(f"{self.order}I", self.read(4))
        # A small element has its size in the upper half of the same word.
        size = kind >> 16 or struct.unpack(f"{self.order}I", self.read(4))[0]
        if size > most_bytes:
            raise ValueError("an element is larger than its header says")
        return kind & 0xFFFF, self.read(size)

    def integers(self) -> list[int]:
        return list(np.frombuffer(self.element()[1], f"{self.order}i4").tolist())


def list_mat5(file: BinaryIO) -> tuple[dict[str, Node], Callable[[], None]]:
    """Return the variables, and a check of all the bytes of those that have been unpacked since."""
    length = file.seek(0, io.SEEK_END)
    variables = {}
    budget = ItemBudget()
    file.seek(126)
    order = {b"IM": "<", b"MI": ">"}[file.read(2)]
    position = 128
    unpacked = set[_Variable]()
    while position < length:
        file.seek(position)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        is_compressed = kind == _COMPRESSED
        start = position + 8 if is_compressed else position
        stop = position + 8 + size
        source = _Variable(file, start, stop - start, is_compressed, order)
        name, node, end = _matrix(source, budget, unpacked, depth=0)
        source._rewind()  # and let go of its buffers
        if name:  # MATLAB keeps its objects in a variable without one
            variables[name] = node
        position = stop if is_compressed else start + end
        if position > length:
            raise EOFError("its last variable is cut short")

    def verify_checksum() -> None:
        while unpacked:
            unpacked.pop().verify_checksum()

    return variables, verify_checksum


def _matrix(
    source: _Variable, budget: ItemBudget, unpacked: set[_Variable], depth: int
) -> tuple[str, Node, int]:
    """List the matrix that comes next, with its end. Unless it is at the top, pass over it.

    Octave overstates the size of a tiny char matrix, and so that of the cell or struct around it.
    """
    source.seek(source.position + -source.position % 8)
    tag, size = struct.unpack(f"{source.order}II", source.read(8))
    if tag != _MATRIX:
        raise ValueError("a variable has no header")
    if size == 0:
        return "", Entry((0, 0), "double", functools.partial(np.empty, (0, 0))), source.position
    end, flags = source.position + size, source.integers()[0]
    kind = dict(enumerate(_CLASSES, start=1)).get(flags & 0xFF, "an object or function")
    shape = () if flags & 0xFF == 17 else tuple(source.integers())  # an object has no size
    name, count = source.element()[1].decode("latin-1"), math.prod(shape)
    if min(shape, default=0) < 0:
        raise ValueError("a variable has a negative size")
    node: Node = Entry(shape, kind)
    if kind in MATLAB_NUMBERS:
        unpack = functools.partial(_numbers, source, source.position, shape, kind, flags, unpacked)
        node = Entry(shape, "logical" if flags & _LOGICAL else kind, unpack, bool(flags & _COMPLEX))
    elif kind == "char" and 0 < count <= 4:
        source.element()
        end = source.position + -source.position % 8
    elif kind in ("cell", "struct"):
        fields = _field_names(source) if kind == "struct" else [""]
        if depth < DEEPEST and budget.takes(count * max(len(fields), 1)):
            records = [
                {field: _matrix(source, budget, unpacked, depth + 1)[1] for field in fields}
                for _ in range(count)
            ]
            node = Cells(shape, [record[""] if kind == "cell" else record for record in records])
            end = min(end, source.position + -source.position % 8)
        else:
            node = budget.refusal(kind)
    if depth:
        source.seek(end)
    return name, node, end


def _field_names(source: _Variable) -> list[str]:
    (width,), names = source.integers(), source.element()[1]
    return [
        names[k : k + width].split(b"\0")[0].decode("latin-1")
        for k in range(0, len(names), width or 1)
    ]


def _numbers(
    source: _Variable,
    position: int,
    shape: tuple[int, ...],
    kind: str,
    flags: int,
    unpacked: set[_Variable],
) -> Array:
    def part() -> Array:
        stored, data = source.element(8 * math.prod(shape))
        return np.frombuffer(data, source.order + _STORED[stored]).reshape(shape, order="F")

    unpacked.add(source)
    source.seek(position)
    if not flags & _COMPLEX:
        return part().astype(bool if flags & _LOGICAL else kind, copy=False)
    whole = part().astype(complex)
    whole.imag = part()
    return whole
