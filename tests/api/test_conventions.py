"""The user's own constellation, ADC outputs and offsets, against enumeration in their units."""

import itertools
import re

import numpy as np
import pytest
from commpy.modulation import QAMModem
from scipy.special import ndtr
from support import EXACT_METHODS

import gobmd_cplex as gobmd
from gobmd_cplex import InputError, Quantizer

PAM4 = np.array([-3.0, -1.0, 1.0, 3.0])
QAM16 = (PAM4[:, None] + 1j * PAM4).ravel()
QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
EDGES = [-2.5, -0.9, 0.3, 1.1, 3.0]
CODES = [5, 0, 1, 2, 4, 3]
POINTS = {
    "16-QAM of unit energy": QAM16 / np.sqrt(10),
    "turned 16-QAM": QAM16 * 0.4 * np.exp(2.1j),
    "QPSK on the axes": np.array([1, 1j, -1, -1j]),
    "rounded QPSK": QPSK * 0.7071,
    "turned BPSK": np.array([-0.6 - 0.8j, 0.6 + 0.8j]),
    "4-PAM": PAM4 / 2,
}


class OwnLink:
    """One problem, with a likelihood that is written in the user's units."""

    def __init__(self, seed, points, edges=EDGES, outputs=CODES, is_real=False, dither=1.0):
        rng = np.random.default_rng(seed)
        field = np.ones(1) if is_real else np.array([1, 1j])

        def normal(*shape):
            return rng.normal(size=(*shape, len(field))) @ field

        self.points, self.H, self.offset = rng.permutation(points), normal(7, 2), dither * normal(7)
        self.sigma, self.edges = 0.8, np.r_[-np.inf, edges, np.inf]
        self.y = self.H @ rng.choice(points, 2) + self.sigma * normal(7)
        self.parts = [np.real] if is_real else [np.real, np.imag]
        self.cells = [np.digitize(part(self.y - self.offset), edges) for part in self.parts]
        self.r = field @ np.take(outputs, self.cells)
        self.adc = Quantizer(edges, outputs=outputs, offset=self.offset)
        noise_var = len(field) * self.sigma**2
        self.model = {"noise_var": noise_var, "modulation": self.points, "quantizer": self.adc}
        self.vectors = np.array(list(itertools.product(self.points, repeat=2)))
        self.best = self.vectors[self.f(self.vectors).argmin()]

    def f(self, x):
        mean, total = x @ self.H.T - self.offset, 0
        for part, cell in zip(self.parts, self.cells, strict=True):
            low, high = ((self.edges[cell + k] - part(mean)) / self.sigma for k in (0, 1))
            total -= np.log(ndtr(np.minimum(high, -low)) - ndtr(np.minimum(low, -high))).sum(-1)
        return total


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("name", POINTS)
def test_answers_are_the_very_points_that_enumeration_finds(name, method):
    for seed, adc in enumerate([(EDGES, CODES), ([0.0], [-1, 1]), ([0.4], [1, 0])]):
        link = OwnLink(seed, POINTS[name], *adc)
        np.testing.assert_array_equal(link.adc(link.y), link.r)
        found = gobmd.detect(link.H, link.r, method=method, **link.model)
        assert (found.status, found.x.tolist()) == ("optimal", link.best.tolist())
        assert found.objective == pytest.approx(link.f(link.best), rel=1e-9)


