"""From a user's file to a checked batch."""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...problem.adcs import Adcs
from ...problem.arrays import Array
from ...problem.batch import Batch, Shape
from ...problem.checks import check_ratios, check_size, finite, numeric
from ...problem.link import Link
from ...problem.parsing import check_ofdm_shapes, parse_batch
from ...problem.samples import check_samples
from ...text import message_of
from ..reading import ArrayFile
from . import roles
from .layout import Layout, fitting_layouts, other_answer_reading, other_block_reading
from .noise import noise_first, read_noise
from .roles import candidates, find_variable

MAX_PROBLEMS = 10**7
_ROLES = ("channel", "samples", "noise", "answers", "prior")


class Choices(NamedTuple):
    """What the user says of a file, under the names of the command's flags."""

    h_name: str | None = None
    r_name: str | None = None
    x_name: str | None = None
    noise_name: str | None = None
    noise_var: float | None = None
    batch_axes: str | None = None
    complex_axis: int | None = None
    prior: str | None = None


@dataclass(frozen=True)
class ProblemFile:
    batch: Batch
    answers: Array | None  # batch axes first
    layout: Layout
    used: str  # which variables, in words
    prior: Array | None  # batch axes first


def problems_in(file: ArrayFile, link: Link, options: Choices, answers: str) -> ProblemFile:
    """Read the file; `answers` says whether x_hat is "needed", "optional" or of no use."""
    h_name = find_variable(file, roles.CHANNEL, options.h_name)
    r_name = find_variable(file, roles.RECEIVED, options.r_name)
    x_name = None
    has_answers = answers == "optional" and (options.x_name or candidates(file, roles.ANSWERS))
    if answers == "needed" or has_answers:
        x_name = find_variable(file, roles.ANSWERS, options.x_name)
    if options.complex_axis is not None:
        file = file.with_complex_axis(options.complex_axis, [h_name, r_name], x_name)
    stated = options.batch_axes
    if link.tones:
        file = file.reversed() if stated == "reversed" else file
        is_last = stated != "first" if stated else file.batches_last
        return _ofdm_problems(file, link, options, (h_name, r_name, x_name), is_last)
    if stated == "reversed" or (not stated and _seems_reversed(file, h_name, r_name)):
        file, stated = file.reversed(), "last"
    layout, shape = _choose_layout(file, h_name, r_name, x_name, stated)
    # Values are checked as they lie in the file, so that an index in a message points into it.
    # Lists for the users or the antennas need to know the axes, so those are checked later.
    H, r = finite(h_name, file.read(h_name)), numeric(r_name, file.read(r_name))
    is_complex = H.dtype.kind == "c"
    if (r.dtype.kind == "c") == is_complex and not link.adcs.is_mixed:
        _check_samples_in(file, r_name, r, link.adcs)
    if not is_complex and not stated:
        _warn_of_planes(layout, H.shape)
    noise_name, noise = read_noise(file, options.noise_name, options.noise_var, is_complex)
    x = None if x_name is None else finite(x_name, file.read(x_name))
    alphabets = (link if is_complex else link.real()).alphabets
    if x is not None and x_name is not None and answers == "needed" and not alphabets.is_list:
        alphabets.levels_of(x_name, np.atleast_1d(x))
    noise = noise_first(noise, layout, shape, file.batches_last)
    H = layout.channels_first(H, len(shape))
    r = layout.vectors_first(r, layout.antennas, len(shape))
    r = np.broadcast_to(r, (*shape, layout.antennas))
    batch = parse_batch(H, r, noise, link)
    if x is not None:
        x = layout.vectors_first(x, layout.users, len(shape))
        x = np.broadcast_to(x, (*shape, layout.users))
    used = _in_words(h_name, r_name, noise_name, x_name, options.prior)
    if noise.ndim and noise.shape[-1] > 1:  # a list for something else may fit by chance
        used += f"; {noise_name} has a value for each antenna"
    prior = None if options.prior is None else _prior_in(file, options.prior, layout, batch)
    return ProblemFile(batch, x, layout, used, prior)


def _in_words(*names: str | None) -> str:
    pairs = zip(_ROLES, names, strict=True)
    return "using " + ", ".join(f"{name} as the {role}" for role, name in pairs if name)


