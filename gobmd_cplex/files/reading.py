"""Named arrays in users' files, listed before any is unpacked. Every command reads through here."""

import contextlib
import functools
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ..errors import InputError, out_of_memory
from ..problem.arrays import Array
from .atomic import as_path
from .formats.mat5 import list_mat5
from .formats.octave_text import is_octave_text, list_octave_text
from .formats.text_matrix import read_text_matrix
from .formats.variables import MATLAB_NUMBERS, Entry, Node, flattened

MAX_BYTES = 2**33  # of one array, unpacked and in double precision
SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

_HDF5, _GZIP, _LFS = b"\x89HDF\r\n\x1a\n", b"\x1f\x8b", b"version https://git-lfs"
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_START = 4096  # bytes that are enough to tell the formats apart
_SAVE_AGAIN = "save it with -v7, as in: save -v7 problem.mat H r noise_var"
# How files begin that are whole, but of a kind that is not read.
_OTHER_KINDS = {
    (b"Octave-1-",): f"is in Octave's own binary format, not a MAT-file; {_SAVE_AGAIN}",
    (_GZIP,): f"is compressed with gzip, as Octave's save -zip does; unpack it, or {_SAVE_AGAIN}",
    (_LFS,): "is a Git LFS pointer, not the data; fetch that with: git lfs pull",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "is a web page, not the data; download the raw file",
    _PICKLES: "is a pickle, which is never read; save its arrays with np.savez",
}


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    entries: dict[str, Entry]
    batches_last: bool  # the format's usual order
    _verify_checksum: Callable[[], None] = lambda: None
    may_be_reversed: bool = False  # plain HDF5 does not say in which order its writer counts axes
    is_users: bool = True  # or else it is our own, and its path would mean nothing to the user

    def reversed(self) -> "ArrayFile":
        """Reverse the axes of every array, which is how MATLAB sees a plain HDF5 file."""
        entries = {name: entry.reversed() for name, entry in self.entries.items()}
        return ArrayFile(self.path, entries, True, self._verify_checksum)

    def with_complex_axis(self, axis: int, names: list[str], optional: str | None) -> "ArrayFile":
        """Make some real variables complex. The optional one may be complex already."""
        entries = dict(self.entries)
        if optional is not None and not entries[optional].is_complex:
            names = [*names, optional]
        for name in names:
            self.check(name)
            shape = entries[name].shape
            if not -len(shape) <= axis < len(shape) or shape[axis] != 2:
                raise InputError(
                    f"{name} has shape {shape}, whose axis {axis} does not hold two parts. "
                    "--complex-axis counts from 0 at the first axis, or from -1 at the last"
                )
            if entries[name].is_complex:
                raise InputError(f"{name} is complex already; leave out --complex-axis")
            entries[name] = entries[name].with_complex_axis(axis)
        return replace(self, entries=entries)

    def read(self, name: str) -> Array:
        unpack = self.check(name)
        with _reporting_damage(self.path):
            array = unpack()
            self._verify_checksum()
        return array

    def check(self, name: str) -> Callable[[], Array]:
        """Refuse a variable that is not numbers, or is too large, without unpacking it."""
        entry, where = self.entries[name], f"{name} in {self.path}" if self.is_users else name
        if entry.unpack is None:
            cure = f"; save full({name}) instead" if entry.kind == "sparse" else ""
            raise InputError(f"{where} is not a full numeric array ({entry.kind}){cure}")
        if entry.size == 0:
            raise InputError(f"{where} is empty")
        if entry.size * (16 if entry.is_complex else 8) > MAX_BYTES:
            raise InputError(
                f"{where} has shape {entry.shape}, past the limit of {MAX_BYTES >> 30} GiB for one "
                "unpacked array; split the file"
            )
        return entry.unpack

    def listing(self) -> str:
        """Describe the variables for a message."""
        shown = [
            f"{name} {e.shape if e.is_numeric else f'({e.kind})'}"
            for name, e in self.entries.items()
        ]
        return ", ".join(shown if len(shown) <= 30 else [*shown[:30], "…"]) or "no variables"


@contextlib.contextmanager
def open_arrays(
    path: str | os.PathLike[str], suffix: str | None = None, takes_matrix: bool = False
) -> Iterator[ArrayFile]:
    """Open a file with one of the SUFFIXES, or as if it had this. Its bytes tell its format.

    With `takes_matrix`, it may also be text with one matrix, which gets the name H.
    """
    path = as_path(path)
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"cannot read {path}: the file is empty")
    known = SUFFIXES + _TEXT_SUFFIXES if takes_matrix else SUFFIXES
    if (suffix or path.suffix.lower()) not in known and not _is_octave_file(path):
        raise InputError(
            f"cannot read {path}: the file types that are read are .mat (MATLAB v4 to v7.3), .npz "
            "and .npy (NumPy), .h5 (HDF5), and the text that Octave's save writes. Only the "
            "channel of a study may also be one matrix in a .csv or .txt file"
        )
    with contextlib.ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        with _reporting_damage(path):
            file = _listed(path, stream, stack, takes_matrix)
        yield file


