"""Whether about 1 / (1 + e^|L|) of the bits with an approximate ratio near L are wrong."""

import math

from common import gobmd, np, options, show

quick, rng = options(__doc__).quick, np.random.default_rng(0)
# Each link has antennas, users, modulation, bits per symbol, bits of the ADC, and dB.
LINKS = [
    (32, 8, "qpsk", 2, 1, 0),
    (32, 8, "qpsk", 2, 1, 10),
    (32, 4, "8psk", 3, 1, 10),
    (32, 8, "16qam", 4, 2, 12),
    (32, 4, "16qam", 4, 1, 30),
    (8, 8, "16qam", 4, 8, 18),
]
RANGES = ((0, 2), (2, 4), (4, 8), (8, math.inf))


def gaussian(*shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


def rows(antennas, users, modulation, width, adc_bits, snr_db):
    count, noise_var = 5 if quick else 10_000, users / 10 ** (snr_db / 10)
    model = {"modulation": modulation, "unit_energy": True}
    adc = gobmd.Quantizer.uniform(
        adc_bits, {8: 0.03}.get(adc_bits, 1) * ((users + noise_var) / 2) ** 0.5
    )
    bits, H = rng.integers(2, size=(count, users, width)), gaussian(count, antennas, users)
    y = (H @ gobmd.modulate(bits, **model)[..., None])[..., 0]
    r = adc(y + math.sqrt(noise_var) * gaussian(count, antennas))
    for method in ("ep", "bmmse", "zf"):
        ratios = gobmd.llr(H, r, noise_var=noise_var, method=method, quantizer=adc, **model)
        row = {"link": f"{antennas} x {users}, {modulation}, {adc_bits} bit, {snr_db} dB"}
        for low, high in RANGES:
            near = (low <= abs(ratios)) & (abs(ratios) < high)
            expected = np.exp(-np.logaddexp(0, abs(ratios[near]))).sum()
            row[f"{low} to {high}"] = f"{np.sum((ratios[near] > 0) != bits[near])} / {expected:.0f}"
        yield {"method": method} | row


show("Wrong bits / those that the ratios predict, by |L|", [r for one in LINKS for r in rows(*one)])
