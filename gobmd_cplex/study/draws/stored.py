"""The one place where a study's stored settings turn back into values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...problem.link_settings import StoredLink
from .channels import Channels, Rayleigh
from .knowledge import DftPilots, Knowledge

SETTINGS_OF_100 = {"snr_per": "antenna", "pilots": None}  # 1.0.0 had neither choice


@dataclass(frozen=True, kw_only=True)
class _UsersChannels(Channels):
    """The user's array or function, of which the settings keep only the name."""

    stored_name: str

    def name(self) -> str:
        return self.stored_name

    def _group(self, rng: np.random.Generator) -> NoReturn:
        raise TypeError(f"the channels {self.stored_name} are not stored")


class StoredScenario(NamedTuple):
    channels: Channels
    link: StoredLink
    knowledge: Knowledge
    snr_per: str
    block_length: int

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "StoredScenario":
        """Read the settings of any release. A study that a user has built may lack any of them."""
        stored: dict[str, Any] = {**SETTINGS_OF_100, **settings}
        shared: Any = [stored.get(name, 0) for name in ("antennas", "users")]
        shared += [stored.get("correlation", 0.0), stored.get("power_control", False)]
        name, pilots = stored.get("channel", "rayleigh"), stored["pilots"]
        is_rayleigh = name == "rayleigh"
        channels = Rayleigh(*shared) if is_rayleigh else _UsersChannels(*shared, stored_name=name)
        knowledge = DftPilots(pilots) if pilots else Knowledge()
        if "estimator" in stored:
            knowledge = Knowledge(pilots, stored["pilot_sequences"], stored["estimator"])
        length = stored.get("block_length", 1)
        return cls(channels, StoredLink.of(stored), knowledge, stored["snr_per"], length)

    def words(self) -> dict[str, str]:
        """Describe for a legend each setting in which one study may differ from another."""
        fading = f"blocks of {self.block_length}" if self.block_length > 1 else "no blocks"
        parts = self.channels.words() | self.link.words() | self.knowledge.words()
        return parts | {"block_length": fading}

    def numbers(self) -> dict[str, float]:
        """Return those of the settings that can be an axis. A known channel has NaN as pilots."""
        return {
            "antennas": self.channels.antennas,
            "users": self.channels.users,
            "pilots": self.knowledge.pilots or math.nan,
            "correlation": self.channels.correlation,
            "block_length": self.block_length,
            "adc_bits": self.link.bits,
        }

    def conventions(self) -> dict[str, Any]:
        """Return the settings without which a study's numbers would be misread."""
        return {"snr_per": self.snr_per, "pilots": self.knowledge.pilots or None}

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that describe this scenario to `error_bounds`."""
        return self.channels.settings() | self.link.keywords() | self.conventions()


def differing(described: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the settings whose words are not the same in all of these that have them."""
    names = dict.fromkeys(name for words in described for name in words)
    return [name for name in names if len({words.get(name) for words in described} - {None}) > 1]
