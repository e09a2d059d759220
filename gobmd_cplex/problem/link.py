"""The link: which symbols are sent, and how the received signal is sampled."""

import functools
from dataclasses import dataclass

from .constellations.alphabets import Alphabets
from .constellations.modulation import alphabets_of, for_real_channel
from .quantizer import Quantizer, as_quantizer


@dataclass(frozen=True)
class Link:
    alphabets: Alphabets
    quantizer: Quantizer
    is_complex: bool  # the channel and its samples

    @classmethod
    def parse(
        cls, modulation: object = "qpsk", unit_energy: object = False, quantizer: object = None
    ) -> "Link":
        """Return the link that these keywords name, through a complex channel."""
        if type(modulation) is str and type(unit_energy) is bool and quantizer is None:
            return _one_bit_link(modulation, unit_energy)
        return cls(alphabets_of(modulation, unit_energy), as_quantizer(quantizer), True)

    @property
    def parts(self) -> int:
        """Return the number of real rows for each antenna."""
        return 2 if self.is_complex else 1

    @property
    def is_one_bit(self) -> bool:
        return self.quantizer._threshold_counts == {1}

    @property
    def is_unquantized(self) -> bool:
        return self.quantizer._threshold_counts == {0}

    @property
    def has_offset(self) -> bool:
        return self.quantizer._has_offset

    @property
    def is_sign(self) -> bool:
        """Tell whether the ADC is the paper's: one threshold, at zero for every antenna."""
        return all(adc.thresholds == (0,) for adc in self.quantizer._kinds) and not self.has_offset

    def real(self) -> "Link":
        """Return this link with a real channel, where QAM stands for the matching PAM."""
        return Link(for_real_channel(self.alphabets), self.quantizer, False)


@functools.lru_cache(maxsize=64)
def _one_bit_link(modulation: str, unit_energy: bool) -> Link:
    return Link(alphabets_of(modulation, unit_energy), as_quantizer(None), True)
