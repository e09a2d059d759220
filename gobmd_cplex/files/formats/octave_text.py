"""The text that Octave's plain `save` writes, listed before any number is converted.

A variable is a few header lines, such as `# name: H` and `# rows: 8`, and then its data. The items
of a cell and the fields of a struct follow it as variables of their own.
"""

import codecs
import functools
import math
import re
from collections.abc import Callable

import numpy as np

from ...problem.arrays import Array
from .variables import DEEPEST, Cells, Entry, ItemBudget, Node, range_entry

# The first line is the user's to choose, so a variable's header shows the format too.
_START = re.compile(rb"\s*[#%] (Created by Octave|name:)|[^\0]*?\n[#%] name:.*\n[#%] type:")
_ITEM = re.compile(rb"\n[#%] *name:.*\n[#%] *type: *(.*)")
_CONTAINERS = ("cell", "struct", "scalar struct", "class", "function handle")
_HEADER = re.compile(rb"\s*[#%] *([^:\n]*?) *(?:: *([^\n]*?))?[ \t]*\n")
_NEXT_HEADER = re.compile(rb"^[#%]", re.MULTILINE)
_NEXT_NAME = re.compile(rb"^[#%] *name:", re.MULTILINE)
_AFTER_TEXT = re.compile(rb"\n(\n|[#%] *length:|\Z)")
_NUMERIC = re.compile(r"(bool|u?int\d+|float)? ?(complex)? ?(diagonal)? ?(scalar|matrix)?")
_SEPARATORS = bytes.maketrans(b"(,)", b"   ")
_SPACE = re.compile(rb"\s")
_PIECE = 2**20  # bytes of text that are converted at once
_MOST_NESTED = 256  # Python's stack has room for about so many levels


def is_octave_text(start: bytes) -> bool:
    return bool(_START.match(_as_utf8_lines(start)))


def list_octave_text(content: bytes) -> dict[str, Node]:
    reader, variables = _Reader(_as_utf8_lines(content)), {}
    while reader.goes_on():
        name, node = reader.variable(depth=0)
        variables[name] = node
    return variables


