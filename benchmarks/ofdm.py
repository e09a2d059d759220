"""OFDM on the link of the 1BOX simulator: error rates, time, and how both grow with the size."""

import tracemalloc

from common import gobmd, mean_seconds, new_axes, np, options, save, show

chosen = options(__doc__)
OFDM, QAM = gobmd.Ofdm(128, used=100, taps=15), {"modulation": "16qam"}
# The stored results of IIP-Group/1BOX-MIMO-OFDM-simulator, for 16-QAM and a known channel.
PUBLISHED = {0: 7.20e-2, 5: 2.16e-2, 10: 5.11e-3, 15: 1.98e-3}


def simulate(snr_db, methods, trials, **keywords):
    link = {"antennas": 64, "users": 4, "ofdm": OFDM, **QAM, "workers": -1} | keywords
    trials = 1 if chosen.quick else trials
    study = gobmd.simulate(**link, snr_db=snr_db, methods=methods, trials=trials)
    print(f"\n{keywords}\n{study}", flush=True)
    return study


def zero_forcing(H, r, used=np.array(OFDM.used)):  # noqa: B008
    A, Y = H[..., used].transpose(2, 0, 1), np.fft.fft(r, norm="ortho").T[used, :, None]
    adjoint = A.conj().swapaxes(1, 2)
    return np.linalg.solve(adjoint @ A, adjoint @ Y)


def ep_on(antennas, ofdm, count):
    """Return some problems, and a function that detects one of them."""
    drawn = [gobmd.random_problem(antennas, 4, 10, k, **QAM, ofdm=ofdm) for k in range(count)]
    return drawn, lambda p: gobmd.detect(
        p.H, p.r, noise_var=p.noise_var, method="ep", ofdm=ofdm, **QAM
    )


def times():
    drawn, ep = ep_on(64, OFDM, 1 if chosen.quick else 10)
    functions, least = (ep, lambda p: zero_forcing(p.H, p.r)), 0 if chosen.quick else 0.2
    rounds = [[mean_seconds(f, drawn, least)[0] for f in functions] for _ in range(10)]
    ours, plain = 1e3 * np.min(rounds, axis=0)
    print(
        f"EP takes {ours:.1f} ms and zero forcing in NumPy {plain:.2f} ms: {ours / plain:.0f} times"
    )
    simulate(10, ["ep", "genie", "zf"], 200, workers=1)


def growth(antennas, tones):
    drawn, ep = ep_on(antennas, gobmd.Ofdm(tones, tones * 25 // 32, 15), 1 if chosen.quick else 3)
    seconds = min(mean_seconds(ep, drawn, 0)[0] for _ in range(2))
    tracemalloc.start()
    ep(drawn[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"antennas": antennas, "tones": tones, "ms": f"{1e3 * seconds:.0f}", "MiB": peak >> 20}


times()
sizes = [(64, 128), (64, 512), (64, 4096), (256, 128), (1024, 128)][: 1 if chosen.quick else None]
show("Growth of EP, with 4 users at 10 dB", [growth(*size) for size in sizes])
simulate([30, 40], ["ep"], 500)
estimated = simulate([0, 5, 10], ["ep"], 800, pilots=gobmd.Pilots(8), block_length=4)
print("The estimate's squared error:", estimated.channel_mse)
studies = gobmd.Studies(
    simulate(point, ["ep", "genie", "zf"], trials)
    for point, trials in ((0, 60), (5, 200), (10, 600), (12.5, 600), (15, 1500))
)
ax = new_axes(title="64 × 4 with one bit, and 16-QAM on 100 of 128 tones")
ax.plot(PUBLISHED.keys(), PUBLISHED.values(), "k+", ms=8, label="1BOX, published")
save(studies.plot(ax=ax), chosen.out / "ofdm.png")