def _ofdm_problems(
    file: ArrayFile, link: Link, options: Choices, names: tuple[str, str, str | None], is_last: bool
) -> ProblemFile:
    """Read OFDM symbols. Their tones stand behind the other axes of a problem, in either layout."""
    assert link.tones

    def read(name: str, own: int) -> Array:
        array = finite(name, file.read(name))
        # MATLAB drops the axes of length 1 at the end.
        return array.reshape(array.shape + (1,) * (own - array.ndim)) if is_last else array

    H, r = read(names[0], 3), read(names[1], 2)
    check_ofdm_shapes(
        *((H.shape[:3], r.shape[:2]) if is_last else (H.shape[-3:], r.shape[-2:])), link.tones
    )
    H, r = (np.moveaxis(one, axis if is_last else -1, 0) for one, axis in ((H, 2), (r, 1)))
    layout = fitting_layouts(H.shape[1:], r.shape[1:], is_last)[0]
    if layout.batches_last != is_last or (shape := layout.batch_shape) is None:
        raise InputError("the batch axes of H and r disagree")
    if doubt := other_block_reading(layout, H.shape[1:]):
        warn(doubt)
    noise_name, noise = read_noise(file, options.noise_name, options.noise_var, is_complex=True)
    while is_last and noise.ndim > 2 and noise.shape[1] == 1:  # as `estimate_channel` gives it
        noise = noise[:, 0]
    noise = noise_first(noise, layout, shape, file.batches_last)
    H = np.stack([layout.channels_first(one, len(shape)) for one in H], axis=-1)
    r = np.stack([layout.vectors_first(one, layout.antennas, len(shape)) for one in r], axis=-1)
    batch, x = parse_batch(H, r, noise, link), None
    if names[2] is not None:
        x = np.moveaxis(read(names[2], 2), (0, 1), (-2, -1)) if is_last else read(names[2], 2)
        if x.shape[:-2] != batch.shape:
            raise InputError("the answers must have the same batch axes as r")
    prior = None if options.prior is None else _prior_in(file, options.prior, layout, batch)
    used = _in_words(*names[:2], noise_name, names[2], options.prior)
    return ProblemFile(batch, x, Layout(is_last, (), ()), used, prior)


def _prior_in(file: ArrayFile, name: str, layout: Layout, batch: Batch) -> Array:
    """Read a decoder's ratios, which are laid out as those of a result are."""
    if name not in file.entries:
        raise InputError(f"{file.path} has no variable {name}. It holds: {file.listing()}")
    is_padding, prior = batch.link.alphabets.table(layout.users).is_padding, file.read(name)
    one = (*batch.link.symbols_shape(layout.users)[::-1], is_padding.shape[1])
    if not is_padding.any():
        check_ratios("prior", prior, is_padding)
    shape = one + batch.shape if layout.batches_last else batch.shape + one
    if prior.size == 1 and not prior.any():
        return prior.reshape(())
    if _without_last_ones(prior.shape) == _without_last_ones(one):
        return prior.reshape(one)
    if _without_last_ones(prior.shape) != _without_last_ones(shape):
        cause = "the prior has shape {given}, but it must have the shape of the ratios, {shape}"
        raise InputError(cause, given=prior.shape, shape=shape)
    prior = prior.reshape(shape)
    return (
        np.moveaxis(prior, range(len(one)), range(-len(one), 0)) if layout.batches_last else prior
    )


def _without_last_ones(shape: Shape) -> Shape:
    """Remove the axes of length 1 from the end of a shape, as MATLAB does."""
    return _without_last_ones(shape[:-1]) if shape[-1:] == (1,) else shape


def _check_samples_in(file: ArrayFile, r_name: str, r: Array, adcs: Adcs) -> None:
    """Refuse samples that the ADC cannot have made, and name a variable that it can have made."""
    try:
        check_samples(adcs, r)
    except InputError as error:
        for name, entry in file.entries.items():
            if name != r_name and entry.is_numeric and entry.shape == r.shape:
                with contextlib.suppress(InputError):
                    check_samples(adcs, file.read(name))
                    error = InputError(
                        "{r} does not hold outputs of the ADC, but {name} does. If those are the "
                        "samples, choose them with --r-name {name}. Otherwise: {cause}",
                        **{"r": r_name, "name": name, "cause": message_of(error)},
                    )
                    break
        raise error from None


