"""A link in the plain values that stores, exports and plots keep, and what those tell of it."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .adcs import Adc, Adcs
from .arrays import stack_parts
from .constellations.alphabet import Alphabet
from .constellations.constellation import Constellation
from .constellations.named import SQUARES
from .link import Link
from .ofdm import Ofdm
from .quantizer import Quantizer

_MIXED = "mixed"


def settings_of(link: Link) -> dict[str, object]:
    """Return the names of the points and of the ADC, and any values of the user's own."""
    each = [link.alphabets.shared] if link.alphabets.shared else link.alphabets.each
    bits, adcs = link.adc_bits, link.adcs
    settings = {
        "modulation": ",".join(one.name for one in each),
        "unit_energy": any(one.unit_energy for one in each),
        "adc": _MIXED,
        **_own_points([one for one in each if not one.is_named]),
    }
    if ofdm := link.ofdm:
        count, taps = len(ofdm.used), _reals(ofdm.taps)
        used = count if ofdm.used == Ofdm(ofdm.tones, count).used else list(ofdm.used)
        settings |= {"tones": ofdm.tones, "used": used}
        settings["taps"] = len(taps) if len(set(taps)) == 1 else taps
    if isinstance(bits, tuple):
        return settings | {"adc_per_antenna": ",".join(f"{one:g}" for one in bits)}
    if adcs.is_mixed:
        return settings | {"adc_per_antenna": _as_json(adcs)}
    own = {f"adc_{name}": v for name, v in _fields(adcs.kinds[0]).items() if name != "thresholds"}
    return settings | {"adc": bits or list(adcs.kinds[0].thresholds), **own}


def _own_points(own: list[Alphabet]) -> dict[str, object]:
    if not own:
        return {}
    values: dict[str, object] = {"points": _reals(np.concatenate([one.points for one in own]))}
    if not all(one.is_gray for one in own):
        values["labels"] = [int(k) for one in own if one.labels is not None for k in one.labels]
    if any(one.square and not one.is_on_square for one in own):
        values["rounded_points"] = "as given"
    return values


def _as_json(adcs: Adcs) -> str:
    return json.dumps({"kinds": list(map(_fields, adcs.kinds)), "antennas": adcs.kind_of_antenna})


def _fields(adc: Adc) -> dict[str, object]:
    given = {"thresholds": adc.thresholds, "outputs": adc.outputs, "offset": adc.offset}
    return {name: _reals(numbers) for name, numbers in given.items() if numbers}


def _reals(values: Iterable[complex]) -> list[float]:
    """Keep twelve digits, since the last ones of a computed value may depend on the processor."""
    return [float(f"{part:.12g}") for part in stack_parts(np.array(values))]


class StoredLink(NamedTuple):
    """What a study's settings tell of its link. They do not say which points are which user's."""

    modulation: str = ""
    unit_energy: bool = False
    adc: Any = 1  # bits whose step follows the power, a list of thresholds, or "mixed"
    points: list[float] | None = None
    labels: list[int] | None = None
    adc_offset: list[float] | None = None
    tones: int | None = None
    used: Any = None  # a count, or a list of indices
    taps: Any = None  # a count, or a list of powers

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "StoredLink":
        return cls(**{name: settings[name] for name in cls._fields if name in settings})

    @property
    def bits(self) -> float:
        """Return log2 of the ADC's number of cells: infinite without one, and NaN if mixed."""
        if isinstance(self.adc, list):
            return math.log2(len(self.adc) + 1) if self.adc else math.inf
        return math.nan if self.adc == _MIXED else float(self.adc)

    def words(self) -> dict[str, str]:
        names = map(_as_printed, dict.fromkeys(self.modulation.split(",")))
        adc = {1: "1 bit", math.inf: "unquantized"}.get(self.bits, f"{self.bits:.3g} bits")
        used, taps = (len(one) if isinstance(one, list) else one for one in (self.used, self.taps))
        of_ofdm = {"used": f"{used} used", "taps": f"{taps} taps"} if self.tones else {}
        return {
            "modulation": " and ".join(names),
            "adc_bits": "mixed ADCs" if self.adc == _MIXED else adc,
            "offset": "no offsets" if self.adc_offset is None else "with offsets",
            "tones": f"{self.tones} tones" if self.tones else "flat channel",
            **of_ofdm,
        }

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `error_bounds`, if that covers this link."""
        modulation: Any = self.modulation
        if self.points and modulation in ("bpsk", "qpsk"):  # only their size matters
            square = SQUARES[modulation].points
            size = np.linalg.norm(self.points) / np.linalg.norm(square)
            modulation = Constellation(size * square, self.labels)
        keywords = {"modulation": modulation, "unit_energy": self.unit_energy}
        if not isinstance(self.adc, list):
            return keywords | {"adc_bits": self.adc}
        return keywords | {"quantizer": Quantizer(self.adc) if self.adc else Quantizer.ideal()}


def _as_printed(name: str) -> str:
    return name if name.endswith("points") else re.sub(r"(?<=\d)(?=\D)", "-", name.upper())
