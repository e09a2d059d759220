"""`ml_error_rate` beside `simulate` on one core."""

import time
import tracemalloc

from common import gobmd, np, options, show

chosen = options(__doc__)
LINK = {"antennas": 64, "users": 8, "modulation": "16qam", "adc_bits": 2}
PRECISION, MOST_SIMULATED = (0.9, 50) if chosen.quick else (0.1, 50_000)


def timed(function, **keywords):
    began = time.perf_counter()
    result = function(**keywords)
    return time.perf_counter() - began, result


def beside_simulate(link, snr_db):
    """Where `simulate` needs too many trials, its time is that of fewer, scaled up."""
    seconds, rates = timed(gobmd.ml_error_rate, **link, snr_db=snr_db, precision=PRECISION)
    # Plain trials need at least this many, since errors of several bits only add to the variance.
    needed = (1.96 / PRECISION) ** 2 * max(1 / rates.vector_error_rate[0] - 1, 0)
    needed = max(needed, rates.trials[0]) if rates.vector_error_rate[0] > 0.05 else needed
    trials = int(min(needed, MOST_SIMULATED))
    plain = timed(gobmd.simulate, **link, snr_db=snr_db, methods="native", trials=trials)[0]
    plain, note = plain * needed / trials, "" if trials < MOST_SIMULATED else " (scaled)"
    return {
        "link": "{antennas} x {users}, {modulation}, {adc_bits} bit".format(**link),
        "dB": snr_db,
        "BER": f"{rates.ber[0]:.1e}",
        "trials": rates.trials[0],
        "seconds": f"{seconds:.2f}",
        "simulate": f"{plain:.3g}{note}",
        "speed-up": f"{plain / seconds:.3g}",
    }


def peak_mebibytes(precision):
    tracemalloc.start()
    trials = gobmd.ml_error_rate(16, 2, 30, precision=precision).trials[0]
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return {"trials": trials, "MiB": f"{peak:.1f}"}


gobmd.ml_error_rate(4, 1, 30, precision=0.9, time_limit=1)  # compiles
small = {"antennas": 18, "users": 4, "modulation": "qpsk", "adc_bits": 1}
cases = [(LINK, snr_db) for snr_db in (0, 10, 14, 18, 25)] + [(small, 0), (small, 10), (small, 20)]
show(
    "Seconds for one point",
    [beside_simulate(*case) for case in cases[: 1 if chosen.quick else None]],
)
show("Peak memory", [peak_mebibytes(PRECISION / k) for k in (1, 5)])

points = np.linspace(0, 30, 2 if chosen.quick else 10)
for link in (LINK, LINK | {"modulation": "qpsk", "adc_bits": 1}):
    seconds, rates = timed(gobmd.ml_error_rate, **link, snr_db=points, precision=PRECISION)
    print(f"\n{link}: {seconds:.1f} s\n{rates}", flush=True)