def _warn_of_planes(layout: Layout, channel: Shape) -> None:
    """Networks often keep real and imaginary parts on an axis that would pass for a batch axis."""
    axes = range(2, len(channel)) if layout.batches_last else range(len(channel) - 2)
    for axis in axes:
        place = axis - len(channel) if layout.batches_last else axis
        if channel[axis] == 2 and 2 in layout.received_shape:
            warn(
                f"H {channel} is real, and an axis of length 2 is taken as a batch axis. If it "
                f"holds real and imaginary parts, give --complex-axis {place}; to confirm "
                f"the batch, give --batch-axes {'last' if layout.batches_last else 'first'}"
            )
            return


def _seems_reversed(file: ArrayFile, h_name: str, r_name: str) -> bool:
    """Tell whether plain HDF5 fits as a column-major program writes it, and not as NumPy does."""
    channel, received = file.entries[h_name].shape, file.entries[r_name].shape
    if not file.may_be_reversed or len(channel) < 2:
        return False
    as_numpy = Layout(False, channel, received)
    as_matlab = Layout(True, channel[::-1], received[::-1])
    if as_numpy.batch_shape is not None or as_matlab.batch_shape is None:
        return False
    warn(
        f"taking the axes of H {channel} and r {received} in reverse, as MATLAB's h5write and "
        f"Julia store them: {as_matlab.antennas} antennas and {as_matlab.users} users. State it "
        "with --batch-axes reversed, or take them as they stand with --batch-axes last"
    )
    return True


def _choose_layout(
    file: ArrayFile, h_name: str, r_name: str, x_name: str | None, stated: str | None
) -> tuple[Layout, Shape]:
    """Find the layout and the batch's shape from the headers alone, before anything is unpacked."""
    for name in filter(None, (h_name, r_name, x_name)):
        file.check(name)
    channel, received = file.entries[h_name].shape, file.entries[r_name].shape
    is_last = stated == "last" if stated else file.batches_last
    try:
        layouts = fitting_layouts(channel, received, is_last)
    except InputError as error:
        if file.entries[h_name].is_complex or channel[-1:] != (2,) or received[-1:] != (2,):
            raise
        hint = "{; if the last axis holds real and imaginary parts, give --complex-axis -1}"
        raise InputError("{cause}" + hint, cause=message_of(error)) from None
    fitting = []
    for layout in layouts:
        shape = layout.batch_shape
        if x_name is not None and shape is not None:
            # Answers to a single problem may come in a batch, either way round.
            layout = _transposed_for(layout, file.entries[x_name].shape)
            own = layout.batch_of(file.entries[x_name].shape, layout.users)
            shape = None if own is None else layout.joined(shape, own)
        if shape is not None:
            fitting.append((layout, shape))
    if not fitting:
        raise InputError(
            "the shapes disagree: {name} has shape {x}, H has {H} and r has {r}; each answer has "
            "one entry for each user",
            **{"name": x_name, "x": file.entries[str(x_name)].shape, "H": channel, "r": received},
        )
    as_stated = [one for one in fitting if stated and one[0].batches_last == (stated == "last")]
    layout, shape = (as_stated or fitting)[0]
    check_size(layout.antennas, layout.users, is_complex=False)
    if math.prod(shape) > MAX_PROBLEMS:
        cause = "a batch of shape {shape} is past the limit of {most} problems"
        raise InputError(cause, shape=shape, most=MAX_PROBLEMS)
    if stated and shape and layout.batches_last != (stated == "last"):
        cause = "H {H} and r {r} do not fit with the batch axes {stated}"
        raise InputError(cause, H=channel, r=received, stated=stated)
    if len(fitting) > 1 and not stated:
        taken = "last, as MATLAB does" if layout.batches_last else "first, as NumPy does"
        third = ", or --batch-axes reversed if MATLAB or Julia wrote the file"
        warn(
            f"H {channel} and r {received} fit both ways; taking the batch axes {taken}. State it "
            f"with --batch-axes first or --batch-axes last{third if file.may_be_reversed else ''}"
        )
    if doubt := other_block_reading(layout, channel):
        warn(doubt)
    if x_name and (doubt := other_answer_reading(layout, x_name, file.entries[x_name].shape)):
        warn(doubt)
    return layout, shape


def _transposed_for(layout: Layout, answers: Shape) -> Layout:
    if layout.batch_shape == () and layout.batch_of(answers, layout.users) is None:
        return replace(layout, batches_last=not layout.batches_last)
    return layout
