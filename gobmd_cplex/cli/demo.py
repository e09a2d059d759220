"""The command `gobmd demo`."""

from argparse import Namespace

import numpy as np

from .. import detect, neg_log_likelihood, random_problem
from ..detectors.milp.cplex.edition import describe_cplex
from ..files.tables import aligned
from .streams import show

_ANTENNAS, _USERS, _SNR_DB, _SEED = 64, 16, 0, 1


def run(options: Namespace) -> bool:
    size = f"{_ANTENNAS} antennas, {_USERS} QPSK users (N={2 * _ANTENNAS}, K={2 * _USERS})"
    show([f"One-bit ML detection: {size} at {_SNR_DB} dB\n"])
    H, r, noise_var, sent = random_problem(_ANTENNAS, _USERS, _SNR_DB, _SEED)
    found = detect(H, r, noise_var=noise_var)
    zero_forcing = detect(H, r, noise_var=noise_var, method="zf")
    rows = [
        {
            "": name,
            "signs of each user's two parts": " ".join(
                "+-"[int(v.real < 0)] + "+-"[int(v.imag < 0)] for v in x
            ),
            "f(x)": f"{neg_log_likelihood(H, r, x, noise_var=noise_var):.4f}",
            "errors": np.sum(x.real != sent.real) + np.sum(x.imag != sent.imag),
        }
        for name, x in (("sent", sent), ("GOBMD (ML)", found.x), ("ZF", zero_forcing.x))
    ]
    show(
        [
            aligned(rows),
            f"\nstatus       {found.status}, among 2^{2 * _USERS} vectors",
            f"lower bound  {found.lower_bound:.4f} (gap {found.gap:.1e})",
            f"CPLEX        {found.nodes} nodes, {found.cuts} cuts",
            f"version      {describe_cplex()}",
            f"time         {1e3 * found.seconds:.0f} ms",
        ]
    )
    return found.status == "optimal"
