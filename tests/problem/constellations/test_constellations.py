"""Points with labels, one constellation for each user, and one ADC for each antenna."""

import itertools
import pickle

import numpy as np
import pytest
from any_link import APSK16, FOR_EACH_USER, PSK8, QAM16, SETS, any_link
from commpy.modulation import PSKModem, QAMModem

import gobmd_cplex as gobmd
from gobmd_cplex import Constellation, InputError, Quantizer

IDEAL = Quantizer.ideal()


def every_label(width):
    return np.array(list(itertools.product((0, 1), repeat=width)))


def test_the_order_of_square_points_is_kept_or_else_llr_warns():
    table, given = [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j], ([[1 + 0j]], [1 + 1j])
    model = {"noise_var": 1, "quantizer": IDEAL, "demapping": "app"}
    np.testing.assert_allclose(
        gobmd.llr(*given, modulation=Constellation(table), **model), [[4, 4]]
    )
    with pytest.warns(UserWarning, match=r'Constellation\(points\).*Constellation\(points, "gray"'):
        np.testing.assert_allclose(gobmd.llr(*given, modulation=table, **model), [[-4, -4]])
    for gray in (Constellation(table, "gray"), table[::-1], set(table)):
        np.testing.assert_allclose(gobmd.llr(*given, modulation=gray, **model), [[-4, -4]])


@pytest.mark.parametrize("method", ["gobmd", "native", "exhaustive"])
def test_rounded_points_are_not_moved_to_a_grid(method):
    levels = np.array([-0.949, -0.316, 0.316, 0.949])
    model = {"noise_var": 0.01, "quantizer": IDEAL, "modulation": levels[:, None] + 1j * levels}
    found = gobmd.detect([[1 + 0j]], [0.63255 + 0.316j], method=method, **model)
    assert (found.status, found.x.item()) == ("optimal", 0.949 + 0.316j)
    assert found.objective == pytest.approx(0.31645**2 / 0.01, rel=1e-12)


@pytest.mark.parametrize("width", [3, 4])
def test_psk_has_gray_labels_around_the_circle(width):
    k = np.arange(2**width)
    sent = gobmd.modulate(every_label(width)[k ^ k // 2], f"{2**width}-PSK", unit_energy=True)
    np.testing.assert_allclose(sent, np.exp(2j * np.pi * k / 2**width), atol=1e-15)


@pytest.mark.parametrize(("width", "energy", "penalty"), [(5, 20, 7 / 6), (10, 682, 1)])
def test_cross_and_large_qam(width, energy, penalty):
    """The penalty is the mean number of bits in which a point differs from its neighbours."""
    bits = every_label(width)
    points = gobmd.modulate(bits, 2**width)
    assert len(set(points)) == len(bits)
    assert (points.view(float) % 2 == 1).all()
    assert np.mean(np.abs(points) ** 2) == pytest.approx(energy)
    is_near, differing = np.abs(points[:, None] - points) == 2, (bits[:, None] != bits).sum(axis=-1)
    assert np.mean((is_near * differing).sum(axis=1) / is_near.sum(axis=1)) == pytest.approx(
        penalty
    )
    unit = gobmd.modulate(bits, f"{2**width}qam", unit_energy=True)
    np.testing.assert_allclose(unit, points / energy**0.5)
    model = {"modulation": 2**width, "unit_energy": True, "quantizer": IDEAL, "method": "native"}
    found = gobmd.detect_batch([[1 + 0j]], unit[:, None] + 1e-3, noise_var=1e-4, **model)
    np.testing.assert_array_equal(found.bits[:, 0], bits)


@pytest.mark.parametrize("modem", [PSKModem(8), QAMModem(16), QAMModem(64)], ids=lambda m: str(m.m))
def test_the_modems_of_commpy(modem):
    rng, modulation = np.random.default_rng(0), Constellation(modem.constellation)
    bits = rng.integers(2, size=(20, modem.num_bits_symbol))
    sent = gobmd.modulate(bits, modulation)
    np.testing.assert_array_equal(sent, modem.modulate(bits.ravel()))
    y = sent + 0.5 * rng.normal(size=(20, 2)) @ [1, 1j]
    model = {"noise_var": 2.0, "quantizer": IDEAL, "modulation": modulation, "demapping": "app"}
    ratios = gobmd.llr([[1 + 0j]], y[:, None], **model)
    np.testing.assert_allclose(ratios.ravel(), modem.demodulate(y, "soft", 2.0), atol=1e-9)


def test_a_coded_link_with_the_points_and_labels_of_komm():
    komm = pytest.importorskip("komm")  # which needs Python 3.11
    rng, points = np.random.default_rng(0), komm.APSKConstellation((4, 12), (1.0, 2.7)).matrix
    labels = komm.ReflectedLabeling(4).matrix
    code = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o7, 0o5]]), num_blocks=398)
    message, order = rng.integers(2, size=398), rng.permutation(800)
    groups = code.encode(message)[order].reshape(100, 2, 1, 4)
    sent = points[(groups == labels).all(axis=-1).argmax(axis=-1)]  # without the package's help
    H, adc = rng.normal(size=(100, 12, 2, 2)) @ [1, 1j], Quantizer.uniform(2, 3.5)
    r = adc((H @ sent)[..., 0] + 2.2 * rng.normal(size=(100, 12, 2)) @ [1, 1j])

    def errors_with(modulation):
        ratios = gobmd.llr(
            H, r, noise_var=2 * 2.2**2, modulation=modulation, quantizer=adc, method="native"
        )
        raw = np.count_nonzero((ratios > 0) != groups[:, :, 0])
        decoded = komm.BCJRDecoder(code).decode(-ratios.ravel()[np.argsort(order)])
        return raw, np.count_nonzero((decoded < 0) != message)

    raw, coded = errors_with(Constellation(points, labels))
    assert (raw > 10, coded) == (True, 0)
    assert errors_with(Constellation(points))[1] > 40  # these are not the labels that were sent


