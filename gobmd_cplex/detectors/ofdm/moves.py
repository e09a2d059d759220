"""What happens to f when a single symbol moves to another point.

Each exact value takes a pass over all samples. But one FFT gives the gradient of f, and with the
mean curvature of each antenna a guess for every move. Only the promising ones are computed.
"""

import math

import numpy as np

from ...parallel.cancellation import raise_if_cancelled
from ...problem.arrays import Array, Floats, Integers
from .symbol import OfdmSymbol

# Few samples make the guesses poor, and exact values cheap. This over the square of their number
# is how many more moves are computed.
_SPARE = 2**26
_CLOSE, _RELEVANT = 2.0, 6.0  # nats: a guess that may hide an error, and one that counts beside it


class _Moves:
    """The moves from some symbols, as arrays of used tones by users by points."""

    def __init__(self, symbol: OfdmSymbol, numbers: Integers) -> None:
        self._symbol, alphabets = symbol, symbol.link.alphabets
        x, each = alphabets.symbols(numbers), alphabets.of_users(symbol.table.users)
        points = np.full((len(each), max(len(one.points) for one in each)), np.nan, complex)
        for row, one in zip(points, each, strict=True):
            row[: len(one.points)] = one.points
        self._steps, self.z = points - x[..., np.newaxis], symbol.signal(x)
        self.log_f = symbol.samples.log_f(self.z)
        slopes, curvatures = (values[..., np.newaxis] for values in symbol.slopes())
        self.linear = (slopes.conj() * self._steps).real
        self.quadratic = curvatures * np.abs(self._steps) ** 2 / 2
        self.spare = _SPARE // self.z.size**2

    def moved(self, tone: int, user: int, point: int) -> tuple[float, Array]:
        """Return log f and the noiseless samples after a move."""
        raise_if_cancelled()
        column = self._steps[tone, user, point] * self._symbol.H[tone, :, user, np.newaxis]
        z = self.z + column * self._symbol.tones.waves(tone)
        return self._symbol.samples.log_f(z), z


def descend(symbol: OfdmSymbol, numbers: Integers) -> tuple[float, Array]:
    """Move single symbols in `numbers` while f falls. Returns log f and the noiseless samples."""
    while True:
        moves, moved = _Moves(symbol, numbers), set()
        if _move_together(symbol, moves, numbers):
            continue
        promise = -moves.linear / (moves.quadratic + 1e-300)  # above 1, the guess is a fall
        # f is convex, so it cannot fall without a positive promise.
        places, patience = np.flatnonzero(promise > (0 if moves.spare else 0.5)), 2 + moves.spare
        for place in places[np.argsort(-promise.flat[places], kind="stable")]:
            tone, user, point = map(int, np.unravel_index(place, promise.shape))
            if (tone, user) in moved:
                continue
            log_f, z = moves.moved(tone, user, point)
            if _is_lower(log_f, moves.log_f):
                moves.log_f, moves.z, numbers[tone, user] = log_f, z, point
                moved.add((tone, user))
            elif promise.flat[place] < 1 and not (patience := patience - 1):
                break
        if not moved:
            return moves.log_f, moves.z


def _move_together(symbol: OfdmSymbol, moves: _Moves, numbers: Integers) -> bool:
    """Make the best guessed move on each tone, if that lowers f. Tones hardly affect each other."""
    guesses = np.fmin(moves.linear + moves.quadratic, 0).reshape(len(numbers), -1)
    (tones,) = np.nonzero(guesses.min(axis=1) < 0)
    if len(tones) < 2:
        return False
    users, points = np.divmod(guesses[tones].argmin(axis=1), moves.linear.shape[-1])
    tried = numbers.copy()
    tried[tones, users] = points
    log_f = symbol.samples.log_f(symbol.signal(symbol.link.alphabets.symbols(tried)))
    if is_lower := _is_lower(log_f, moves.log_f):
        numbers[:] = tried
    return is_lower


def _is_lower(log_f: float, other: float) -> bool:
    return log_f < other - 1e-12 * max(abs(log_f), 1)  # by more than rounding


def changes_of_f(symbol: OfdmSymbol, sent: Integers) -> tuple[Floats, float]:
    """Return by how much f changes with each move from the symbols sent, and log f there.

    Where no other point is close by the guess, all of them count as impossible.
    """
    moves = _Moves(symbol, sent)
    changes = np.nan_to_num(moves.linear + moves.quadratic, nan=math.inf)
    is_move = np.isfinite(moves.linear) & (np.arange(changes.shape[-1]) != sent[..., np.newaxis])
    if np.count_nonzero(is_move) > moves.spare:
        is_close = (is_move & (changes < _CLOSE)).any(axis=-1, keepdims=True)
        changes[is_move & ~is_close] = math.inf
        is_move &= is_close & (changes < _RELEVANT)
    for at in np.argwhere(is_move).tolist():
        changes[tuple(at)] = math.exp(moves.moved(*at)[0]) - math.exp(moves.log_f)
    return changes, moves.log_f
