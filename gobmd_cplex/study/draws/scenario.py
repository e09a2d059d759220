"""What is simulated, and the draws of each trial, which depend on the seed alone."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ...detectors.protocol import Limits
from ...problem.adc_options import AdcBits, uniform_for_power
from ...problem.arrays import Array, Integers, check_memory
from ...problem.batch import Batch
from ...problem.draws import complex_normal
from ...problem.link import Link
from ...problem.parsing import check_range
from ...problem.snr import noise_var_at, signal_power
from .channels import BLOCK, Channels
from .pilots import estimate_channels
from .settings import names_of, own_values_of

# A block's channels, symbols and noise come from the seed's child (block,). The pilots' noise comes
# from (block, 1), and a detector's draws from (trial, 2). A channel function can spawn those two
# from its generator. Where it does, ours move to a child that no block reaches.
_PILOTS, _DETECTORS, _OUT_OF_REACH = 1, 2, 2**32 - 1
_MEASURED_ENTRIES = 2**20  # of the channel, for its error


@dataclass(frozen=True)
class Scenario:
    channels: Channels
    link: Link
    adc_bits: AdcBits | None  # in the place of the link's ADC, with a step that follows the power
    snr_per: str
    pilots: int | None
    seed: int
    limits: Limits
    perturbation: float = 0.0  # of the known channel, as a share of its largest entry; shows ties

    def check_memory(self) -> None:
        """Refuse a link at once if one block of its draws, with their copies, would not fit."""
        antennas, users = self.channels.antennas, self.channels.users
        entries = BLOCK * antennas * (2 * users + 4 * (self.pilots or 0))
        purpose = f"drawing the trials of {antennas} antennas and {users} users"
        check_memory(8 * self.link.parts * entries, purpose, "Use a smaller link, or fewer pilots")

    def _adjustments(self) -> dict[str, object]:
        """Return the settings that follow from the channel and the link, where they matter."""
        adjustments: dict[str, object] = {}
        if self._channel_power != 1:
            adjustments["channel_power"] = self._channel_power
        if self._n0_per_variance != 1:
            adjustments["noise_var"] = "N0 / 2"
        if self.pilots is not None and self._is_moved(_PILOTS):
            adjustments["pilot_noise"] = "apart from the channel's draws"
        return adjustments

    def settings(self) -> dict[str, object]:
        """Return all that a trial's outcome depends on, besides its SNR and method."""
        stream = np.random.default_rng(0)
        sample = stream.standard_normal(99), stream.integers(0, 9, 99), stream.choice(99, 9, False)
        # NumPy may change what a seed yields, which would unpair old trials from new ones.
        streams = hashlib.sha256(np.concatenate(sample).round(6).tobytes()).hexdigest()[:8]
        return {
            **self.channels.describe(),
            **names_of(self.link, self.adc_bits),
            "snr_per": self.snr_per,
            "pilots": self.pilots,
            "seed": self.seed,
            "time_limit": None if self.limits.seconds == Limits().seconds else self.limits.seconds,
            "node_limit": None if self.limits.nodes == Limits().nodes else self.limits.nodes,
            "numpy_streams": streams,
            **own_values_of(self.link, self.adc_bits),
            **self._adjustments(),
        }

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
        if self.pilots is None:
            return 0.0
        enough = 1 + _MEASURED_ENTRIES // (self.channels.antennas * self.pilots)
        batch, _, H = self._receive(snr_db, 0, min(trials, enough))
        return float(np.mean(np.abs(batch.H - H) ** 2))

    def generator_for(self, trial: int) -> np.random.Generator:
        """Return the random generator that a detector gets for this trial."""
        return self._stream(_DETECTORS, trial)

    def _receive(self, snr_db: float, start: int, stop: int) -> tuple[Batch, Integers, Array]:
        """Draw the trials.

        Every SNR has the same channels, symbols and noise, with the noise rescaled.
        """
        users, symbols = self.channels.users, self.link.alphabets
        energy, errors = symbols.energy(users), np.zeros(1)
        (link, noise_var), power = self.link_at(snr_db), self._channel_power
        blocks = range(start // BLOCK, -(-stop // BLOCK))
        wanted = slice(start % BLOCK, start % BLOCK + stop - start)
        parts = zip(*map(self._draw, blocks), strict=True)
        H, sent, noise = (np.concatenate(part)[wanted] for part in parts)
        if self.channels.function is not None:
            check_range(H, np.array(noise_var), link.quantizer)
        y = (H @ symbols.symbols(sent)[..., np.newaxis])[..., 0]
        r, known = link.quantizer._quantize(y + math.sqrt(noise_var) * noise), H
        if self.pilots is not None:
            shape = (BLOCK, self.channels.antennas, self.pilots)
            noise = np.concatenate(
                [complex_normal(self._stream(_PILOTS, b), shape) for b in blocks]
            )
            known, errors = estimate_channels(
                H, math.sqrt(noise_var) * noise[wanted], energy, power, noise_var, link.quantizer
            )
        variances = np.tile(noise_var + users * energy * errors, (len(r), 1))
        return Batch(known, r, variances, link), sent, H

    def link_at(self, snr_db: float) -> tuple[Link, float]:
        """Return the link with the ADC of this SNR, and the variance of the noise."""
        users, alphabets = self.channels.users, self.link.alphabets
        noise_var = noise_var_at(snr_db, signal_power(self.snr_per, users, alphabets))
        noise_var /= self._n0_per_variance
        if self.adc_bits is None:
            return self.link, noise_var
        received_power = users * alphabets.energy(users) * self._channel_power + noise_var
        adc = uniform_for_power(self.adc_bits, received_power / self.link.parts)
        return replace(self.link, quantizer=adc), noise_var

    @property
    def _channel_power(self) -> float:
        """Return E|h|². It is measured only if the ADC's step or the pilots need it."""
        is_needed = self.adc_bits is not None or self.pilots is not None
        return self.channels.power if is_needed else 1.0

    @property
    def _n0_per_variance(self) -> int:
        """Return 2 for real noise, whose N0 is 2σ². The SNR per antenna involves no N0."""
        is_real_n0 = self.snr_per != "antenna" and not self.link.is_complex
        return 2 if is_real_n0 else 1

    def _is_moved(self, stream: int) -> bool:
        return stream < self.channels.call_pattern.spawned

    def _has_spawned_ours(self, children: range) -> bool:
        """Tell whether a function that spawns only now and then has taken one of our streams."""
        return any(s in children and not self._is_moved(s) for s in (_PILOTS, _DETECTORS))

    def _stream(self, stream: int, number: int) -> np.random.Generator:
        key = (_OUT_OF_REACH, stream, number) if self._is_moved(stream) else (number, stream)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _draw(self, block: int, first_child: int = 0) -> tuple[Array, Integers, Array]:
        seed = np.random.SeedSequence(self.seed, spawn_key=(block,), n_children_spawned=first_child)
        rng, shape = np.random.default_rng(seed), (BLOCK, self.channels.antennas)
        H = self.channels.draw(rng)
        if self._has_spawned_ours(range(first_child, seed.n_children_spawned)):
            return self._draw(block, first_child=_DETECTORS + 1)
        sent = self.link.alphabets.draw(rng, (BLOCK, self.channels.users))
        noise = complex_normal(rng, shape) if self.link.is_complex else rng.standard_normal(shape)
        return H, sent, noise
