"""This checkout against an earlier commit, on the same problems, turn about, on one thread."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

from common import np, options, show
from jobs import SOFT

HERE = Path(__file__).parent
CAP = 20  # seconds for one problem
PATIENCE = 3  # seconds for which a job is repeated

# A cell is antennas, users, dB, modulation, bits, and how many problems.
SMALL = [
    (18, 4, 10, "qpsk", 1, 5000),
    (32, 8, 10, "qpsk", 1, 3000),
    (32, 8, 25, "qpsk", 1, 2000),
    (64, 16, 20, "qpsk", 1, 1000),
]
# Each suite lists a job, its cell, its method, and its fewest rounds. Short jobs get more.
SUITES = {
    "batches": [
        (job, cell, "native", 5) for job in ("detect_batch", "simulate", "detect") for cell in SMALL
    ],
    "soft": [("llr_batch", cell, "native", 3) for cell in SOFT],
    "hard": [
        ("detect", (*link, 20), "native", 2)
        for link in (
            (128, 32, 20, "64qam", 3),
            (128, 32, 25, "64qam", 3),
            (256, 48, 0, "qpsk", 1),
            (128, 32, 10, "16qam", 2),
        )
    ],
    "hardest": [("detect", (256, 64, 0, "qpsk", 1, 20), "native", 1)],
    "published": [
        ("detect", (128, 32, *link, 20), "native", 2)
        for link in ((0, "16qam", 2), (0, "64qam", 3), (10, "64qam", 3))
    ],
    "cplex": [
        ("detect_batch", (64, 16, 0, "qpsk", 1, 100), "gobmd", 3),
        ("detect_batch", (64, 16, 10, "qpsk", 1, 400), "gobmd", 3),
        ("simulate", (64, 16, 0, "qpsk", 1, 100), "gobmd", 3),
        ("detect", (64, 16, 0, "qpsk", 1, 40), "gobmd", 3),
        ("detect", (128, 32, 0, "qpsk", 1, 20), "gobmd", 2),
        ("detect", (128, 32, 10, "16qam", 2, 20), "gobmd", 2),
        ("detect", (64, 16, 10, "16qam", 2, 60), "gobmd", 3),
        ("detect", (64, 16, 0, "16qam", 2, 20), "gobmd", 3),
    ],
    "others": [
        (job, cell, method, 3)
        for method in ("native", "gobmd")
        for job, cell in (
            *(("detect", (64, 16, snr_db, "qpsk", 1, 100)) for snr_db in (5, 10, 20)),
            ("detect", (128, 32, 10, "qpsk", 1, 8)),
            ("detect", (64, 16, 20, "16qam", 1, 4)),
            ("detect", (64, 16, 20, "16qam", 2, 20)),
            ("detect", (64, 16, 25, "64qam", 3, 10)),
            ("llr", (64, 16, 10, "qpsk", 1, 20)),
        )
    ]
    + [
        ("detect", (*sizes, "qpsk", 1, count), "native", 3)
        for *sizes, count in (
            (64, 16, 0, 200),
            (128, 32, 0, 10),
            (128, 32, 5, 20),
            (192, 48, 5, 3),
            (256, 64, 20, 4),
            (512, 64, 10, 9),
            (1024, 128, 20, 2),
        )
    ]
    + [
        ("detect", (64, 16, 10, "qpsk", 1, 100), "hotml", 3),
        ("detect", (18, 8, 10, "qpsk", 1, 10), "exhaustive", 3),
    ],
}


class Checkout:
    """A process that runs `jobs.py` on the package in one folder."""

    def __init__(self, folder):
        self._process = subprocess.Popen(
            [sys.executable, HERE / "jobs.py"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONPATH": str(folder)},
        )

    def run(self, job, cell, method, cap=CAP):
        print(
            json.dumps([job, cell, {"method": method, "time_limit": cap}]), file=self._process.stdin
        )
        self._process.stdin.flush()
        seconds, results = json.loads(self._process.stdout.readline())
        return seconds, np.array(results)


def extracted(commit, out):
    """The package as it was. The folder is kept, with its compiled code."""
    git = ["git", "-C", HERE.parent]
    folder = out / subprocess.check_output([*git, "rev-parse", commit], text=True).strip()
    if not folder.exists():
        archive = subprocess.check_output([*git, "archive", commit, "gobmd_cplex"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


def compare(old, new, job, cell, method, rounds):
    for checkout in (old, new):
        checkout.run(job, (*cell[:-1], 1), method, CAP if "llr" in job else 0.05)  # compiles
        if method in ("native", "gobmd"):  # and so do long searches
            checkout.run("detect", (128, 32, 0, "qpsk", 1, 1), method, 0.05)
    runs, enough = [], time.monotonic() + (0 if chosen.quick else PATIENCE)
    while len(runs) < rounds or time.monotonic() < enough:
        runs.append([checkout.run(job, cell, method) for checkout in (old, new)])
    (_, before), (_, after) = runs[0]
    if (abs(before - after) > 1e-6).any():
        raise SystemExit(f"the two disagree on {job} {cell}")
    # A shared host only ever adds time, so each side's fastest round is its best estimate.
    slow, fast = np.min([[seconds for seconds, _ in pair] for pair in runs], 0) * 1e3 / cell[-1]
    return {
        "job": f"{job}, {method}",
        "cell": "{} x {}, {} dB, {}, {} bit, {} problems".format(*cell),
        "then, ms": f"{slow:.4g}",
        "now, ms": f"{fast:.4g}",
        "speed-up": f"{slow / fast:.2f}",
        "unproven then, now": f"{np.isnan(before).sum()}, {np.isnan(after).sum()}",
    }


def add_arguments(parser):
    parser.add_argument("commit", nargs="?", help="by default this checkout itself, as a control")
    parser.add_argument("--suite", choices=SUITES, action="append", help="by default all")


chosen = options(__doc__, add_arguments)
then = Checkout(extracted(chosen.commit, chosen.out) if chosen.commit else HERE.parent)
now = Checkout(HERE.parent)
for name in chosen.suite or SUITES:
    cases = SUITES[name]
    if chosen.quick:
        cases = [(job, (8, 2, *cell[2:5], 2), method, 1) for job, cell, method, _ in cases[::4]]
    rows = [compare(then, now, *case) for case in cases]
    show(f"{name}: mean time of a problem, with at most {CAP} s for each", rows)