def _is_octave_file(path: Path) -> bool:
    """Octave's save adds no suffix, so its files have any or none."""
    with contextlib.suppress(OSError), path.open("rb") as stream:
        start = stream.read(_START)
        is_marked = start.startswith((b"MATLAB", b"Octave-1-", _HDF5)) or is_octave_text(start)
        return is_marked or not path.suffix  # version 4 has no mark
    return False


def _is_hdf5(stream: BinaryIO) -> bool:
    """Look for the signature, which a user block moves to 512 bytes, or 1024, 2048 and so on."""
    length, place = stream.seek(0, os.SEEK_END), 0
    while place < length:
        stream.seek(place)
        if stream.read(len(_HDF5)) == _HDF5:
            return True
        place = max(2 * place, 512)
    return False


def _listed(
    path: Path, stream: BinaryIO, stack: contextlib.ExitStack, takes_matrix: bool
) -> ArrayFile:
    start = stream.read(_START)
    stream.seek(0)
    for marks, cause in _OTHER_KINDS.items():
        if start.lstrip(b"\xef\xbb\xbf \r\n").startswith(marks):
            raise InputError(f"{path} {cause}")
    variables: dict[str, Node]
    if start.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        variables = {
            name[:-4]: _npy_entry(functools.partial(archive.open, name)) for name in members
        }
        return ArrayFile(path, flattened(variables), False)
    if start.startswith(b"\x93NUMPY"):
        return ArrayFile(path, {path.stem: _npy_entry(lambda: path.open("rb"))}, False)
    if is_octave_text(start):
        return ArrayFile(path, flattened(list_octave_text(stream.read())), True)
    if not start.startswith(b"MATLAB 5") and _is_hdf5(stream):
        import h5py

        from .formats.hdf5 import list_hdf5

        variables, is_matlab = list_hdf5(stack.enter_context(h5py.File(stream, "r")))
        return ArrayFile(path, flattened(variables), is_matlab, may_be_reversed=not is_matlab)
    is_ascii = len(start) > 20 and start.isascii() and 0 not in start
    is_text = (is_ascii or path.suffix.lower() in _TEXT_SUFFIXES) and start[:8] != b"MATLAB 5"
    if is_text and takes_matrix:
        stream.seek(0)
        matrix = read_text_matrix(stream.read(), path)
        entry = Entry(matrix.shape, "text", lambda: matrix, matrix.dtype.kind == "c")
        return ArrayFile(path, {"H": entry}, False)
    if start[126:128] in (b"IM", b"MI") and 0 not in start[:4]:
        variables, verify_checksum = list_mat5(stream)
        return ArrayFile(path, flattened(variables), True, verify_checksum)
    if is_ascii and not start.startswith(b"MATLAB"):
        raise InputError(f"{path} is plain text, as save -ascii writes it; {_SAVE_AGAIN}")
    return ArrayFile(path, flattened(_list_mat4(stream, path.stat().st_size)), True)


@contextlib.contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"cannot read {path}: {out_of_memory(error)}") from None
    except Exception as error:  # each reader fails on damaged bytes in its own many ways
        raise InputError(
            f"cannot read {path}: the file is incomplete or damaged, or not of the type that its "
            f"name says ({error}); save or copy it again"
        ) from error


def _npy_entry(opener: Callable[[], IO[bytes]]) -> Entry:
    formats: Any = np.lib.format
    with opener() as header:
        is_short = formats.read_magic(header) == (1, 0)
        parse = formats.read_array_header_1_0 if is_short else formats.read_array_header_2_0
        shape, _, dtype = parse(header)

    def unpack() -> Array:
        with opener() as data:
            return np.asarray(formats.read_array(data, allow_pickle=False))

    kind = "Python objects, which need pickle" if dtype.hasobject else str(dtype)
    return Entry(shape, kind, unpack if dtype.kind in "biufc" else None, dtype.kind == "c")


def _list_mat4(stream: BinaryIO, length: int) -> dict[str, Node]:
    import scipy.io

    stream.seek(0)

    def unpack(name: str) -> Array:
        stream.seek(0)
        return np.asarray(scipy.io.loadmat(stream, variable_names=[name])[name])

    variables: dict[str, Node] = {  # its headers do not tell real from complex
        name: Entry(
            shape, kind, functools.partial(unpack, name) if kind in MATLAB_NUMBERS else None, True
        )
        for name, shape, kind in scipy.io.whosmat(stream)
    }
    if stream.tell() > length:  # the listing skips over what a variable declares
        raise EOFError("its last variable is cut short")
    return variables
