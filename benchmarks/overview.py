"""The README's figure: exact ML below the reach of simulation, beside the strongest rivals."""

from common import gobmd, new_axes, options, save

chosen = options(__doc__)
LINK = {"antennas": 64, "users": 16, "workers": -1}
# Each curve has its method, its last SNR, and the most trials at one SNR.
CURVES = {
    "ML by simulation": ("native", 15, 50_000),
    "EP": ("ep", 25, 400_000),
    "HOTML": ("hotml", 20, 40_000),
    "BMMSE": ("bmmse", 40, 50_000),
}

studies = gobmd.Studies(
    gobmd.simulate(
        **LINK,
        snr_db=range(0, last_db + 1, 5),
        methods={label: method},
        trials=4 if chosen.quick else trials,
        target_errors=100,
        store=chosen.out / "overview.db",  # so that an interrupted run resumes
    )
    for label, (method, last_db, trials) in CURVES.items()
)
rates = gobmd.ml_error_rate(**LINK, snr_db=[0] if chosen.quick else range(15, 41, 5))
print(studies, [study.vector_errors for study in studies], rates, sep="\n")
ax = new_axes(title="64 antennas with one-bit ADCs, and 16 users of QPSK")
save(rates.plot(studies.plot(ax=ax)), chosen.out / "overview.png")
