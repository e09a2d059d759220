"""OFDM, against a chain in time with a cyclic prefix and against enumeration."""

import itertools
import math

import numpy as np
import pytest
import scipy.io
from scipy.special import log_ndtr, logsumexp
from support import command

import gobmd_cplex as gobmd
from gobmd_cplex import Ofdm, Quantizer

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


def cn(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def through_time(taps, x, ofdm):
    """Modulate, add the prefix, convolve with the taps, and drop the prefix."""
    prefix, times = taps.shape[2] - 1, np.arange(1 - taps.shape[2], ofdm.tones)
    sent = x @ np.exp(2j * np.pi * np.outer(ofdm.used, times) / ofdm.tones) / math.sqrt(ofdm.tones)
    y = [sum(map(np.convolve, own, sent)) for own in taps]
    return np.array(y)[:, prefix : prefix + ofdm.tones]


def draw(rng, antennas, x, ofdm, noise_var, adc=gobmd.quantize):
    taps = cn(rng, antennas, len(x), len(ofdm.taps)) * np.sqrt(ofdm.taps)
    y = through_time(taps, x, ofdm) + np.sqrt(np.c_[noise_var]) * cn(rng, antennas, ofdm.tones)
    return taps, np.fft.fft(taps, ofdm.tones), adc(y.T).T


def tiny(seed, points=(QPSK, QPSK), adc=gobmd.quantize):
    """Return a link of 3 × 2 with two used tones, every x, and the noiseless samples of each."""
    rng, ofdm = np.random.default_rng(seed), Ofdm(4, [-1, 1], [2, 1, 1])
    every = np.array(list(itertools.product(*(own for own in points for _ in range(2)))))
    every = every.reshape(-1, 2, 2)
    taps, H, r = draw(rng, 3, every[rng.integers(len(every))], ofdm, [0.5, 1, 2], adc)
    model = {"noise_var": [0.5, 1, 2], "ofdm": ofdm}
    return H, r, model, every, np.array([through_time(taps, x, ofdm) for x in every])


def f_of(r, z, kinds, offset=0):
    """Return f for antennas that are signs (True) or unquantized, with the noise of `tiny`."""
    deviation, is_sign = np.sqrt(np.c_[[0.5, 1, 2]] / 2), np.c_[kinds]
    r, z = r.copy().view(float), (z - np.c_[offset]).view(float)
    terms = np.where(is_sign, -log_ndtr(r * z / deviation), ((r - z) / deviation) ** 2 / 2)
    return terms.sum(axis=(-2, -1))


OFFSET = np.array([0.5j, -1, 0.3 + 0.3j])
ADCS = {
    "signs": (Quantizer([0]), [True] * 3, 0),
    "offsets": (Quantizer([0], offset=OFFSET), [True] * 3, OFFSET),
    "none": (Quantizer.ideal(), [False] * 3, 0),
    "mixed": (Quantizer.mixed([Quantizer([0]), Quantizer.ideal(), Quantizer([0])]), [1, 0, 1], 0),
}


@pytest.mark.parametrize("adc", ADCS)
@pytest.mark.parametrize("modulation", ["qpsk", ["bpsk", "8psk"]])
def test_the_exact_methods_and_f_agree_with_enumeration(adc, modulation):
    quantizer, *reference = ADCS[adc]
    names = modulation if isinstance(modulation, list) else [modulation] * 2
    labels = [np.array(list(np.ndindex((2,) * {"b": 1, "q": 2, "8": 3}[n[0]]))) for n in names]
    points = [gobmd.modulate(bits, modulation=n) for bits, n in zip(labels, names, strict=True)]
    H, r, model, every, z = tiny(0, points, quantizer)
    model |= {"quantizer": quantizer, "modulation": modulation}
    f = f_of(r, z, *reference)
    np.testing.assert_allclose(gobmd.neg_log_likelihood(H, r, every, **model), f, rtol=1e-10)
    for method in ("native", "gobmd", "gobmd-paper", "exhaustive"):
        found = gobmd.detect(H, r, **model, method=method)
        assert (found.status, found.objective) == ("optimal", pytest.approx(f.min(), rel=1e-9))
        assert f.min() * (1 - 1e-6) <= found.lower_bound <= found.objective
        np.testing.assert_allclose(found.x, every[f.argmin()])
    scores = gobmd.audit(H, r, every[f.argsort()[:3]], **model, method="native")
    assert scores.is_ml.tolist() == [True, False, False]
    np.testing.assert_allclose(scores.excess, np.sort(f)[:3] - f.min(), atol=1e-8)
    np.testing.assert_allclose(scores.x_ml[1], found.x)
    for method in ("ep", "bmmse", "zf"):
        guess = gobmd.detect(H, r, **model, method=method)
        own = f[np.isclose(every, guess.x).all(axis=(1, 2))]
        assert (guess.status, [guess.objective]) == ("heuristic", pytest.approx(own))
    for user, bits in enumerate(labels):
        own = bits[abs(found.x[user, :, None] - points[user]).argmin(axis=1)]
        np.testing.assert_equal(found.bits[user, :, : bits.shape[1]], own)


@pytest.mark.parametrize("adc", ["signs", "none"])
def test_exact_ratios_agree_with_enumeration(adc):
    quantizer, *reference = ADCS[adc]
    H, r, model, every, z = tiny(1, adc=quantizer)
    prior, bits = np.arange(-4.0, 4).reshape(2, 2, 2), every[..., None].view(float) < 0
    F = f_of(r, z, *reference) - (bits * prior).sum(axis=(1, 2, 3))
    for demapping, combine in (("maxlog", np.max), ("app", logsumexp)):
        one, zero = (
            combine(np.where(b, -F[:, None, None, None], -np.inf), 0) for b in (bits, ~bits)
        )
        found = gobmd.llr(H, r, **model, quantizer=quantizer, prior=prior, demapping=demapping)
        np.testing.assert_allclose(found, one - zero, atol=1e-4)


def test_ep_ends_where_no_single_symbol_can_lower_f():
    for seed in range(10):
        H, r, model, every, z = tiny(seed)
        found, f = gobmd.detect(H, r, **model, method="ep"), f_of(r, z, [True] * 3)
        assert found.objective <= f[(every != found.x).sum(axis=(1, 2)) == 1].min() + 1e-9


@pytest.mark.parametrize("method", ["native", "ep", "bmmse", "zf"])
def test_one_tone_is_the_flat_link(method):
    link = {"modulation": "16qam", "quantizer": Quantizer.uniform(2, 4.0)}
    H, r, noise_var, x = gobmd.random_problem(8, 3, 8, seed=1, **link)
    drawn = gobmd.random_problem(8, 3, 8, seed=1, **link, ofdm=Ofdm(1))
    np.testing.assert_equal(drawn, (H[..., None], r[:, None], noise_var, x[:, None]))
    link |= {"noise_var": noise_var, "method": method}
    flat, found = gobmd.detect(H, r, **link), gobmd.detect(*drawn[:2], **link, ofdm=Ofdm(1))
    np.testing.assert_equal((found.x[:, 0], found.status), (flat.x, flat.status))
    ratios = gobmd.llr(*drawn[:2], **link, ofdm=Ofdm(1))
    np.testing.assert_allclose(ratios[:, 0], gobmd.llr(H, r, **link), atol=1e-9)


LARGE = {"ofdm": Ofdm(64, 48, 6), "modulation": "16qam"}


@pytest.mark.parametrize("snr_db", [-20, 20, 40, 60])
def test_ep_holds_at_any_snr_without_a_warning(snr_db):
    H, r, noise_var, x = map(
        np.array,
        zip(*(gobmd.random_problem(32, 2, snr_db, k, **LARGE) for k in range(6)), strict=True),
    )
    model = {"noise_var": noise_var[0], **LARGE}
    found = gobmd.detect_batch(H, r, **model, method="ep")
    assert np.mean(found.x != x) <= (0.95 if snr_db < 0 else 0.004)
    assert np.isfinite(gobmd.llr(H, r, **model, method="ep")).all()
    np.testing.assert_equal(gobmd.detect(H[3], r[3], **model, method="ep").x, found.x[3])


def test_a_large_link_is_proven_without_an_adc_and_else_needs_a_limit():
    ideal = LARGE | {"quantizer": Quantizer.ideal()}
    H, y, noise_var, x = gobmd.random_problem(8, 2, 25, 0, **ideal)
    found = gobmd.detect(H, y, noise_var=noise_var, **ideal, method="native")
    assert (found.status, (found.x == x).all()) == ("optimal", True)
    model = {"noise_var": noise_var, **LARGE}
    with pytest.raises(gobmd.InputError, match=r'96 symbols.*"ep".*"genie".*time_limit'):
        gobmd.detect(H, gobmd.quantize(y), **model, method="native")
    ep = gobmd.detect(H, gobmd.quantize(y), **model, method="ep")
    cut = gobmd.detect(H, gobmd.quantize(y), **model, method="native", time_limit=0)
    assert cut.status == "time_limit"
    assert cut.lower_bound <= cut.objective <= ep.objective * (1 + 1e-9)


@pytest.mark.parametrize("adc", [Quantizer([0]), Quantizer.uniform(3, 2.0)])
def test_the_likely_mistakes_bring_a_warning(adc):
    link = LARGE | {"quantizer": adc}
    H, y, noise_var, _ = gobmd.random_problem(32, 2, 10, 0, **LARGE, quantizer=Quantizer.ideal())
    for channel, samples in [
        (np.fft.fftshift(H, -1), y),
        (H, y / 8 + math.sqrt(noise_var) * cn(np.random.default_rng(0), 32, 64)),
        (H, np.fft.fft(y, norm="ortho")),
        (H, np.roll(y, 5, axis=1)),
    ]:
        for function in (gobmd.detect, gobmd.llr):
            with pytest.warns(
                gobmd.FitWarning, match="fftshift.*unitary.*frequency.*cyclic prefix"
            ):
                function(channel, adc(samples), noise_var=noise_var, **link, method="ep")


H, R, NOISE_VAR, X = gobmd.random_problem(4, 2, 10, 0, ofdm=Ofdm(8, 6, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"r": np.c_[R[:, -2:], R]}, "Remove the cyclic prefix"),
        ({"r": R[:, :6]}, "samples in time"),
        ({"r": R.T}, "Transpose r"),
        ({"r": R[:3]}, "same antennas"),
        ({"r": R.real}, "r is real"),
        ({"r": R * np.arange(1, 9)}, "not signs"),
        ({"H": H[..., :6]}, "on all tones"),
        ({"H": H.transpose(2, 0, 1)}, "tones of H last"),
        ({"H": H[..., 0]}, "axis is missing"),
        ({"H": [H, H]}, "detect_batch"),
        ({"ofdm": 8}, "must be an Ofdm"),
        ({"method": "hotml"}, "hotml does not take OFDM"),
        ({"method": "genie"}, "only simulate"),
        ({"method": gobmd.Native(certificate=True)}, "certificates"),
        ({"method": gobmd.Gobmd(constraints=lambda model, x: None)}, "constraints"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    given = {"H": H, "r": R, "noise_var": NOISE_VAR, "ofdm": Ofdm(8, 6), "method": "ep"}
    with pytest.raises(gobmd.InputError, match=cause):
        gobmd.detect(**given | changes)


def test_the_waveform_and_what_cannot_take_it():
    assert (Ofdm(8, 5).used, Ofdm(3).used, Ofdm(8, [-1, 0]).used) == (
        (1, 2, 3, 6, 7),
        (0, 1, 2),
        (7, 0),
    )
    ofdm = Ofdm(8, 6)
    for call, cause in [
        (lambda: Ofdm(8, taps=9), "9 taps are more than 8 tones"),
        (lambda: Ofdm(8, taps=[0, -3]), "not in dB"),
        (lambda: Ofdm(8, 9), "only 8 tones"),
        (lambda: Ofdm(8, [7, -1]), "twice"),
        (lambda: Ofdm(8, [1, 8]), "from -8 to 7"),
        (lambda: gobmd.random_problem(4096, 8, 0, ofdm=Ofdm(4096)), "the limit is 16777216"),
        (lambda: gobmd.ml_error_rate(4, 2, 0, ofdm=ofdm), "not cover OFDM"),
        (lambda: gobmd.error_bounds(4, 2, 0, ofdm=ofdm), "not cover OFDM"),
        (lambda: gobmd.verify(H, R, X, "a.npz", noise_var=1, ofdm=ofdm), "not cover OFDM"),
        (lambda: gobmd.audit(H, R, X.T, noise_var=1, ofdm=ofdm), "users by used tones"),
    ]:
        with pytest.raises(gobmd.InputError, match=cause):
            call()


def estimated(rng, adc, noise_var, ofdm, antennas, **keywords):
    pilots = QPSK[rng.integers(4, size=(2, 3, len(ofdm.used)))]
    taps = cn(rng, antennas, 2, len(ofdm.taps)) * np.sqrt(ofdm.taps) * np.c_[[1, 0.5]]
    y = np.stack([through_time(taps, x, ofdm) for x in pilots.swapaxes(0, 1)], axis=1)
    R = adc(y + math.sqrt(noise_var) * cn(rng, *y.shape))
    model = {"noise_var": noise_var, "quantizer": adc, "ofdm": ofdm, "channel_var": [1, 0.25]}
    return (
        pilots,
        np.fft.fft(taps, ofdm.tones),
        R,
        gobmd.estimate_channel(R, pilots, **model, **keywords),
    )


def test_without_an_adc_the_estimate_is_the_closed_form():
    ofdm = Ofdm(8, [1, -2, 3, 0], [3, 2, 1])
    pilots, _, R, found = estimated(np.random.default_rng(0), Quantizer.ideal(), 0.3, ofdm, 2)
    units = np.eye(6).reshape(6, 2, 3)  # each is an antenna with one tap
    mixing = np.hstack([through_time(units, x, ofdm) for x in pilots.swapaxes(0, 1)])
    prior = np.outer([1, 0.25], ofdm.taps).ravel()
    covariance = np.linalg.inv(mixing @ mixing.conj().T / 0.3 + np.diag(1 / prior))
    taps, dft = R.reshape(2, -1) @ mixing.conj().T @ covariance / 0.3, np.fft.fft(units, 8)
    np.testing.assert_allclose(found.H, np.tensordot(taps, dft, 1), atol=1e-9)
    errors = np.einsum("iut,ij,jut->ut", dft.conj(), covariance, dft).real
    np.testing.assert_allclose(found.error_var, [errors] * 2, rtol=1e-8)
    np.testing.assert_allclose(found.noise_var, 0.3 + 2 * errors[:, ofdm.used].sum() / 8)


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 60])
def test_the_estimate_from_signs_knows_its_error(snr_db):
    ofdm, errors = Ofdm(32, 24, 4), []
    for name in ("linear", "ep"):
        link = Quantizer([0]), 2 / 10 ** (snr_db / 10), ofdm
        _, H, _, found = estimated(np.random.default_rng(1), *link, 150, estimator=name)
        errors.append(np.mean(abs(found.H - H)[..., ofdm.used] ** 2))
    assert found.error_var[..., ofdm.used].mean() == pytest.approx(errors[1], rel=0.25)
    assert errors[1] < 1.01 * errors[0]


