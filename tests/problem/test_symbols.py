"""Quantizers and constellations."""

import itertools

import numpy as np
import pytest
from reference import draw
from support import FOR_SIGNS, solve

import gobmd_cplex as gobmd


def test_cells_include_their_lower_edge_in_both_parts():
    adc = gobmd.Quantizer([-1, 0, 2])
    np.testing.assert_array_equal(adc([-1 + 2j, -1.01 + 0j]), [-0.5 + 3j, -1.5 + 1j])
    assert gobmd.quantize([0.0, -0.0, -1e-300]).tolist() == [1, 1, -1]
    assert gobmd.Quantizer([2.0])([1.0, 2.0]).tolist() == [-1, 1]


def test_one_threshold_at_zero_is_the_sign():
    case = draw(3)
    for adc in (gobmd.Quantizer([0]), gobmd.Quantizer.uniform(1, 0.3)):
        found = gobmd.detect(case.H, adc(case.y), noise_var=case.noise_var, quantizer=adc)
        assert found.log_objective == solve(case).log_objective


def test_outputs_survive_single_precision():
    case, adc = draw(3), gobmd.Quantizer.uniform(4, 0.37)
    both = [
        gobmd.detect(case.H, adc(case.y).astype(dtype), noise_var=1, quantizer=adc).objective
        for dtype in (np.complex64, np.complex128)
    ]
    assert both[0] == both[1]


@pytest.mark.parametrize(
    "thresholds", [[], [1, 0], [0, 0], [np.nan], [np.inf], [-np.inf, np.inf], [1j], np.eye(2)]
)
def test_bad_thresholds(thresholds):
    with pytest.raises(gobmd.InputError, match="thresholds"):
        gobmd.Quantizer(thresholds)


@pytest.mark.parametrize(("bits", "step"), [(0, 1), (1.5, 1), (64, 1), (2, 0), (2, np.inf)])
def test_bad_uniform_quantizers(bits, step):
    with pytest.raises(gobmd.InputError, match=r"bits|step"):
        gobmd.Quantizer.uniform(bits, step)


# 3GPP TS 38.211, 5.1.3 to 5.1.6, with s = 1 - 2b.
STANDARD = {
    "qpsk": (2, lambda s: (s[0] + 1j * s[1]) / np.sqrt(2)),
    "16qam": (4, lambda s: (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / np.sqrt(10)),
    "64qam": (
        6,
        lambda s: (
            (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / np.sqrt(42)
        ),
    ),
    "256qam": (
        8,
        lambda s: sum(
            unit * s[k] * (8 - s[k + 2] * (4 - s[k + 4] * (2 - s[k + 6]))) / np.sqrt(170)
            for k, unit in enumerate((1, 1j))
        ),
    ),
}


@pytest.mark.parametrize("modulation", STANDARD)
def test_bits_follow_the_standard(modulation):
    width, symbol_of = STANDARD[modulation]
    bits = np.array(list(itertools.product((0, 1), repeat=width)))
    sent, adc = symbol_of(1 - 2 * bits.T), gobmd.Quantizer.uniform(8, 0.01)
    options = {"noise_var": 1e-4, "modulation": modulation, "quantizer": adc, "unit_energy": True}
    found = gobmd.detect_batch([[1 + 0j]], adc(sent)[:, np.newaxis], **options)
    np.testing.assert_allclose(found.x[:, 0], sent)
    np.testing.assert_array_equal(found.bits[:, 0], bits)
    pam = gobmd.detect_batch([[0.5**0.5]], adc(sent.real)[:, np.newaxis], **options)
    np.testing.assert_array_equal(pam.bits[:, 0], bits[:, ::2])


@pytest.mark.parametrize("method", FOR_SIGNS)
@pytest.mark.parametrize(("modulation", "bits"), [("16qam", 1), ("qpsk", 2)])
def test_approximate_detectors_refuse_the_rest(method, modulation, bits):
    with pytest.raises(gobmd.InputError, match="only for QPSK or BPSK and one-bit"):
        solve(draw(0, modulation=modulation, bits=bits), method)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"modulation": "64-APSK"}, "choose from.*or the points themselves"),
        ({"modulation": ["qpsk"] * 3}, "3 constellations, but there are 2 users"),
        ({"snr_db": np.inf}, "without noise.*such as 60"),
    ],
)
def test_what_is_not_modelled_is_refused_with_the_nearest_thing(changes, cause):
    keywords = {"antennas": 4, "users": 2, "snr_db": 0} | changes
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.random_problem(**keywords)
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.simulate(**keywords, methods=["native"], trials=1)
