"""The constellations that have names."""

import functools
import math
from dataclasses import replace

import numpy as np

from .alphabet import Alphabet, alphabet_of, square_alphabet
from .constellation import Constellation
from .square import NAMES, Square, as_integers, gray_bits

SQUARES = {"bpsk": Square(2, 1)} | {name: Square(side, 2) for side, name in NAMES.items()}
ALL_NAMES = ["bpsk", "qpsk", "8psk", "16psk", "16qam", "32qam", "64qam", "256qam", "1024qam"]


@functools.cache
def named_alphabet(name: str, unit_energy: bool, is_real: bool = False) -> Alphabet:
    """Return a name's alphabet. With `is_real`, square QAM stands for the PAM of one part."""
    if name in SQUARES:
        square = SQUARES[name]._replace(parts=1) if is_real else SQUARES[name]
        return square_alphabet(name, square, unit_energy)
    alphabet = alphabet_of(_cross_qam() if name == "32qam" else _psk(int(name[:-3])))
    scale = 1 / math.sqrt(alphabet.energy) if unit_energy and name == "32qam" else 1.0
    points, factor = alphabet.points * scale, alphabet.factor * scale
    return replace(
        alphabet, name=name, points=points, factor=factor, is_named=True, unit_energy=unit_energy
    )


def _psk(count: int) -> Constellation:
    k = np.arange(count)
    return Constellation(np.exp(2j * np.pi * k / count), k ^ k // 2)


def _cross_qam() -> Constellation:
    """Make a Gray-labelled rectangle of 8 by 4, and move its outer columns above and below it."""
    real = np.repeat(Square(8, 1).levels, 4)
    imaginary = np.tile(Square(4, 1).levels, 8)
    bits = np.empty((32, 5), bool)
    bits[:, ::2], bits[:, 1::2] = gray_bits(real, 8), gray_bits(imaginary, 4)
    moved = np.sign(real) * np.abs(imaginary) + 5j * np.sign(imaginary)
    return Constellation(np.where(abs(real) == 7, moved, real + 1j * imaginary), as_integers(bits))
