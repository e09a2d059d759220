"""The one place where H, r and noise_var are checked against each other."""

import math

import numpy as np

from ..errors import InputError, warn
from ..text import Text
from .arrays import Array, Floats
from .batch import Batch, Shape
from .checks import (
    NO_COVARIANCE,
    at_first,
    check_size,
    finite,
    in_double,
    numeric,
    pieces,
    variances,
)
from .constellations.alphabet import Alphabet
from .link import Link
from .ofdm import Tones
from .samples import can_report_zero, check_samples
from .transposition import warn_if_transposed

_MAX_AMPLITUDE = 1e140  # in units of σ; sums of squares of this stay finite


def parse_problem(H: object, r: object, noise_var: object, link: Link) -> Batch:
    """Check one problem, and return it as a batch with no axes."""
    if link.tones:
        if (batch := _parse_ofdm(H, r, noise_var, link, link.tones)).shape:
            raise InputError(f"this is a batch of shape {batch.shape}; detect_batch takes batches")
        return batch
    channel, received = numeric("H", H), numeric("r", r)
    shape = () if isinstance(noise_var, float) else numeric("noise_var", noise_var).shape
    if channel.ndim != 2:
        hint = "; detect_batch takes batches" if channel.ndim > 2 else ""
        raise InputError(f"H must be antennas by users, but its shape is {channel.shape}{hint}")
    antennas = len(channel)
    if received.shape != (antennas,) and not is_vector(received.shape, antennas):
        raise InputError(shapes_disagree(channel.shape, received.shape, *channel.shape))
    if math.prod(shape) > 1 and not is_vector(shape, antennas):
        hint = f". {NO_COVARIANCE}" if shape == (antennas, antennas) else ""
        raise InputError(
            f"noise_var has shape {shape}; give one number, or one for each of the "
            f"{antennas} antennas{hint}"
        )
    return _checked(channel, received.ravel(), variances(noise_var).ravel(), link)


def parse_batch(H: object, r: object, noise_var: object, link: Link) -> Batch:
    """Check many problems, with batch axes first. Every item is checked before any is solved."""
    if link.tones:
        return _parse_ofdm(H, r, noise_var, link, link.tones)
    channel, given = numeric("H", H), numeric("r", r)
    if channel.ndim < 2:
        raise InputError(f"H must end in antennas by users, but its shape is {channel.shape}")
    antennas = channel.shape[-2]
    received = as_vectors(given, antennas, channel.ndim - 2)
    shape = None if received is None else common_shape(channel.shape[:-2], received.shape[:-1])
    if received is None or shape is None:
        cause = shapes_disagree(channel.shape, given.shape, *channel.shape[-2:])
        padded = received is not None and _as_blocks(channel.shape, received.shape)
        cure = f". For several vectors through each channel, give H the shape {padded}"
        raise InputError(cause + cure if padded else cause)
    _warn_of_block_fading(channel.shape, received.shape)
    _warn_of_first_axes("r", received.shape[:-1], "H", channel.shape[:-2])
    noise = variances(noise_var)
    warn_of_noise_column(noise.shape, shape, antennas, received.ndim < given.ndim)
    noise = along_r(noise, shape, antennas)
    batch = _checked(channel, received, noise, link)
    batch = batch.widened(np.broadcast_shapes(shape, noise.shape[:-1]))
    warn_if_transposed(batch)
    return batch


def parse_answers(batch: Batch, x: object) -> tuple[Batch, Floats]:
    """Return the levels of given answers, and the batch, broadcast against each other."""
    given, users = finite("x", x), batch.H.shape[-1]
    if batch.link.tones:
        levels = batch.link.alphabets.levels_of("x", on_tones(batch, given))
        if (shape := common_shape(batch.shape, given.shape[:-2])) is None:
            raise InputError(f"x has shape {given.shape}, but the batch has {batch.shape}")
        _warn_of_first_axes("x", given.shape[:-2], "H and r", batch.shape)
        return batch.widened(shape), np.broadcast_to(levels, shape + levels.shape[-2:])
    answers = as_vectors(given, users, len(batch.shape))
    shape = None if answers is None else common_shape(batch.shape, answers.shape[:-1])
    if answers is None or shape is None:
        wanted = (*batch.shape, users)
        raise InputError(f"x has shape {given.shape}, but the problems call for {wanted}")
    _warn_of_first_axes("x", answers.shape[:-1], "H and r", batch.shape)
    _warn_of_first_axes("H and r", batch.shape, "x", answers.shape[:-1])
    levels = batch.link.alphabets.levels_of("x", answers)
    return batch.widened(shape), np.broadcast_to(levels, shape + levels.shape[-1:])


