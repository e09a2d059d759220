"""Exact ML for 16-QAM behind ADCs of 1 to 3 bits, and the sizes that are practical for QAM."""

import dataclasses
import os

from common import gobmd, new_axes, options, save, show

chosen = options(__doc__)
QUICK = chosen.quick


def error_rates():
    studies = {
        f"{bits} bit{'s' * (bits > 1)}": gobmd.simulate(
            antennas=32,
            users=4,
            snr_db=range(0, 35, 5),
            methods=["native"],
            trials=4 if QUICK else 20_000,
            modulation="16qam",
            adc_bits=bits,
            workers=1 if QUICK else os.cpu_count(),
        )
        for bits in (1, 2, 3)
    }
    first = studies["1 bit"]
    curves = {
        name: {label: getattr(study, name)["native"] for label, study in studies.items()}
        for name, value in vars(first).items()
        if isinstance(value, dict) and "native" in value
    }
    together = dataclasses.replace(first, **curves)
    print(together)
    ax = together.plot(ax=new_axes(title="Exact ML, 16-QAM, 32 antennas, 4 users"))
    save(ax, chosen.out / "ber_16qam.png")


def cost(modulation, bits, snr_db, users):
    study = gobmd.simulate(
        antennas=64,
        users=users,
        snr_db=snr_db,
        methods=["gobmd", "native"],
        trials=1 if QUICK else 10,
        modulation=modulation,
        adc_bits=bits,
        time_limit=2,
    )
    return " / ".join(
        f"{1e3 * study.seconds[m][0]:.1f}"
        + f" ({study.unproven[m][0]} unproven)" * bool(study.unproven[m][0])
        for m in study.methods
    )


CASES = (("16qam", 1, 20), ("16qam", 2, 20), ("16qam", 3, 10), ("16qam", 3, 20), ("64qam", 3, 25))
show(
    "Mean ms of gobmd / native over 10 problems, 64 antennas, 2 s allowed for each",
    [
        {"modulation, bits, dB": ", ".join(map(str, case))}
        | {f"{users} users": cost(*case, users) for users in ((2,) if QUICK else (4, 8, 16, 24))}
        for case in CASES
    ],
)
error_rates()
