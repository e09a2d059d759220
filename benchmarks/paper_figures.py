"""The four figures of the paper, and its exact BER beside a published curve.

Trials are kept in stores beside the figures, so an interrupted run resumes.
"""

import os

import against_exhaustive
from common import detect, gobmd, new_axes, np, options, problems, save, show
from matplotlib.colors import LogNorm

chosen = options(__doc__)
QUICK, OUT = chosen.quick, chosen.out
RIVALS = {"HOTML": "hotml", "two-stage nML": "two-stage-nml", "nML": "nml"}
PUBLISHED = {0: 9.38e-2, 5: 2.99e-2, 10: 3.59e-3, 15: 4.58e-4}  # hhhlu1125-dot/SEEP-Fewbit-MIMO


def simulate(n, k, snr_db, methods, trials, **keywords):
    return gobmd.simulate(
        antennas=n // 2,
        users=k // 2,
        snr_db=snr_db,
        methods=methods,
        trials=4 if QUICK else trials,
        workers=1 if QUICK else os.cpu_count(),
        store=OUT / f"n{n}_k{k}.db",
        **keywords,
    )


def error_rates():
    """Figure 1."""
    methods = {"exhaustive": "exhaustive", "GOBMD (CPLEX)": "gobmd", **RIVALS}
    small = simulate(36, 8, range(-5, 30, 5), methods, 10_000)
    print(f"\nN=36, K=8\n{small}")
    ax = small.plot(ax=new_axes(title="N=36, K=8"))
    save(ax, OUT / "ber_n36_k8.png")

    large = simulate(128, 32, range(0, 25, 5), {"GOBMD (CPLEX)": "gobmd", **RIVALS}, 5000)
    tail = simulate(128, 32, [15, 20], {"native": "native"}, 300_000, target_errors=100)
    print(f"\nN=128, K=32\n{large}\n{tail}")
    ax = large.plot(ax=new_axes(title="N=128, K=32"))
    ber = tail.ber["native"]
    spread = [ber - tail.ber_low["native"], tail.ber_high["native"] - ber]
    ax.errorbar(tail.snr_db + 0.25, ber, spread, fmt="*", color="C4", capsize=2, lw=0.7)
    ax.legend(ax.containers, [*large.methods, "ML by native, more trials"], fontsize="small")
    save(ax, OUT / "ber_n128_k32.png")


def share_of_cuts():
    """Figure 3."""
    sizes, count = ([4, 6], 2) if QUICK else (range(4, 22, 2), 100)
    cuts = [
        np.mean([detect(p, "gobmd-paper").cuts for p in problems(36, k, 10, count)]) for k in sizes
    ]
    shares = [100 * found / (36 * 2**k) for k, found in zip(sizes, cuts, strict=True)]
    show(
        f"Cuts of gobmd-paper, N=36, 10 dB, mean over {count} problems",
        [
            {"K": k, "|S|": f"{found:.0f}", "|S|/|C|": f"{share:.2g}%"}
            for k, found, share in zip(sizes, cuts, shares, strict=True)
        ],
    )
    ax = new_axes(yscale="log", xlabel="K", ylabel="|S| / |C| (%)", title="N=36, 10 dB")
    ax.plot(sizes, shares, "k-o", mfc="none", label="gobmd-paper")
    ax.axhline(1, color="C3", linestyle="--", label="the paper's 1%")
    ax.set_xticks(sizes)
    ax.legend()
    save(ax, OUT / "cuts.png")


def phase_transition():
    """Figure 4."""
    k, trials = 16, 2000
    ratios, points = ([2, 4], [0, 10]) if QUICK else (range(1, 11), range(-5, 30, 5))
    studies = [simulate(ratio * k, k, points, ["native"], trials) for ratio in ratios]
    ber = np.array([study.ber["native"] for study in studies])
    ax = new_axes(xlabel="SNR (dB)", ylabel="N / K", title=f"ML by native, K={k}")
    ax.grid(False)
    floor = 1 / (trials * k)
    mesh = ax.pcolormesh(
        points, ratios, np.maximum(ber, floor), norm=LogNorm(floor, 0.5), cmap="Greys"
    )
    rows, columns = np.nonzero(ber == 0)
    ax.plot(np.take(points, columns), np.take(ratios, rows), "C0v", label="no errors")
    ax.set(xticks=points, yticks=ratios)
    ax.legend(loc="lower left", fontsize="small")
    ax.figure.colorbar(mesh, label="Bit error rate")
    save(ax, OUT / "phase.png")


def published_curve():
    study = simulate(64, 16, list(PUBLISHED), ["native"], 300_000, target_errors=2000)
    low, high = study.ber_low["native"], study.ber_high["native"]
    show(
        "32 antennas, 8 users",
        [
            {
                "dB": snr_db,
                "published": f"{PUBLISHED[snr_db]:.2e}",
                "native": f"{study.ber['native'][at]:.2e}",
                "95% interval": f"{low[at]:.2e} to {high[at]:.2e}",
                "trials": study.trials[at],
            }
            for at, snr_db in enumerate(PUBLISHED)
        ],
    )


against_exhaustive.run(QUICK, OUT / "runtime.png")  # figure 2 is timed, so it goes first
error_rates()
share_of_cuts()
phase_transition()
published_curve()