def on_tones(batch: Batch, x: Array) -> Array:
    """Check the shape of OFDM symbols, and put their users last."""
    wanted = batch.link.symbols_shape(batch.sizes[1])[::-1]
    if x.shape[-2:] != wanted:
        cause = "x must be users by used tones, {wanted}, but it has {given}"
        raise InputError(cause, wanted=wanted, given=x.shape[-2:])
    return batch.for_user(x)


def _parse_ofdm(H: object, r: object, noise_var: object, link: Link, tones: Tones) -> Batch:
    channel, received, noise = numeric("H", H), numeric("r", r), variances(noise_var)
    check_ofdm_shapes(channel.shape[-3:], received.shape[-2:], tones)
    if (shape := common_shape(channel.shape[:-3], received.shape[:-2])) is None:
        cause = "the batch axes disagree: H has shape {H} and r has shape {r}"
        raise InputError(cause, H=channel.shape, r=received.shape)
    _warn_of_first_axes("H", channel.shape[:-3], "r", received.shape[:-2])
    _warn_of_first_axes("r", received.shape[:-2], "H", channel.shape[:-3])
    antennas = channel.shape[-3]
    noise = noise.ravel() if not shape and is_vector(noise.shape, antennas) else noise
    noise = along_r(noise, shape, antennas)
    channel = channel if channel.dtype.kind == "c" else channel.astype(complex)
    if not link.adcs.is_mixed and received.dtype.kind == "c":
        check_samples(link.adcs, received)  # here an error has the index that the user knows
    # For the other checks, the tones count as a batch axis.
    least = np.array(noise.min())
    _checked(np.moveaxis(channel, -1, -3), received.swapaxes(-1, -2), least, link)
    return Batch(channel, received, noise, link).widened(
        np.broadcast_shapes(shape, noise.shape[:-1])
    )


def check_ofdm_shapes(channel: Shape, received: Shape, tones: Tones) -> None:
    """Refuse the shapes of one H and one r, with the likely cause."""
    count, cause = tones.count, ""
    if len(channel) != 3 or len(received) != 2:
        cause = "An axis is missing"
    elif channel[2] != count:
        cause = "Give the DFT of the taps on all tones, also on the empty ones"
        cause = "Put the tones of H last" if count in channel else cause
    elif received == (count, channel[0]) != (channel[0], count):
        cause = "Transpose r without conjugating it"
    elif received[1] > count:
        cause = "Remove the cyclic prefix, and give several symbols as a batch"
    elif received[1] < count:
        cause = "Give the samples in time, as the ADC put them out, and not the used tones"
    elif received[0] != channel[0]:
        cause = "They must have the same antennas"
    if cause:
        raise InputError(
            "with OFDM, H is antennas by users by {count} tones, and r is antennas by {count} "
            "samples, but they have {H} and {r}. {cause}",
            **{"count": count, "H": channel, "r": received, "cause": cause},
        )
    tones.check_size(*channel[:2])


def as_vectors(array: Array, length: int, batch_axes: int = 0) -> Array | None:
    """Read vectors or columns as vectors of `length` on the last axis. Returns None for others."""
    is_columns = array.shape[-2:] == (length, 1)
    if is_columns and (length > 1 or (batch_axes > 0 and array.ndim == batch_axes + 2)):
        return array[..., 0]
    vectors = np.atleast_1d(array)
    return vectors if vectors.shape[-1] == length else None


