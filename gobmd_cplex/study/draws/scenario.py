"""What is simulated, and the draws of each trial, which depend on the seed alone.

A trial has three parts, each of which can be replaced alone:

    Channels.draw  ->  Link.transmit  ->  Knowledge.acquire  ->  Batch

The trials of a block share their channel, and what the receiver knows of it.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...detectors.protocol import NO_LIMITS, Limits
from ...problem.arrays import Array, Floats, Integers, check_memory
from ...problem.batch import Batch
from ...problem.draws import complex_normal
from ...problem.link import Link
from ...problem.link_settings import settings_of
from ...problem.parsing import check_range
from ...problem.snr import link_at
from .channels import GROUP, Channels
from .knowledge import Knowledge, Streams

# The seed's child (group,) draws 16 channels, and then the symbols and the noise of 16 trials. The
# pilots' noise comes from (group, 1), and a detector's draws from (trial, 2). A channel function
# can spawn those two from its generator. Where it does, ours move to a child that no group reaches.
# The data of blocks of several trials, and an estimator's draws, always come from that child.
_PILOTS, _DETECTORS, _DATA, _ESTIMATORS, _OUT_OF_REACH = 1, 2, 3, 4, 2**32 - 1
_MEASURED_ENTRIES = 2**20  # of the channel, for its error
_LEADING = ("modulation", "unit_energy", "adc")  # the link's other settings stand last in files


class Known(NamedTuple):
    """What the receiver knows in some blocks. Each array has the blocks first."""

    H: Array
    noise_var: Floats  # with what the error of H adds, for all antennas or for each
    squared_error: Floats  # the mean of |h - ĥ|², which only the simulation knows


class Received(NamedTuple):
    batch: Batch  # as the receiver knows it
    sent: Integers  # the numbers of the points
    channel_errors: Floats  # the squared error in each block that the trials touch
    true: Batch  # with the true channel and noise


@dataclass(frozen=True)
class Scenario:
    channels: Channels
    link: Link
    knowledge: Knowledge = field(default_factory=Knowledge)
    snr_per: str = "antenna"
    seed: int = 0
    limits: Limits = NO_LIMITS
    block_length: int = 1
    perturbation: float = 0.0  # of the known channel, as a share of its largest entry; shows ties
    # The estimates at the two ends of the trials that will be asked for, as from `known_in_batch`.
    at_hand: Mapping[int, Known] = field(default_factory=dict)

    def check_memory(self) -> None:
        """Refuse a link at once if one group of its draws, with their copies, would not fit."""
        antennas, users = self.channels.antennas, self.channels.users
        entries = (
            max(GROUP, self.knowledge.batch_size)
            * antennas
            * (2 * users + 4 * self.knowledge.pilots)
        )
        if tones := self.link.tones:
            tones.check_size(antennas, max(users, self.knowledge.pilots))
            entries *= tones.count
        purpose = f"drawing the trials of {antennas} antennas and {users} users"
        check_memory(8 * self.link.parts * entries, purpose, "Use a smaller link, or fewer pilots")

    def settings(self) -> dict[str, object]:
        """Return all that a trial's outcome depends on, besides its SNR and method."""
        stream, of_link = np.random.default_rng(0), settings_of(self.link)
        sample = stream.standard_normal(99), stream.integers(0, 9, 99), stream.choice(99, 9, False)
        # NumPy may change what a seed yields, which would unpair old trials from new ones.
        streams = hashlib.sha256(np.concatenate(sample).round(6).tobytes()).hexdigest()[:8]
        settings = {
            **self.channels.settings(),
            **dict.fromkeys(_LEADING),
            "snr_per": self.snr_per,
            **self.knowledge.settings(),
            "seed": self.seed,
            "time_limit": None if self.limits.seconds == NO_LIMITS.seconds else self.limits.seconds,
            "node_limit": None if self.limits.nodes == NO_LIMITS.nodes else self.limits.nodes,
            "numpy_streams": streams,
        } | of_link
        # These are stored only where they matter, so that all other stores of 1.1.0 still match.
        if self._channel_power != 1:
            settings["channel_power"] = self._channel_power
        if self._is_n0_twice_the_variance:
            settings["noise_var"] = "N0 / 2"
        if self.knowledge.pilots and self._is_moved(_PILOTS):
            settings["pilot_noise"] = "apart from the channel's draws"
        if self.block_length > 1:
            settings["block_length"] = self.block_length
        return settings

    def trials(self, snr_db: float, start: int, stop: int) -> tuple[Batch, Integers]:
        """Return a range of trials as the receiver knows them, and the sent points' numbers."""
        return self.receive(snr_db, start, stop)[:2]

    def receive(self, snr_db: float, start: int, stop: int) -> Received:
        """Draw a range of trials. All SNRs share the draws, and scale the noise."""
        link, noise_var = self.link_at(snr_db)
        blocks = range(start // self.block_length, -(-stop // self.block_length))
        H, sent, noise = self._drawn(blocks)
        known, variances, squared_error = self._known(snr_db, H, blocks)
        if self.block_length > 1:
            trials = range(start, stop)
            sent, noise = _from_groups(lambda k: self._data(self._stream(_DATA, k)), trials)
            at = np.arange(start, stop) // self.block_length - blocks.start
            H, known, variances = H[at], known[at], variances[at]
        if self.perturbation:
            pattern = complex_normal(np.random.default_rng(0), known.shape[1:])
            size = self.perturbation * np.abs(known).max(
                axis=tuple(range(1, known.ndim)), keepdims=True
            )
            known = known + size * (pattern if np.iscomplexobj(known) else pattern.real)
        r = link.transmit(H, sent, math.sqrt(noise_var) * noise)
        true = Batch(H, r, np.full((len(r), 1), noise_var), link)
        return Received(Batch(known, r, variances, link), sent, squared_error, true)

    def known_in(self, snr_db: float, blocks: range) -> Known:
        return self._known(snr_db, self._drawn(blocks)[0], blocks)

    def known_in_batch(self, snr_db: float, batch: int) -> Known:
        """Return the result of one call of the estimator: one block, unless it is `Batched`."""
        size = self.knowledge.batch_size
        return self.known_in(snr_db, range(batch * size, (batch + 1) * size))

    @property
    def measured_blocks(self) -> int:
        """Return how many of the first blocks are enough to show the error of the estimate."""
        samples = self.channels.antennas * self.knowledge.pilots * math.prod(self._time)
        return 1 + _MEASURED_ENTRIES // samples if samples else 0

    def generator_for(self, trial: int) -> np.random.Generator:
        """Return the random generator that a detector gets for this trial."""
        return self._stream(_DETECTORS, trial)

    def link_at(self, snr_db: float) -> tuple[Link, float]:
        """Return the link with the ADC of this SNR, and the variance of the noise."""
        users, share = self.channels.users, 0.5 if self._is_n0_twice_the_variance else 1.0
        return link_at(self.link, users, snr_db, self.snr_per, self._channel_power, share)

    def _known(self, snr_db: float, H: Array, blocks: range) -> Known:
        """Return what the receiver knows of these channels. No estimate at hand is made again."""
        size = self.knowledge.batch_size
        if not self.at_hand and size == 1:
            return self._acquire(snr_db, H, blocks)
        batches = range(blocks.start // size, -(-blocks.stop // size))
        first = self.at_hand.get(batches[0])
        last = self.at_hand.get(batches[-1]) if len(batches) > 1 else None
        rest = range((batches.start + bool(first)) * size, (batches.stop - bool(last)) * size)
        between = None
        if rest:  # a batch of several blocks may reach past the channels that are drawn already
            own = H[rest.start - blocks.start :][: len(rest)] if size == 1 else self._drawn(rest)[0]
            between = self._acquire(snr_db, own, rest)
        parts = zip(*filter(None, (first, between, last)), strict=True)
        return Known(*(np.concatenate(one)[blocks.start % size :][: len(blocks)] for one in parts))

    def _acquire(self, snr_db: float, H: Array, blocks: range) -> Known:
        link, noise_var = self.link_at(snr_db)
        if self.channels.function is not None:
            check_range(H, np.array(noise_var), link.adcs.reach)

        def pilot_noise(length: int) -> Array:
            shape = GROUP, self.channels.antennas, length, *self._time
            (v,) = _from_groups(lambda k: [complex_normal(self._stream(_PILOTS, k), shape)], blocks)
            return math.sqrt(noise_var) * (v if link.is_complex else math.sqrt(2) * v.real)

        streams = Streams(pilot_noise, lambda k: self._stream(_ESTIMATORS, blocks[k]))
        known, errors = self.knowledge.acquire(H, link, noise_var, self._channel_power, streams)
        wrong = None if known is H else np.abs(known - H) ** 2
        if (tones := link.tones) and wrong is not None:  # only the used tones count
            wrong = wrong[..., tones.used].mean(axis=-1)
            on_used = errors[..., tones.used] if errors.shape[-1] > 1 else errors
            errors = tones.share * on_used.mean(axis=-1)
        if errors.shape[-1] == 1:
            added = (
                self.channels.users * link.alphabets.energy(self.channels.users) * errors[..., 0]
            )
        else:
            added = errors @ [one.energy for one in link.alphabets.of_users(self.channels.users)]
        variances = np.full((len(H), added.shape[-1]), noise_var) + added
        squared = np.zeros(len(H)) if wrong is None else wrong.mean(axis=(1, 2))
        return Known(known, variances, squared)

    @property
    def _channel_power(self) -> float:
        """Return E|h|². It is measured only if the ADC's step or the pilots need it."""
        return self.channels.power if self.link.adc_bits or self.knowledge.pilots else 1.0

    @property
    def _is_n0_twice_the_variance(self) -> bool:
        """Tell whether N0 is 2σ², as for real noise. The SNR per antenna involves no N0."""
        return self.snr_per != "antenna" and not self.link.is_complex

    def _is_moved(self, stream: int) -> bool:
        """Tell whether the channel function always spawns this child, so that ours is elsewhere."""
        return stream < self.channels.call_pattern.spawned

    def _are_streams_shared(self, spawned: range) -> bool:
        """Tell whether these children, which one call of the channel function spawned, are ours.

        That happens if the function spawns only now and then, so that our streams have not moved.
        """
        return any(one in spawned and not self._is_moved(one) for one in (_PILOTS, _DETECTORS))

    def _stream(self, stream: int, number: int) -> np.random.Generator:
        is_moved = stream >= _DATA or self._is_moved(stream)
        key = (_OUT_OF_REACH, stream, number) if is_moved else (number, stream)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    @property
    def _time(self) -> tuple[int, ...]:
        """Return the shape of one antenna's samples in a trial."""
        return (self.link.tones.count,) if self.link.tones else ()

    def _drawn(self, blocks: range) -> tuple[Array, Integers, Array]:
        """Return the channels of some blocks, with the data that blocks of one trial have."""
        H, sent, noise = _from_groups(self._draw, blocks)
        return self.link.tones.response(H) if self.link.tones else H, sent, noise

    def _draw(self, group: int, first_child: int = 0) -> tuple[Array, Integers, Array]:
        seed = np.random.SeedSequence(self.seed, spawn_key=(group,), n_children_spawned=first_child)
        rng = np.random.default_rng(seed)
        H = self.channels.draw(rng)
        if self._are_streams_shared(range(first_child, seed.n_children_spawned)):
            return self._draw(group, first_child=_DETECTORS + 1)
        return H, *self._data(rng)

    def _data(self, rng: np.random.Generator) -> tuple[Integers, Array]:
        """Draw the symbols and the noise of a group of trials."""
        sent = self.link.alphabets.draw(rng, (GROUP, *self.link.symbols_shape(self.channels.users)))
        shape = GROUP, self.channels.antennas, *self._time
        noise = complex_normal(rng, shape) if self.link.is_complex else rng.standard_normal(shape)
        return sent, noise


def _from_groups(draw: Callable[[int], Sequence[Array]], wanted: range) -> list[Array]:
    """Draw the groups that a range of blocks or trials touches, and cut that range out of them."""
    groups, first = range(wanted.start // GROUP, -(-wanted.stop // GROUP)), wanted.start % GROUP
    parts = zip(*map(draw, groups), strict=True)
    return [np.concatenate(part)[first : first + len(wanted)] for part in parts]
