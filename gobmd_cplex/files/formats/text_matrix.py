"""One matrix as text, as NumPy, pandas, MATLAB, Octave and spreadsheets write it.

NumPy reads the numbers. This module first finds them among the titles, headers and labels, and
writes them in NumPy's way. A row or a column that may hold data is never dropped in silence.
"""

import codecs
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...problem.arrays import Array

_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf)"
_COMPLEX = rf"(?:[-+]?{_UNSIGNED}(?:\+?-|\+)|[-+]?)(?:{_UNSIGNED}\*?)?[ij]"
_NUMBER = re.compile(rf"[-+]?{_UNSIGNED}|{_COMPLEX}|\({_COMPLEX}\)", re.IGNORECASE | re.ASCII)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) *([-+]) +(?={_UNSIGNED}[ij]\b)", re.IGNORECASE)
_NEARLY_A_NUMBER = re.compile(r"[-+(]*[\d ]*[.,]\d")
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A|#+[,;\t]))")  # but not a spreadsheet's #DIV/0!
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_PARTS = [
    re.compile(rf"(?i)(?<![a-z])({words})(?![a-z])") for words in ("re|real", "im|imag(inary)?")
]
_SEPARATORS = "\t;|, "  # of two that serve equally well, the earlier one is taken
_SAMPLED_LINES = 20  # at the end of the file, from which the separator is chosen
_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_text_matrix(content: bytes, path: object) -> Array:
    """Return the matrix, which is complex if any number is written with an imaginary part."""
    text = unicodedata.normalize("NFKC", _decoded(content)).translate({0x2212: "-", 0x1A: None})
    lines = [_SPACED_SIGN.sub(r"\1", line) for line in re.split(r"\r*\n|\r", text)]
    is_comment = [bool(_COMMENT.match(line)) for line in lines]
    sample = [line for line in lines if line.strip() and not _COMMENT.match(line)][-_SAMPLED_LINES:]
    separator = max(_SEPARATORS, key=lambda one: sum(_score(_split(line, one)) for line in sample))
    # A comment may be the header, as NumPy writes it.
    lines = [line.lstrip("#% ") if is_comment[k] else line for k, line in enumerate(lines)]
    rows = [_Row(k + 1, _split(line, separator)) for k, line in enumerate(lines)]
    rows = [row for row in rows if any(row.cells)]
    has_data = [not is_comment[k - 1] and _has_data(cells) for k, cells in rows]
    if True not in has_data:
        raise InputError(f"{path} holds no numbers")
    first, stop = has_data.index(True), len(rows) - has_data[::-1].index(True)
    header = rows[first - 1].cells if first else []
    data = [row for row in rows[first:stop] if not is_comment[row.line - 1]]
    data = _without_outer_columns(data, lambda column: not any(column))
    header, data = _without_numbered_header(header, data, path)
    data = _without_labels(data, bool(header), path)
    _check_cells(data, path)
    _warn_of_other_readings(data, separator, path)
    return _with_parts_joined(_as_numbers(data, path), header, path)


def _decoded(content: bytes) -> str:
    for marks, encoding in _ENCODINGS.items():
        if content.startswith(marks):
            return content.decode(encoding)
    if (zero := content.find(0, 0, 100)) >= 0:  # the upper byte of an ASCII letter in UTF-16
        return content.decode("utf-16-le" if zero % 2 else "utf-16-be")
    return content.decode("utf-8-sig", errors="replace")  # only labels have other letters


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _score(cells: list[str]) -> float:
    """Tell how well a separator has split a line into numbers, perhaps with a label."""
    return max(sum(1 if _is_number(cell) else -0.5 for cell in cells if cell), 0)


def _has_data(cells: list[str]) -> bool:
    """Tell a row of the matrix, even a mistyped one, from a title or a header."""
    return any(_is_number(cell) or _NEARLY_A_NUMBER.match(cell) for cell in cells)


def _without_outer_columns(
    data: list[_Row], is_unused: Callable[[tuple[str, ...]], bool]
) -> list[_Row]:
    """Remove the unused columns on either side, and fill short rows with empty cells."""
    columns = list(itertools.zip_longest(*(row.cells for row in data), fillvalue=""))
    used = [k for k, column in enumerate(columns) if not is_unused(column)] or [0]
    kept = zip(*columns[used[0] : used[-1] + 1], strict=True)
    return [_Row(row.line, list(cells)) for row, cells in zip(data, kept, strict=True)]