def common_shape(*shapes: Shape) -> Shape | None:
    """Return what the shapes broadcast to, or None."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None


def shapes_disagree(channel: Shape, received: Shape, antennas: int, users: int) -> str:
    """Return the message for an H and an r that do not belong together."""
    message = (
        "the shapes disagree: H has shape {H} and r has shape {r}, but H is antennas by users and "
        "r has one entry for each antenna"
    )
    if antennas in received:
        message += "; for {a batch (detect_batch)}, the other axes must agree too"
    elif users in received:
        message += "; {the transpose of H} would fit"
    return Text(message, H=channel, r=received)


def is_vector(shape: Shape, length: int) -> bool:
    """Tell whether this is the shape of one flat, row or column vector."""
    return math.prod(shape) == length and (length == 1 or length in shape)


def _as_blocks(channel: Shape, received: Shape) -> Shape | None:
    """Return the shape that lines H up with the first batch axes of r, if it fits them."""
    own, ones = channel[:-2], (1,) * (len(received) + 1 - len(channel))
    return own + ones + channel[-2:] if fits_first_axes(own, received[:-1]) else None


def _warn_of_block_fading(channel: Shape, received: Shape) -> None:
    if padded := _as_blocks(channel, received):
        taken = (1,) * (len(padded) - len(channel)) + channel
        warn(
            f"H of shape {channel} is lined up with the last batch axes of r {received}, as in "
            f"NumPy. For several vectors through each channel, give H the shape {padded}; to "
            f"confirm this reading, give it the shape {taken}"
        )


def _warn_of_first_axes(name: str, own: Shape, other: str, batch: Shape) -> None:
    """Warn if an array with too few batch axes also fits the first ones of another array."""
    if fits_first_axes(own, batch):
        ones = (1,) * (len(batch) - len(own))
        warn(
            f"the batch axes of {name}, {own}, are lined up with the last ones of {other}, "
            f"{batch}, as in NumPy. For the first ones, give {name} the batch axes {own + ones}; "
            f"to confirm this reading, the batch axes {ones + own}"
        )


def fits_first_axes(shorter: Shape, longer: Shape) -> bool:
    """Tell whether a batch with fewer axes than another matches its first ones."""
    return shorter != longer and shorter == longer[: len(shorter)] and math.prod(shorter) > 1


def warn_of_noise_column(noise: Shape, shape: Shape, antennas: int, r_is_columns: bool) -> None:
    """Warn of a column of variances that is read by problem, but looks like one by antenna."""
    is_by_problem = noise == (antennas, 1) and antennas > 1 and shape[-1:] in ((1,), (antennas,))
    if is_by_problem and (r_is_columns or shape[-1] == 1):
        by_problem = (antennas, 1, 1) if r_is_columns else "of the whole batch"
        warn(
            f"noise_var of shape {noise} is taken as one variance for each problem. For one for "
            f"each antenna, give it the shape {(1,) * len(shape) + (antennas,)}. To confirm this "
            f"reading, give {'it' if r_is_columns else 'r'} the shape {by_problem}"
        )


def along_r(noise: Floats, shape: Shape, antennas: int) -> Floats:
    """Give `noise_var` a last axis that stands for the antennas."""
    if noise.size == 1:
        return noise.reshape(1)
    if noise.ndim == len(shape) + 2 and noise.shape[-2:] in ((antennas, 1), (1, 1)):
        noise = noise[..., 0]  # shaped like an r of columns
    per_problem = noise.ndim <= len(shape) and common_shape(noise.shape, shape) == shape
    widened = common_shape(noise.shape, (*shape, antennas))
    per_antenna = widened is not None and widened[-1] == antennas
    if per_problem and per_antenna and widened == (*shape, antennas):
        raise InputError(
            f"noise_var of shape {noise.shape} is ambiguous: it could be one variance for each "
            f"problem or for each antenna. Give it the shape {(*shape, 1)} for the first, or "
            f"{(1,) * len(shape) + (antennas,)} for the second"
        )
    if not per_problem and not per_antenna:
        raise InputError(
            f"noise_var has shape {noise.shape}, which fits neither the batch {shape} nor the "
            f"{antennas} antennas"
        )
    taken = noise[..., np.newaxis] if per_problem else noise
    full = (1,) * (len(shape) + 1 - taken.ndim) + taken.shape
    from_left = noise.shape + (1,) * (len(shape) + 1 - noise.ndim)  # as Sionna and MATLAB pad
    fits_from_left = noise.ndim <= len(shape) and common_shape(from_left[:-1], shape) == shape
    if fits_from_left and from_left != full:
        warn(
            f"noise_var of shape {noise.shape} is taken as {full}, by "
            f"{'the last batch axes' if per_problem else 'antenna'}. It also fits the first "
            f"batch axes: give it the shape {from_left} for that, or {full} to confirm this"
        )
    return taken


def _checked(H: Array, r: Array, noise: Floats, link: Link) -> Batch:
    """Check the values of arrays whose shapes agree."""
    is_complex = H.dtype.kind == "c"
    check_size(H.shape[-2], H.shape[-1], is_complex)
    # MATLAB drops imaginary parts that are all 0, as an ADC's codes or middle cell may give.
    if is_complex and r.dtype.kind != "c" and not can_report_zero(link.adcs):
        raise InputError(
            "H is complex but r is real: r needs both parts of each sample, as real + 1j * imag"
        )
    if not is_complex and r.dtype.kind == "c":
        if r.imag.any():
            cause = "H is real but r is complex: for complex symbols {make H complex too}"
            raise InputError(Text(cause))
        r = r.real
    link.alphabets.check_users(H.shape[-1])
    adcs = link.adcs
    check_range(H, noise, adcs.reach, link.alphabets.largest_scale)
    adcs.check_antennas(H.shape[-2], is_complex)
    check_samples(adcs, r)
    if not is_complex and (qam := link.alphabets.shared) and qam.unit_energy and qam.parts == 2:
        _warn_if_stacked(H, qam)
    if 0 in adcs.threshold_counts:
        _check_residuals(H, r, noise)
    return Batch(H, r, noise, link if is_complex else link.real())


def _warn_if_stacked(H: Array, qam: Alphabet) -> None:
    """Warn that PAM of unit energy is √2 times as large as the parts of QAM of unit energy."""
    one = in_double(H[(0,) * (H.ndim - 2)])
    if qam.square is None or one.shape[0] % 2 or one.shape[1] % 2:
        return
    rows, columns = one.shape[0] // 2, one.shape[1] // 2
    in_halves = one.reshape(2, rows, 2, columns).swapaxes(1, 2)
    interleaved = one.reshape(rows, 2, columns, 2).transpose(1, 3, 0, 2)
    for (a, b), (c, d) in (in_halves, interleaved):
        if c.any() and np.array_equal(a, d) and np.array_equal(b, -c):
            pam = qam.square._replace(parts=1)
            in_label_order = pam.points[np.argsort(pam.labels)] * qam.unit
            levels = ", ".join(f"{level:.17g}" for level in in_label_order)
            warn(
                "H is real and has the form of a stacked complex channel. With {unit_energy=True}, "
                "each real symbol is taken to have unit energy. If the complex symbols have unit "
                "energy, leave that out and give your levels, such as {modulation=[}{levels}]",
                levels=levels,
            )
            return


def _check_residuals(H: Array, r: Array, noise: Floats) -> None:
    """Refuse unquantized samples whose squares would overflow or underflow in f."""
    largest = max(float(np.abs(piece).max()) for array in (H, r) for piece in pieces(array))
    low, high = (math.sqrt(variance) for variance in (noise.min(), noise.max()))
    if largest >= _MAX_AMPLITUDE * low or 0 < largest < 1e-100 * high:
        raise InputError(
            f"noise_var is out of range for double precision: H and r reach {largest:g}, which "
            f"must lie between 1e-100 σ and {_MAX_AMPLITUDE:g} σ"
        )


def check_range(H: Array, noise: Floats, reach: float, scale: float = 1) -> None:
    """Refuse an H that is not finite, and numbers that overflow once divided by σ."""
    limit = _MAX_AMPLITUDE * math.sqrt(noise.min() if noise.size > 1 else noise.item())
    squares = 0.0
    for piece in pieces(H):
        squares += float(np.vdot(piece, piece).real)
    if reach < limit and scale * math.sqrt(squares) < limit:
        return  # one pass settles the usual case
    largest = np.maximum(scale * np.abs(finite("H", H)).max(axis=-1), reach)
    wrong = largest >= _MAX_AMPLITUDE * np.sqrt(noise)
    if wrong.any():
        cause = "noise_var is too small for double precision: H or a threshold exceeds "
        each = np.broadcast_to(noise, wrong.shape)
        raise at_first(f"{cause}{_MAX_AMPLITUDE:g} σ where ", "noise_var", each, wrong)
