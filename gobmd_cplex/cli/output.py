"""Results for each problem: as a table, as JSON lines, and in files."""

import itertools
import json
import math
import os
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.atomic import as_path, check_writable, replacing
from ..files.formats.mat5_writing import write_mat
from ..files.problem_files.layout import Layout
from ..files.tables import WIDTH, Row, aligned, rows_of, write_csv
from ..problem.arrays import Array
from ..problem.batch import Shape
from .streams import show

VERSION = 1  # of result files and JSON lines
RESULT_SUFFIXES = (".mat", ".npz", ".csv")
TABLE_SUFFIXES = (".csv", ".mat")
_TABLE_VERSION = 1  # of the files of `gobmd bounds` and `gobmd error-rate`
_TABLE_ROWS = 20


@dataclass(frozen=True)
class Results:
    """The results are named arrays with the batch axes first."""

    shape: Shape
    fields: Mapping[str, Array]

    def records(self) -> Iterator[dict[str, Any]]:
        for number, at in enumerate(np.ndindex(self.shape)):
            yield {"problem": number, **{name: array[at] for name, array in self.fields.items()}}

    def show(self, as_json: bool, columns: Callable[[dict[str, Any]], Row], summary: str) -> None:
        """Print every record as JSON, or the first few through `columns` and then the summary."""
        if as_json:
            show(map(_json_line, self.records()))
            return
        rows = [columns(record) for record in itertools.islice(self.records(), _TABLE_ROWS)]
        lines = [aligned(rows, essential=len(rows[0]))]
        if (hidden := math.prod(self.shape) - _TABLE_ROWS) > 0:
            lines.append(f"... and {hidden} more; --out and --json give them all")
        show([*lines, textwrap.fill(summary, WIDTH)])

    def save(self, path: str, layout: Layout) -> None:
        suffix = Path(path).suffix.lower()
        if suffix == ".csv":
            write_csv(path, map(_for_csv, self.records()))
            return
        arrays: dict[str, Any] = {
            name: layout.restored(array, len(self.shape)) for name, array in self.fields.items()
        }
        arrays["format_version"] = np.array(VERSION)
        if suffix == ".mat":
            write_mat(path, arrays, as_rows=layout.batches_last)
            return
        with replacing(path) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)


def write_columns(path: str, columns: dict[str, Any]) -> None:
    """Write a table with one row for each SNR."""
    version = {"format_version": _TABLE_VERSION}
    if Path(path).suffix.lower() == ".mat":
        write_mat(path, columns | version)
    else:
        write_csv(path, (row | version for row in rows_of(columns)))


def symbols_text(x: Array, width: int = 26) -> str:
    """Return the first few symbols of a vector."""
    words = (
        f"{v.real:+.3g}{v.imag:+.3g}j" if np.iscomplexobj(x) else f"{v:+.3g}" for v in x[:width]
    )
    return textwrap.shorten(" ".join(words), width, placeholder=" ...", break_on_hyphens=False)


def _json_line(record: dict[str, Any]) -> str:
    plain = {name: _for_json(np.asarray(value)) for name, value in record.items()}
    return json.dumps({**plain, "format_version": VERSION})


def _for_json(value: Array) -> object:
    if value.dtype.kind == "c":
        value = np.stack([value.real, value.imag], axis=-1)
    if value.dtype.kind == "f" and not np.isfinite(value).all():
        value = np.where(np.isfinite(value), value.astype(object), np.array(None))
    return value.tolist()


def _for_csv(record: dict[str, Any]) -> Row:
    """Give each number a cell of its own: x_0_re, x_0_im, bits_0_0 and so on."""
    cells: dict[str, object] = {}
    for name, value in record.items():
        array = np.asarray(value)
        for at, entry in zip(np.ndindex(array.shape), array.ravel().tolist(), strict=True):
            key = "_".join([name, *map(str, at)])
            if isinstance(entry, complex):
                cells[f"{key}_re"], cells[f"{key}_im"] = entry.real, entry.imag
            else:
                cells[key] = entry
    return {**cells, "format_version": VERSION}


def check_outputs(inputs: Sequence[str | None], *outputs: tuple[str | None, Sequence[str]]) -> None:
    """Refuse, before any work, outputs of an unknown type or that would replace another file."""
    taken = [path for path in inputs if path is not None]
    for path, suffixes in outputs:
        if path is None:
            continue
        if any(_is_same(path, other) for other in taken):
            raise InputError(
                f"{path} is already an input or output of this run; choose another name"
            )
        if suffixes and Path(path).suffix.lower() not in suffixes:
            raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
        check_writable(path)
        taken.append(path)


def _is_same(one: str, other: str) -> bool:
    try:
        return as_path(one).samefile(as_path(other))
    except OSError:
        return os.path.realpath(as_path(one)) == os.path.realpath(as_path(other))