def _are_indices(cells: list[str], others: list[list[str]]) -> bool:
    """Tell whether these are rising whole numbers, beside data that are not whole numbers."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    are_rising = all(int(one) < int(other) for one, other in itertools.pairwise(cells))
    return are_rising and not all(cell.lstrip("+-").isdecimal() for row in others for cell in row)


def _without_numbered_header(
    header: list[str], data: list[_Row], path: object
) -> tuple[list[str], list[_Row]]:
    """Take out a first row that only numbers the columns, as pandas writes it."""
    (line, cells), others = data[0], [row.cells[1:] for row in data[1:]]
    if not _is_number(cells[0]) and _are_indices(cells[1:], others):
        return cells, data[1:]
    if not _are_indices(cells, others):
        return header, data
    warn(
        f"line {line} of {path} is taken as the numbers of the columns, and left out. If it holds "
        "data, write those with decimal points. To confirm this, delete the line"
    )
    return cells, data[1:]


def _without_labels(data: list[_Row], has_header: bool, path: object) -> list[_Row]:
    """Take out a first column that numbers the rows, and columns of words on either side."""
    if _are_indices([row.cells[0] for row in data], [row.cells[1:] for row in data]):
        data = [_Row(line, cells[1:]) for line, cells in data]
        if not has_header:
            warn(
                f"the first column of {path} is taken as the numbers of the rows, and left out. If "
                "it holds data, write those with decimal points. To confirm this, add a header"
            )
    return _without_outer_columns(data, lambda column: not _has_data(list(column)))


def _check_cells(data: list[_Row], path: object) -> None:
    for line, cells in data:
        if not all(map(_is_number, cells)):
            column = list(map(_is_number, cells)).index(False)
            held = f"{cells[column]!r}, which is no number" if cells[column] else "nothing"
            raise InputError(
                f"{path} must hold one matrix of numbers such as -0.5 or 1+2i, but entry "
                f"{column + 1} of line {line} is {held}"
            )


def _warn_of_other_readings(data: list[_Row], separator: str, path: object) -> None:
    if separator == "," and all(re.fullmatch(r"-?\d+,\d+", ",".join(row.cells)) for row in data):
        warn(
            f"{path} is taken as two columns, but it could be one column with decimal commas. "
            "Write decimal points to state either"
        )
    gaps = itertools.groupby(row.line - k for k, row in enumerate(data))
    heights = [len(list(block)) for _, block in gaps]
    if len(heights) > 1 and len(set(heights)) == 1 and heights[0] > 1:
        warn(
            f"{path} has {len(heights)} blocks of {heights[0]} rows, which are taken as one "
            "matrix. If each is a matrix, save them as .npy or .mat. To confirm the one matrix, "
            "delete the lines between the blocks"
        )


def _as_numbers(data: list[_Row], path: object) -> Array:
    text = "\n".join(" ".join(row.cells) for row in data).lower()
    with_commas = [(line, cell) for line, cells in data for cell in cells if "," in cell]
    if with_commas and ("." in text or all(_THOUSANDS.fullmatch(cell) for _, cell in with_commas)):
        line, cell = with_commas[0]
        raise InputError(
            f"the comma of {cell!r} in line {line} of {path} could mark decimals or thousands. "
            "Write all numbers with decimal points, and without marks for thousands"
        )
    text = re.sub(r"\*?[ij](?!n)", "j", text.replace(",", "."))
    text = re.sub(r"(?<![\d.fn])j", "1j", text)  # a spreadsheet writes 3+i
    return np.loadtxt(text.split("\n"), complex if "j" in text else float, ndmin=2)


def _with_parts_joined(matrix: Array, header: list[str], path: object) -> Array:
    """Join the columns that the header calls real and imaginary parts."""
    names = [name for name in header if name][-matrix.shape[1] :]
    real, imaginary = ([k for k, name in enumerate(names) if part.search(name)] for part in _PARTS)
    if not imaginary or len(names) < matrix.shape[1] or matrix.dtype.kind == "c":
        return matrix
    if len(real) != len(imaginary) or sorted(real + imaginary) != list(range(len(names))):
        raise InputError(
            f"the header of {path} names real and imaginary parts, but not one of each for every "
            f"entry: {', '.join(names[:8])}. Write each entry as one number, such as 1+2i"
        )
    return np.asarray(matrix[:, real] + 1j * matrix[:, imaginary])
