"""The link: which symbols are sent, and how they become samples."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .adc_bits import AdcBits, adc_of_sweep, uniform_for_power
from .adcs import Adcs
from .arrays import Array, Integers
from .constellations.alphabets import Alphabets
from .constellations.modulation import alphabets_of, for_real_channel
from .ofdm import Ofdm, Tones
from .quantizer import ONE_BIT, Quantizer, adcs_of, as_quantizer


@dataclass(frozen=True)
class Link:
    """The one value that the user's keywords, the command's flags and MATLAB's options become."""

    alphabets: Alphabets
    quantizer: Quantizer
    is_complex: bool = True  # false for a real channel, whose samples are real too
    adc_bits: AdcBits | None = None  # if given, `at_power` makes the quantizer from these
    ofdm: Ofdm | None = None
    adcs: Adcs = field(init=False, compare=False, repr=False)  # what the quantizer states
    tones: Tones | None = field(init=False, compare=False, repr=False)  # and what `ofdm` does

    def __post_init__(self) -> None:
        object.__setattr__(self, "adcs", adcs_of(self.quantizer))
        object.__setattr__(self, "tones", self.ofdm and Tones(self.ofdm))

    @classmethod
    def parse(
        cls,
        modulation: object = "qpsk",
        unit_energy: object = False,
        quantizer: Any = None,
        adc_bits: object = None,
        antennas: int | None = None,
        ofdm: object = None,
    ) -> "Link":
        """Return the link that these keywords name, through a complex channel."""
        is_usual = type(modulation) is str and type(unit_energy) is bool
        if is_usual and quantizer is None and adc_bits is None and ofdm is None:
            return _one_bit_link(modulation, unit_energy)
        if not (ofdm is None or isinstance(ofdm, Ofdm)):
            raise InputError(f"ofdm must be an Ofdm, such as Ofdm(64, used=52), not {ofdm!r}")
        bits, quantizer = adc_of_sweep(adc_bits, quantizer, antennas)
        return cls(alphabets_of(modulation, unit_energy), as_quantizer(quantizer), True, bits, ofdm)

    @property
    def keywords(self) -> dict[str, Any]:
        """Return the keywords with which a front end hands this link to a public function."""
        adc = {"adc_bits": self.adc_bits} if self.adc_bits else {"quantizer": self.quantizer}
        return {"modulation": self.alphabets, **adc, **({"ofdm": self.ofdm} if self.ofdm else {})}

    @property
    def parts(self) -> int:
        """Return the number of real rows for each antenna."""
        return 2 if self.is_complex else 1

    @property
    def tone_axes(self) -> int:
        """Return how many axes H, r and x have for the tones."""
        return 0 if self.ofdm is None else 1

    @property
    def tone_share(self) -> float:
        """Return the share of a symbol's energy that one sample has."""
        return self.tones.share if self.tones else 1.0

    def symbols_shape(self, users: int) -> tuple[int, ...]:
        """Return the shape of one problem's symbols, which have the users last in the package."""
        return (len(self.ofdm.used), users) if self.ofdm else (users,)

    @property
    def is_one_bit(self) -> bool:
        return self.adcs.threshold_counts == {1}

    @property
    def is_unquantized(self) -> bool:
        return self.adcs.threshold_counts == {0}

    @property
    def is_sign(self) -> bool:
        """Tell whether the ADC is the paper's: one threshold, at zero for every antenna."""
        return all(adc.thresholds == (0,) for adc in self.adcs.kinds) and not self.adcs.has_offset

    def real(self) -> "Link":
        """Return this link with a real channel, where QAM stands for the matching PAM."""
        return type(self)(for_real_channel(self.alphabets), self.quantizer, False, self.adc_bits)

    def at_power(self, power: float) -> "Link":
        """Return this link with a fixed ADC, for samples whose mean of |y|² is this power."""
        if self.adc_bits is None:
            return self
        quantizer = uniform_for_power(self.adc_bits, power / self.parts)
        return replace(self, quantizer=quantizer, adc_bits=None)

    def transmit(self, H: Array, sent: Integers, noise: Array) -> Array:
        """Return the samples r = Q(Hx + v), where x has the points with the numbers `sent`."""
        x = self.alphabets.symbols(sent)
        if self.tones:
            return self.quantize(self.tones.signal(H, x) + noise, antenna_axis=-2)
        return self.adcs.quantize((H @ x[..., np.newaxis])[..., 0] + noise)

    def quantize(self, y: Array, antenna_axis: int) -> Array:
        r = self.adcs.quantize(y.swapaxes(antenna_axis, -1))
        return np.ascontiguousarray(r.swapaxes(antenna_axis, -1))


@functools.lru_cache(maxsize=64)
def _one_bit_link(modulation: str, unit_energy: bool) -> Link:
    return Link(alphabets_of(modulation, unit_energy), ONE_BIT)
