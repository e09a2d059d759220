"""Exact ML for coarse ADCs, for an estimated channel, for 8-PSK and for mixed ADCs."""

import math

from common import Figure, gobmd, options, save, show, snr_at

chosen = options(__doc__)
TARGETS = (1e-2, 1e-3)


def panel(ax, title, last_db, methods=("native",), **link):
    study = gobmd.simulate(
        antennas=32,
        snr_db=range(0, last_db + 1, 3),
        methods=list(methods),
        trials=4 if chosen.quick else 50_000,
        target_errors=200,
        workers=-1,
        **link,
    )
    print(f"\n{title}: {link}\n{study}", flush=True)
    study.plot(ax=ax).set_title(title, fontsize="medium")
    return [snr_at(study.snr_db, study.ber["native"], target) for target in TARGETS]


def losses(ax, title, name, values, **link):
    """Show the dB by which each curve lies behind the last one."""
    needed = [panel(ax, title, 27, **{name: value}, **link) for value in values]
    rows = [
        {name: value}
        | {f"{t:g}": f"{a - b:.1f}" for t, a, b in zip(TARGETS, own, needed[-1], strict=True)}
        for value, own in zip(values, needed, strict=True)
    ]
    show(f"{title}: loss in dB at a BER, and nan where the curve stays above it", rows)


axes = Figure(figsize=(8, 6.6), layout="constrained").subplots(2, 2).ravel()
qam = {"modulation": "16qam"}
losses(axes[0], "32 × 4, 16-QAM", "adc_bits", (1, 2, 3, math.inf), users=4, **qam)
losses(axes[1], "32 × 8, 16-QAM, 3 bits", "pilots", (8, 16, 40, None), users=8, adc_bits=3, **qam)
both = {"users": 4, "methods": ("native", "ep")}
panel(axes[2], "32 × 4, 8-PSK, 1 bit", 30, modulation="8psk", **both)
mixed = {"adc_bits": [1] * 26 + [7] * 6}
panel(axes[3], "32 × 4, 16-QAM, 26 × 1 bit and 6 × 7 bits", 18, **mixed, **qam, **both)
save(axes[0], chosen.out / "links.png", pixels=900)
