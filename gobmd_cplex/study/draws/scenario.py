"""What is simulated, and the draws of each trial, which depend on the seed alone.

A trial has three parts, each of which can be replaced alone:

    Channels.draw  ->  Link.transmit  ->  Knowledge.acquire  ->  Batch
"""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np

from ...detectors.protocol import NO_LIMITS, Limits
from ...problem.arrays import Array, Integers, check_memory
from ...problem.batch import Batch
from ...problem.draws import complex_normal
from ...problem.link import Link
from ...problem.link_settings import settings_of
from ...problem.parsing import check_range
from ...problem.snr import link_at
from .channels import GROUP, Channels
from .knowledge import Knowledge

# A group's channels, symbols and noise come from the seed's child (group,). The pilots' noise comes
# from (group, 1), and a detector's draws from (trial, 2). A channel function can spawn those two
# from its generator. Where it does, ours move to a child that no group reaches.
_PILOTS, _DETECTORS, _OUT_OF_REACH = 1, 2, 2**32 - 1
_MEASURED_ENTRIES = 2**20  # of the channel, for its error
_LEADING = ("modulation", "unit_energy", "adc")  # the link's other settings stand last in files


@dataclass(frozen=True)
class Scenario:
    channels: Channels
    link: Link
    knowledge: Knowledge = field(default_factory=Knowledge)
    snr_per: str = "antenna"
    seed: int = 0
    limits: Limits = NO_LIMITS
    perturbation: float = 0.0  # of the known channel, as a share of its largest entry; shows ties

    def check_memory(self) -> None:
        """Refuse a link at once if one group of its draws, with their copies, would not fit."""
        antennas, users = self.channels.antennas, self.channels.users
        entries = GROUP * antennas * (2 * users + 4 * self.knowledge.pilots)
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
        return settings

    def trials(self, snr_db: float, start: int, stop: int) -> tuple[Batch, Integers]:
        """Return a range of trials as the receiver knows them, and the sent points' numbers."""
        batch, sent, _ = self._receive(snr_db, start, stop)
        if self.perturbation:
            pattern = complex_normal(np.random.default_rng(0), batch.H.shape[1:])
            size = self.perturbation * np.abs(batch.H).max(axis=(1, 2), keepdims=True)
            batch.H = batch.H + size * (pattern if np.iscomplexobj(batch.H) else pattern.real)
        return batch, sent

    def channel_error(self, snr_db: float, trials: int) -> float:
        """Return the mean of |h - ĥ|² over the first trials."""
        if not self.knowledge.pilots:
            return 0.0
        enough = 1 + _MEASURED_ENTRIES // (self.channels.antennas * self.knowledge.pilots)
        batch, _, H = self._receive(snr_db, 0, min(trials, enough))
        return float(np.mean(np.abs(batch.H - H) ** 2))

    def generator_for(self, trial: int) -> np.random.Generator:
        """Return the random generator that a detector gets for this trial."""
        return self._stream(_DETECTORS, trial)

    def link_at(self, snr_db: float) -> tuple[Link, float]:
        """Return the link with the ADC of this SNR, and the variance of the noise."""
        users, share = self.channels.users, 0.5 if self._is_n0_twice_the_variance else 1.0
        return link_at(self.link, users, snr_db, self.snr_per, self._channel_power, share)

    def _receive(self, snr_db: float, start: int, stop: int) -> tuple[Batch, Integers, Array]:
        """Draw trials, with the true channels. All SNRs share the draws, and scale the noise."""
        link, noise_var = self.link_at(snr_db)
        groups, deviation = range(start // GROUP, -(-stop // GROUP)), math.sqrt(noise_var)
        wanted = slice(start % GROUP, start % GROUP + stop - start)

        def pilot_noise(length: int) -> Array:
            shape = GROUP, self.channels.antennas, length
            drawn = [complex_normal(self._stream(_PILOTS, group), shape) for group in groups]
            return np.asarray(deviation * np.concatenate(drawn)[wanted])

        parts = zip(*map(self._draw, groups), strict=True)
        H, sent, noise = (np.concatenate(part)[wanted] for part in parts)
        if self.channels.function is not None:
            check_range(H, np.array(noise_var), link.adcs.reach)
        r, users = link.transmit(H, sent, deviation * noise), self.channels.users
        known, errors = self.knowledge.acquire(H, link, noise_var, self._channel_power, pilot_noise)
        variances = noise_var + users * link.alphabets.energy(users) * errors
        return Batch(known, r, np.tile(variances, (len(r), 1)), link), sent, H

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
        key = (_OUT_OF_REACH, stream, number) if self._is_moved(stream) else (number, stream)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _draw(self, group: int, first_child: int = 0) -> tuple[Array, Integers, Array]:
        seed = np.random.SeedSequence(self.seed, spawn_key=(group,), n_children_spawned=first_child)
        rng, shape = np.random.default_rng(seed), (GROUP, self.channels.antennas)
        H = self.channels.draw(rng)
        if self._are_streams_shared(range(first_child, seed.n_children_spawned)):
            return self._draw(group, first_child=_DETECTORS + 1)
        sent = self.link.alphabets.draw(rng, (GROUP, self.channels.users))
        noise = complex_normal(rng, shape) if self.link.is_complex else rng.standard_normal(shape)
        return H, sent, noise