def _as_utf8_lines(content: bytes) -> bytes:
    """Remove a byte-order mark, and undo UTF-16 and the line ends of other systems."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    line_end = re.search(rb"\r*\n|\r", content)
    return content if line_end is None else content.replace(line_end[0], b"\n")


class _Reader:
    def __init__(self, text: bytes) -> None:
        self._text, self._position, self._budget = text, 0, ItemBudget()

    def goes_on(self) -> bool:
        """Move to the next variable, and tell whether there is one."""
        found = _NEXT_NAME.search(self._text, self._position)
        self._position = found.start() if found else len(self._text)
        return found is not None

    def variable(self, depth: int) -> tuple[str, Node]:
        if not self.goes_on():
            raise EOFError("a cell or struct is cut short")
        name, kind = self._header("name"), self._header("type").removeprefix("global ")
        if kind in ("string", "sq_string", "null_string", "null_sq_string"):
            return name, self._string()
        if kind in _CONTAINERS:
            return name, self._container(kind, depth)
        if kind in ("range", "double_range"):
            return name, self._range()
        if kind == "permutation matrix":
            return name, self._permutation()
        if kind and (words := _NUMERIC.fullmatch(kind.removeprefix("null_"))):
            return name, self._numbers(kind, *words.groups())
        return name, Entry((), "sparse" if "sparse" in kind else kind)

    def _peek(self) -> str | None:
        """Return the key of the header line that comes next, if one does."""
        found = _HEADER.match(self._text, self._position)
        return found[1].decode(errors="replace") if found else None

    def _header(self, key: str) -> str:
        found = _HEADER.match(self._text, self._position)
        if found is None or found[1].decode(errors="replace") != key:
            raise ValueError(f"the line '# {key}' is missing")
        self._position = found.end()
        return (found[2] or b"").decode(errors="replace")

    def _count(self, key: str) -> int:
        return _whole(self._header(key))

    def _line(self) -> bytes:
        end = self._text.find(b"\n", self._position)
        if end < 0:
            raise EOFError("its last line is cut short")
        line, self._position = self._text[self._position : end], end + 1
        return line

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """Return a shape, and whether its entries are listed row by row."""
        if self._peek() != "ndims":
            return (self._count("rows"), self._count("columns")), True
        count, shape = self._count("ndims"), tuple(map(_whole, self._line().split()))
        if len(shape) != count or not 2 <= count <= 32:
            raise ValueError("the sizes of an array do not agree with its ndims")
        return shape, False

    def _data(self, count: int) -> Callable[[], Array]:
        """Pass over the lines up to the next header, which must hold so many real numbers."""
        following = _NEXT_HEADER.search(self._text, self._position)
        start = self._position
        self._position = following.start() if following else len(self._text)
        # A last number without its line end may have lost digits.
        if count and not self._text[start : self._position].rstrip(b" \t").endswith(b"\n"):
            raise EOFError("its last line is cut short")
        if 2 * count > self._position - start:
            raise EOFError("a variable has fewer numbers than its header says")
        return functools.partial(_converted, self._text, start, self._position, count)

    def _numbers(
        self,
        kind: str,
        precision: str | None,
        is_complex: str | None,
        is_diagonal: str | None,
        form: str | None,
    ) -> Entry:
        shape, by_rows = self._shape() if form == "matrix" else ((1, 1), True)
        count = min(shape) if is_diagonal else math.prod(shape)
        data = self._data(2 * count if is_complex else count)

        def unpack() -> Array:
            values = data().view(complex) if is_complex else data()
            if precision == "float":  # the text has just enough digits for single precision
                with np.errstate(over="ignore"):
                    values = values.astype(np.complex64 if is_complex else np.float32)
            if is_diagonal:
                matrix = np.zeros(shape, values.dtype)
                np.fill_diagonal(matrix, values)
                return matrix
            matrix = values.reshape(shape, order="C" if by_rows else "F")
            return matrix.astype(bool) if precision == "bool" else matrix

        return Entry(shape, kind, unpack, bool(is_complex))

    def _range(self) -> Entry:
        self._header(
            "base, length, increment"
            if "length" in (self._peek() or "")
            else "base, limit, increment"
        )
        base, limit, step = map(float, self._line().split())
        steps = (limit - base) / step if step else limit - 1  # without a step, limit is the count
        if not math.isfinite(steps):
            return Entry((), "an endless range")
        # Like Octave, count a last value that passes the limit only by rounding.
        return range_entry(base, limit, step, max(math.floor(steps * (1 + 1e-15) + 1e-15) + 1, 0))

    def _permutation(self) -> Entry:
        size, by_columns = self._count("size"), self._header("orient") == "c"
        data = self._data(size)

        def unpack() -> Array:
            matrix = np.asarray(data()[:, np.newaxis] == np.arange(1, size + 1), float)
            return matrix.T if by_columns else matrix

        return Entry((size, size), "permutation matrix", unpack)

    def _string(self) -> Entry:
        """Pass over text by its length, since it may hold lines that look like headers."""
        if self._peek() == "ndims":
            self._skip_text(math.prod(self._shape()[0]))
        elif self._peek() == "elements":
            for _ in range(self._count("elements")):
                self._skip_text(self._count("length"))
        return Entry((), "text")

    def _skip_text(self, length: int) -> None:
        """An editor may have changed the encoding, and so the length. The text is then one line."""
        if _AFTER_TEXT.match(self._text, self._position + length):
            self._position += length
        self._line()

    def _container(self, kind: str, depth: int) -> Node:
        if depth >= _MOST_NESTED:
            raise ValueError(f"cells and structs are nested more than {_MOST_NESTED} deep")
        if kind == "function handle":  # its captured variables follow, if it has any
            while self._peek() not in (None, "name", "length"):
                self._line()
            for _ in range(2):
                if self._peek() is None:
                    self._line()
            count = self._count("length") if self._peek() == "length" else 0
        elif kind == "cell":
            shape, _ = self._shape()
            count = math.prod(shape)
        else:
            if self._peek() == "classname":
                self._line()
            if self._peek() == "ndims":
                self._shape()
            count = self._count("length")
        if depth >= DEEPEST or not self._budget.takes(count):
            self._skip_items(count, max(depth + 1, DEEPEST))
            return self._budget.refusal(kind)
        items = [self.variable(depth + 1) for _ in range(count)]
        if kind == "cell":
            return Cells(shape, [node for _, node in items])
        return dict(items) if "struct" in kind else Entry((), kind)

    def _skip_items(self, count: int, depth: int) -> None:
        """Pass over variables by their first two lines alone, unless they hold further ones."""
        containers, position = [kind.encode() for kind in _CONTAINERS], self._position - 1
        for _ in range(count):
            if (found := _ITEM.search(self._text, position)) is None:
                raise EOFError("a cell or struct is cut short")
            position = found.end()
            if found[1].rstrip() in containers:
                self._position = found.start()
                self.variable(depth)
                position = self._position - 1
        self._position = position + 1


def _whole(text: str | bytes) -> int:
    if (number := int(text)) < 0:
        raise ValueError("a variable has a negative size")
    return number


def _converted(text: bytes, start: int, stop: int, count: int) -> Array:
    """Convert the numbers in a part of the text, a few at a time so that it takes little memory."""
    values, filled = np.empty(count), 0
    while start < stop:
        space = _SPACE.search(text, min(start + _PIECE, stop), stop)
        end = space.end() if space else stop
        words = text[start:end].translate(_SEPARATORS).replace(b"NA", b"NaN").split()
        if filled + len(words) > count:
            raise ValueError("a variable has more numbers than its header says")
        values[filled : filled + len(words)] = list(map(float, words))
        start, filled = end, filled + len(words)
    if filled < count:
        raise EOFError("a variable has fewer numbers than its header says")
    return values