@pytest.mark.parametrize("is_real", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_certificates_audits_and_ratios_take_the_same_conventions(seed, is_real):
    link = OwnLink(
        seed, PAM4 / np.sqrt(10) if is_real else POINTS["turned 16-QAM"], is_real=is_real
    )
    given, other = (link.H, link.r), link.vectors[link.f(link.vectors).argmax()]
    found = gobmd.detect(*given, method=gobmd.Native(certificate=True), **link.model)
    assert gobmd.verify(*given, link.best, found.certificate, **link.model)
    assert not gobmd.verify(*given, other, found.certificate, **link.model)
    scores = gobmd.audit(*given, [link.best, other], **link.model)
    np.testing.assert_allclose(scores.excess, [0, link.f(other) - link.f(link.best)], atol=1e-8)
    assert gobmd.neg_log_likelihood(*given, other, **link.model) == pytest.approx(link.f(other))
    width = int(np.log2(len(link.points)))
    bits = np.reshape(list(itertools.product((0, 1), repeat=2 * width)), (-1, 2, width))
    f = link.f(gobmd.modulate(bits, gobmd.Constellation(link.points, "gray")))[:, None, None]
    expected = np.where(bits, np.inf, f).min(axis=0) - np.where(bits, f, np.inf).min(axis=0)
    with pytest.warns(UserWarning, match="the order of the points"):
        np.testing.assert_allclose(gobmd.llr(*given, **link.model), expected, atol=1e-4)


def test_a_number_of_points_names_a_modulation():
    for size, name in {2: "bpsk", 4: "qpsk", 16: "16qam", 64: "64qam", 256: "256qam"}.items():
        by_size, by_name = (gobmd.random_problem(4, 9, 0, 1, modulation=m) for m in (size, name))
        np.testing.assert_array_equal(by_size.x, by_name.x)


def test_the_levels_that_the_warning_of_a_stacked_channel_lists_are_the_cure():
    rng = np.random.default_rng(0)
    H, sent = rng.normal(size=(16, 3, 2)) @ [1, 1j], rng.choice(QAM16, 3) / np.sqrt(10)
    stacked, sent = np.block([[H.real, -H.imag], [H.imag, H.real]]), np.r_[sent.real, sent.imag]
    given, model = (stacked, stacked @ sent), {"noise_var": 1, "quantizer": Quantizer.ideal()}
    with pytest.warns(UserWarning, match="stacked complex") as caught:
        gobmd.detect(*given, modulation=16, unit_energy=True, **model)
    levels = re.search(r"modulation=\[(.*)\]", str(caught[0].message))[1].split(",")
    found = gobmd.detect(*given, modulation=list(map(float, levels)), **model)
    np.testing.assert_allclose(found.x, sent, rtol=1e-9)
    gobmd.detect(rng.normal(size=(4, 2)), np.ones(4), noise_var=9, unit_energy=True)  # no warning


@pytest.mark.filterwarnings("ignore:the order of the points")
def test_modulate_follows_the_formula_of_the_standard_and_undoes_bits():
    bits = np.array(list(itertools.product((0, 1), repeat=6)))
    s = 1 - 2 * bits.T
    expected = s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))
    np.testing.assert_allclose(gobmd.modulate(bits, 64, unit_energy=True), expected / np.sqrt(42))
    # CommPy has the same points in another order, and other labels.
    for points in (QAMModem(64).constellation, expected * np.exp(0.3j)):
        sent = gobmd.modulate(bits, points)[:, None]
        model = {"modulation": points, "quantizer": Quantizer.ideal(), "method": "native"}
        found = gobmd.detect_batch([[1 + 0j]], sent, noise_var=0.1, **model)
        np.testing.assert_array_equal(found.bits[:, 0], bits)
    np.testing.assert_allclose(sent[:, 0], expected * np.exp(0.3j))
    for wrong, cause in (([0, 1, 0], "reshape"), ([0, 2], "0 or 1")):
        with pytest.raises(InputError, match=cause):
            gobmd.modulate(wrong)


@pytest.mark.parametrize("name", POINTS)
def test_nearest_symbols_are_the_nearest(name):
    points, z = POINTS[name], np.random.default_rng(0).normal(size=(9, 7, 2)) @ [1, 1j]
    expected = points[np.abs(z[..., None] - points).argmin(axis=-1)]
    np.testing.assert_array_equal(gobmd.nearest_symbols(z, points), expected)


def test_real_estimates_give_the_pam():
    assert gobmd.nearest_symbols([-9, 0.2, 2.1], "16qam").tolist() == [-3, 1, 3]


@pytest.mark.parametrize("end", [np.inf, 1e100])
def test_outer_thresholds_that_close_the_list_are_dropped(end):
    assert Quantizer([-end, *EDGES, end], outputs=CODES) == Quantizer(EDGES, outputs=CODES)
    assert Quantizer([-end, 0, end]) == Quantizer([0])


def test_outputs_that_are_not_stated_are_refused_and_the_hint_cures_it():
    link = OwnLink(0, QAM16 / 3, dither=0)
    with pytest.raises(InputError, match="as outputs=") as raised:
        gobmd.detect(link.H, link.r, **link.model | {"quantizer": Quantizer(EDGES)})
    assert "quantizer(r)" not in str(raised.value)  # which would put codes into other cells
    cured = link.model | {"quantizer": Quantizer(EDGES, outputs=CODES)}
    np.testing.assert_array_equal(gobmd.detect(link.H, link.r, **cured).x, link.best)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"outputs": [0, 1, 2]}, "2 cells"),
        ({"outputs": [1, 1]}, "differ"),
        ({"offset": [1j, 1j, 1j]}, "3 entries"),
        ({"offset": [1, 2]}, r"offset \* \(1 \+ 1j\)"),
        ({"offset": [np.nan, 1]}, "finite"),
    ],
)
def test_outputs_and_offsets_that_do_not_suit_are_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gobmd.detect([[1j], [1]], [1 + 1j] * 2, noise_var=1, quantizer=Quantizer([0], **keywords))


