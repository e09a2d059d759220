"""All that only the stores of earlier releases need."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...errors import warn
from ...problem.arrays import Array
from ...problem.constellations.alphabets import Alphabets
from ..draws.channels import GivenChannels
from ..draws.datasets import name_of
from ..draws.scenario import Scenario
from ..draws.stored import SETTINGS_OF_100

# 1.0.0 and 1.1.0 lacked these settings. Each text says what they did instead.
_FAULTS = {
    "channel_power": "it took the channel function to have unit power",
    "noise_var": "it took N0 for the variance of real noise, so its SNR is 3.01 dB below the label",
    "pilot_noise": "the channel function's draws were also the pilots' noise",
}
_READ_ONLY = (
    "They are read as they are, and none can be added. For corrected results, run the study with "
    "a new store"
)
_SINGLE_PRECISION = 1e-6  # of the largest point; points that moved by less give the same rates
_LARGEST_WITH_OLD_EP = 1e4 / 1.3**2  # antennas times the variance of a level; EP changed above it


class UncorrectedScenario(Scenario):
    """The trials of such a scenario may be read, but none may be added."""


class _ScenarioOf110(UncorrectedScenario):
    """A scenario with the faults of 1.1.0, so that its stores can be read."""

    @property
    def _channel_power(self) -> float:
        return 1.0

    @property
    def _is_n0_twice_the_variance(self) -> bool:
        return False

    def _is_moved(self, stream: int) -> bool:
        return False

    def _are_streams_shared(self, spawned: range) -> bool:
        return False


def in_todays_terms(stored: Mapping[str, object], scenario: Scenario) -> dict[str, object]:
    """Return the settings of a store as this release would have written them."""
    settings, channels = {**SETTINGS_OF_100, **stored}, scenario.channels
    name = str(settings.get("channel"))
    if isinstance(channels, GivenChannels) and name in _names_of(channels.dataset):
        settings["channel"] = channels.name()
    return settings


def _names_of(dataset: Array) -> Iterator[str]:
    """List a dataset's name, and then those that 1.0.0 may have given it.

    That release first divided by the peak, whose last bit depends on the processor.
    """
    yield name_of(dataset)
    peak = np.abs(dataset).max()
    for steps in (0, 1, -1, 2, -2):
        yield name_of(dataset / (peak + steps * np.spacing(peak)))


def uncorrected(scenario: Scenario, stored: Mapping[str, object], path: object) -> Scenario | None:
    """Return the scenario with an old release's faults, if the store differs only in those."""
    return _of_110(scenario, stored, path) or _on_a_square(scenario, stored, path)


def _on_a_square(scenario: Scenario, stored: Mapping[str, object], path: object) -> Scenario | None:
    """Move points that lie near a square onto it, as 1.2.0 did."""
    one = scenario.link.alphabets.shared
    if one is None or not one.is_gray:
        return None
    moved = one.on_its_square
    old = replace(scenario, link=replace(scenario.link, alphabets=Alphabets((moved,))))
    if stored != old.settings():
        return None
    if np.allclose(
        one.coordinates, moved.coordinates, 0, _SINGLE_PRECISION * moved.coordinates.max()
    ):
        return old
    warn(
        f"the store {path} has trials of 1.2.0, which solved for the nearest evenly spaced points "
        f"and not for the rounded ones given. {_READ_ONLY}"
    )
    return UncorrectedScenario(**vars(old))


def _of_110(scenario: Scenario, stored: Mapping[str, object], path: object) -> Scenario | None:
    old = _ScenarioOf110(**vars(scenario))
    if stored != old.settings():
        return None
    faults = [_FAULTS[name] for name in scenario.settings() if name not in stored]
    warn(
        f"the store {path} has trials of 1.1.0 or earlier, whose results are wrong: "
        f"{', and '.join(faults)}. {_READ_ONLY}"
    )
    return old


def fault_up_to_130(scenario: Scenario, name: str) -> str | None:
    """Say what 1.3.0 or an earlier release may have done wrong with this method on this link."""
    link, one = scenario.link, scenario.link.alphabets.shared
    if name in ("nml", "two-stage-nml"):
        return "nML from 1.3.0 or earlier, whose step was too long at high SNR or for many antennas"
    if name != "ep":
        return None
    antennas = scenario.channels.antennas * link.parts / 2
    if one and one.square and antennas * (one.square.side**2 - 1) / 3 > _LARGEST_WITH_OLD_EP:
        return "EP from 1.2.0 or another old release, which could make too many errors on this link"
    if link.is_one_bit and link.adc_bits is None and not link.alphabets.are_signs:
        return "EP from 1.3.0 or earlier, which could lose the scale of x at high SNR"
    return None


def warn_of_fault(path: object, fault: str) -> None:
    warn(f"the store {path} has trials of {fault}. {_READ_ONLY}")


def warn_of_missing_fingerprint(path: object, label: str) -> None:
    warn(
        f"the store {path} does not record what {label!r} held. If a sample of its trials comes "
        "out the same, they are all taken to come from the function as it is now"
    )