@pytest.mark.parametrize("name", SETS)
def test_nearest_symbols_and_audits(name):
    link = any_link(2, name, 10)
    points, rng = link.points[0], np.random.default_rng(0)
    z = points.mean() + points.std() * rng.normal(size=(30, 2, 2)) @ [1, 1j]
    expected = points[np.abs(z[..., None] - points).argmin(axis=-1)]
    np.testing.assert_array_equal(gobmd.nearest_symbols(z, link.keywords["modulation"]), expected)
    x = link.vectors()[::37]
    scores, f = gobmd.audit(*link.given, x, method="native", **link.keywords), np.exp(link.log_f(x))
    np.testing.assert_allclose(scores.excess, f - np.exp(link.least_log_f()), atol=1e-5)
    np.testing.assert_allclose(gobmd.neg_log_likelihood(*link.given, x, **link.keywords), f, 1e-9)
    with pytest.raises(InputError, match="off the given constellation"):
        gobmd.audit(*link.given, x * 1.02, **link.keywords)


def test_each_user_has_their_own_points_and_bits():
    each = ["bpsk", "8psk", Constellation([0, 3, 2j, -1], [2, 0, 3, 1]), "qpsk"]
    bits = np.array([[1, -1, -1], [0, 1, 1], [1, 1, -1], [0, 1, -1]])
    sent = gobmd.modulate([bits, bits], each)
    np.testing.assert_allclose(sent, [[-1, 1j, 2j, 1 - 1j]] * 2, atol=1e-15)
    np.testing.assert_array_equal(gobmd.nearest_symbols(sent + 0.2 - 0.1j, each), sent)
    H, r, noise_var, x = gobmd.random_problem(64, 4, 30, 1, modulation=each)
    assert noise_var == pytest.approx((1 + 1 + 3.5 + 2) / 1000)
    for method in ("gobmd", "ep", "zf", "bmmse"):
        found = gobmd.detect(H, r, noise_var=noise_var, modulation=each, method=method)
        np.testing.assert_array_equal(gobmd.modulate(found.bits, each), x)


def test_without_bits_only_what_needs_them_is_refused():
    three = Constellation([-1, 0, 1])
    H, r, noise_var, sent = gobmd.random_problem(30, 2, 20, 0, modulation=three)
    found = gobmd.detect(H, r, noise_var=noise_var, modulation=three)
    assert (found.x.tolist(), found.bits.shape, three.labels) == (sent.tolist(), (2, 0), None)
    for refused in (
        lambda: gobmd.llr(H, r, noise_var=noise_var, modulation=three),
        lambda: gobmd.modulate([0], three),
        lambda: gobmd.simulate(
            antennas=2, users=1, snr_db=0, methods="zf", trials=1, modulation=three
        ),
    ):
        with pytest.raises(InputError, match="needs bits, but a constellation of 3 points"):
            refused()


