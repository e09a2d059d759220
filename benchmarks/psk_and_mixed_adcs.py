"""Exact ML beside EP, for 8-PSK and for an array with mixed ADCs."""

from common import Figure, gobmd, options, save

chosen = options(__doc__)
LINKS = {
    "32 × 4, 8-PSK, 1 bit": {"modulation": "8psk"},
    "32 × 4, 16-QAM, 26 × 1 bit and 6 × 7 bits": {
        "modulation": "16qam",
        "adc_bits": [1] * 26 + [7] * 6,
    },
}
axes = Figure(figsize=(8, 3.6), layout="constrained").subplots(1, 2)
for ax, (title, link), last_db in zip(axes, LINKS.items(), (30, 18), strict=True):
    study = gobmd.simulate(
        antennas=32,
        users=4,
        snr_db=range(0, last_db + 1, 3),
        methods=["native", "ep"],
        trials=4 if chosen.quick else 200_000,
        target_errors=300,
        workers=-1,
        **link,
    )
    print(f"\n{title}\n{study}", flush=True)
    ax.set_title(title, fontsize="medium")
    study.plot(ax=ax)
save(axes[0], chosen.out / "psk_and_mixed_adcs.png")
