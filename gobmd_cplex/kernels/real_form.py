"""From a checked batch to the paper's real model."""

import math

import numpy as np

from ..problem.arrays import Array, Floats, Integers, aligned_empty
from ..problem.batch import Batch
from ..problem.checks import in_double
from ..problem.link import Link
from ..problem.real import Box, Problem, Problems, Rows, Samples
from ..problem.samples import at_midpoints, offset_of_rows
from .jit.clock import nanoseconds
from .jit.compiled import inlined, kernel

_ROUNDING = 2.0**-50  # of a sum's parts: what the user's y = Hx and our own may differ by


def real_form(batch: Batch) -> Problems:
    """Build the real problems of a batch, in row-major order."""
    link = batch.link
    flat = batch if len(batch.shape) == 1 else batch.part(0, len(batch))
    count, antennas, users = flat.H.shape
    alphabets, adc = link.alphabets, link.quantizer
    table = alphabets.table(users)
    n_rows, n_symbols = link.parts * antennas, alphabets.parts * users
    by_row, by_symbol = np.empty((4, count, n_rows)), np.empty((3, count, n_symbols))
    columns, no_costs = aligned_empty((count, n_symbols, n_rows)), np.empty((count, 0, 0))
    rows = Rows(columns, by_row[0], by_row[1], table.entries, no_costs)
    samples = Samples(by_row[2], by_row[3])
    box = Box(by_symbol[0], by_symbol[1], by_symbol[2], np.empty((count, 1)))
    field = complex if link.is_complex else float
    H = flat.H if alphabets.rotations is None else in_double(flat.H) * alphabets.rotations
    r = at_midpoints(adc, _parts(flat.r, field))  # from here on, a cell is known by its midpoint
    given = _parts(H, field), r, _parts(flat.noise_var, float), *adc._cells
    seconds = _fill(*given, table.ranges, table.displacement, rows, samples, box)
    if link.has_offset:
        rows.offset[:] -= samples.gain * offset_of_rows(adc, antennas, link.is_complex)
    return Problems(rows, samples, box, link, seconds / count)


def tiny_problem() -> Problem:
    """Return a problem to compile kernels on."""
    H = np.array([[1.0, 0.5], [0.5, -1.0]])
    return real_form(Batch(H, np.ones(2), np.ones(1), Link.parse().real()))[0]


def _parts(array: Array, field: type) -> Floats:
    """Add a last axis for the parts. The type is always the same, so Numba compiles once."""
    parts = np.ascontiguousarray(array, field)[..., np.newaxis].view(np.float64)
    parts.setflags(write=False)
    return parts


@kernel
def _fill(
    H: Floats,
    r: Floats,
    noise_var: Floats,
    all_edges: Floats,
    midpoints: Floats,
    spans: Integers,
    ranges: Floats,
    displacement: float,
    rows: Rows,
    samples: Samples,
    box: Box,
) -> float:
    """Set A = diag(gain) [[Re H, -Im H], [Im H, Re H]] or diag(gain) H. Returns the time."""
    began = nanoseconds()
    count, antennas, users, parts = H.shape
    for k in range(count):
        gain, columns = samples.gain[k], rows.A_T[k]
        inverse_sigma = math.sqrt(parts) / math.sqrt(noise_var[k, 0, 0])
        first, edges, has_squares = 0, all_edges, False
        for a in range(antennas):
            if len(spans) > 1:
                first, edges = spans[a, 0], all_edges[spans[a, 0] : spans[a, 1]]
            if noise_var.shape[1] > 1:
                inverse_sigma = math.sqrt(parts) / math.sqrt(noise_var[k, a, 0])
            for part in range(parts):
                i, cell = part * antennas + a, _cell_of(edges, r[k, a, part])
                if len(edges) == 2:  # no thresholds
                    samples.received[k, i], gain[i] = r[k, a, part], inverse_sigma
                    rows.offset[k, i] = -inverse_sigma * r[k, a, part]
                    rows.width[k, i] = -_ROUNDING * abs(rows.offset[k, i])
                    has_squares = True
                    continue
                low, high = edges[cell], edges[cell + 1]
                samples.received[k, i] = midpoints[first + cell]
                # Measuring from the edge nearer to zero keeps the most digits of both margins.
                from_low = abs(low) <= abs(high)
                gain[i] = inverse_sigma if from_low else -inverse_sigma
                rows.offset[k, i] = -gain[i] * (low if from_low else high)
                rows.width[k, i] = max((high - low) * inverse_sigma, 1e-300)
        for j in range(len(columns)):
            symbol_part, user = divmod(j, users)  # an imaginary part meets jH
            lowest, highest, unit = ranges[0, j], ranges[1, j], ranges[2, j]
            for part in range(parts):
                factor = -unit if symbol_part > part else unit
                entries = H[k, :, user, part ^ symbol_part]
                half, gains = columns[j, part * antennas :], gain[part * antennas :]
                for a in range(antennas):
                    half[a] = entries[a] * (gains[a] * factor)
            rounding = _ROUNDING * max(-lowest, highest) + displacement
            for i in range(len(gain) if has_squares else 0):
                rows.width[k, i] -= rounding * abs(columns[j, i]) if rows.width[k, i] <= 0 else 0.0
            box.lower[k, j], box.upper[k, j], box.start[k, j] = lowest, highest, 0.0
        box.log_ceiling[k, 0] = math.inf
    return float(1e-9 * (nanoseconds() - began))


@inlined
def _cell_of(edges: Floats, sample: float) -> int:
    if len(edges) == 3:  # one threshold, whose samples are signs or logicals
        return int(sample > 0)
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= sample else (low, middle)
    return low
