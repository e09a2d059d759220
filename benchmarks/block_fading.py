"""How often the 95% interval of `simulate` holds the true bit error rate under block fading."""

import math

from common import gobmd, np, options, show

quick = options(__doc__).quick
SEEDS, LENGTHS = (2, (1, 5)) if quick else (400, (1, 5, 50, 500))
# Each case has antennas, users, Eb/N0 in dB and blocks. Little diversity and few blocks are the
# hard cases, since a few deep fades then cause most errors.
CASES = [(1, 1, 0, 5), (1, 1, 10, 20), (1, 1, 20, 100), (2, 2, 10, 200), (4, 2, 3, 50)]


def closed_form(antennas, users, snr_db):
    """Behind zero forcing, each user has the BER of maximum-ratio combining with fewer antennas."""
    order, snr = antennas - users + 1, 10 ** (snr_db / 10)
    p = (1 - math.sqrt(snr / (1 + snr))) / 2
    return p**order * sum(math.comb(order - 1 + k, k) * (1 - p) ** k for k in range(order))


def coverage(antennas, users, snr_db, blocks, length, **stopping):
    link = {"antennas": antennas, "users": users, "snr_db": snr_db, "snr_per": "bit"}
    link |= {"adc_bits": math.inf, "methods": ["zf"], "block_length": length, **stopping}
    studies = [gobmd.simulate(**link, trials=blocks * length, seed=seed) for seed in range(SEEDS)]
    low, high = np.array([[s.ber_low["zf"][0], s.ber_high["zf"][0]] for s in studies]).T
    truth = closed_form(antennas, users, snr_db)
    return f"{np.mean((low <= truth) & (truth <= high)):.1%}"


def row(case, **stopping):
    end = f"{stopping['target_errors']} wrong blocks" if stopping else f"{case[3]} blocks"
    head = {"link": "{} x {}, {} dB".format(*case), "BER": f"{closed_form(*case[:3]):.1e}"}
    return head | {"ends at": end} | {f"T={T}": coverage(*case, T, **stopping) for T in LENGTHS}


rows = [*map(row, CASES), row((2, 2, 10, 10**6), target_errors=30)]
show(f"The share of {SEEDS} seeds whose interval holds the closed form, for QPSK", rows)
