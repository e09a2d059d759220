"""How often the 95% interval of `ml_error_rate` holds the true bit error rate."""

import math

from common import gobmd, np, options, show
from scipy.integrate import quad

quick = options(__doc__).quick
SEEDS, ERRORS = (1, 5) if quick else (10, 5000)


def beyond(snr, antennas, last_angle=math.pi / 2):
    """Craig's integral for maximum-ratio combining; with π/2, the mean of Q(√(2 snr ‖h‖²))."""

    def density(theta):
        return (1 + snr / math.sin(theta) ** 2) ** -antennas

    return quad(density, 0, last_angle, epsabs=0)[0] / math.pi


def closed_form(antennas, users, snr_db, modulation, adc_bits):
    """One user without quantization."""
    snr = 10 ** (snr_db / 10)
    if modulation == "16qam":
        return np.dot([3, 2, -1], [beyond(k * k * snr / 10, antennas) for k in (1, 3, 5)]) / 4
    angles = np.array([1, 3, 5, 7]) * math.pi / 8
    tails = [beyond(snr * math.sin(angle) ** 2, antennas, math.pi - angle) for angle in angles]
    return -np.diff([*tails, 0]) @ [1, 2, 2, 2] / 3


def bounds(antennas, users, snr_db, **link):
    found = gobmd.error_bounds(antennas, users, snr_db, **link)
    if found.ber_upper[0] > 1.04 * found.ber_lower[0]:
        raise SystemExit(f"the bounds do not meet: {found}")
    return math.sqrt(found.ber_lower[0] * found.ber_upper[0])


def simulation(antennas, users, snr_db, **link):
    sizes = {"antennas": antennas, "users": users, "snr_db": snr_db, "trials": 10**8}
    study = gobmd.simulate(
        **sizes, **link, methods="native", target_errors=ERRORS, seed=99, workers=-1
    )
    return study.ber["native"][0]


OFF_CENTRE = gobmd.Constellation([0, 1, 1j, 2 + 1j])
# Each has the source of its truth, antennas, users, dB, modulation and the ADC's bits.
LINKS = [
    (closed_form, 1, 1, 60, "16qam", math.inf),
    (closed_form, 2, 1, 50, "16qam", math.inf),
    (closed_form, 16, 1, 15, "16qam", math.inf),
    (closed_form, 2, 1, 45, "8psk", math.inf),
    (closed_form, 8, 1, 18, "8psk", math.inf),
    (bounds, 2, 1, 50, "qpsk", 1),
    (bounds, 32, 4, 30, "qpsk", 1),
    (bounds, 32, 4, 60, "qpsk", 1),
    (bounds, 64, 8, 20, "qpsk", 1),
    (bounds, 64, 16, 28, "qpsk", 1),
    (bounds, 24, 4, 25, "bpsk", 1),
    (bounds, 24, 4, 18, "qpsk", 2),
    (bounds, 16, 4, 20, "qpsk", 3),
    (bounds, 16, 8, 20, "qpsk", math.inf),
    (simulation, 2, 2, 20, "qpsk", math.inf),
    (simulation, 4, 4, 15, "qpsk", math.inf),
    (simulation, 4, 4, 24, "16qam", 6),
    (simulation, 4, 2, 14, "qpsk", 3),
    (simulation, 11, 3, 50, "qpsk", 1),
    (simulation, 64, 1, 20, "16qam", 1),
    (simulation, 64, 2, 30, "16qam", 1),
    (simulation, 20, 2, 25, "8psk", 1),
    (simulation, 12, 2, 14, OFF_CENTRE, 2),
    (simulation, 12, 3, 23, ["bpsk", "8psk", "16qam"], [1] * 8 + [3, 3, math.inf, math.inf]),
]


def row(source, antennas, users, snr_db, modulation, adc_bits):
    link = {"modulation": modulation, "adc_bits": adc_bits}
    truth = source(antennas, users, snr_db, **link)
    runs = [
        gobmd.ml_error_rate(antennas, users, snr_db, **link, seed=seed, workers=-1)
        for seed in range(SEEDS)
    ]
    return {
        "link": f"{antennas} x {users}, {snr_db} dB, {modulation}, {adc_bits}"[:40],
        "source": source.__name__,
        "truth": f"{truth:.3e}",
        "mean / truth": f"{np.mean([one.ber for one in runs]) / truth:.3f}",
        "trials": int(np.median([one.trials for one in runs])),
        "held": sum(one.ber_low[0] <= truth <= one.ber_high[0] for one in runs),
    }


rows = [row(*link) for link in LINKS[:: 9 if quick else 1]]
show(f"Of {SEEDS} intervals for each link, so many held the truth", rows)
print(f"In all: {sum(one['held'] for one in rows)} of {SEEDS * len(rows)}")
