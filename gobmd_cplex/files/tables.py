"""Rows of named values, as aligned text and as CSV."""

import csv
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any

from .atomic import replacing

Row = Mapping[str, object]

WIDTH = 80


def aligned(rows: Iterable[Row], essential: int | None = None) -> str:
    """Lay out a header and the rows, with the first column on the left and the others on the right.

    With `essential` it fits WIDTH: columns past that many are dropped from the right, and then
    the widest is shortened.
    """
    listed = list(rows)
    columns = [[name, *(str(row[name]) for row in listed)] for name in listed[0]]
    widths = [max(map(len, column)) for column in columns]
    while essential and (excess := sum(widths) + 2 * (len(widths) - 1) - WIDTH) > 0:
        if len(columns) > essential:
            del columns[-1], widths[-1]
        else:
            widths[widths.index(max(widths))] -= min(excess, max(widths) // 2)
    cells = [
        [
            (_shortened(text, width).rjust if k else _shortened(text, width).ljust)(width)
            for text in column
        ]
        for k, (column, width) in enumerate(zip(columns, widths, strict=True))
    ]
    return "\n".join(map("  ".join, zip(*cells, strict=True)))


def rows_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def aligned_by_snr(columns: Mapping[str, Any]) -> str:
    """Lay out columns of counts and of error rates, beside the column `snr_db`."""

    def text(name: str, value: Any) -> str:
        is_count = isinstance(value, numbers.Integral)
        return format(value, "g" if name == "snr_db" else "d" if is_count else ".2e")

    return aligned({name: text(name, v) for name, v in row.items()} for row in rows_of(columns))


def _shortened(text: str, width: int) -> str:
    """Shorten text by removing its middle, since labels tend to differ at either end."""
    kept = width - 3
    return text if len(text) <= width else f"{text[: kept - kept // 3]}...{text[-(kept // 3) :]}"


def write_csv(path: str | os.PathLike[str], rows: Iterable[Row]) -> None:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(row)
            writer.writerow(map(_as_text, row.values()))


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
