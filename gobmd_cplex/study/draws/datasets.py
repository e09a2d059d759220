"""Channels that the user gives: which axis is which, and how a store recognises them."""

import hashlib
import itertools
import os
import re

import numpy as np

from ...errors import InputError, warn
from ...files.problem_files.roles import CHANNEL, find_matrix, split_name
from ...files.reading import open_arrays
from ...problem.arrays import Array
from ...problem.checks import finite

Axes = tuple[str, ...]

_MOST_AXES = 7  # every order of the axes is tried, and these have 5,040
_NAMED_ONCE = (["antennas", "users"], ["antennas", "parts", "users"])


def read_dataset(channel: object, axes: object, antennas: int, users: int) -> Array:
    """Return the channels in an array or file, as draws by antennas by user positions."""
    draws_last = False
    if isinstance(channel, str | os.PathLike):
        path, chosen = split_name(channel)
        with open_arrays(path, takes_matrix=True) as file:
            channel, draws_last = file.read(find_matrix(file, CHANNEL, chosen)), file.batches_last
    given = finite("channel", channel)
    if axes is None:
        _warn_of_parts(given, antennas, users)
        order = _likeliest_axes(given, antennas, users, draws_last)
    else:
        given, order = _with_parts_joined(given, _stated_axes(axes, given.shape))
    if not _is_large_enough(given, order, antennas, users):
        raise InputError(
            f"a channel of shape {given.shape}, as {','.join(order)}, cannot supply {antennas} "
            f"antennas and {users} users; state another order with channel_axes (--channel-axes)"
        )
    dataset = np.ascontiguousarray(_arranged(given, order)[:, :antennas])
    if not dataset.any():
        raise InputError("the channel is zero everywhere")
    if blocked := np.count_nonzero(~dataset.any(axis=1)):
        warn(
            f"{blocked} of the channel's {dataset[:, 0].size} user positions have no path at all. "
            "Users there are guessed, with half their bits wrong; remove those columns to avoid it"
        )
    return dataset


def name_of(dataset: Array) -> str:
    return f"given {dataset.shape}, sha256 {hashlib.sha256(dataset.tobytes()).hexdigest()[:16]}"


def _stated_axes(axes: object, shape: tuple[int, ...]) -> Axes:
    words = re.findall(r"[a-z]+", str(axes).lower())
    order = tuple("users" if word == "positions" else word for word in words)
    if sorted(word for word in order if word != "draws") not in _NAMED_ONCE:
        raise InputError(
            "channel_axes must name antennas and users once each, an axis of real and imaginary "
            f'parts as parts, and any other axis draws, as in "antennas,users,draws", not {axes!r}'
        )
    if len(order) != len(shape):
        raise InputError(
            f"channel_axes names {len(order)} axes, but the channel's shape is {shape}"
        )
    return order


def _with_parts_joined(given: Array, order: Axes) -> tuple[Array, Axes]:
    if "parts" not in order:
        return given, order
    axis = order.index("parts")
    if given.dtype.kind == "c" or given.shape[axis] != 2:
        kind = "complex already" if given.dtype.kind == "c" else f"of shape {given.shape}"
        raise InputError(
            "the axis that channel_axes calls parts must hold a real and an imaginary part, but "
            f"the channel is {kind}"
        )
    real, imaginary = np.moveaxis(given, axis, 0)
    return real + 1j * imaginary, order[:axis] + order[axis + 1 :]


def _warn_of_parts(given: Array, antennas: int, users: int) -> None:
    """Warn if a real array would also supply the sizes with one axis as its two parts."""
    if given.dtype.kind == "c" or not 3 <= given.ndim <= _MOST_AXES:
        return
    names = ("draws",) * (given.ndim - 3) + ("antennas", "users", "parts")
    orders = [
        order
        for order in dict.fromkeys(itertools.permutations(names))
        if given.shape[order.index("parts")] == 2
        and _is_large_enough(given, order, antennas, users)
    ]
    if orders:
        order = min(orders, key=lambda one: given.shape[one.index("antennas")])
        warn(
            f"the channel of shape {given.shape} is taken as real. If an axis of length 2 holds "
            "real and imaginary parts, call it parts in channel_axes (--channel-axes), as in "
            f'"{",".join(order)}". To confirm a real channel, name its axes without parts'
        )


def _likeliest_axes(given: Array, antennas: int, users: int, draws_last: bool) -> Axes:
    """Choose the order of the axes: an exact fit, or else the usual one. Warns if in doubt."""
    if not 2 <= given.ndim <= _MOST_AXES:
        raise InputError(
            f"a channel of shape {given.shape} cannot supply {antennas} antennas and {users} "
            "users: give antennas by user positions, or draws of antennas by users"
        )
    pair, draws = ("antennas", "users"), ("draws",) * (given.ndim - 2)
    usual, opposite = (pair + draws, draws + pair) if draws_last else (draws + pair, pair + draws)

    def has_the_antennas(order: Axes) -> bool:
        return bool(given.shape[order.index("antennas")] == antennas)

    def is_exact(order: Axes) -> bool:  # a plain matrix has many more positions than users
        has_the_users = given.shape[order.index("users")] == users or given.ndim == 2
        return has_the_antennas(order) and has_the_users

    others = sorted(set(itertools.permutations(usual)))
    # Three axes mostly come in NumPy's order or MATLAB's. More come in any, from many generators.
    if given.ndim == 3 and (has_the_antennas(usual) or has_the_antennas(opposite)):
        others = list(filter(is_exact, others))
    orders = dict.fromkeys([usual, opposite, *others])
    fitting = [order for order in orders if _is_large_enough(given, order, antennas, users)]
    if usual in fitting and is_exact(usual):
        return usual
    if fitting in ([], [usual]) or (len(fitting) == 1 and given.ndim == 2):
        return usual
    if len(fitting) == 1:
        # Only the exact number of antennas shows that another order was meant.
        if has_the_antennas(usual) or not has_the_antennas(fitting[0]):
            warn(
                f"a channel of shape {given.shape}, as {','.join(usual)}, cannot supply {antennas} "
                f"antennas and {users} users, so its axes are taken as {','.join(fitting[0])}. "
                "Confirm that with channel_axes (--channel-axes), or give a larger channel"
            )
        return fitting[0]
    taken = next((order for order in fitting if is_exact(order) and given.ndim > 2), fitting[0])
    other = next(order for order in fitting if order != taken)
    warn(
        f"the channel's shape {given.shape} fits both ways; taking its axes as {','.join(taken)}. "
        f'Confirm that with channel_axes (--channel-axes), or state "{",".join(other)}"'
    )
    return taken


def _arranged(given: Array, order: Axes) -> Array:
    moved = np.moveaxis(given, (order.index("antennas"), order.index("users")), (-2, -1))
    return moved.reshape(-1, *moved.shape[-2:])


def _is_large_enough(given: Array, order: Axes, antennas: int, users: int) -> bool:
    lengths = dict(zip(order, given.shape, strict=True))
    return bool(lengths["antennas"] >= antennas and lengths["users"] >= users)
