"""Each part of a trial can be replaced alone, and stored settings give the parts back."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import EXACT_METHODS, HEURISTICS, ROOT, command, output_of

import gobmd_cplex as gobmd
from gobmd_cplex.problem.link import Link
from gobmd_cplex.study.draws.channels import GROUP, Channels, Rayleigh
from gobmd_cplex.study.draws.knowledge import DftPilots, Knowledge
from gobmd_cplex.study.draws.scenario import Scenario
from gobmd_cplex.study.draws.stored import StoredScenario

PLAIN = Scenario(Rayleigh(4, 2), Link.parse(quantizer=gobmd.Quantizer.ideal()))


class Orthogonal(Channels):
    def name(self):
        return "orthogonal"

    def _group(self, rng):
        return np.tile(np.eye(self.antennas, self.users, dtype=complex), (GROUP, 1, 1))


class Inverting(Link):
    def transmit(self, H, sent, noise):
        return -super().transmit(H, sent, noise)


class Halved(Knowledge):
    def acquire(self, H, link, noise_var, power, streams):
        return H / 2, np.full((1, 1), power / 4)


def test_one_part_is_replaced_and_the_others_stay():
    plain, sent = PLAIN.trials(10, 3, 20)
    inverted, same = replace(
        PLAIN, link=Inverting(PLAIN.link.alphabets, PLAIN.link.quantizer)
    ).trials(10, 3, 20)
    np.testing.assert_equal((inverted.H, -inverted.r, same), (plain.H, plain.r, sent))
    halved, same = replace(PLAIN, knowledge=Halved()).trials(10, 3, 20)
    np.testing.assert_equal((2 * halved.H, halved.r, same), (plain.H, plain.r, sent))
    np.testing.assert_allclose(halved.noise_var, 0.4 + 4 / 4)
    scenario = replace(PLAIN, channels=Orthogonal(4, 2))
    batch, sent = scenario.trials(200, 0, 5)
    np.testing.assert_allclose(batch.r[:, :2], PLAIN.link.alphabets.symbols(sent), atol=1e-8)
    assert scenario.settings() == PLAIN.settings() | {"channel": "orthogonal"}


@pytest.mark.parametrize(
    ("keywords", "bits", "words"),
    [
        ({}, 1, ["QPSK", "1 bit", "no offsets"]),
        ({"modulation": 16, "adc_bits": 3}, 3, ["16-QAM", "3 bits", "no offsets"]),
        ({"adc_bits": math.inf}, math.inf, ["QPSK", "unquantized", "no offsets"]),
        ({"adc_bits": [1, 2, 2, 3]}, math.nan, ["QPSK", "mixed ADCs", "no offsets"]),
        (
            {"modulation": ["8psk", [0, 1.5, 2, 7]], "quantizer": gobmd.Quantizer([0], offset=1j)},
            1,
            ["8-PSK and 4 points", "1 bit", "with offsets"],
        ),
    ],
)
def test_stored_settings_give_the_parts_and_their_words(keywords, bits, words):
    scenario = Scenario(Rayleigh(4, 2, 0.5, True), Link.parse(**keywords), DftPilots(6), "bit")
    stored = StoredScenario.of(json.loads(json.dumps(scenario.settings())))
    assert (stored.channels, stored.knowledge) == (scenario.channels, scenario.knowledge)
    np.testing.assert_equal((stored.snr_per, stored.link.bits), ("bit", bits))
    channels = ["4 antennas", "2 users", "Rayleigh", "ρ = 0.5", "power control"]
    pilots = ["6 pilots", "DFT rows", "linear estimate"]
    assert list(stored.words().values()) == [
        *channels,
        *words,
        "flat channel",
        *pilots,
        "no blocks",
    ]


def test_every_declared_detector_is_in_the_help_and_the_manual():
    words = "".join(command("detect", "--help").out.split())
    manual = (ROOT / "docs" / "conventions.md").read_text()
    for name in (*EXACT_METHODS, *HEURISTICS):
        assert (name in words, f'"{name}"' in gobmd.detect.__doc__) == (True, True)
        assert f'`"{name}"`' in manual
    code = "import sys, gobmd_cplex.cli.arguments; print({'numba', 'numpy'} & set(sys.modules))"
    assert output_of(code) == "set()\n"


@pytest.mark.parametrize("limit", ["time_limit", "node_limit"])
def test_an_array_as_a_limit_is_refused(limit):
    with pytest.raises(gobmd.InputError, match=f"{limit} must be a finite number"):
        gobmd.detect([[1.0]], [1], noise_var=1, **{limit: np.ones(2)})