@pytest.mark.parametrize(
    ("points", "labels", "cause"),
    [
        ([1, 1j, -1, 1], None, r"1\+0j is given more than once"),
        ([0, 0], None, "more than once"),
        ([1, -1, 1 + 1e-9], None, "almost equal"),
        ([1], None, "from 2 to 1024 points, not 1"),
        (np.arange(2048), None, "from 2 to 1024 points, not 2048"),
        ([1, np.nan], None, "finite"),
        ([1e-200, -1e-200], None, "from the points into H"),
        (np.arange(8).reshape(4, 2), None, "one real or complex number"),
        ({1, 2, 5}, None, "no order"),
        (PSK8, [0, 1, 2, 3], "8 points need 8 integers"),
        (PSK8, np.arange(1, 9), "label 8 does not fit"),
        (PSK8, np.arange(8) / 2, "label 0.5 does not fit"),
        (PSK8, [0, 1, 2, 3, 4, 5, 6, 6], "label 6 is repeated"),
        (PSK8, "gray", "only for square QAM"),
        (QAM16, "binary", 'integers or "gray"'),
        ([0, 1, 2], [0, 1, 2], "power of two"),
    ],
)
def test_bad_constellations(points, labels, cause):
    with pytest.raises(InputError, match=cause):
        Constellation(points, labels)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"modulation": 8}, "unknown modulation"),
        ({"modulation": [4, 16]}, "could be points, or a number of points for each user"),
        ({"modulation": [1, 1, -1, -1]}, "not all different"),
        ({"modulation": ["qpsk"]}, "1 constellations, but there are 2 users"),
        ({"modulation": {0: "qpsk", 1: "8psk"}}, "not a mapping"),
        ({"modulation": Constellation(APSK16), "unit_energy": True}, "contradicts unit_energy"),
        ({"modulation": "8psk", "H": np.eye(3, 2), "r": np.ones(3)}, "H is real, but"),
        ({"modulation": "8psk", "method": "hotml"}, "only for QPSK or BPSK"),
        ({"modulation": ["bpsk", "qpsk"], "method": "nml"}, "only for QPSK or BPSK"),
        ({"quantizer": Quantizer.mixed([IDEAL] * 2)}, "2 entries, but there are 3 antennas"),
        ({"quantizer": [IDEAL] * 3}, r"Quantizer\.mixed\(your list\)"),
        ({"quantizer": Quantizer.mixed([IDEAL, IDEAL, Quantizer([-1, 0, 1])])}, r"r\[2\] is"),
    ],
)
def test_bad_links(changes, cause):
    with pytest.raises(InputError, match=cause):
        gobmd.detect(**{"H": 1j * np.eye(3, 2), "r": [1 + 1j] * 3, "noise_var": 1} | changes)


@pytest.mark.parametrize(
    "each", [[], IDEAL, [1, 2], [Quantizer.mixed([IDEAL])], [Quantizer([0], offset=[1, 2])]]
)
def test_bad_lists_of_adcs(each):
    with pytest.raises(InputError, match=r"Quantizer\.mixed"):
        Quantizer.mixed(each)


def test_each_antenna_keeps_its_outputs_and_its_offset():
    link = any_link(0, FOR_EACH_USER, 10, bits=2)
    shifts, each = np.arange(6) * (0.1 - 0.2j), []
    for antenna, (thresholds, shift) in enumerate(zip(link.thresholds, shifts, strict=True)):
        each.append(Quantizer(thresholds, outputs=np.roll([7, 1, 2, 4], antenna), offset=shift))
    adc = pickle.loads(pickle.dumps(Quantizer.mixed(each)))
    # One more user, who always sends 1 through these offsets, would cancel them.
    model = link.keywords | {"quantizer": adc, "modulation": [*link.keywords["modulation"], [1, 9]]}
    H, r = np.column_stack([link.H, shifts]), adc(link.y + shifts)
    x = np.column_stack([link.vectors(), np.ones(len(link.vectors()))])
    np.testing.assert_allclose(gobmd.neg_log_likelihood(H, r, x, **model), np.exp(link.every_log_f))
    found = gobmd.detect(H, r, method=gobmd.Native(certificate=True), **model)
    assert gobmd.verify(H, r, found.x, found.certificate, **model)
    assert (adc, adc.quantizers) == (Quantizer.mixed(each), tuple(each))