@pytest.mark.parametrize("method", ["zf", "bmmse", "nml", "two-stage-nml", "hotml"])
def test_a_baseline_that_cannot_use_an_offset_says_so_and_names_one_that_can(method):
    link = OwnLink(3, QPSK, [0.0], [-1, 1])
    with pytest.raises(InputError, match='use "ep"'):
        gobmd.detect(link.H, link.r, method=method, **link.model)
    found = gobmd.detect(link.H, link.r, method="ep", **link.model)
    np.testing.assert_array_equal(found.x, link.best)


def test_answers_of_another_scale_are_refused_and_the_hints_cure_it():
    link = OwnLink(1, QAM16 / np.sqrt(10))
    given, model = (link.H, link.r), link.model | {"modulation": 16, "unit_energy": True}
    with pytest.raises(InputError, match="multiply them by") as raised:
        gobmd.audit(*given, link.best * np.sqrt(10), **model)
    factor = float(re.search(r"multiply them by ([\d.]+)", str(raised.value))[1])
    assert gobmd.audit(*given, link.best * np.sqrt(10) * factor, **model).is_ml
    with pytest.raises(InputError, match=r"by up to 0\.01.*nearest_symbols"):
        gobmd.audit(*given, link.best + 0.01j, **model)
    assert gobmd.audit(*given, gobmd.nearest_symbols(link.best + 0.01j, 16, True), **model).is_ml


def test_block_fading_names_the_shape_that_states_it():
    links = [OwnLink(seed, QPSK, [0.0], [-1, 1], dither=0) for seed in range(3)]
    H, model = np.array([link.H for link in links]), {"noise_var": 1.28, "method": "native"}
    r = np.array([[link.r, -link.r, link.r] for link in links])
    with pytest.warns(UserWarning, match=r"give H the shape \(3, 1, 7, 2\)"):
        gobmd.detect_batch(H, r, **model)
    with pytest.raises(InputError, match=r"give H the shape \(3, 1, 7, 2\)"):
        gobmd.detect_batch(H, r[:, :2], **model)
    found = gobmd.detect_batch(H.reshape(3, 1, 7, 2), r, **model)
    np.testing.assert_array_equal(found.x, [[k.best, -k.best, k.best] for k in links])


def test_a_simulation_in_the_style_of_adc_codes_with_dither():
    """A receiver adds known dither, and stores the codes 0 to 3 of a two-bit ADC."""
    rng, step, noise_var = np.random.default_rng(5), 1.2, 0.5
    points = QPSK / np.sqrt(2)
    vectors = np.array(list(itertools.product(points, repeat=3)))
    edges = np.array([-np.inf, -step, 0, step, np.inf])
    for _ in range(20):
        H = rng.normal(size=(6, 3, 2)) @ [1, 1j] / np.sqrt(2)
        dither = rng.uniform(-step / 2, step / 2, (6, 2)) @ [1, 1j]
        noise = rng.normal(size=(6, 2)) @ [1, 1j] * np.sqrt(noise_var / 2)
        y = H @ rng.choice(points, 3) + noise - dither
        code_i, code_q = (
            np.clip(np.floor(p / step) + 2, 0, 3).astype(int) for p in (y.real, y.imag)
        )
        mean, likelihood = vectors @ H.T - dither, 1
        for code, part in ((code_i, mean.real), (code_q, mean.imag)):
            low, high = ((edges[code + k] - part) / np.sqrt(noise_var / 2) for k in (0, 1))
            likelihood *= (ndtr(high) - ndtr(low)).prod(axis=1)

        adc = Quantizer.uniform(2, step, outputs=range(4), offset=dither)
        found = gobmd.detect(
            H, code_i + 1j * code_q, noise_var=noise_var, modulation=points, quantizer=adc
        )

        np.testing.assert_array_equal(found.x, vectors[likelihood.argmax()])
