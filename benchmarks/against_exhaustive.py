"""Run time against K at N=36 and 10 dB, up to where exhaustive search gives out."""

import itertools

from common import new_axes, options, problems, race, save, show

METHODS = {"exhaustive": "k-s", "gobmd-paper": "C1-^", "gobmd": "C0-o", "native": "C2-D"}


def run(quick, plot_path):
    count, patience = (2, 1e-4) if quick else (20, 1.0)
    times = {}
    for k in itertools.count(4, 2):
        times[k], _ = race(METHODS, problems(36, k, 10, count), at_least=0 if quick else 0.5)
        if times[k]["exhaustive"] > patience:
            break
    show(
        f"Mean ms over {count} problems, N=36, 10 dB; all objectives agree",
        [{"K": k, **{m: f"{1e3 * s:.3f}" for m, s in row.items()}} for k, row in times.items()],
    )
    ax = new_axes(
        yscale="log", xlabel="K = 2 · users", ylabel="Mean time (s)", title="18 antennas, 10 dB"
    )
    for method, style in METHODS.items():
        ax.plot(
            list(times), [row[method] for row in times.values()], style, mfc="none", label=method
        )
    ax.set_xticks(list(times))
    ax.legend()
    save(ax, plot_path)


if __name__ == "__main__":
    chosen = options(__doc__)
    run(chosen.quick, chosen.out / "runtime.png")
