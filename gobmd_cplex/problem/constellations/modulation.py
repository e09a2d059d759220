"""The `modulation` keyword: a name, a number of points, points, or one of these for each user."""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...text import Text
from ..checks import finite, flag
from .alphabet import Alphabet, alphabet_of
from .alphabets import Alphabets
from .constellation import NO_ORDER, Constellation
from .named import ALL_NAMES, named_alphabet
from .square import ON_GRID, Square, fit_square

Modulation = str | int | ArrayLike | Constellation | Sequence[str | Constellation]

_BY_SIZE = {2: "bpsk", 4: "qpsk"} | {size: f"{size}qam" for size in (16, 32, 64, 256, 1024)}
_ALSO_CALLED = {"4qam": "qpsk", "4psk": "qpsk", "2psk": "bpsk"}
_ALSO_CALLED |= {str(size): name for size, name in _BY_SIZE.items()}
_MOST_BITS = 12  # for a symbol, in a list that may hold those
_ROUNDING = 1e-6  # the imaginary share of real points that were computed in complex arithmetic
_LARGEST_GRAY_SIDE = 16  # bare points of a square up to this side have always had the Gray labels

_LABELS_NEED_POINTS = Text("{--labels} goes with one list of points as the modulation")

_alphabets = functools.lru_cache(maxsize=64)(Alphabets)


class _BarePoints(NamedTuple):
    """Points without labels, in a form that a cache can compare."""

    points: tuple[complex, ...]
    shape: tuple[int, ...]
    is_set: bool

    @classmethod
    def of(cls, given: Any) -> "_BarePoints":
        is_set = isinstance(given, set)
        points = finite("modulation", list(given) if is_set else given)
        return cls(tuple(points.ravel().tolist()), points.squeeze().shape, is_set)


def alphabets_of(modulation: Any, unit_energy: object) -> Alphabets:
    """Return the alphabets that the keywords name, for a complex channel."""
    is_unit = flag("unit_energy", unit_energy)
    if isinstance(modulation, str):
        return _by_name(modulation, is_unit)
    if isinstance(modulation, Alphabets):  # a command has read the keywords already
        return modulation
    if _is_for_each_user(modulation):
        return for_each_user(modulation, is_unit)
    if isinstance(modulation, Constellation) or not _is_many(modulation):
        return _alphabets((_alphabet(modulation, is_unit),))
    return _by_points(_BarePoints.of(modulation), is_unit)


@functools.lru_cache(maxsize=64)
def _by_name(name: str, is_unit: bool) -> Alphabets:
    return _alphabets((_alphabet(name, is_unit),))


@functools.lru_cache(maxsize=16)
def _by_points(bare: _BarePoints, is_unit: bool) -> Alphabets:
    alphabet = _with_checked_energy(_from_points(*bare), is_unit)
    return _alphabets((alphabet,), False, () if bare.is_set else _other_readings(bare))


def for_each_user(modulations: Sequence[Any], unit_energy: object, labels: Any = None) -> Alphabets:
    """Read a list that is known to have one entry for each user, even if these are all points.

    The labels go to every entry that is bare points.
    """
    is_unit = flag("unit_energy", unit_energy)
    if labels is not None and not any(map(_is_bare, modulations)):
        raise InputError(_LABELS_NEED_POINTS)
    modulations = [with_labels(one, labels) if _is_bare(one) else one for one in modulations]
    return _alphabets(tuple(_alphabet(one, is_unit) for one in modulations), True)


@functools.lru_cache(maxsize=64)
def for_real_channel(alphabets: Alphabets) -> Alphabets:
    """Return what a real H carries. There square QAM stands for the PAM of one part."""
    real = {one: real_alphabet(one) for one in alphabets.each}
    each = tuple(filter(None, map(real.get, alphabets.each)))
    if len(each) < len(alphabets.each):
        raise InputError(
            "H is real, but the points of the modulation are complex or rotated. Give H and r as "
            "complex arrays, or give the real levels that H multiplies"
        )
    return Alphabets(each, alphabets.is_list)


def real_alphabet(one: Alphabet) -> Alphabet | None:
    """Return the real points that an alphabet stands for, if there are any."""
    if one.points.dtype.kind != "c":
        return one
    if not one.is_named and np.abs(one.points.imag).max() <= _ROUNDING * np.abs(one.points).max():
        real = alphabet_of(Constellation(one.points.real, one.labels))
        return replace(real, ignored_labels=one.ignored_labels)
    if one.square is None or not one.is_gray or one.rotation != 1:
        return None
    if one.is_named:
        return named_alphabet(one.name, one.unit_energy, True)
    step = one.square.side if one.square.parts == 2 else 1
    levels = one.points[::step].real
    pam = alphabet_of(Constellation(levels, Square(len(levels), 1).labels))
    return replace(pam, name=one.name, ignored_labels=one.ignored_labels if step == 1 else None)


def with_labels(modulation: Any, labels: Any) -> Any:
    """Join points and labels, which the command line and MATLAB take as two options."""
    if labels is None:
        return modulation
    if not _is_bare(modulation):
        raise InputError(_LABELS_NEED_POINTS)
    is_index = isinstance(labels, str) and labels.lower() == "index"
    return Constellation(modulation, None if is_index else labels)


