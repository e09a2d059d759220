"""Studies with the user's own points and ADC, and what their exports and plots say of them."""

import csv
import itertools

import numpy as np
import pytest
from scipy.special import log_ndtr

import gobmd_cplex as gobmd

SMALL = {"antennas": 8, "users": 2, "snr_db": [5], "trials": 200}
DITHER = np.linspace(-2, 2, 8) * (1 + 1j)


def test_dithered_one_bit_ml_is_that_of_an_enumeration():
    vectors = np.array(list(itertools.product([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], repeat=2)))

    def enumerate_all(H, r, noise_var, quantizer):
        z = (vectors @ H.T - np.array(quantizer.offset)) / np.sqrt(noise_var / 2)
        return vectors[(log_ndtr(r.real * z.real) + log_ndtr(r.imag * z.imag)).sum(1).argmax()]

    study = gobmd.simulate(
        **SMALL | {"snr_db": [10], "trials": 3000},
        methods={"ML": "native", "mine": enumerate_all},
        quantizer=gobmd.Quantizer([0], offset=DITHER),
    )
    assert (study.bit_errors["ML"], study.ml_rate["mine"]) == (study.bit_errors["mine"], 1)
    assert study.ber_low["ML"] < 0.026 < study.ber_high["ML"]


def test_scale_rotation_and_outputs_leave_the_error_rates_alone():
    levels, edges = np.array([-3, -1, 1, 3]), np.array([-4.0, 0, 4])
    points, shared = (levels[:, None] + 1j * levels).ravel(), SMALL | {"methods": ["native", "zf"]}
    usual = gobmd.simulate(**shared, modulation=16, quantizer=gobmd.Quantizer(edges))
    codes = gobmd.Quantizer(edges / 4, outputs=[3, 0, 1, 2])
    with pytest.warns(UserWarning, match="the order of the points"):
        own = gobmd.simulate(**shared, modulation=1j * points[::-1] / 4, quantizer=codes)
    assert own.bit_errors == usual.bit_errors


def test_a_detector_gets_the_adc_of_each_point_only_if_it_asks():
    seen = set()

    def asks(H, r, noise_var, quantizer):
        np.testing.assert_array_equal(quantizer(r), r)
        seen.add(quantizer.thresholds)
        return gobmd.nearest_symbols(np.linalg.pinv(H) @ r)

    def has_its_own(H, r, noise_var, quantizer=gobmd.quantize):
        assert quantizer is gobmd.quantize
        return quantizer(H.conj().T @ r)

    methods = {"asks": asks, "own": has_its_own}
    gobmd.simulate(**SMALL | {"snr_db": [-5, 5], "trials": 5}, methods=methods, adc_bits=3)
    assert [len(thresholds) for thresholds in seen] == [7, 7]


def test_a_store_is_refused_for_other_offsets_and_pilots_for_any(tmp_path):
    shared = SMALL | {"methods": ["ep"], "store": tmp_path / "study.db"}
    gobmd.simulate(**shared, quantizer=gobmd.Quantizer([0], offset=DITHER))
    for adc in (gobmd.Quantizer([0], offset=-DITHER), None):
        with pytest.raises(gobmd.InputError, match="adc_offset"):
            gobmd.simulate(**shared, quantizer=adc)
    with pytest.raises(gobmd.InputError, match=r"pilots.*offset"):
        gobmd.simulate(**shared, quantizer=gobmd.Quantizer([0], offset=DITHER), pilots=2)


def test_the_csv_files_of_different_studies_can_be_joined(tmp_path):
    lines = []
    for settings in ({}, {"antennas": 6, "modulation": 16, "adc_bits": 3}):
        gobmd.simulate(**SMALL | settings, methods=["zf"]).to_csv(tmp_path / "study.csv")
        lines += (tmp_path / "study.csv").read_text().splitlines()[bool(lines) :]
    rows = [
        (row["antennas"], row["users"], row["modulation"], float(row["adc_bits"]))
        for row in csv.DictReader(lines)
    ]
    assert rows == [("8", "2", "qpsk", 1), ("6", "2", "16qam", 3)]


def test_a_method_keeps_its_colour_and_a_channel_function_its_name():
    def flat(rng, count):
        return np.exp(2j * np.pi * rng.random((count, 8, 2)))

    shared = SMALL | {"snr_db": [-5]}
    ax = gobmd.simulate(**shared, methods=["native", "zf"]).plot()
    gobmd.simulate(**shared, methods=["zf", "native"], channel=flat).plot(ax=ax)
    colours = {line.get_label(): line.get_color() for line in ax.get_legend_handles_labels()[0]}
    assert colours["ML, Rayleigh"] == colours["ML, flat"] != colours["ZF, flat"]
    assert colours["ZF, Rayleigh"] == colours["ZF, flat"]
