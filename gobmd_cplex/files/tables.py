"""Rows of named values, as aligned text and as CSV."""

import csv
import os
from collections.abc import Iterable, Mapping

from .atomic import replacing

Row = Mapping[str, object]


def aligned(rows: Iterable[Row]) -> str:
    """A header and the rows, the first column to the left and the others to the right."""
    listed = list(rows)
    lines = [list(listed[0]), *([str(value) for value in row.values()] for row in listed)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )


def write_csv(path: str | os.PathLike[str], rows: Iterable[Row]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(row)
            writer.writerow(map(_inert, row.values()))


def _inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
