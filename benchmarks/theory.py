"""The time that the bounds on ML's error rate take."""

import time

from common import gobmd, np, options, show

chosen = options(__doc__)
POINTS = np.linspace(-20, 60, 2 if chosen.quick else 10)
LINKS = [(64, 16, 1), (4096, 1024, 1), (4096, 1024, 3), (64, 16, 8)]


def seconds(function, *arguments, **keywords):
    began = time.perf_counter()
    function(*arguments, **keywords)
    return f"{time.perf_counter() - began:.2f}"


gobmd.error_bounds(1, 1, 0)  # imports
rows = [
    {
        "link": f"{antennas} x {users}, {bits} bit",
        "curve": seconds(gobmd.error_bounds, antennas, users, POINTS, adc_bits=bits),
        "20 dB": seconds(gobmd.error_bounds, antennas, users, 20, adc_bits=bits),
        "antennas_needed": seconds(gobmd.antennas_needed, users, 20, ber=1e-6, adc_bits=bits),
    }
    for antennas, users, bits in (LINKS[:1] if chosen.quick else LINKS)
]
show(f"Seconds for a curve of {len(POINTS)} points, for one point, and for a BER of 1e-6", rows)
