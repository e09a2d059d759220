"""Chunks of trials at one SNR, plain or tilted. The seed and a chunk's place fix its draws."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...detectors.protocol import OPTIMAL, TIME_LIMIT, Limits
from ...detectors.table import detector_for
from ...kernels import tilting
from ...kernels.real_form import real_form
from ...parallel.cancellation import OutOfTimeError, seconds_left
from ...parallel.progress import TaskSizer
from ...problem.arrays import Array, Flags, Floats, Integers
from ...problem.batch import Batch
from ...problem.draws import complex_normal
from ...solving.optimality import solve_and_check
from ..draws.scenario import Scenario
from .rivals import Rivals

_NUMBERS_AT_ONCE = 2**16  # of the candidates, so that they stay in the processor's cache
_GROUP_RATIO = 8  # antennas whose thresholds differ by less than about this share one survey

_rivals = functools.lru_cache(maxsize=1)(Rivals)


class Errors(NamedTuple):
    """The errors of a chunk, with one entry for each trial."""

    weights: Floats  # of a wrong vector, and 0 for a right one
    bits: Integers  # that are wrong
    is_unproven: Flags
    bounds: Floats  # no draw of the noise could have made the weight larger


class Proposal(NamedTuple):
    """A proposal says how tilted trials are drawn and solved."""

    shares: Floats  # of the components of `Rivals`
    candidates: int  # for each antenna
    log_unit: float = 0.0  # of the weights, which may be below the range of a float
    least_solved: float = 0.0  # a trial that can weigh less is solved only now and then


class Tilted(NamedTuple):
    """Trials that are drawn, but not yet solved."""

    pairs: Integers  # the numbers of the points of x and of x′
    directions: Array  # of g₁ and g₂, by trial and user
    chosen: Array  # g₁, g₂ and the sample, by trial and antenna
    log_densities: Floats  # of the pair, by component
    log_integrals: Floats  # the estimate of the pair's Bhattacharyya bound, times P(x)
    half_gaps: Floats  # |f(x′) - f(x)| / 2


class Trials:
    def __init__(self, scenario: Scenario, snr_db: float) -> None:
        self._scenario, self.snr_db = scenario, snr_db
        self.antennas, users = scenario.channels.antennas, scenario.channels.users
        self.users, self.channel_size = users, self.antennas * users
        self.n_bits = scenario.link.alphabets.n_bits(users)
        self._sizer = TaskSizer(2**20)
        self._link, self._noise_var = scenario.link_at(snr_db)
        self._sigma, antennas = math.sqrt(self._noise_var / 2), self.antennas
        edges, _, spans = self._link.adcs.cells
        spans = np.array(np.broadcast_to(spans, (antennas, 2)), order="C")
        offsets = self._link.adcs.offset_of_rows(antennas, True).reshape(2, -1).T
        scaled = edges / self._sigma, spans, np.ascontiguousarray(offsets / self._sigma)
        self._adcs = tilting.Antennas(*scaled, *_groups_and_leaders(*scaled))

    @property
    def rivals(self) -> Rivals:
        """Return the mixture of pairs. For many points it is slow to make, so only a pilot does."""
        return _rivals(self._link.alphabets, self.users, self.antennas)

    def plain(self, start: int, stop: int) -> Errors:
        """Run the very trials that `simulate` would."""
        batch, sent = self._scenario.trials(self.snr_db, start, stop)
        found, is_unproven = self._solve(batch)
        bits = np.maximum(self._link.alphabets.bits_between(found, sent).sum(axis=-1), is_unproven)
        return Errors((bits > 0).astype(float), bits, is_unproven, np.ones(len(bits)))

    def tilted(self, proposal: Proposal, count: int, key: tuple[int, ...]) -> Errors:
        """Run trials in which ML errs if it returns one of the pair, and the other was sent."""
        rng = self._generator(key)
        drawn = self._draw(rng, proposal, rng.choice(len(self.rivals), count, p=proposal.shares))
        log_bounds = drawn.log_integrals - logsumexp(drawn.log_densities, 1, proposal.shares)
        bounds = np.exp(np.minimum(log_bounds - proposal.log_unit, 300))
        weights = bounds * np.exp(-drawn.half_gaps)
        (solved,) = np.nonzero(weights > proposal.least_solved * rng.random(count))
        is_error, is_unproven = np.zeros((2, count), bool)
        if len(solved):
            found, is_unproven[solved] = self._solve(self._problems(rng, drawn, solved))
            is_error[solved] = (found == drawn.pairs[:, solved]).all(axis=-1).any(axis=0)
        weights = np.maximum(weights, proposal.least_solved) * (is_error | is_unproven)
        bits = self._link.alphabets.bits_between(*drawn.pairs).sum(axis=-1)
        return Errors(weights, bits, is_unproven, bounds)

    def unsolved(
        self, proposal: Proposal, components: Integers, key: tuple[int, ...]
    ) -> tuple[Floats, Floats, Floats]:
        """Draw trials for a pilot run, which needs only the last three fields of `Tilted`."""
        return self._draw(self._generator(key), proposal, components)[-3:]

    def _generator(self, key: tuple[int, ...]) -> np.random.Generator:
        # The keys of `simulate` have at most three entries.
        seed = np.random.SeedSequence(self._scenario.seed, spawn_key=(0, 0, 0, *key))
        return np.random.default_rng(seed)

    def _draw(self, rng: np.random.Generator, proposal: Proposal, components: Integers) -> Tilted:
        numbers = self.rivals.draw(rng, components)
        x, rival = self._link.alphabets.symbols(numbers).astype(complex)
        directions, pairs = _coordinates(x / self._sigma, rival / self._sigma)
        count, antennas, n_groups = len(x), len(self._adcs.groups), len(self._adcs.leaders)
        slots = antennas + tilting.SURVEY_SLOTS * n_groups, tilting.ROWS, proposal.candidates
        chosen, logs = np.empty((count, antennas, tilting.ROWS)), np.empty((count, 2))
        scratch = tilting.new_scratch(proposal.candidates, n_groups)
        uniforms = rng.random((count, antennas))
        step = max(_NUMBERS_AT_ONCE // math.prod(slots), 1)
        for at in (slice(k, k + step) for k in range(0, count, step)):
            seconds_left()
            normals = rng.standard_normal((len(pairs[at]), *slots))
            tilting.draw_tilted(
                pairs[at], self._adcs, normals, uniforms[at], scratch, chosen[at], logs[at]
            )
        return Tilted(
            pairs=numbers,
            directions=directions,
            chosen=chosen.view(complex),
            log_densities=self.rivals.log_densities(x, rival),
            log_integrals=logs[:, 0] - self.n_bits * math.log(2),
            half_gaps=np.abs(logs[:, 1]) / 2,
        )

    def _problems(self, rng: np.random.Generator, drawn: Tilted, trials: Integers) -> Batch:
        """Complete the channels, which are ordinary in all other directions."""
        directions, chosen = drawn.directions[trials], drawn.chosen[trials]
        H = complex_normal(rng, (*chosen.shape[:2], directions.shape[-1]))
        H += (chosen[..., :2] - H @ directions.swapaxes(1, 2)) @ directions.conj()
        r = self._link.adcs.quantize(self._sigma * chosen[..., 2])
        return Batch(H, r, np.full((len(r), 1), self._noise_var), self._link)

    def _solve(self, batch: Batch) -> tuple[Integers, Flags]:
        """Return the numbers of the ML points, and which are unproven."""
        parts, start = [], 0
        while start < len(batch):  # in parts, since a limit holds for each problem of a part
            stop = min(start + min(self._sizer.size, batch.problems_per_part), len(batch))
            part, limits = batch.part(start, stop), Limits(seconds_left())
            answers = solve_and_check(detector_for("native"), real_form(part), limits)
            if (answers.outcomes["status"] == TIME_LIMIT).any():
                raise OutOfTimeError
            self._sizer.observe(len(part), float(answers.outcomes["seconds"].sum()))
            parts.append((answers.x, answers.outcomes["status"] != OPTIMAL))
            start += len(part)
        levels, is_unproven = map(np.concatenate, zip(*parts, strict=True))
        return self._link.alphabets.numbers_at(levels), is_unproven


def _groups_and_leaders(
    edges: Floats, spans: Integers, offsets: Floats
) -> tuple[Integers, Integers]:
    """Group the antennas that need a similar fade for an error, and choose one of each group.

    That fade depends on the number of thresholds, and on how many σ the nearest ones lie from zero.
    """
    features = np.empty((len(spans), 5))
    for first, stop in np.unique(spans, axis=0).tolist():
        own, cells = spans[:, 0] == first, edges[first:stop]
        above = cells.searchsorted(-offsets[own], "right")
        distances = np.abs(cells[[above - 1, above]] + offsets[own])
        scales = np.floor(np.log(np.maximum(distances, 1)) / math.log(_GROUP_RATIO))
        features[own, 0], features[own, 1:] = stop - first, np.sort(np.hstack(list(scales)))
    _, leaders, groups = np.unique(features, True, True, axis=0)
    return groups.ravel(), leaders


def _coordinates(x: Array, rival: Array) -> tuple[Array, Array]:
    """Return unit vectors along x′ - x and across it, and each pair as the kernel takes it."""
    middle, half = (x + rival) / 2, np.linalg.norm(rival - x, axis=1) / 2
    first = (rival - x) / (2 * half[:, np.newaxis])
    along = (middle * first.conj()).sum(axis=1)
    rest = middle - along[:, np.newaxis] * first
    across = np.linalg.norm(rest, axis=1)
    across[across < 1e-9 * np.abs(along)] = 0  # it is rounding, and has no direction
    second = rest / np.where(across > 0, across, np.inf)[:, np.newaxis]
    pairs = np.column_stack([along.real, along.imag, across, half]).view(tilting.PAIR)[:, 0]
    return np.stack([first, second], axis=1), pairs
