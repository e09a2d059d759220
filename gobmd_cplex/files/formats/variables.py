"""What a file holds, as each format's reader lists it, and the flat names that users see."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...problem.arrays import Array

MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
DEEPEST = 16  # structs and cells within each other
_MOST_ITEMS = 10**6  # that they hold, in all
_PARTS = {"r": "i", "re": "im", "real": "imag"}


@dataclass(frozen=True, slots=True)
class Entry:
    """An entry is what a file says of a variable. Only a numeric one can be unpacked."""

    shape: tuple[int, ...]
    kind: str  # as the file names it
    unpack: Callable[[], Array] | None = None
    is_complex: bool = False
    depth: int = 0  # of several candidates for a role, the least deep is meant
    parts: tuple[str, ...] = ()  # the two variables that it is joined from

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.unpack is not None

    def with_complex_axis(self, axis: int) -> "Entry":
        """Join the two entries along an axis as real and imaginary parts."""
        assert self.unpack is not None
        unpack, axis = self.unpack, axis % len(self.shape)

        def joined() -> Array:
            real, imaginary = np.moveaxis(unpack(), axis, 0)
            if real.dtype.kind == "b":  # signs, as logical values
                real, imaginary = 2.0 * real - 1, 2.0 * imaginary - 1
            return _joined(lambda: np.asarray(real), lambda: imaginary)

        shape = self.shape[:axis] + self.shape[axis + 1 :]
        return replace(self, shape=shape, unpack=joined, is_complex=True)

    def reversed(self) -> "Entry":
        unpack = self.unpack
        return replace(self, shape=self.shape[::-1], unpack=unpack and (lambda: unpack().T))


@dataclass(frozen=True)
class Cells:
    """A cell array or a struct array, with its items in MATLAB's order."""

    shape: tuple[int, ...]
    items: list["Node"]


Node = Entry | Cells | Mapping[str, "Node"]


class ItemBudget:
    """The budget counts what a reader lists, so that a small file cannot keep it busy for ever."""

    def __init__(self) -> None:
        self._left = _MOST_ITEMS

    def takes(self, count: int) -> bool:
        fits = count <= self._left
        if fits:
            self._left -= count
        return fits

    @staticmethod
    def refusal(kind: str) -> Entry:
        return Entry((), f"a {kind} past the limit of {_MOST_ITEMS} items or {DEEPEST} levels")


def range_entry(base: float, limit: float, step: float, count: int) -> Entry:
    """Describe one of Octave's ranges, which a file holds as three numbers."""

    def unpack() -> Array:
        values = base + step * np.arange(count, dtype=float)[np.newaxis]
        # As in Octave, rounding never takes the last value past the limit.
        return np.clip(values, min(base, limit), max(base, limit)) if step else values

    return Entry((1, count), "range", unpack)


def flattened(variables: Mapping[str, Node]) -> dict[str, Entry]:
    """Give fields dotted names, stack cells of equal matrices, and join pairs of parts."""
    entries = {
        name: entry for root, node in variables.items() for name, entry in _named(root, node, 0)
    }
    for name, real in list(entries.items()):
        stem, _, suffix = name.rpartition("_")
        other = _PARTS.get(suffix.lower(), "")
        alike = other.upper() if suffix.isupper() else other.title() if suffix.istitle() else other
        parts = name, f"{stem}_{alike}"
        imaginary = entries.get(parts[1], real)
        if stem and other and imaginary is not real and real.unpack and imaginary.unpack:
            unpack = functools.partial(_joined, real.unpack, imaginary.unpack)
            if real.shape == imaginary.shape and not (real.is_complex or imaginary.is_complex):
                entries.setdefault(
                    stem, Entry(real.shape, "parts", unpack, True, real.depth + 1, parts)
                )
    return entries


def _named(name: str, node: Node, depth: int) -> Iterator[tuple[str, Entry]]:
    if isinstance(node, Entry):
        yield name, replace(node, depth=node.depth + depth)
    elif isinstance(node, Mapping):
        yield name, Entry((), f"a struct of {', '.join(list(node)[:8]) or 'nothing'}", depth=depth)
        for field, value in node.items():
            yield from _named(f"{name}.{field}", value, depth + 2)
    else:
        yield from _named(name, _stacked(node), depth)


def _stacked(node: Node) -> Node:
    """Turn equal matrices into one array with the cell's axes last, and equal structs into one."""
    if not isinstance(node, Cells):
        return node
    items = [_stacked(item) for item in node.items]
    if len(items) == 1:
        return items[0]
    structs = [item for item in items if isinstance(item, Mapping)]
    if items and len(structs) == len(items) and all(s.keys() == structs[0].keys() for s in structs):
        return {
            name: _stacked(Cells(node.shape, [s[name] for s in structs])) for name in structs[0]
        }
    arrays = [item for item in items if isinstance(item, Entry) and item.unpack]
    if not items or len(arrays) < len(items):
        return Entry(node.shape, "a cell that holds other things than matrices")
    if len(shapes := sorted({array.shape for array in arrays})) > 1:
        return Entry(
            node.shape, f"a cell of matrices that differ in size, {shapes[0]} and {shapes[1]}"
        )
    shape = shapes[0] + tuple(length for length in node.shape if length > 1)

    def unpack() -> Array:
        pages = [array.unpack() for array in arrays if array.unpack]
        if len({page.dtype.kind == "b" for page in pages}) > 1:
            raise InputError(
                "a cell mixes logical values with numbers; make them all one or the other"
            )
        return np.stack(pages, axis=-1).reshape(shape, order="F")

    return Entry(shape, "cell", unpack, any(array.is_complex for array in arrays))


def _joined(real: Callable[[], Array], imaginary: Callable[[], Array]) -> Array:
    whole = real().astype(complex)
    whole.imag = imaginary()
    return whole