def test_a_coded_link_is_decoded_from_the_ratios():
    import komm

    rng, ofdm, noise_var = np.random.default_rng(2), Ofdm(64, 50, 4), 3.0
    code = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o7, 0o5]]), num_blocks=398)
    message, order = rng.integers(2, size=(8, code.dimension)), rng.permutation(code.length)
    bits = code.encode(message)[:, order].reshape(8, 4, 50, 4)
    x = gobmd.modulate(bits, modulation="16qam")
    _, H, r = map(np.array, zip(*(draw(rng, 24, own, ofdm, noise_var) for own in x), strict=True))
    model, wrong = {"noise_var": noise_var, "modulation": "16qam", "ofdm": ofdm}, {}
    for method in ("ep", "bmmse", "zf"):
        ratios, received = gobmd.llr(H, r, **model, method=method), np.empty((8, code.length))
        received[:, order] = ratios.reshape(8, -1)
        wrong[method] = np.mean((komm.BCJRDecoder(code).decode(-received) < 0) != message)
        raw = np.mean((ratios > 0) != bits)
        assert raw == pytest.approx(np.exp(-np.logaddexp(0, abs(ratios))).mean(), rel=0.2)
        assert wrong[method] < raw / 2
    assert wrong["ep"] < wrong["zf"]
    helped = gobmd.llr(H, r, **model, method="ep", prior=8.0 * bits - 4, extrinsic=True)
    assert np.mean((helped > 0) != bits) < 0.8 * np.mean(
        (gobmd.llr(H, r, **model, method="ep") > 0) != bits
    )


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_files_have_the_tones_behind_a_problems_other_axes(suffix, tmp_path):
    model = {"noise_var": NOISE_VAR, "ofdm": Ofdm(8, [1, 2, 3, 5, 6, -1]), "method": "native"}
    r, prior = np.array([R, -R, 1j * R]), np.random.default_rng(0).normal(size=(3, 2, 6, 2))
    x, ratios = gobmd.detect_batch(H, r, **model).x, gobmd.llr(H, r, **model, prior=prior)
    laid_out = (lambda a: np.moveaxis(a, 0, -1)) if suffix == ".mat" else np.asarray
    arrays = {"H": H, "r": laid_out(r), "x_hat": laid_out(x), "p": laid_out(prior), "N0": NOISE_VAR}
    path, out = tmp_path / f"in{suffix}", tmp_path / f"out{suffix}"
    scipy.io.savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
    flags = [path, "--tones", 8, "--used", "1,2,3,5,6,-1", "--method", "native"]
    assert command("detect", *flags, "--llr", "--prior", "p", "--out", out).status == 0
    saved = scipy.io.loadmat(out) if suffix == ".mat" else dict(np.load(out))
    np.testing.assert_equal(saved["x"], laid_out(x))
    np.testing.assert_allclose(saved["llr"], laid_out(ratios))
    assert "3 of 3 answers are ML" in command("audit", *flags).out
    assert "need --tones" in command("detect", path, "--used", 6).err
