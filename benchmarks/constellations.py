"""The time of 8-PSK beside that of 16-QAM, behind one bit, on the same channels and turn about."""

from common import gobmd, np, options, show
from jobs import drawn

quick = options(__doc__).quick
LIMIT = 0.05 if quick else 3  # seconds for one problem, far above every median
# Each link is a method, antennas, users, dB, and how many problems.
LINKS = [
    ("native", 64, 8, 10, 200),
    ("native", 64, 16, 0, 40),
    ("native", 64, 16, 10, 40),
    ("native", 128, 24, 5, 15),
    ("gobmd", 64, 8, 10, 100),
]


def row(method, antennas, users, snr_db, count):
    sets = [
        drawn(antennas, users, snr_db, name, 1, 1 if quick else count) for name in ("16qam", "8psk")
    ]
    found = [
        [
            gobmd.detect(H[k], r[k], **link, method=method, time_limit=LIMIT)
            for H, r, _, link in sets
        ]
        for k in range(len(sets[0][0]))
    ]
    qam, psk = 1e3 * np.median([[one.seconds for one in pair] for pair in found], axis=0)
    nodes = np.median([[one.nodes for one in pair] for pair in found], axis=0)
    return {
        "method": method,
        "link": f"{antennas} x {users}, {snr_db} dB",
        "16-QAM, ms": f"{qam:.3g}",
        "8-PSK, ms": f"{psk:.3g}",
        "ratio": f"{psk / qam:.2f}",
        "nodes": f"{nodes[0]:.0f}, {nodes[1]:.0f}",
    }


show("Median time of a problem", [row(*link) for link in LINKS])
