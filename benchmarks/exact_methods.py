"""The default method beside "native", Algorithm 2 as printed and EP, on the same problems."""

import time

from common import gobmd, np, options, show
from jobs import drawn

METHODS = ("gobmd-paper", "gobmd", "native", "ep")
# Each is antennas, users, dB, modulation, bits, and how many problems.
LINKS = [
    (18, 4, 10, "qpsk", 1, 200),
    (64, 16, 10, "qpsk", 1, 40),
    (64, 16, 0, "qpsk", 1, 20),
    (64, 16, 10, "16qam", 2, 40),
    (128, 32, 0, "qpsk", 1, 20),
    (128, 32, 10, "16qam", 2, 20),
]


def row(cell):
    H, r, _, keywords = drawn(*cell)
    cells, optima = {"link": "{} x {}, {} dB, {}, {} bit, {} problems".format(*cell)}, []
    for method in METHODS:
        if method == "gobmd-paper" and (cell[1] > 16 or cell[4] > 1):  # it is too slow there
            cells[method] = "-"
            continue
        gobmd.detect(H[0], r[0], **keywords, method=method, time_limit=0.1)  # compiles
        passes, began = 0, time.perf_counter()
        while passes == 0 or time.perf_counter() - began < (0 if quick else 1):
            found = [
                gobmd.detect(*one, **keywords, method=method) for one in zip(H, r, strict=True)
            ]
            passes += 1
        cells[method] = f"{1e3 * (time.perf_counter() - began) / passes / len(H):.3g}"
        if method != "ep":
            optima.append(
                [one.log_objective if one.status == "optimal" else np.nan for one in found]
            )
        if method == "gobmd":
            cells["needed CPLEX"] = f"{np.mean([one.cuts > 0 for one in found]):.0%}"
    if not np.ptp(optima, axis=0).max() <= 1e-6:
        raise SystemExit(f"the exact methods disagree on {cell}")
    return cells


quick = options(__doc__).quick
H, r, noise_var, _ = gobmd.random_problem(128, 32, 0, seed=0)
for method in ("gobmd", "native"):  # compiles what long searches need
    gobmd.detect(H, r, noise_var=noise_var, method=method, time_limit=0.05)
show("Mean ms of a call of detect", map(row, [(16, 4, 10, "qpsk", 1, 2)] if quick else LINKS))