def _other_readings(bare: _BarePoints) -> tuple[tuple[int, str], ...]:
    """Return the numbers of users for which bare points could be a list, each with its warning."""
    points, shape, _ = bare
    if len(shape) > 1:
        warning = Text(
            "modulation has the shape {shape}, and is taken as one constellation for every user. "
            "If each row or column belongs to one user, give {a Constellation for each user}. To "
            "confirm the one constellation, give a flat list",
            shape=shape,
        )
        return tuple((users, warning) for users in set(shape))
    if not _may_be_sizes(points):
        return ()
    doubt = (
        "is taken as points for every user, but it could be each user's bits or number of points"
    )
    return ((len(points), _points_or_sizes(points, doubt)),)


def _may_be_sizes(numbers: Sequence[complex]) -> bool:
    """Tell whether these could be bits for each symbol, or numbers of points."""
    bits = set(range(1, _MOST_BITS + 1))
    return set(numbers) <= bits or set(numbers) <= {2**count for count in bits}


def _points_or_sizes(numbers: Sequence[complex], doubt: str) -> Text:
    cure = "Give a name for each user, {or Constellation(points)}"
    listed = ", ".join(f"{number.real:g}" for number in numbers)
    return Text("{modulation=[}" + f"{listed}] {doubt}. {cure}")


def _is_bare(given: Any) -> bool:
    """Tell whether this is one set of points without labels."""
    is_other = isinstance(given, str | Constellation) or _is_for_each_user(given)
    return not is_other and _is_many(given)


def _is_for_each_user(given: Any) -> bool:
    if isinstance(given, Mapping):
        raise InputError("modulation must be a list with one entry for each user, not a mapping")
    if isinstance(given, np.ndarray):
        return given.dtype.kind in "UO" and given.ndim == 1 and _is_for_each_user(given.tolist())
    if not isinstance(given, list | tuple):
        return False
    lists = [one for one in given if isinstance(one, list | tuple | np.ndarray) and np.ndim(one)]
    is_ragged = len(set(map(len, lists))) > 1
    return is_ragged or any(isinstance(one, str | Constellation) for one in given)


def _alphabet(given: Any, is_unit: bool) -> Alphabet:
    if isinstance(given, Constellation):
        return _with_checked_energy(alphabet_of(given), is_unit)
    if not isinstance(given, str) and _is_many(given):
        return _with_checked_energy(_from_points(*_BarePoints.of(given)), is_unit)
    return named_alphabet(_name_of(given), is_unit)


def _with_checked_energy(alphabet: Alphabet, is_unit: bool) -> Alphabet:
    if is_unit and abs(alphabet.energy - 1) > 2 * ON_GRID:
        raise InputError(
            "the points given as modulation have the mean energy {energy}, which contradicts "
            "{unit_energy=True}. Give the points as they are sent, without it",
            energy=f"{alphabet.energy:.4g}",
        )
    return alphabet


def _is_many(given: Any) -> bool:
    return isinstance(given, list | tuple | set) or math.prod(getattr(given, "shape", ())) != 1


def is_a_name(given: Any) -> bool:
    return _spelt_as_ours(given) in ALL_NAMES


def _spelt_as_ours(given: Any) -> str:
    value = given.item() if hasattr(given, "item") else given
    text = f"{value:g}" if isinstance(value, int | float) and value > 1 else repr(value)
    if isinstance(value, str):
        text = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", re.sub(r"[\s_-]", "", value.lower()))
    return _ALSO_CALLED.get(text, text)


def _name_of(given: Any) -> str:
    if (name := _spelt_as_ours(given)) in ALL_NAMES:
        return name
    raise InputError(
        f"unknown modulation {given!r}; choose from {ALL_NAMES}, or give the number of points of "
        f"QAM, one of {list(_BY_SIZE)}, or the points themselves"
    )


@functools.lru_cache(maxsize=16)
def _from_points(points: tuple[complex, ...], shape: tuple[int, ...], is_set: bool) -> Alphabet:
    """Read bare points. A square has the Gray labels, and any other set those of its order."""
    is_repeated = len(set(points)) < len(points)
    if set(points) <= {8, *_BY_SIZE} or (is_repeated and _may_be_sizes(points)):
        doubt = "could be points, or a number of points for each user"
        raise InputError(_points_or_sizes(points, doubt))
    if len(shape) > 1 and fit_square(np.array(points)) is None:
        raise InputError(
            "modulation has the shape {shape}. Give a flat list of real or complex points, or "
            "{a Constellation for each user}",
            shape=shape,
        )
    alphabet = alphabet_of(Constellation(np.array(points)))
    if alphabet.square is None or alphabet.square.side > _LARGEST_GRAY_SIDE:
        if is_set:
            raise InputError(NO_ORDER)
        return alphabet
    ignored = None if alphabet.is_gray or is_set else alphabet.labels
    return replace(alphabet, labels=alphabet.square.labels, ignored_labels=ignored)
